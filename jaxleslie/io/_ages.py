"""The ages of a life table: numbers, ranges such as 0-4, or either with a unit."""

import re
from typing import NamedTuple

import numpy as np

from .._tables.headers import DAYS, UNITS, span_in_days, time_unit
from .._tables.table import Doubt, Table
from ._columns import SURVIVAL_ROLES, choose, role_columns, titled
from ._reading import Reading

EVEN = 0.02  # of a step: what ages printed to two or three digits may be out by
_NUMBER = r"\d+(?:[.,]\d+)?"
_AGE = re.compile(
    rf"(?:age|x)?[ _]*(?P<open>>=|≥)?[\[(]?(?P<low>{_NUMBER})"
    rf"(?: ?(?:[-–—;]|to|, |,(?=\d+[)\]])) ?<?(?P<high>{_NUMBER}))?[)\]]?"
    r" ?(?P<plus>\+|(?:and|or|&) (?:over|older|more|above))? ?(?P<unit>[^\W\d]+)?\.?(?P<late>\+)?",
    re.IGNORECASE,
)


class Ages(NamedTuple):
    values: np.ndarray
    unit: str
    is_open: bool  # as written, like "5+"
    note: str  # if the unit is only assumed

    @property
    def step(self) -> float:
        return float(self.values[1] - self.values[0])

    def periods_in_step(self, table: Table, column: int) -> float | None:
        """How many of the column's own periods make a step, if its title names one: "annual"."""
        span, own = span_in_days(table.title(column)), time_unit(table.title(column))
        is_plain = own is not None and own == self.unit and span == self.step * DAYS[own]
        if span and not is_plain and (self.note or self.unit not in DAYS):
            raise Doubt(
                f"{table.name}: {table.title(column)} goes by the {own}, but the unit of the ages "
                f"is not known. Give it with time_unit= (--time-unit {own}, for instance).",
                time_unit=own,
            )
        return span and self.step * DAYS[self.unit] / span


def age_columns(table: Table) -> list[int]:
    """A life table of insects may count its ages as days or weeks."""
    timed = "|".join([*UNITS.values(), "t|time"])
    clocks = titled(table, timed)
    return role_columns(table, "age") or clocks or starts_of_age_ranges(table)


def starts_of_age_ranges(table: Table) -> list[int]:
    """Columns `from` and `to` hold ages if no stage is named, and they rise evenly from 0."""
    starts = role_columns(table, "from") or role_columns(table, "youngest")
    has_rates = role_columns(table, "fecundity") and any(
        role_columns(table, r) for r in SURVIVAL_ROLES
    )
    if not (starts and has_rates and all(map(str.isdecimal, table.texts(starts[0])))):
        return []
    ages = np.sort(table.numbers(starts[0]))
    is_even = (
        ages[0] == 0
        and len(ages) > 2
        and len(set(np.diff(ages)) - {0}) == 1
        and np.diff(ages).all()
    )
    return starts[:1] if is_even and not role_columns(table, "stage") else []


def sort_by_age(table: Table, reading: Reading, any_start: bool = False) -> Ages:
    found = [] if reading.age else age_columns(table)
    column = found[0] if len(found) == 1 else choose(table, reading.age, "age", "age")
    texts = [
        re.sub(r"^(<|under) ?", "0-", text, flags=re.IGNORECASE) for text in table.texts(column)
    ]
    texts = [re.sub(r"^([\[(]\d+),", r"\1;", text) for text in texts]
    parts = [_AGE.fullmatch(text) for text in texts]
    parts = [
        p if p and (not p["unit"] or time_unit(p["unit"]) or p["unit"] in "yd") else None
        for p in parts
    ]
    bare = table.part([column])
    for row, part in zip(bare.rows, parts, strict=True):
        row.cells[0] = part["low"] if part else row.cells[0]
    ages = bare.numbers(0)
    table.require(ages >= 0, column, "is not an age")
    order = np.argsort(ages, kind="stable")
    table.rows, ages, parts = [table.rows[k] for k in order], ages[order], [parts[k] for k in order]
    tops = np.array(
        [float(p["high"].replace(",", ".")) if p and p["high"] else np.nan for p in parts]
    )
    _check_even(table, column, ages, tops)
    if ages[0] != 0 and not np.isclose(ages[0], step := ages[1] - ages[0]) and not any_start:
        raise ValueError(
            f"{table.name} starts at age {ages[0]:g}. Add the earlier ages, from 0 or {step:g}."
        )
    # Fisheries write 0+, 1+, 2+ for every age, which leaves none open.
    opens = [bool(p and (p["open"] or p["plus"] or p["late"])) for p in parts]
    written = {
        time_unit(p["unit"]) or {"y": "year", "d": "day"}[p["unit"][0]]
        for p in parts
        if p and p["unit"]
    }
    if len(written) > 1:
        raise ValueError(f"{table.name} has ages in {' and '.join(sorted(written))}. Use one unit.")
    length, unit = reading.step()
    if length != 1:
        raise ValueError("A life table's ages give its step. Give time_unit without a number.")
    unit = unit or time_unit(table.title(column)) or next(iter(written), None)
    note = "" if unit else "; if they are not years, say so with time_unit= (--time-unit)"
    return Ages(ages, unit or "year", opens[-1] and not opens[-2], note)


def _check_even(table: Table, column: int, ages: np.ndarray, tops: np.ndarray) -> None:
    if len(ages) < 2:
        raise ValueError(f"{table.name} has one age only. A life table needs two or more.")
    steps = np.diff(ages, prepend=2 * ages[0] - ages[1])
    table.require((steps > 0) | (np.arange(len(ages)) == 0), column, "is there twice")
    advice = (
        "Uneven ages cannot make a Leslie matrix, in which every class lasts one step. Regroup them"
    )
    table.require(
        np.isclose(steps, steps[0], rtol=EVEN),
        column,
        f"is not {steps[0]:g} after the age before. {advice}",
    )
    # Both 0-4 and 0-5 are five years.
    fits = np.isclose((tops - ages)[:, None], [steps[0], steps[0] - 1], rtol=EVEN).any(axis=1)
    table.require(fits | np.isnan(tops), column, f"does not last {steps[0]:g}. {advice}")
