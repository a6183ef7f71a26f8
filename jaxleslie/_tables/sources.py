"""From a file's bytes to rows of text."""

import codecs
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

import charset_normalizer

from .._common.checks import check_name

# Far beyond any life table, and short of what would exhaust a laptop's memory.
MAX_BYTES = 50 * 10**6
MAX_UNPACKED_BYTES = 200 * 10**6
MAX_CELLS = 2 * 10**6
WORKBOOK = b"PK\x03\x04"  # how an .xlsx file begins
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "mac_roman"]


def read_bytes(path: Path) -> bytes:
    if not path.is_file():
        raise ValueError(f"There is no file {path}. Check the path.")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(
            f"{path.name} is {size / 1e6:,.0f} MB, over the limit of {MAX_BYTES // 10**6} MB. "
            "Keep only the table."
        )
    if (data := path.read_bytes()).startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            f"{path.name} is an old or encrypted Excel file. Save it as plain .xlsx or CSV."
        )
    return data


def check_cell_count(count: int, name: str) -> None:
    if count > MAX_CELLS:
        raise ValueError(
            f"{name} has over {MAX_CELLS:,} cells, which is the limit. Keep only the table."
        )


def _guess_encoding(data: bytes) -> tuple[str, bool]:
    """An encoding, and whether the bytes leave no doubt of it."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding, True
    if data.count(0) > len(data) / 4:
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be", True
    try:
        data.decode()
    except UnicodeDecodeError:
        text = data.decode(errors="replace")
        if (
            2 * text.count("\ufffd") < sum(letter > "\x7f" for letter in text)
            and text.count("\ufffd") < 3
        ):
            return "utf-8", False  # with a stray byte
        # A few accented labels are too little for a detector, which then favours rare code pages.
        is_western = not re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{3}", data)
        best = (
            None
            if is_western
            else charset_normalizer.from_bytes(data, cp_isolation=_CODE_PAGES).best()
        )
        return best.encoding if best else "cp1252" if is_western else "latin-1", False
    return "utf-8", True


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, list[str]]:
    """Text with plain line ends, and a note if the encoding had to be guessed."""
    encoding, is_certain = (encoding, True) if encoding else _guess_encoding(data)
    try:
        text = data.decode(encoding, "strict" if is_certain else "replace")
    except (UnicodeError, LookupError) as error:
        raise ValueError(
            f"Cannot read {name} as {encoding}: {error}. Give encoding=, or save it as UTF-8."
        ) from None
    text = re.sub("\r+\n|\r", "\n", text.rstrip("\0\x1a").replace("\ufeff", ""))
    if re.search("[\0-\x08]", text):
        raise ValueError(f"{name} is not a text file. Save the table as CSV or .xlsx.")
    return text, [] if is_certain else [
        f"text taken as {encoding}; if labels look wrong, set the encoding"
    ]


def workbook_rows(data: bytes, name: str, sheet: str | None) -> dict[str, list[list[Any]]]:
    """The sheet that is asked for, or else every sheet with numbers, by title."""
    import openpyxl  # slow to import, and most files are text

    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            limit = MAX_UNPACKED_BYTES // 10**6
            raise OverflowError(
                f"it unpacks to {unpacked / 1e6:,.0f} MB, over the limit of {limit} MB"
            )
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, not values
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {
                page.title: _sheet_rows(page)
                for page in book.worksheets
                if sheet in (None, page.title)
            }
    except Exception as error:
        raise ValueError(
            f"Cannot read {name} as an .xlsx workbook: {error}. Save the table alone, as CSV."
        ) from None
    if sheet is not None:
        check_name(sheet, book.sheetnames, "sheet")
    return {
        title: rows
        for title, rows in sheets.items()
        if any(re.match(r"[-+.\d]", str(c)) for row in rows for c in row)
    }


def _shown(cell: Any) -> Any:
    """A share that is shown in per cent keeps its sign, so that it is not divided twice."""
    is_percent = type(cell.value) in (int, float) and cell.number_format.endswith("%")
    return f"{100 * cell.value:.15g}%" if is_percent else cell.value


def _sheet_rows(page: Any) -> list[list[Any]]:
    page.reset_dimensions()  # the size that a sheet declares can be wrong, or enormous
    rows, count = [], 0
    for row in page.iter_rows():
        if (count := count + len(row) + 1) > MAX_CELLS:
            raise OverflowError(f"a sheet has over {MAX_CELLS:,} cells, which is the limit")
        rows.append(list(map(_shown, row)))
    return rows
