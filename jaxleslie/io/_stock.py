"""A stock table: natural mortality, weight, maturity and selectivity by age."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from .._model.model import Model
from .._tables.headers import is_called, mentions
from .._tables.table import Dialect, Table
from ..models._fishery import fishery
from ._ages import sort_by_age
from ._columns import STOCK_ROLES, is_stock_table, scaled, titled
from ._projection import only_table
from ._reading import Reading

NEEDED = ("M", "weight", "maturity", "selectivity")
BEFORE_SPAWNING = ("pf|propf|fprop|harvestspwn", "pm|propm|mprop|mspwn")  # shares of F and of M
MATTERS = 1e-3  # of unfished spawners: a plus group with less is not asked about


def holds_a_stock(path: Path, dialect: Any) -> bool:
    try:
        return is_stock_table(only_table(path, dialect))
    except ValueError:  # the reader of any other table will say why
        return False


def _columns(table: Table, section: dict[str, Any]) -> dict[str, int]:
    """Text in the section names a column, and a number or a list stands in for one."""
    chosen = {}
    for role in STOCK_ROLES:
        if isinstance(name := section.get(role), str):
            chosen[role] = table.find(name)
        elif name is None and len(found := titled(table, STOCK_ROLES[role])) == 1:
            chosen[role] = found[0]
        elif name is None and (found or role in NEEDED):
            titles = ", ".join(table.title(k) for k in found or range(len(table.columns)))
            raise ValueError(
                f"{table.name} has {len(found) or 'no'} columns of {role} ({titles}). Call one "
                f'{role}, or name it in a model file\'s [fishery], as in {role} = "its title".'
            )
    for k, title in enumerate(table.header or ()):
        if (
            mentions(title, "discard\\w*")
            and k not in chosen.values()
            and "discards" not in section
        ):
            raise ValueError(
                f"{table.name}: {title} could be a share of the catch or a selectivity. Give the "
                "selectivity of discards, beside that of landings, and call it discard_selectivity."
            )
    return chosen


def _one_share(table: Table, columns: list[int]) -> float:
    if not columns:
        return 0.0
    shares = scaled(table, columns[0])
    table.require(shares == shares[0], columns[0], "differs from the first age's. Give one share")
    return float(shares[0])


def _check_last_age(table: Table, given: dict[str, Any]) -> None:
    deaths = np.broadcast_to(given["M"], np.shape(given["weight"]))
    spawners = np.exp(deaths - np.cumsum(deaths)) * given["weight"] * given["maturity"]
    if spawners[-1] > MATTERS * spawners.sum() * np.expm1(deaths[-1]):
        raise ValueError(
            f"{table.name} does not say whether its last age is a plus group, which changes the "
            "answer. Write + after that age if it is; or give plus_group (--plus-group or "
            "--no-plus-group)."
        )


def stock_model(section: dict[str, Any], folder: Path, name: str) -> tuple[Model, tuple[str, ...]]:
    """From the keys of a model file's [fishery]; and notes on how its table was read."""
    given, notes = dict(section), list[str]()
    dialect = {key: given.pop(key) for key in Dialect.__annotations__ if key in given}
    if "path" in given:
        table = only_table(folder / given.pop("path"), dialect)
        ages = sort_by_age(table, Reading(age=given.pop("age", None)), any_start=True)
        if ages.step != 1 or ages.values[0] % 1:
            raise ValueError(f"{table.name} must have one row for each whole age, with no gaps.")
        columns = _columns(table, given)
        for role, column in columns.items():
            given[role] = scaled(table, column)
            table.require(given[role] >= 0, column, "is negative")
            if role == "maturity":
                table.require(
                    given[role] <= 1, column, "is above 1. Write shares, or per cents with %"
                )
        timing = (
            [] if "spawning" in given else [titled(table, pattern) for pattern in BEFORE_SPAWNING]
        )
        if any(timing):
            given["spawning"] = [_one_share(table, found) for found in timing]
        used = {*columns.values(), *itertools.chain(*timing)}
        unused = [
            title
            for k, title in enumerate(table.header or ())
            if k not in used and not is_called(title, "ages?")
        ]
        if "plus_group" not in given and not ages.is_open:
            _check_last_age(table, given)
        given = {"first_age": int(ages.values[0]), "plus_group": ages.is_open, **given}
        read = ", ".join(f"{role} from {table.title(k)}" for role, k in columns.items())
        last = f"{ages.values[-1]:g}" + (
            " and over" if given["plus_group"] else ", with no plus group"
        )
        notes = [*table.notes, f"a stock table of ages {ages.values[0]:g} to {last}: {read}"]
        notes += [f"not used: {', '.join(unused)}"] * bool(unused)
    for role in (role for role in NEEDED if role not in given or isinstance(given[role], str)):
        raise ValueError(f"[fishery] needs a path to a table, or else {role} as a list by age.")
    if not given.keys() & {"steepness", "a", "b"}:
        raise ValueError(
            "A stock table does not say how recruitment depends on spawners. Give its steepness, "
            "as in steepness=0.7; or in a model file, the constants a and b."
        )
    curve = "Ricker" if given.get("recruitment") == "ricker" else "Beverton–Holt"
    when = "part-way through" if np.any(given.get("spawning")) else "at the start of"
    return fishery(name=name, **given), (
        *notes,
        f"{curve} recruitment, with spawning {when} the year",
    )
