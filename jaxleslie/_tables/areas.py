"""Cell ranges such as A2:C4: picking one, and noticing that a sheet holds several tables."""

import re
from collections.abc import Iterator
from string import ascii_uppercase
from typing import NamedTuple, Self

from .layout import is_word
from .numbers import readings
from .table import Doubt, Row

_RANGE = re.compile(r"(?:'?(.+?)'?!)?([A-Z]{1,3})(\d{1,7}):([A-Z]{1,3})(\d{1,7})", re.IGNORECASE)


def _column_number(letters: str) -> int:
    return sum(26**k * (ascii_uppercase.index(c) + 1) for k, c in enumerate(letters.upper()[::-1]))


def _column_letters(number: int) -> str:
    rest, last = divmod(number - 1, 26)
    return (_column_letters(rest) if rest else "") + ascii_uppercase[last]


class Area(NamedTuple):
    """Rows and columns count from 1, and both ends are included."""

    top: int
    bottom: int
    left: int
    right: int
    sheet: str | None = None

    @classmethod
    def of(cls, text: str) -> Self:
        found = _RANGE.fullmatch(text.replace("$", "").strip())
        if not found or not (found[2] + found[4]).isascii():
            raise ValueError(f"Cannot read cells={text!r}. Write it as A2:C4, or Sheet1!A2:C4.")
        top, bottom = sorted(map(int, found.group(3, 5)))
        left, right = sorted(map(_column_number, found.group(2, 4)))
        return cls(top, bottom, left, right, found[1])

    @classmethod
    def around(cls, rows: list[Row]) -> Self:
        used = [k + 1 for row in rows for k, cell in enumerate(row.cells) if cell]
        return cls(rows[0].number, rows[-1].number, min(used), max(used))

    def within(self, rows: list[Row]) -> list[Row]:
        """Cells to the left are blanked, so that messages keep the file's column numbers."""
        blanks = [""] * (self.left - 1)
        return [
            row._replace(cells=blanks + row.cells[self.left - 1 : self.right])
            for row in rows
            if self.top <= row.number <= self.bottom
        ]

    def __str__(self) -> str:
        return f"{_column_letters(self.left)}{self.top}:{_column_letters(self.right)}{self.bottom}"


def _numbers(row: Row) -> int:
    return sum(bool(readings(cell)) for cell in row.cells)


def _blocks(rows: list[Row]) -> Iterator[list[Row]]:
    """Runs of rows with numbers, each with its header. A new title or header ends a run."""
    block: list[Row] = []
    header, previous = None, 0
    for row in rows:
        words, is_apart, previous = (
            sum(map(is_word, row.cells)),
            row.number > previous + 1,
            row.number,
        )
        if row.is_comment:
            continue
        if _numbers(row):
            block += [header, row] if header and not block else [row]
        elif header is not None and row.cells == header.cells:
            continue  # repeated, as at a page break
        elif words and (
            not block or is_apart or words > max(sum(map(is_word, block[-1].cells)), 1)
        ):
            yield block
            block, header = [], row if words > 1 else None
    yield block


def check_one_block(rows: list[Row], name: str) -> None:
    tables = [block for block in _blocks(rows) if sum(_numbers(row) > 1 for row in block) > 1]
    if len(tables) > 1:
        ranges = [str(Area.around(block)) for block in tables[:9]]
        raise Doubt(
            f"{name} holds several tables, in {' and '.join(ranges)}. "
            f"Choose one with cells= (--cells {ranges[0]}).",
            cells=str(Area.around(tables[-1])),
        )
