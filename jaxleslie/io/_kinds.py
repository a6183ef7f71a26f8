"""Decides what a table is from its titles and its content. Its shape alone decides nothing."""

import difflib
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from .._tables.headers import is_called, plain, words
from .._tables.numbers import readings
from .._tables.roles import TIME, is_calendar
from .._tables.table import Doubt, Row, Table
from .._tables.wide import times_across
from ._ages import age_columns, starts_of_age_ranges
from ._columns import SURVIVAL_ROLES, is_stock_table, named
from ._matrix import BRACKETED
from ._reading import APPLIES, MAX_CLASSES, Reading
from ._transitions import end_columns

_NUMBERED = re.compile(r"[^\W\d]*\d+")  # V1, X2, stage3
ALIKE = 0.6  # difflib's ratio, between two spellings of a class
MOST_RATES = 20  # rows of a table that has one for each rate
NAMES = {
    "matrix": "a matrix",
    "survival_matrix": "a matrix",
    "transitions": "a list of transitions",
    "life_table": "a life table",
    "stages": "a table of stages",
}


def _is_alike(row: str, column: str) -> bool:
    one, other = (
        "".join(w for w in words(t) if w not in ("to", "from", "t", "1")) for t in (row, column)
    )
    is_short = one[:1] == other[:1] and min(len(one), len(other)) < 4
    return (
        is_short
        or one in other
        or other in one
        or difflib.SequenceMatcher(None, one, other).ratio() > ALIKE
    )


def _sides(table: Table) -> tuple[list[str], list[str]]:
    """The labels of its rows, if it has any, and the titles over its numbers."""
    numeric = [k for k in range(len(table.columns)) if table.is_numeric(k)]
    texts = [table.texts(k) for k in range(len(table.columns)) if k not in numeric]
    titles = [table.title(k) for k in numeric]
    labels = max(texts, key=lambda cells: len(set(cells) & set(titles)), default=[])
    return labels, titles


def _labels_agree(table: Table) -> bool:
    labels, titles = _sides(table)
    return bool(labels) and 2 * len(set(map(plain, labels)) & set(map(plain, titles))) > len(labels)


def kind_of_rates(table: Table, reading: Reading) -> str:
    if reading.age or reading.stages or reading.growth_is:
        return "life_table" if reading.age else "stages"
    is_staged = any(named(table, role) for role in ("growth", "duration", "stasis", "youngest"))
    if named(table, "age") or (age_columns(table) and not named(table, "stage")):
        return "stages" if is_staged and named(table, "stage") else "life_table"
    return "stages" if is_staged or named(table, "stage") else "life_table"


def _has_rates(table: Table) -> bool:
    """Classes may be called S, M and L, or seeds and young, so one such title is not enough."""
    survival = {k for role in (*SURVIVAL_ROLES, "stasis", "growth") for k in named(table, role)}
    births, ages = set(named(table, "fecundity")), age_columns(table)
    counted = () if ages else named(table, "count")
    titles = [plain(table.title(k)) for k in survival if k not in counted]
    if any(len(title) > 1 for title in titles) or (
        survival and births and (ages or named(table, "growth"))
    ):
        return True
    is_corner = len(table.rows) == len(table.columns) - 1
    is_aged = any(is_called(title, "ages?") for title in table.header or ())
    breeds = any(is_called(table.title(k), "[mbf]x|fecundity|fertility|asfr") for k in births)
    return breeds or (is_aged and not is_corner)


def _holds_counts(table: Table) -> bool:
    if times_across(table) is not None and any(not readings(c) for c in table.texts(0)):
        return True
    for k in range(len(table.columns)):
        numbers = pd.to_numeric(pd.Series(table.texts(k)), errors="coerce")
        column = numbers if numbers.notna().all() else pd.Series(table.texts(k))
        is_clock = is_called(table.title(k), "|".join(TIME)) and (numbers % 1 == 0).all()
        if is_calendar(column) or (is_clock and numbers.max() > 1):
            return True
    return False


def _may_be_the_same(labels: list[str], titles: list[str]) -> bool:
    """Titles such as V1 say nothing. Labels out of order are for the matrix reader to refuse."""
    if all(_NUMBERED.fullmatch(plain(title)) for title in titles):
        return True
    return 2 * sum(any(_is_alike(label, t) for t in titles) for label in labels) >= len(labels)


def _entries(table: Table) -> np.ndarray:
    columns = [table.texts(k) for k in range(len(table.columns)) if table.is_numeric(k)]
    return np.array([[min(readings(text).values(), default=0) for text in c] for c in columns]).T


def _odd_numbers(table: Table, has_labels: bool) -> str:
    """What makes a square of numbers unlike a life cycle."""
    entries = _entries(table)
    first = entries[:, 0]
    is_counting = not (first % 1).any() or (first[0] == 0 and np.allclose(np.diff(first, 2), 0))
    if (
        not has_labels
        and len(first) > 2
        and is_counting
        and first[1:].sum() > 1
        and first[1:].all()
    ):
        return "its first column looks like ages or numbered classes"
    if table.header and len(first) == 2 and not entries[0, 1] and first.all() and entries[1, 1] > 1:
        return "its columns look like survival and fecundity"
    return ""


def _check_not_per_cents(table: Table) -> None:
    entries = _entries(table)
    rates = entries[entries > 0]
    if len(set(entries.shape)) == 1 and len(rates) > 2 and rates.min() >= 2:
        raise Doubt(
            f"{table.name} has no entry below 2, so it may hold per cents or numbers of "
            "individuals. Write them as shares or with %, or else give kind= (--kind matrix).",
            kind="matrix",
        )


def _check_is_matrix(table: Table) -> None:
    labels, titles = _sides(table)
    doubt = ""
    if len(table.rows) > MAX_CLASSES:
        return
    if len(titles) == len(table.rows) + 1 and not labels and titles[0]:
        is_numbered = all(map(str.isdecimal, table.texts(0)))
        if is_numbered and not all(re.search(r"\d", title) for title in titles[1:]):
            doubt = "its rows are numbered and its columns are not"
    elif len(titles) != len(table.rows):
        return  # the matrix reader says what is wrong
    elif labels and table.header and not _may_be_the_same(labels, titles):
        doubt = "its rows and its columns have different names"
    elif labels or readings(table.rows[0].cells[0]):  # otherwise numbers label both sides
        doubt = _odd_numbers(table, bool(labels))
    if doubt:
        raise Doubt(
            f"{table.name} is square, but {doubt}. Say with kind= whether it is a matrix (--kind "
            "matrix), a life table (--kind life_table), a table of stages (--kind stages) or a "
            "list of from, to and rate (--kind transitions).",
            kind="matrix",
        )


def upright(table: Table) -> Table:
    """A table with its rates down the side, and its ages or stages across the top, turned."""
    top = [table.header] if table.header else []
    lines = [*top, *(row.cells for row in table.rows)]
    if len(lines) > MOST_RATES or len(table.columns) < 3:
        return table
    titles, *cells = map(list, zip(*lines, strict=True))
    rows = [Row(k + 2, row) for k, row in enumerate(cells)]
    notes = [*table.notes, "rates run down the side, so rows and columns are swapped"]
    turned = replace(
        table, header=titles, rows=rows, columns=list(range(1, len(titles) + 1)), notes=notes
    )
    found = [
        [titles[k] for role in roles for k in named(turned, role)]
        for roles in (SURVIVAL_ROLES, ["fecundity"])
    ]
    if _labels_agree(table) or not all(any(len(title) > 1 for title in some) for some in found):
        return table
    titles[0] = titles[0] or (
        "age" if turned.is_numeric(0) and not named(turned, "growth") else "stage"
    )
    return turned


def _has_births(table: Table) -> bool:
    """Beside weights and selectivities, M and F are mortalities."""
    return any(plain(table.title(k)) not in ("m", "f") for k in named(table, "fecundity"))


def kind_of(table: Table, reading: Reading) -> str:
    given = reading.given()
    if is_stock_table(table) and not (reading.fecundity or _has_births(table)):
        raise ValueError(
            f"{table.name} is a stock table, which makes a fishery and not a matrix. Try: "
            "jaxleslie reference FILE steepness=0.7, or jl.io.read_model(FILE, steepness=0.7)."
        )
    kind = reading.kind or _evident_kind(table, reading, given)
    for name in (name for name in given if name not in APPLIES[kind]):
        raise ValueError(
            f"{table.name} is {NAMES[kind]}, to which {name}= (--{name.replace('_', '-')}) does "
            "not apply. Leave it out, or say what the table is with kind= (--kind)."
        )
    return kind


def _evident_kind(table: Table, reading: Reading, given: list[str]) -> str:
    if {"age", "survival", "fecundity", "stages", "growth_is"} & set(given):
        return kind_of_rates(table, reading)
    if BRACKETED in table.notes:
        return "matrix"
    if starts_of_age_ranges(table):
        return "life_table"
    if end_columns(table) and not _labels_agree(table) and table.header and len(table.header) > 2:
        return "transitions"
    if _labels_agree(table) or reading.rows:
        _check_not_per_cents(table)
        return "matrix"
    if _has_rates(table) or set(given) - set(APPLIES["matrix"]):
        return kind_of_rates(table, reading)
    if _holds_counts(table):
        raise Doubt(
            f"{table.name} holds counts over time, which are for `fit`. If it is a matrix, say so "
            "with kind= (--kind matrix)."
        )
    _check_is_matrix(table)
    _check_not_per_cents(table)
    return "matrix"
