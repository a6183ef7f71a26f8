"""Which entries of a matrix are reproduction: as the user names them, or as its shape settles."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._common.checks import check_name
from .._common.projection import (
    Projection,
    excess_survival,
    fertility_part,
    first_row_is_fertility,
    has_births_on_top,
)
from .._tables.table import Table
from ._parts import BadSplit

HOW = "fertility='ROW,COLUMN' (--fertility ROW,COLUMN, once for each), or first_row"


def are_entries(fertility: Any) -> bool:
    texts = [fertility] if isinstance(fertility, str) else fertility
    is_text = isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts)
    return is_text and bool(texts) and fertility != "first_row"


def _place(name: str, classes: Sequence[str] | None, size: int) -> int:
    """A class by its label, or else by its place from 1."""
    labels = [label.casefold() for label in classes or ()]
    if (name := name.strip()).casefold() in labels:
        return labels.index(name.casefold())
    check_name(name, [*(classes or ()), *map(str, range(1, size + 1))], "class in fertility:")
    return int(name) - 1


def named_entries(whole: Projection, texts: str | Sequence[str]) -> np.ndarray:
    """Each is "ROW,COLUMN", "FROM->TO" or "first_row"; "=0.3" takes that much of an entry."""
    matrix, births = whole.matrix, np.zeros_like(whole.matrix)
    listed = [texts] if isinstance(texts, str) else texts
    for text in (one.strip() for many in listed for one in many.split(";") if one.strip()):
        if text == "first_row":
            births[0] = matrix[0]
            continue
        entry, amount = re.fullmatch(
            r"(.*?)(?:= *(\d*\.?\d+(?:e-?\d+)?))?", text, re.DOTALL
        ).groups()  # type: ignore[union-attr]
        labels = {label.casefold() for label in whole.classes or ()}
        cuts = [(entry[: m.start()], entry[m.end() :], m[0]) for m in re.finditer("->|→|,", entry)]
        if not cuts:
            raise ValueError(f"Cannot read fertility={text!r}: it is no file or entry. Give {HOW}.")
        # A label may hold a comma itself.
        *ends, mark = max(
            cuts, key=lambda cut: sum(end.strip().casefold() in labels for end in cut[:2])
        )
        row, column = (
            _place(end, whole.classes, len(matrix)) for end in ends[:: 1 if mark == "," else -1]
        )
        if not matrix[row, column] and matrix[column, row]:
            raise ValueError(
                f"fertility={text!r} names an entry that is zero. The row, which holds the "
                "offspring, comes first, and then the parents' column."
            )
        births[row, column] = float(amount) if amount else matrix[row, column]
    return births


def _said(whole: Projection, births: np.ndarray) -> str:
    names = whole.classes or [str(k + 1) for k in range(len(births))]
    entries = [f"{names[j]} → {names[i]} ({births[i, j]:g})" for i, j in np.argwhere(births)]
    return f"fertility: {', '.join(entries[:9]) or 'none'}" + ", ..." * (len(entries) > 9)


def _has_a_slip(matrix: np.ndarray) -> bool:
    """A Leslie matrix with its births plainly on top, and a survival rate above 1."""
    outside = matrix * (1 - np.eye(len(matrix), k=-1))
    is_leslie = len(matrix) > 2 and not outside[1:].ravel()[:-1].any()
    return bool(is_leslie and matrix[0].max() > 1 and excess_survival(np.tril(matrix, -1)))


def with_fertility(
    whole: Projection, fertility: Any, name: str, entries: Table | None = None
) -> Projection:
    """Split the matrix, and check the survival left. λ needs no split, so doubt is no error."""
    matrix, notes = whole.matrix, whole.notes
    if fertility is None and whole.fertility is None:
        if not (first_row_is_fertility(matrix, whole.classes) or _has_a_slip(matrix)):
            stays = f"{matrix[0, 0]:g} in the first row may be survivors or offspring. "
            stays *= bool(has_births_on_top(matrix) and matrix[0, 0])
            note = f"{stays}R₀ and crowding need the entries that are reproduction: give {HOW}"
            is_named = any(not name[-1].isdigit() for name in whole.classes or ())
            return replace(whole, notes=(*notes, note), may_guess=not is_named)
        fertility, notes = "first_row", (*notes, "the first row is fertility")
    if callable(fertility):  # a model file's pairs, which need the size
        fertility = fertility(len(matrix))
    elif are_entries(fertility):
        fertility = named_entries(whole, fertility)
        notes = (*notes, _said(whole, fertility))
    births = whole.fertility if fertility is None else fertility_part(matrix, fertility)
    if excess := excess_survival(matrix - births):
        if entries is None:
            raise BadSplit(f"{name}: {excess}", whole)
        raise ValueError(f"{entries.place(excess.row, excess.column)}: {excess.problem}")
    return replace(whole, fertility=births, notes=notes)
