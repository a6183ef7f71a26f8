"""Reads life tables. Where a wrong guess would change the answer, it asks instead."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._common.checks import check_number
from .._common.projection import Projection
from .._tables.headers import is_called, mentions, per
from .._tables.table import Doubt, Table
from ..models import leslie_matrix
from ._ages import Ages, sort_by_age
from ._columns import choose, periods_in_step, role_columns, shares
from ._life_columns import best_role, check_agreement, meaning_of, one_step_survival
from ._reading import MEANINGS, Reading, check_class_count

BIRTHS = {
    "each": "offspring for each individual of that age",
    "total": "all the offspring of those alive at that age",
    "rate": "offspring for each individual in one unit of time",
}
# R₀ from totals would be at least the first, and from rates for each head over the second.
TOTALS_IF = (0.05, 20)
SAME_BIRTHS = 0.05  # between totals, and rates times the number alive: rounding


def life_table(table: Table, reading: Reading) -> Projection:
    check_class_count(len(table.rows), table.name)
    ages = sort_by_age(table, reading)
    column, meaning, living, early = _survival(table, reading, ages)
    eggs, births_are, births = _births(table, reading, ages, column, meaning)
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
        f"{table.title(eggs)} is {BIRTHS[births_are]}"
        + "; it must count daughters alone" * mentions(table.title(eggs), "asfr"),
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
    if meaning == "rate" and not given:
        _check_no_fishing(table, table.title(column))
    values = shares(table, column, reading.percent)
    for name in added:
        values = values + table.numbers(table.find(str(name)))
    periods = periods_in_step(table, column, ages.step, ages.unit)
    living, early = one_step_survival(table, column, values, meaning, from_birth)
    if meaning == "rate" or (periods and meaning not in ("survivorship", "count")):
        living = living ** (periods or ages.step)
        early = early and early ** (periods or 1)
    return column, meaning, living, early


def _check_no_fishing(table: Table, natural: str) -> None:
    """Z is all deaths already, but M leaves out those from fishing."""
    eggs = role_columns(table, "fecundity")
    for k, title in enumerate(table.header or ()):
        if is_called(title, r"f|fishing\w*") and k not in eggs and not is_called(natural, "zx?"):
            raise ValueError(
                f"{table.name}: {title} may be deaths from fishing. Leave them out or add them "
                f"with survival= (--survival {natural}, or --survival {natural}+{title})."
            )


def _births(
    table: Table, reading: Reading, ages: Ages, column: int, meaning: str
) -> tuple[int, str, np.ndarray]:
    """Their column and meaning, and the offspring of one individual in one step."""
    counted = [column] if meaning == "count" else role_columns(table, "count")
    if not counted and meaning == "survivorship" and table.numbers(column)[0] > 1:
        counted = [column]
    alive = table.numbers(counted[0]) if counted else None
    found = [] if reading.fecundity else role_columns(table, "fecundity")
    if alive is not None and len(found) == 2:
        values = [np.nan_to_num(table.numbers(k)) for k in found]
        is_each = [np.allclose(values[k] * alive, values[1 - k], SAME_BIRTHS, 1) for k in (0, 1)]
        if sum(is_each) == 1:
            eggs = found[is_each.index(True)]
            return eggs, "each", table.numbers(eggs)
    eggs = choose(table, reading.fecundity, "fecundity", "fecundity")
    births = table.numbers(eggs) / (1000 if per(table.title(eggs)) == 1000 else 1)
    periods = periods_in_step(table, eggs, ages.step, ages.unit)
    are = reading.fecundity_is or _births_are(table, eggs, births, alive, ages, periods)
    if are == "total":
        if alive is None:
            raise ValueError(f"{table.name} has totals of offspring, so it needs the number alive.")
        return eggs, are, births / np.where(alive > 0, alive, 1)
    return eggs, are, births * (periods or ages.step) if are == "rate" else births


def _births_are(
    table: Table, eggs: int, births: np.ndarray, alive: Any, ages: Ages, periods: float | None
) -> str:
    title = table.title(eggs)
    is_each = mentions(title, "per|mx|m|asfr|rates?") or "/" in title
    if alive is not None and not is_each:
        if mentions(title, "total"):
            return "total"
        totals, each = np.nansum(births) / alive[0], np.nansum(births * alive) / alive[0]
        if totals >= TOTALS_IF[0] and (each > TOTALS_IF[1] or is_called(title, "fx|births|eggs")):
            raise Doubt(
                f"{table.name}: {title} could be {BIRTHS['total']} (R₀ = {totals:.4g}), or "
                f"{BIRTHS['each']} (R₀ = {each:.4g}). Choose with fecundity_is= "
                "(--fecundity-is total, or --fecundity-is each).",
                fecundity_is="each",
            )
    if periods:
        return "each" if periods == 1 else "rate"
    if mentions(title, "asfr|rates?") and ages.step != 1:
        raise Doubt(
            f"{table.name}: {title} could be offspring in one {ages.unit}, or in a whole step of "
            f"{ages.step:g}. Choose with fecundity_is= "
            "(--fecundity-is rate, or --fecundity-is each).",
            fecundity_is="each",
        )
    return "each"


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
