"""What a table's column of offspring means, and the offspring of one individual in one step."""

from typing import NamedTuple

import numpy as np

from .._tables.headers import is_called, mentions, per
from .._tables.table import Doubt, Table
from ._ages import Ages
from ._columns import choose, others_called, role_columns, scaled
from ._matrix import BLANKS
from ._reading import Reading

MEANINGS = {
    "each": "offspring for each individual of that age",
    "total": "all the offspring of those alive at that age",
    "rate": "offspring for each individual in one unit of time",
}
COUNTED = "fx|births|eggs|seeds|offspring|daughters|young|recruits"  # may be a cohort's total
MODIFIERS = r"matur\w*|breeding|breeders|pregnan\w*|sex|daughters|flowering"
LEAST_FROM_TOTALS, MOST_FOR_EACH = 0.05, 20  # the R₀ beyond which a reading is implausible
SAME_COLUMN = 0.05  # between a column and another worked out from it: rounding


class Births(NamedTuple):
    column: int
    values: np.ndarray
    note: str


def offspring(table: Table, reading: Reading, column: int | None = None) -> Births:
    """As the title scales them. The option may multiply columns: "maturity*eggs"."""
    given = reading.fecundity
    is_product = given is not None and "*" in given and given not in (table.header or ())
    *factors, last = map(str.strip, given.split("*")) if given and is_product else [given]
    column = choose(table, last, "fecundity", "fecundity") if column is None else column
    values, title = scaled(table, column), table.title(column)
    if 0 not in values:  # so a blank is not a missing value
        values[np.isin(table.texts(column), BLANKS) & (np.cumsum(values > 0) == 0)] = 0
    for factor in factors:
        values = values * scaled(table, table.find(str(factor)))
    others = [] if given else others_called(table, MODIFIERS, column)
    others += (
        []
        if given
        else [
            k for k in others_called(table, "females?", column) if mentions(table.title(k), COUNTED)
        ]
    )
    for other in map(table.title, others):
        raise Doubt(
            f"{table.name}: the column {other} may change how many daughters {title} gives. Name "
            f"the column or product to use with fecundity= (--fecundity '{title}', or "
            f"'{other}', or '{other}*{title}').",
            fecundity=title,
        )
    return Births(column, values, given or title)


def _number_alive(table: Table, column: int, meaning: str) -> np.ndarray | None:
    """That column, or any other that falls as survivorship does."""
    if counted := [column] if meaning == "count" else role_columns(table, "count"):
        return scaled(table, counted[0])
    if meaning != "survivorship":
        return None
    share = table.numbers(column)
    for k in (k for k in (*range(len(table.columns)), column) if table.is_numeric(k)):
        try:
            values = table.numbers(k)
        except ValueError:  # ages, or remarks
            continue
        if values[0] > 1 and np.allclose(values, share * values[0] / share[0], SAME_COLUMN, 1):
            return values
    return None


def _beside_its_total(table: Table, alive: np.ndarray | None) -> int | None:
    """Of two columns of offspring, that which gives the other when multiplied by those alive."""
    if alive is None or len(found := role_columns(table, "fecundity")) != 2:
        return None
    values = [np.nan_to_num(table.numbers(k)) for k in found]
    is_each = [np.allclose(values[k] * alive, values[1 - k], SAME_COLUMN, 1) for k in (0, 1)]
    return found[is_each.index(True)] if sum(is_each) == 1 else None


def births_by_age(table: Table, reading: Reading, ages: Ages, column: int, meaning: str) -> Births:
    """`column` is that of survival, and `meaning` what it means."""
    alive = _number_alive(table, column, meaning)
    each = None if reading.fecundity else _beside_its_total(table, alive)
    eggs, values, title = offspring(table, reading, each)
    if meaning == "rate" and not reading.fecundity and is_called(title, "f"):
        raise ValueError(
            f"{table.name}: beside a rate of death, {title} may be deaths from fishing. If it is "
            f"offspring, say so with fecundity= (--fecundity {title})."
        )
    periods = ages.periods_in_step(table, eggs)
    are = reading.fecundity_is or _meaning(
        table.name, title, values, alive if each is None else None, ages, periods
    )
    if are == "total":
        if alive is None:
            raise ValueError(f"{table.name} has totals of offspring. Add the number alive, as nx.")
        values = values / np.where(alive > 0, alive, 1)
    values = values * (periods or ages.step) if are == "rate" else values
    note = f"{title} is {MEANINGS[are]}" + "; it must count daughters alone" * mentions(
        title, "asfr"
    )
    return Births(eggs, values, note)


def _meaning(
    name: str,
    title: str,
    values: np.ndarray,
    alive: np.ndarray | None,
    ages: Ages,
    periods: float | None,
) -> str:
    is_each = mentions(title, "per|mx|m|asfr|rates?") or "/" in title or per(title) > 1
    if mentions(title, "total") and not is_each:
        return "total"
    if alive is not None and not is_each:
        totals, each = np.nansum(values) / alive[0], np.nansum(values * alive) / alive[0]
        if totals >= LEAST_FROM_TOTALS and (each > MOST_FOR_EACH or is_called(title, COUNTED)):
            raise Doubt(
                f"{name}: {title} could be {MEANINGS['total']} (R₀ = {totals:.4g}), or "
                f"{MEANINGS['each']} (R₀ = {each:.4g}). Choose with fecundity_is= "
                "(--fecundity-is total, or --fecundity-is each).",
                fecundity_is="each",
            )
    if periods:
        return "each" if periods == 1 else "rate"
    if mentions(title, "asfr|rates?") and ages.step != 1:
        raise Doubt(
            f"{name}: {title} could be offspring in one {ages.unit}, or in a whole step of "
            f"{ages.step:g}. Choose with fecundity_is= "
            "(--fecundity-is rate, or --fecundity-is each).",
            fecundity_is="each",
        )
    return "each"
