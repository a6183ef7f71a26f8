"""From a file to a table: finds its delimiter, and splits it into cells."""

import csv
import io
import re
import statistics
import unicodedata
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np

from .._common.checks import check_name
from .areas import Area, check_one_block
from .layout import filled, locate
from .numbers import evident_mark, readings
from .saved import saved_result
from .sources import WORKBOOK, check_cell_count, decode, read_bytes, workbook_rows
from .table import Dialect, Row, Source, Table

DELIMITERS = "\t;,| "
SAMPLED_CHARACTERS, SAMPLED_LINES = 100_000, 300  # past any title, and quick for every delimiter


def _clean(cell: Any) -> str:
    if isinstance(cell, float):
        return np.format_float_scientific(cell) if not cell.is_integer() else str(int(cell))
    text = "" if cell is None else cell.isoformat() if hasattr(cell, "isoformat") else str(cell)
    return " ".join(re.sub("[\0-\x1f\x7f\u200b]", " ", unicodedata.normalize("NFC", text)).split())


def _split(text: str, delimiter: str) -> list[Row]:
    lines = text.split("\n")
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    comments = {
        k for k, line in enumerate(lines) if re.match(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|//|%\s)', line)
    }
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
    sample = "\n".join(text[:SAMPLED_CHARACTERS].split("\n")[:SAMPLED_LINES])
    sample = re.sub(r"\[ *(\d|NA)[^][\n]*\]", "0", sample)  # a matrix in one cell is one value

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


class Page(NamedTuple):
    """A text file or one sheet, as cells."""

    name: str
    rows: list[Row]
    delimiter: str
    notes: list[str]
    decimal: str | None


def check_dialect(dialect: Dialect) -> None:
    for key in dialect:
        check_name(key, Dialect.__annotations__, "option")
    check_name(dialect.get("decimal"), (None, ".", ","), "decimal mark")


def read_pages(path: Source, **dialect: Unpack[Dialect]) -> dict[str, Page]:
    """By the sheet's title, or the text file's stem."""
    check_dialect(dialect)
    data, name = read_bytes(Path(path).expanduser()), Path(path).name
    area = Area.of(text) if (text := dialect.get("cells")) else None
    found = {}
    if data.startswith(WORKBOOK):
        sheet = (area and area.sheet) or dialect.get("sheet")
        for title, cells in workbook_rows(data, name, sheet).items():
            rows = [Row(k + 1, list(map(_clean, row))) for k, row in enumerate(cells)]
            rows = [row._replace(is_comment="".join(row.cells).startswith("# ")) for row in rows]
            found[title] = rows, "\t", [f"sheet {title}"]
    else:
        text, notes = decode(data, name, dialect.get("encoding"))
        found[Path(path).stem] = *_text_rows(text, name), notes
    if not found:
        raise ValueError(f"{name} holds no table of numbers.")
    return {
        title: Page(name, area.within(rows) if area else rows, mark, notes, dialect.get("decimal"))
        for title, (rows, mark, notes) in found.items()
    }


def only_page(pages: dict[str, Page]) -> Page:
    page, *others = pages.values()
    if others:
        raise ValueError(
            f"{page.name} has numbers on the sheets {', '.join(pages)}. "
            "Choose one with sheet= (--sheet)."
        )
    return page


def table_on(page: Page) -> Table:
    rows, notes = [row for row in page.rows if any(row.cells)], list(page.notes)
    if (table := saved_result(rows, page.name)) is not None:
        return table
    check_one_block(rows, page.name)
    table = locate(rows, page.name, notes)
    if page.delimiter == " ":
        _check_no_blanks(table)
    cells_read = (cell for row in table.rows for cell in row.cells)
    table.decimal = page.decimal or evident_mark(cells_read, page.delimiter)
    if table.decimal == ",":
        notes.append("decimal commas")
    return table


def read_table(path: Source, **dialect: Unpack[Dialect]) -> Table:
    return table_on(only_page(read_pages(path, **dialect)))


def _check_no_blanks(table: Table) -> None:
    """Between spaces a blank leaves no trace, and would shift the rest of its row."""
    usual = statistics.median_low(map(filled, table.rows))
    for row in (row for row in table.rows if filled(row) < usual):
        raise ValueError(
            f"{table.name}, row {row.number} has {filled(row)} values, but most rows have "
            f"{usual}. Write NA for each that is missing."
        )
