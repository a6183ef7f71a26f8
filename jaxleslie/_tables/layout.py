"""Finds the header and the rows of data among titles, comments and remarks."""

import re
import statistics
from collections import Counter

from .numbers import is_missing, readings
from .sources import check_cell_count
from .table import Row, Table

SUMMARIES = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


def filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def is_word(cell: str) -> bool:
    return not readings(cell) and not is_missing(cell)


def _words(row: Row) -> int:
    return sum(map(is_word, row.cells))


def _number_columns(rows: list[Row]) -> set[int]:
    """Columns in which most of these rows have a number."""
    counts = Counter(k for row in rows for k, cell in enumerate(row.cells) if readings(cell))
    return {k for k, count in counts.items() if 2 * count > len(rows)}


def _fits(row: Row, number_columns: set[int]) -> bool:
    """Whether the row has numbers where data has them, whatever remarks stand beside."""
    cells = [cell for k, cell in enumerate(row.cells) if k in number_columns]
    return any(map(readings, cells)) and not any(map(is_word, cells))


def _used_columns(body: list[Row], span: int) -> list[int]:
    """All but empty columns, and those that hold only a remark here and there."""
    columns = ([cell for row in body for cell in row.cells[k : k + 1] if cell] for k in range(span))
    return [
        k
        for k, cells in enumerate(columns)
        if 2 * len(cells) > len(body) or any(map(readings, cells))
    ]


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _with_gaps_at_the_ends(
    rows: list[Row], first: int, last: int, numbers: set[int]
) -> tuple[int, int]:
    """A first or last row whose only number is missing or mistyped is data all the same.

    It shows by a date or a label like those of other rows, by NA for every number, or by
    being a blank row of a matrix, labelled as a column is.
    """
    texts = [
        (k, cell)
        for row in rows[first : last + 1]
        for k, cell in enumerate(row.cells)
        if k not in numbers and cell
    ]
    dated = {(k, _shape(cell)) for k, cell in texts if _shape(cell).count("0") > 1}
    labels = Counter(cell for _, cell in texts)
    is_long = max(labels.values(), default=0) > 1 or len(texts) >= 2 * (last + 1 - first)
    titles = {cell for row in rows[:first] if _words(row) > 1 for cell in row.cells if cell}

    def is_data(row: Row) -> bool:
        own = [(k, cell) for k, cell in enumerate(row.cells) if k not in numbers and cell]
        gaps = [cell for k, cell in enumerate(row.cells) if k in numbers]
        signs = (
            any((k, _shape(cell)) in dated or (is_long and cell in labels) for k, cell in own),
            len(gaps) == len(numbers) > 0 and all(is_missing(c) and c[1:].strip("-") for c in gaps),
            bool(texts) and filled(row) == len(own) == 1 and own[0][1] in titles,
        )
        return not row.is_comment and any(signs)

    header_words = len(numbers) + bool(texts)
    while first > 1 and is_data(rows[first - 1]) and _words(rows[first - 2]) >= header_words:
        first -= 1
    while last + 1 < len(rows) and is_data(rows[last + 1]):
        last += 1
    return first, last


def locate(rows: list[Row], name: str, notes: list[str]) -> Table:
    counts = [
        0 if row.is_comment else sum(bool(readings(cell)) for cell in row.cells) for row in rows
    ]
    if not any(counts):
        raise ValueError(f"{name} holds no table of numbers.")
    numeric = [(row, count) for row, count in zip(rows, counts, strict=True) if count]
    words = statistics.median(map(_words, (row for row, _ in numeric)))
    width = statistics.median_low(filled(row) for row, _ in numeric)
    # A title may hold a number, but among more words than data has. A full row is data even so,
    # so that a slip in the first or last row is reported, and never taken for a header or a note.
    number_columns = _number_columns([row for row, _ in numeric])
    is_data = [
        bool(n) and (_words(row) <= words or filled(row) == width or _fits(row, number_columns))
        for row, n in zip(rows, counts, strict=True)
    ]
    for k in range(len(rows) - 1):
        if is_data[k] and _words(rows[k]) <= words:
            break
        if _words(rows[k]) >= max(width - 1, words + 1) and not counts[k]:
            is_data[:k] = [False] * k  # this is the header, so what came before was a title
    first, last = is_data.index(True), len(rows) - 1 - is_data[::-1].index(True)
    first, last = _with_gaps_at_the_ends(rows, first, last, number_columns)
    if ignored := [
        str(row.number) for row in rows[last + 1 :] if not row.is_comment and _words(row)
    ]:
        notes.append(f"text below the table was left out: row {', '.join(ignored[:9])}")
    body = [row for row in rows[first : last + 1] if not row.is_comment]
    if SUMMARIES.fullmatch(next(filter(None, body[-1].cells))) and len(body) > 1:
        notes.append(f"row {body.pop().number} is a summary, and was left out")
    span = max(len(row.cells) for row in body)
    check_cell_count(span * len(body), name)
    used = _used_columns(body, span)
    header = _header(rows[:first], body, used, name)
    if header is not None:
        body = [row for row in body if row.cells != header.cells]
        used = sorted({*used, *(k for k, cell in enumerate(header.cells) if cell)})

    def chosen(row: Row) -> list[str]:
        return [row.cells[k] if k < len(row.cells) else "" for k in used]

    body = [row._replace(cells=chosen(row)) for row in body]
    return Table(name, header and chosen(header), body, [k + 1 for k in used], None, notes)


def is_units(row: Row) -> bool:
    return all(is_missing(cell) or cell[0] in "([" or cell in "%‰" for cell in row.cells)


def _header(above: list[Row], body: list[Row], used: list[int], name: str) -> Row | None:
    """Of the rows above the numbers, the one that best names their columns."""
    needed = max(len(used) - 1, min(len(used), 2))
    fitting = [
        row
        for row in above
        if filled(row) >= needed and (not row.is_comment or filled(row) == len(used))
    ]
    if not fitting:
        return None
    # A row of units is no header; nor is a comment if a plain row will do.
    named = [row for row in fitting if not is_units(row)] or fitting
    header = max(reversed(named), key=lambda row: (not row.is_comment, min(filled(row), len(used))))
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
