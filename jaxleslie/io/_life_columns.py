"""What the columns of a life table mean, and the one-step survival that they give."""

import re

import numpy as np

from .._tables.table import Table

ROLES = {
    "age": "x|ages?|xage|agex|ageclass",
    "fecundity": "mx|bx|fx|m|b|fecund|fecundity|fertility|births",
    "survivorship": "lx|survivorship",
    "count": "n|nx|alive|number|numberalive",
    "to_next": "gx",
    "mortality": "qx|mortality",
    "survival": "px|sx|p|s|surv|survival",  # which means different things in different files
}
SURVIVAL_ROLES = list(ROLES)[2:]
AGREEMENT = 0.02  # between two columns of survival: what rounding to two digits explains
MEANINGS = {
    "survivorship": "the share of newborns alive at each age",
    "count": "the number alive at each age",
    "to_next": "survival from each age to the next",
    "from_previous": "survival into each age from the one before",
    "mortality": "the share dying before the next age",
}


def role_columns(table: Table, role: str) -> list[int]:
    def matches(name: str) -> bool:
        spellings = (name, re.sub(r"[(\[].{2,}[)\]]", "", name))  # as it is, and without its units
        return any(re.fullmatch(ROLES[role], re.sub(r"[\W_]", "", s.lower())) for s in spellings)

    header = table.header or []
    # Beside lx, a capital Lx is person-years lived.
    return [
        k
        for k, name in enumerate(header)
        if matches(name) and not (name == "Lx" and "lx" in header)
    ]


def meaning_of(table: Table, column: int, starts_at_birth: bool) -> str:
    for role in ("survivorship", "count", "to_next", "mortality"):
        if column in role_columns(table, role):
            return role
    values = table.numbers(column)
    values = values[~np.isnan(values)]
    falls, first = bool((np.diff(values) <= 0).all()), values[0] if values.size else 0
    if falls and first >= 2 and (values == values.round()).all() and first != 100:
        return "count"
    rules = {
        "count": falls and first == 100,
        "survivorship": falls
        and (first == 1 or (not starts_at_birth and len(set(values) - {0}) > 1)),
        "from_previous": first == 1,
        "to_next": True,
    }
    possible = [meaning for meaning, holds in rules.items() if holds]
    if len(possible) > 1:
        choices = "; ".join(f"{meaning}, {MEANINGS[meaning]}" for meaning in possible)
        raise ValueError(
            f"{table.name}: the column {(table.header or [])[column]} could mean several things: "
            f"{choices}. Choose with survival_is= (--survival-is)."
        )
    return possible[0]


def one_step_survival(
    table: Table, column: int, meaning: str, starts_at_birth: bool
) -> tuple[np.ndarray, float | None]:
    """Survival from each age to the next (NaN if not stated), and to the first age if stated."""
    values = table.numbers(column)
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
    table.require(~(values > 1), column, "is above 1, which no chance can be")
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


def check_agreement(table: Table, column: int, living: np.ndarray, births: np.ndarray) -> None:
    """A second account of survival must give the same R₀, under one of its meanings."""
    alive, births = np.cumprod(np.append(1, living[:-1])), np.nan_to_num(births)

    def agrees(low: np.ndarray, high: np.ndarray) -> bool:
        gap = np.abs(alive - np.clip(alive, low, high))
        return bool(gap.max() <= AGREEMENT and gap @ births <= AGREEMENT * (alive @ births))

    for other in {k for role in SURVIVAL_ROLES for k in role_columns(table, role)} - {column}:
        values = np.nan_to_num(table.numbers(other))
        slack = np.array([[-1], [1]]) * _rounding(values)
        chances = [np.maximum(v + slack, 0) for v in (values[:-1], values[1:], 1 - values[:-1])]
        ranges = [np.cumprod(np.insert(ends, 0, 1, axis=1), axis=1) for ends in chances]
        if not any(agrees(*ends) for ends in [(values + slack) / (values[0] or 1), *ranges]):
            first, second = ((table.header or [])[k] for k in (column, other))
            raise ValueError(
                f"{table.name}: the columns {first} and {second} disagree about survival. "
                "Choose with survival= (--survival)."
            )
