"""Reads a table with a row for each stage: its survival, fecundity, and growth or duration."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._common.checks import check_number
from .._common.projection import ROUNDING, Projection
from .._tables.headers import DAYS, is_called, mentions, span_in_days, time_unit
from .._tables.table import Table
from ..models import usher_matrix
from ._births import offspring
from ._columns import choose, others_called, role_columns, shares
from ._durations import expanded_by_age, read_durations, share_leaving
from ._life_columns import check_chances, stated_meaning
from ._reading import MEANINGS, Reading, check_class_count

BY_STEP = ("to_next", "mortality", "rate")
OTHER_FATES = r"shrink\w*|retrogress\w*|regress\w*|clonal\w*|dorman\w*"
SAME_CHANCE = 0.011  # two numbers rounded to two digits


def _chances(table: Table, column: int, percent: bool | None, blank_last: bool = False) -> Any:
    values = shares(table, column, percent)
    values[-1] = np.nan_to_num(values[-1]) if blank_last else values[-1]
    table.require(values >= 0, column, "is negative")
    check_chances(table, column, values)
    return values


def _survival(table: Table, reading: Reading) -> tuple[int, np.ndarray, str]:
    roles = ("survival", *BY_STEP, "survivorship")
    role = next((role for role in roles if role_columns(table, role)), "survival")
    column = choose(table, reading.survival, role, "survival")
    usual = None if reading.survival_is else stated_meaning(table, column)
    if not usual or (usual == "survivorship" and time_unit(table.title(column))):
        usual = "to_next"  # biologists also say "annual survivorship"
    if (meaning := reading.survival_is or usual) not in (*BY_STEP, "whole_stage"):
        raise ValueError(
            f"{table.name}: a table of stages needs survival in one step. If {table.title(column)} "
            f"gives that, say how with survival_is= (--survival-is): {', '.join(BY_STEP)}."
        )
    if meaning == "rate":
        table.require((rate := table.numbers(column)) >= 0, column, "is negative")
        return column, np.exp(-rate), f"{table.title(column)} is {MEANINGS['rate']}"
    values = _chances(table, column, reading.percent)
    fate = "dying in" if meaning == "mortality" else "living through"
    note = f"{table.title(column)} is the chance of {fate} one step"
    return column, 1 - values if meaning == "mortality" else values, note


def _names(table: Table) -> list[str]:
    """Numbered stages are put in order first."""
    columns = role_columns(table, "stage")
    for column in (k for k in columns if all(map(str.isdecimal, table.texts(k)))):
        table.rows.sort(key=lambda row: int(row.cells[column]))
    texts = [k for k in (*columns, 0) if not table.is_numeric(k)] + columns
    texts = [k for k in texts if any(table.texts(k))]
    names = table.texts(texts[0]) if texts else [f"n{k + 1}" for k in range(len(table.rows))]
    if len(set(names)) < len(names) or not all(names):
        raise ValueError(
            f"{table.name}: the stages {', '.join(names)} must all have their own name."
        )
    return names


def _moves(table: Table, reading: Reading) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Survival, and the share of survivors that move up, from a column of growth."""
    column = role_columns(table, "growth")[0]
    growth, title = _chances(table, column, reading.percent, blank_last=True), table.title(column)
    table.require(
        (growth > 0) | (np.arange(len(growth)) == len(growth) - 1),
        column,
        "lets nobody reach the stages below it. Put the youngest stage first",
    )
    if mentions(title, "[mc]m|[km]g|grams?"):
        raise ValueError(
            f"{table.name}: {title} is a size. Give the share of survivors that move up."
        )
    if reading.survival_is == "whole_stage":
        raise ValueError(
            f"{table.name}: survival through a whole stage needs its duration. Add it."
        )
    stays = role_columns(table, "stasis")
    lettered = [k for k, name in enumerate(table.header or ()) if mentions(name, "p[ix]?")]
    if lettered and not (stays or reading.survival or reading.growth_is):
        if not is_called(title, "g[ix]?"):
            raise ValueError(
                f"{table.name}: {table.title(lettered[0])} could be survival, or the chance of "
                "staying. Give growth_is='given_survival' (--growth-is given_survival), or call "
                "the column stasis."
            )
        stays = lettered
    elif stays and role_columns(table, "survival"):
        return _of_three_columns(table, reading, stays[0], growth)
    if stays:
        living = _chances(table, stays[0], reading.percent) + growth
        table.require(
            living <= 1 + ROUNDING, column, f"and {table.title(stays[0])} add up to over 1"
        )
        notes = [f"{table.title(stays[0])} is the chance of staying, and {title} of moving up"]
    else:
        _, living, note = _survival(table, reading)
        if reading.growth_is != "overall":
            other = "if it includes survival, give growth_is='overall' (--growth-is overall)"
            return (
                living,
                growth,
                [note, f"{title} is the share of survivors that move up; {other}"],
            )
        table.require(growth <= living, column, "is more than survival, of which it is a part")
        notes = [note, f"{title} is the chance of surviving and moving up"]
    return np.minimum(living, 1), growth / np.where(living > 0, living, 1), notes


def _of_three_columns(table: Table, reading: Reading, stays: int, growth: np.ndarray) -> Any:
    """Stasis and growth add up to 1 if they are shares of survivors, and otherwise to survival."""
    _, living, note = _survival(table, reading)
    both = _chances(table, stays, reading.percent) + growth
    if not np.allclose(both, 1, atol=SAME_CHANCE):
        table.require(
            np.isclose(both, living, atol=SAME_CHANCE),
            stays,
            "and growth add up to neither 1 nor survival",
        )
    return living, growth / np.where(both > 0, both, 1), [note, "survivors stay or move up"]


def _check_all_is_used(table: Table, eggs: int) -> None:
    for other in map(table.title, others_called(table, OTHER_FATES, eggs)):
        raise ValueError(
            f"{table.name}: a table of stages has no place for {other}. Write it as a matrix, or "
            "as a list of transitions with the columns from, to and rate."
        )
    rates = [
        eggs,
        *(k for role in ("survival", *BY_STEP, "growth") for k in role_columns(table, role)),
    ]
    if len({span_in_days(table.title(k)) for k in rates} - {None}) > 1:
        raise ValueError(f"{table.name} has rates for different lengths of time. Use one.")


def _timed(table: Table, reading: Reading) -> tuple[np.ndarray, np.ndarray, str | None, str]:
    """Survival in one step, durations, their unit, and a note."""
    if (durations := read_durations(table)) is None:
        raise ValueError(
            f"{table.name} is a table of stages, but does not say how long they last. Add a column "
            "growth (the share of survivors that move up in a step) or duration (in steps)."
        )
    (lengths, unit), (column, living, note) = durations, _survival(table, reading)
    title = table.title(column)
    if unit and span_in_days(title) not in (None, DAYS[unit]):
        raise ValueError(f"{table.name} has survival and durations in two units. Use one.")
    if reading.survival_is == "whole_stage":
        table.require(np.isfinite(lengths), column, "is for a stage with no end")
        living, note = living ** (1 / lengths), f"{title} is for the whole stage"
    elif unit not in (None, "year") and not (reading.survival_is or time_unit(title)):
        raise ValueError(
            f"{table.name}: {title} could be for one {unit}, or for the whole stage. "
            "Choose with survival_is= (--survival-is to_next, or whole_stage)."
        )
    if reading.stages is None and (lengths[np.isfinite(lengths)] > 1).any():
        raise ValueError(
            f"{table.name} is a table of stages with durations, which give two different "
            "models: a class for each stage, which a fixed share leaves in each step "
            "(stages='fixed_duration', --stages fixed_duration), or a class for each age, "
            "which is exact (stages='by_age', --stages by_age)."
        )
    lengths[-1] = np.inf if reading.open_last else lengths[-1]
    return living, lengths, unit or time_unit(title), note


def stage_table(table: Table, reading: Reading) -> Projection:
    check_class_count(len(table.rows), table.name)
    names, (step, unit) = _names(table), reading.step()
    eggs, births, _ = offspring(table, reading)
    table.require(births >= 0, eggs, "is negative")
    _check_all_is_used(table, eggs)
    if role_columns(table, "growth") and not reading.stages:
        living, up, notes = _moves(table, reading)
    else:
        living, lengths, own_unit, note = _timed(table, reading)
        unit = unit or own_unit
        if reading.stages == "by_age":
            names, living, births, up = expanded_by_age(table, names, living, births, lengths)
            notes = [note, "stages are expanded to a class for each step"]
        else:
            up, notes = share_leaving(living, lengths), [note, "a fixed share leaves each stage"]
    if reading.open_last is not None:
        up[-1] = 0 if reading.open_last else up[-1] or 1
    notes.append("the last stage is open" if up[-1] == 0 else "those who leave the last stage die")
    matrix, timing = _matrix(reading, births, living, up)
    said = (*table.notes, f"a table of {len(table.rows)} stages, youngest first", *notes, timing)
    return replace(matrix, classes=tuple(names), notes=said, step=step, unit=unit)


def _matrix(reading: Reading, births: Any, living: Any, up: Any) -> tuple[Projection, str]:
    census: Any = reading.census or ("entries" if reading.newborn_survival is None else "pre")
    early = reading.newborn_survival
    if early is not None:
        early = check_number(early, "newborn_survival", above=0, below=1 + 1e-12)
    timing = {
        "entries": "fecundity is the first row as it stands; census= (--census) changes that",
        "pre": "census before breeding",
        "post": "census after breeding, so parents survive and grow first",
    }
    return usher_matrix(births, living, up, census=census, newborn_survival=early), timing[census]
