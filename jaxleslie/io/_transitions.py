"""Reads a list of transitions: a row for each entry of a matrix."""

import difflib
import re

import numpy as np

from .._common.projection import Projection
from .._tables.headers import is_called, label_key
from .._tables.table import Table
from ._columns import role_columns, shares
from ._matrix import DEAD
from ._parts import joined, part_named
from ._reading import check_class_count

VALUE = (
    "rates?|values?|val|prob(ability)?|entry|element|aij|transition(rate)?|weight|wert|taux|valor"
)
TALLY = "n|counts?|numbers?|freq(uency)?|individuals"
MISSPELT = 0.8  # difflib's ratio: a letter in five


def end_columns(table: Table) -> tuple[int, int] | None:
    """Those of the class that an entry leaves and the class that it enters."""
    header = table.header or []
    pairs = [(role_columns(table, "from"), role_columns(table, "to"))] + [
        tuple([k for k, title in enumerate(header) if is_called(title, name)] for name in names)
        for names in (("col(umn)?", "row"), ("j", "i"))
    ]
    return next(((a[0], b[0]) for a, b in pairs if len(a) == len(b) == 1), None)


def _value_columns(table: Table, ends: tuple[int, int]) -> list[tuple[str, int]]:
    """With the part of the matrix that each holds."""
    numeric = [k for k in range(len(table.columns)) if k not in ends and table.is_numeric(k)]
    rates = [k for k in numeric if is_called(table.title(k), VALUE)]
    parts = [(part, k) for k in numeric if k not in rates and (part := part_named(table.title(k)))]
    births = [(part, k) for part, k in parts if part in "FC"]
    if births and len(rates) == 1 and len(births) == len(parts):
        return [("U", rates[0]), *births]
    if births and not rates:
        return parts
    found = rates or numeric
    if len(found) != 1:
        names = ", ".join(map(table.title, found)) or "none"
        raise ValueError(f"{table.name} needs one column of rates, and has: {names}. Call it rate.")
    if is_called(table.title(found[0]), TALLY):
        raise ValueError(
            f"{table.name}: {table.title(found[0])} counts individuals, which gives no rates "
            "without those who died. Divide by the number in each class, in a column rate."
        )
    return [("A", found[0])]


def type_column(table: Table) -> int | None:
    """One that says of each row whether it is survival, fertility or clonal."""
    ends = end_columns(table) or ()
    columns = (k for k in range(len(table.columns)) if k not in ends)
    return next((k for k in columns if all(map(part_named, set(table.texts(k))))), None)


def _classes(labels: list[str]) -> dict[str, str]:
    """By key. Numbered ones come in their order, and others as they first appear."""
    names: dict[str, str] = {}
    for label in labels:
        names.setdefault(label_key(label), label)
    numbered = {key: re.fullmatch(r"(\D*)(\d{1,9})\+?", key) for key in names}
    if all(numbered.values()) and len({found[1] for found in numbered.values() if found}) == 1:
        return dict(sorted(names.items(), key=lambda item: int(re.sub(r"\D", "", item[0]))))
    return names


def _check_spelling(name: str, labels: list[str], problem: str) -> None:
    """A misspelt label would be a class of its own, and cut the life cycle."""
    digits = re.findall(r"\d+", name)
    others = [one for one in labels if one != name and re.findall(r"\d+", one) == digits]
    for close in difflib.get_close_matches(name, others, n=1, cutoff=MISSPELT):
        raise ValueError(
            f"{problem}. Did you mean {close!r}? If it is a class of its own, add a row from it "
            "to itself, with the rate 0."
        )


def transitions(table: Table) -> Projection:
    notes = list(table.notes)
    if (ends := end_columns(table)) is None:
        if len(table.columns) != 3:
            raise ValueError(f"{table.name} needs the columns from, to and rate. Name them so.")
        ends = (0, 1)
        notes.append("the columns are taken as from, to and rate")
    for column in ends:
        table.require(np.array(list(map(bool, table.texts(column)))), column, "")
    living = [row for row in table.rows if not is_called(row.cells[ends[1]], DEAD)]
    if not living:
        raise ValueError(f"{table.name} lists only deaths. Add the other transitions.")
    table = table.part(range(len(table.columns)), living)
    names = _classes(table.texts(ends[0]) + table.texts(ends[1]))
    check_class_count(len(names), table.name)
    place = {key: k for k, key in enumerate(names)}
    sources, targets = ([place[label_key(text)] for text in table.texts(k)] for k in ends)
    typed, parts, seen = type_column(table), dict[str, np.ndarray](), set()
    for whole, column in _value_columns(table, ends):
        values = shares(table, column)
        table.require((values >= 0) | (np.isnan(values) & (whole != "A")), column, "is negative")
        for row, entry in enumerate(zip(targets, sources, strict=True)):
            part = whole if typed is None else str(part_named(table.rows[row].cells[typed]))
            if (part, column, entry) in seen:
                raise ValueError(
                    f"{table.place(row, column)}: this transition is there twice. Mark each row as "
                    "survival or fertility in a column type; or, for several matrices, "
                    "use compare, and name the column that tells them apart with by= (--by)."
                )
            seen.add((part, column, entry))
            parts.setdefault(part, np.zeros((len(names), len(names))))[entry] += values[row]
    notes.append(f"a list of transitions among {', '.join(names.values())}; others are zero")
    for k, name in enumerate(labels := list(names.values())):
        if k not in sources or k not in targets:
            end = f"nothing {'enters' if k in sources else 'comes from'} {name}"
            _check_spelling(name, labels, f"{table.name}: {end}")
            notes.append(f"{end}; check its spelling")
    found = {k: Projection(v, None, tuple(names.values()), tuple(notes)) for k, v in parts.items()}
    return joined(found, table.name)
