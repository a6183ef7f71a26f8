"""Finds the table in a file: its delimiter, its header and its rows of numbers."""

import csv
import io
import os
import re
import statistics
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np

from .._checks import check_name
from .numbers import evident_mark, is_missing, readings
from .sources import check_cell_count, decode, read_bytes, workbook_rows

DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
SUMMARIES = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
Source = str | os.PathLike[str]


class Dialect(TypedDict, total=False):
    """What a file may leave in doubt."""

    sheet: str | None
    encoding: str | None
    decimal: str | None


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


def _clean(cell: Any) -> str:
    if isinstance(cell, float):
        return np.format_float_scientific(cell) if not cell.is_integer() else str(int(cell))
    text = "" if cell is None else cell.isoformat() if hasattr(cell, "isoformat") else str(cell)
    return " ".join(re.sub("[\0-\x1f\x7f\u200b]", " ", unicodedata.normalize("NFC", text)).split())


def _split(text: str, delimiter: str) -> list[Row]:
    lines = text.split("\n")
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    comments = {k for k, line in enumerate(lines) if re.match(r'\s*"?(#(?!N/A)|//|%\s)', line)}
    for k in comments:
        lines[k] = lines[k].replace('"', "").lstrip("#/% ")
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, skipinitialspace=True)
    try:
        return [
            Row(reader.line_num, list(map(_clean, cells)), reader.line_num - 1 in comments)
            for cells in reader
        ]
    except csv.Error as error:
        raise ValueError(
            f"Cannot split row {reader.line_num} into columns: {error}. Check its quotes."
        ) from None


def _text_rows(text: str, name: str) -> tuple[list[Row], str]:
    """The delimiter is the one that makes most numbers, and fewest scraps with digits in them."""
    sample = "\n".join(text[:100_000].split("\n")[:300])

    def score(delimiter: str) -> int:
        cells = (
            cell for row in _split(sample, delimiter) if not row.is_comment for cell in row.cells
        )
        return sum(
            1 if readings(cell) else -bool(re.match(r"[-+.\d].*[\s,;|]", cell)) for cell in cells
        )

    # Spaces also split the odd number out of a title, which must not decide the matter.
    delimiter = max(DELIMITERS, key=lambda mark: score(mark) - 2.5 * (mark == " "))
    separators = len(text.split(None, 3 * 10**6)) if delimiter == " " else text.count(delimiter)
    check_cell_count(separators + text.count("\n"), name)
    return _split(re.sub(r"\Asep=.$", "", text, flags=re.MULTILINE), delimiter), delimiter


def read_table(path: Source, **dialect: Unpack[Dialect]) -> Table:
    for key in dialect:
        check_name(key, Dialect.__annotations__, "option")
    check_name(dialect.get("decimal"), (None, ".", ","), "decimal mark")
    data, name = read_bytes(Path(path).expanduser()), Path(path).name
    if data.startswith(b"PK\x03\x04"):
        cells, notes = workbook_rows(data, name, dialect.get("sheet"))
        rows, delimiter = [Row(k + 1, list(map(_clean, row))) for k, row in enumerate(cells)], "\t"
        rows = [row._replace(is_comment="".join(row.cells).startswith("# ")) for row in rows]
    else:
        text, notes = decode(data, name, dialect.get("encoding"))
        rows, delimiter = _text_rows(text, name)
    table = _locate([row for row in rows if any(row.cells)], name, notes)
    cells_read = (cell for row in table.rows for cell in row.cells)
    table.decimal = dialect.get("decimal") or evident_mark(cells_read, delimiter)
    if table.decimal == ",":
        notes.append("decimal commas")
    return table


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _words(row: Row) -> int:
    return sum(not readings(cell) and not is_missing(cell) for cell in row.cells)


def _locate(rows: list[Row], name: str, notes: list[str]) -> Table:
    counts = [
        0 if row.is_comment else sum(bool(readings(cell)) for cell in row.cells) for row in rows
    ]
    if not any(counts):
        raise ValueError(f"{name} holds no table of numbers.")
    numeric = [(row, count) for row, count in zip(rows, counts, strict=True) if count]
    words = statistics.median(map(_words, (row for row, _ in numeric)))
    width = statistics.median_low(_filled(row) for row, _ in numeric)
    # A title may hold a number, but among more words than data has. A full row is data even so,
    # so that a slip in the first or last row is reported, and never taken for a header or a note.
    is_data = [
        bool(n) and (_words(row) <= words or _filled(row) == width)
        for row, n in zip(rows, counts, strict=True)
    ]
    for k in range(len(rows) - 1):
        if is_data[k] and _words(rows[k]) <= words:
            break
        if _words(rows[k]) >= max(width - 1, words + 1) and not counts[k]:
            is_data[:k] = [False] * k  # this is the header, so what came before was a title
    first, last = is_data.index(True), len(rows) - 1 - is_data[::-1].index(True)
    if ignored := [
        str(row.number) for row in rows[last + 1 :] if not row.is_comment and _words(row)
    ]:
        notes.append(f"text below the table was left out: row {', '.join(ignored[:9])}")
    body = [row for row in rows[first : last + 1] if not row.is_comment]
    if SUMMARIES.fullmatch(next(filter(None, body[-1].cells))) and len(body) > 1:
        notes.append(f"row {body.pop().number} is a summary, and was left out")
    span = max(len(row.cells) for row in body)
    check_cell_count(span * len(body), name)
    used = [k for k in range(span) if any(row.cells[k : k + 1] not in ([], [""]) for row in body)]
    header = _header(rows[:first], body, used, name)
    if header is not None:
        body = [row for row in body if row.cells != header.cells]
        used = sorted({*used, *(k for k, cell in enumerate(header.cells) if cell)})

    def chosen(row: Row) -> list[str]:
        return [row.cells[k] if k < len(row.cells) else "" for k in used]

    body = [row._replace(cells=chosen(row)) for row in body]
    return Table(name, header and chosen(header), body, [k + 1 for k in used], None, notes)


def _header(above: list[Row], body: list[Row], used: list[int], name: str) -> Row | None:
    """Of the rows above the numbers, the one that best names their columns."""
    needed = max(len(used) - 1, min(len(used), 2))
    fitting = [
        row
        for row in above
        if _filled(row) >= needed and (not row.is_comment or _filled(row) == len(used))
    ]
    if not fitting:
        return None
    # A row of units is no header; nor is a comment if a plain row will do.
    named = [
        row for row in fitting if not all(is_missing(c) or c[0] in "([" for c in row.cells)
    ] or fitting
    header = max(
        reversed(named), key=lambda row: (not row.is_comment, min(_filled(row), len(used)))
    )
    if len(header.cells) <= used[-1]:
        labels = [row.cells[0] for row in body]
        counts_rows = labels == [str(k + 1) for k in range(len(body))]
        if len(header.cells) < used[-1] or (
            any(map(readings, labels)) and not counts_rows and labels != header.cells
        ):
            long = next(row for row in body if any(row.cells[len(header.cells) :]))
            raise ValueError(
                f"{name}, row {long.number} has more values than the header in row "
                f"{header.number} has names. "
                "Name every column, and quote values that contain the delimiter."
            )
        return header._replace(cells=["", *header.cells])  # R writes no name above row labels
    return header
