"""A table of text cells that knows where each stood in its file, for messages."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypedDict

import numpy as np

from .._common.checks import check_name
from .numbers import is_missing, readings

Source = str | os.PathLike[str]


class Dialect(TypedDict, total=False):
    """What a file may leave in doubt."""

    sheet: str | None
    encoding: str | None
    decimal: str | None
    cells: str | None


class Doubt(ValueError):
    """Two readings give different answers. `formerly` holds the options for version 1's choice."""

    def __init__(self, message: str, **formerly: object) -> None:
        super().__init__(message)
        self.formerly = formerly


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]
    is_comment: bool = False


@dataclass
class Table:
    name: str
    header: list[str] | None
    rows: list[Row]
    columns: list[int]  # each column's number in the file
    decimal: str | None
    notes: list[str]

    def place(self, row: int, column: int) -> str:
        named = f" ({self.header[column]})" if self.header and self.header[column] else ""
        return f"{self.name}, row {self.rows[row].number}, column {self.columns[column]}{named}"

    def title(self, column: int) -> str:
        return self.header[column] if self.header else ""

    def part(self, columns: Sequence[int], rows: Iterable[Row] | None = None) -> Self:
        """A copy with these columns, of all rows or some."""
        kept = self.rows if rows is None else rows
        return replace(
            self,
            header=self.header and [self.header[k] for k in columns],
            rows=[row._replace(cells=[row.cells[k] for k in columns]) for row in kept],
            columns=[self.columns[k] for k in columns],
            notes=list(self.notes),
        )

    def texts(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def is_numeric(self, column: int) -> bool:
        return any(map(readings, self.texts(column)))

    def numbers(self, column: int) -> np.ndarray:
        """NaN where a value is missing. Anything else that is no number is an error."""
        numbers = np.full(len(self.rows), np.nan)
        for row, text in enumerate(self.texts(column)):
            values = readings(text)
            if len(set(values.values())) > 1 and self.decimal is None:
                raise ValueError(
                    f"{self.place(row, column)}: {text} could be {values['.']:g} or "
                    f"{values[',']:g}. Say which mark is the decimal with decimal= (--decimal)."
                )
            if values:
                numbers[row] = values.get(self.decimal or ".", next(iter(values.values())))
            elif not is_missing(text):
                raise ValueError(
                    f"{self.place(row, column)}: {text[:40]!r} is not a number. Correct it."
                )
        return numbers

    def require(self, holds: np.ndarray, column: int, problem: str) -> None:
        for row in np.flatnonzero(~holds)[:1].tolist():
            text = self.rows[row].cells[column]
            said = "the value is missing. Fill it in" if is_missing(text) else f"{text} {problem}"
            raise ValueError(f"{self.place(row, column)}: {said}.")

    def find(self, name: str) -> int:
        """The column that a user has named, in any letter case."""
        header = self.header or []
        matches = [k for k, text in enumerate(header) if text == name]
        matches = matches or [k for k, text in enumerate(header) if text.lower() == name.lower()]
        if len(matches) > 1:
            raise ValueError(
                f"{self.name} has {len(matches)} columns called {name}. Keep one table to a file."
            )
        if not matches:
            check_name(name, header, "column")
        return matches[0]
