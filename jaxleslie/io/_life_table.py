"""Reads life tables. Where a wrong guess would change the answer, it asks instead."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._common.checks import check_name, check_number
from .._common.projection import Projection
from .._tables.headers import is_called
from .._tables.table import Doubt, Table
from ..models import leslie_matrix
from ._ages import Ages, sort_by_age
from ._births import births_by_age
from ._columns import choose, others_called, role_columns, shares
from ._life_columns import best_role, check_agreement, meaning_of, one_step_survival
from ._reading import MEANINGS, Reading, check_class_count

OTHER_DEATHS = r"f|fishing|hunting|harvest\w*|cull\w*|predation|bycatch"


def life_table(table: Table, reading: Reading) -> Projection:
    check_class_count(len(table.rows), table.name)
    ages = sort_by_age(table, reading)
    column, meaning, living, early = _survival(table, reading, ages)
    eggs, births, births_note = births_by_age(table, reading, ages, column, meaning)
    if reading.survival is None:
        check_agreement(table, column, living, births, ages.step)
    reached = int(np.argmax(np.append(living[:-1] == 0, True))) + 1
    table.require((births >= 0) | (np.arange(len(births)) >= reached), eggs, "is negative")
    if reached < len(births) and (reached == 1 or (living[reached:] > 0).any()):
        raise ValueError(
            f"{table.place(reached - 1, column)}: read as {MEANINGS[meaning]}, nobody "
            "outlives this age, yet the table goes on. "
            "If the column means something else, say so with survival_is= (--survival-is)."
        )
    living, births, kept = living[:reached], births[:reached], ages.values[:reached]
    is_open = _is_open(table, reading, column, living[-1], ages.is_open)
    notes = [
        *table.notes,
        f"a life table: ages {kept[0]:g} to {kept[-1]:g} {ages.unit}s, in steps of "
        f"{ages.step:g}{ages.note}",
        f"{reading.survival or table.title(column)} is {MEANINGS[meaning]}",
        births_note,
        "the oldest stay in the last class" if is_open else "nobody outlives the last age",
    ]
    living = living if is_open else living[:-1]
    matrix, more = _matrix(table, reading, births, living, is_open, early, kept[0] == 0)
    shown = kept[-len(matrix.matrix) :].tolist()
    shown = [0.0, *shown] if len(shown) < len(matrix.matrix) else shown
    classes = tuple(f"age {age:g}" + "+" * (is_open and age == shown[-1]) for age in shown)
    return replace(matrix, classes=classes, notes=(*notes, *more), step=ages.step, unit=ages.unit)


def _survival(table: Table, reading: Reading, ages: Ages) -> tuple[int, str, Any, float | None]:
    """Its column and meaning, survival to each next age, and survival to the first if stated."""
    check_name(reading.survival_is, (None, *MEANINGS), "meaning of a life table's survival")
    role, from_birth = best_role(table), bool(ages.values[0] == 0)
    if reading.survival_is and role_columns(table, "survival"):
        role = "survival"
    given = reading.survival
    is_sum = given is not None and "+" in given and given not in (table.header or ())
    first, *added = map(str.strip, given.split("+")) if given and is_sum else [given]
    column = choose(table, first, role, "survival")
    meaning = reading.survival_is or ("rate" if added else None)
    meaning = meaning or meaning_of(table, column, from_birth, reading.percent)
    if added and meaning != "rate":
        raise ValueError(f"survival={given!r} adds columns, which suits only instantaneous rates.")
    if not given and meaning not in ("survivorship", "count"):
        _check_no_other_deaths(table, column, meaning == "rate")
    values = shares(table, column, reading.percent)
    for name in added:
        values = values + table.numbers(table.find(str(name)))
    periods = None if meaning in ("survivorship", "count") else ages.periods_in_step(table, column)
    living, early = one_step_survival(table, column, values, meaning, from_birth)
    if meaning == "rate" or periods:
        living = living ** (periods or ages.step)
        early = early and early ** (periods or 1)
    return column, meaning, living, early


def _check_no_other_deaths(table: Table, column: int, is_rate: bool) -> None:
    """Z is all deaths already, but M leaves out those from fishing."""
    own, eggs = table.title(column), role_columns(table, "fecundity")
    for other in map(table.title, others_called(table, OTHER_DEATHS, column, *eggs)):
        if not is_called(own, "zx?") and (is_rate or len(other) > 1):
            both = f"add them with --survival {own}+{other}" if is_rate else "combine the columns"
            raise Doubt(
                f"{table.name}: {other} may be further deaths. Leave them out with survival= "
                f"(--survival '{own}'), or {both}.",
                survival=own,
            )


def _is_open(table: Table, reading: Reading, column: int, last: float, written_open: bool) -> bool:
    place = table.place(len(table.rows) - 1, column)
    is_open = written_open if reading.open_last is None else reading.open_last
    if is_open and np.isnan(last):
        raise ValueError(
            f"{place}: an open last class needs its own survival rate. "
            "Give survival to the next age."
        )
    if reading.open_last is None and not written_open and last > 0:
        raise ValueError(
            f"{place}: some survive the last age. Say whether they stay in that class or die, "
            "with open_last=True or False (--open-last, --no-open-last)."
        )
    return is_open


def _matrix(
    table: Table,
    reading: Reading,
    births: Any,
    living: Any,
    is_open: bool,
    early: float | None,
    from_birth: bool,
) -> tuple[Projection, list[str]]:
    if reading.census == "entries":
        return leslie_matrix(births, living, census="entries", open_last=is_open), [
            "the rates are the matrix's own entries"
        ]
    notes = []
    if from_birth and births[0] > 0:
        raise ValueError(
            f"{table.name} has offspring at age 0. If the rates are already the first row and "
            "subdiagonal of a Leslie matrix, say so with census='entries' (--census entries)."
        )
    if reading.newborn_survival is not None:
        if from_birth or early is not None:
            raise ValueError(
                f"{table.name} already gives the survival of newborns. Leave out newborn_survival."
            )
        early = check_number(reading.newborn_survival, "newborn_survival", above=0, below=1 + 1e-12)
    if not from_birth:
        if early is None:
            raise ValueError(
                f"{table.name} starts after age 0, so it does not say how many newborns reach "
                "its first age. Give newborn_survival= (--newborn-survival): 1 if fecundity "
                "already counts only those who do."
            )
        births, living = np.append(0, births), np.append(early, living)
        notes.append(f"a share {early:g} of newborns reach the first age")
    census: Any = reading.census or ("post" if from_birth else "pre")
    reason = (
        ""
        if reading.census
        else f", as the table {'lists' if from_birth else 'omits'} newborns; λ is the same"
    )
    notes.append(f"census {'after' if census == 'post' else 'before'} breeding{reason}")
    return leslie_matrix(births, living, census=census, open_last=is_open), notes
