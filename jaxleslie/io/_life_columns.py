"""What a life table's column of survival means, and the one-step survival that it gives."""

import re

import numpy as np

from .._tables.headers import mentions, per
from .._tables.table import Doubt, Table
from ._columns import SURVIVAL_ROLES, role_columns, scaled, shares
from ._reading import MEANINGS

DYING = r"mortal\w*|deaths?|dying|sterb\w*"
AGREEMENT = 0.02  # between two columns of survival: what rounding to two digits explains


def stated_meaning(table: Table, column: int) -> str | None:
    """What the title settles. "Mortality rate" is used both for a chance and for a rate."""
    title = table.title(column)
    for role in ("survivorship", "count", "to_next"):
        if column in role_columns(table, role):
            return role
    is_rate = column in role_columns(table, "rate")
    if not (is_rate or column in role_columns(table, "mortality") or mentions(title, DYING)):
        return None
    if mentions(title, "cumulative"):
        raise ValueError(
            f"{table.name}: {title} adds up over ages. Give survivorship instead, as lx."
        )
    if per(title) == 100 or any("%" in text for text in table.texts(column)):
        return "mortality"
    if is_rate or mentions(title, "instantaneous|z|m"):
        return "rate"
    if mentions(title, "rates?|taux|tasa|taxa") or re.search("[-−⁻][1¹]|1/", title):
        raise _several(table, column, ["mortality", "rate"], "mortality")
    return "mortality"


def meaning_of(table: Table, column: int, starts_at_birth: bool, percent: bool | None) -> str:
    title = table.title(column)
    if stated := stated_meaning(table, column):
        return stated
    values = shares(table, column, percent)
    values = values[~np.isnan(values)]
    falls, first = bool((np.diff(values) <= 0).all()), values[0] if values.size else 0
    are_whole = falls and first >= 2 and (values == values.round()).all()
    if are_whole and first > 100:
        return "count"
    if are_whole:
        raise Doubt(
            f"{table.name}: the column {title} could mean the number alive at each age, or the per "
            "cent that survive to the next. Choose with survival_is='count' (--survival-is count), "
            "or survival_is='to_next', percent=True (--survival-is to_next --percent).",
            **({"survival_is": "count"} if first < 100 else {}),
        )
    rules = {
        "survivorship": falls
        and (first == 1 or (not starts_at_birth and len(set(values) - {0}) > 1)),
        "from_previous": first == 1,
        "to_next": True,
    }
    possible = [meaning for meaning, holds in rules.items() if holds]
    if len(possible) > 1:
        raise _several(table, column, possible)
    return possible[0]


def _several(table: Table, column: int, possible: list[str], formerly: str | None = None) -> Doubt:
    choices = "; ".join(f"{meaning}, {MEANINGS[meaning]}" for meaning in possible)
    return Doubt(
        f"{table.name}: the column {table.title(column)} could mean several things: "
        f"{choices}. Choose with survival_is= (--survival-is).",
        **({"survival_is": formerly} if formerly else {}),
    )


def check_chances(table: Table, column: int, values: np.ndarray, are_deaths: bool = False) -> None:
    """Per cents are suggested only if most values would be: one alone is a slip."""
    is_usual = 2 * np.sum(values > 1) > np.sum(values > 0) and np.nanmax(values) <= 100
    hints = [". If it is in per cent, say so with percent=True (--percent)"] * bool(is_usual)
    hints += [
        ". If it is an instantaneous rate, give survival_is='rate' (--survival-is rate)"
    ] * are_deaths
    table.require(~(values > 1), column, "".join(["is above 1, which no chance can be", *hints]))


def one_step_survival(
    table: Table, column: int, values: np.ndarray, meaning: str, starts_at_birth: bool
) -> tuple[np.ndarray, float | None]:
    """Survival from each age to the next (NaN if not stated), and to the first age if stated."""
    if meaning in ("survivorship", "count"):
        values[np.isnan(values) & (np.fmin.accumulate(values) == 0)] = 0
        table.require(values >= 0, column, "is negative")
        table.require(
            np.diff(values, prepend=np.inf) <= 0,
            column,
            "is more than at the age before, so survival is above 1",
        )
        if meaning == "survivorship" and values[0] < 2:
            table.require(values <= 1, column, "is above 1")
            table.require(
                np.array([values[0] == 1 or not starts_at_birth]),
                column,
                "cannot be survivorship at age 0, which is 1. "
                "Say what the column means with survival_is= (--survival-is)",
            )
        early = (
            values[0]
            if meaning == "survivorship" and not starts_at_birth and values[0] < 1
            else None
        )
        return np.append(values[1:] / np.where(values[:-1] > 0, values[:-1], 1), np.nan), early
    may_be_blank = np.isnan(values) & (
        np.arange(len(values)) == (0 if meaning == "from_previous" else len(values) - 1)
    )
    table.require((values >= 0) | may_be_blank, column, "is negative")
    if meaning == "rate":
        return np.exp(-values), None
    check_chances(table, column, values, meaning == "mortality")
    if meaning == "from_previous":
        early = values[0] if values[0] < 1 and not starts_at_birth else None
        return np.append(values[1:], np.nan), early
    return 1 - values if meaning == "mortality" else values, None


def _rounding(values: np.ndarray) -> float:
    """Half a unit in the last digit to which a column is written."""
    places = (k for k in range(13) if np.allclose(values.round(k), values, rtol=1e-12, atol=0))
    return 0.5 * 10.0 ** -next(places, 13)


def best_role(table: Table) -> str:
    """The account of survival to use. Of survivorship and counts, that with more digits."""
    roles = [role for role in SURVIVAL_ROLES if role_columns(table, role)] or ["survival"]
    if roles[:2] != ["survivorship", "count"]:
        return roles[0]

    def coarseness(role: str) -> float:
        values = np.nan_to_num(table.numbers(role_columns(table, role)[0]))
        return _rounding(values) / (values[0] or 1)

    return min(roles[:2], key=coarseness)


def check_agreement(
    table: Table, column: int, living: np.ndarray, births: np.ndarray, step: float
) -> None:
    """A second account of survival must give the same R₀, under one of its meanings."""
    alive, births = np.cumprod(np.append(1, living[:-1])), np.nan_to_num(births)

    def agrees(low: np.ndarray, high: np.ndarray) -> bool:
        gap = np.abs(alive - np.clip(alive, low, high))
        return bool(gap.max() <= AGREEMENT and gap @ births <= AGREEMENT * (alive @ births))

    others = {k for role in SURVIVAL_ROLES for k in role_columns(table, role)} - {column}
    if column not in (rates := set(role_columns(table, "rate"))):
        others -= rates  # a rate is an average over its age, so it need not agree closely
    for other in others:
        values = np.nan_to_num(scaled(table, other))
        slack = np.array([[-1], [1]]) * _rounding(values)
        readings = [values[:-1], values[1:], 1 - values[:-1]]
        readings += [np.exp(-step * np.abs(values[:-1]))] * (other in rates)
        chances = [np.maximum(v + slack, 0) for v in readings]
        ranges = [np.cumprod(np.insert(ends, 0, 1, axis=1), axis=1) for ends in chances]
        if not any(agrees(*ends) for ends in [(values + slack) / (values[0] or 1), *ranges]):
            first, second = table.title(column), table.title(other)
            raise ValueError(
                f"{table.name}: the columns {first} and {second} disagree about survival. "
                "Choose with survival= (--survival)."
            )
