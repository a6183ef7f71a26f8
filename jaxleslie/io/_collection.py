"""Many matrices at once: a folder, a workbook, a long table, or COMPADRE's records.

Each comes as a function that reads it, so that a bad one spoils no other.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from .._common.projection import Projection, check_matrices
from .._tables.headers import is_called, label_key
from .._tables.reading import Page, read_pages
from .._tables.sources import decode, read_bytes
from .._tables.table import Source, Table
from ._matrix import bracketed, labelled_matrix
from ._parts import grouped, joined, part_named
from ._projection import (
    SUFFIXES,
    Tables,
    files_in,
    finished,
    from_parts,
    from_table,
    only_table,
    tables_in,
)
from ._reading import Reading, check_class_count
from ._transitions import end_columns, type_column

NAMING = (
    "(matrix|study|pop|population|species|site|plot)(id|name|number|no)?|id|name|taxon|treatment"
    "|year|period|speciesaccepted|speciesauthor|matrixpopulation|matrixtreatment|matrixstartyear"
)
Readers = Iterator[tuple[str, Callable[[], Projection]]]


def _failing(error: ValueError) -> Projection:
    raise error


def _from_record(record: Mapping[str, Any], reading: Reading, name: str) -> Projection:
    """Its parts are lists of rows, or text in brackets."""
    stages, parts = record.get("stages"), {}
    for key, value in record.items():
        if not (part := part_named(key)) or part in parts:
            continue
        if isinstance(value, str) and (table := bracketed(value, name)):
            parts[part] = labelled_matrix(table, "to", gaps=True)[0]
        elif isinstance(value, list):
            check_class_count(len(value), name)
            matrix = check_matrices(value, f"{key} of {name}", gaps=True)
            is_named = isinstance(stages, list) and len(set(map(str, stages))) == len(matrix)
            parts[part] = Projection(
                matrix, None, tuple(map(str, stages or ())) if is_named else None
            )
    if not parts or any(part.matrix.ndim != 2 for part in parts.values()):
        raise ValueError(f"{name} holds no matrix A, or U and F. Add it, as a list of rows.")
    return finished(joined(parts, name), reading, name)


def _records(records: Any, reading: Reading, by: Sequence[str], source: str) -> Readers:
    if isinstance(records, dict):
        records = [
            {"name": k, **(v if isinstance(v, dict) else {"A": v})} for k, v in records.items()
        ]
    if not (isinstance(records, list)):
        raise ValueError(f"{source} must be a list of records, each with a matrix A, or U and F.")
    for number, record in enumerate(records, start=1):
        record = record if isinstance(record, dict) else {"A": record}
        for key in (key for key in by if key not in record):
            raise ValueError(f"Record {number} of {source} has no {key}. Choose another with by=.")
        keys = by or [
            k for k, v in record.items() if is_called(k, NAMING) and not str(v).startswith("[")
        ]
        name = " ".join(str(record[key]) for key in keys if record[key] not in (None, "", "NA"))
        yield (
            name or str(number),
            partial(_from_record, record, reading, name or f"Record {number}"),
        )


def _bracket_records(page: Page) -> list[dict[str, str]]:
    """The rows of a table that holds whole matrices in its cells, as Rcompadre writes it."""
    rows = [row.cells for row in page.rows if any(row.cells) and not row.is_comment]
    for k, header in enumerate(rows[:-1]):
        pairs = zip(header, rows[k + 1], strict=False)
        if any(part_named(title) and cell.startswith("[") for title, cell in pairs):
            return [dict(zip(header, cells, strict=False)) for cells in rows[k + 1 :]]
    return []


def _without_padding(table: Table) -> Table:
    """A small matrix among large ones leaves columns blank."""
    return table.part([k for k in range(len(table.columns)) if set(table.texts(k)) - {"", "NA"}])


def _from_rows(table: Table, reading: Reading) -> Projection:
    """Stacked matrices may have a column that says which part each row is of."""
    if not table.columns:
        raise ValueError(f"{table.name} has names of matrices, but no rates. Add them.")
    typed = None if end_columns(table) else type_column(table)
    kinds = set() if typed is None else {part_named(text) for text in table.texts(typed)}
    if typed is None or "F" not in kinds or len(table.columns) - 2 != len(table.rows) / len(kinds):
        return from_table(table, reading)
    rest = [k for k in range(len(table.columns)) if k != typed]
    rows = {k: [row for row in table.rows if part_named(row.cells[typed]) == k] for k in kinds}
    return from_parts(
        {str(k): table.part(rest, own) for k, own in rows.items()}, reading, table.name
    )


def _naming_columns(table: Table, reading: Reading, by: Sequence[str]) -> list[int]:
    """Without those that would leave each row on its own, as a stage's name would."""
    if by:
        return [table.find(name) for name in by]
    not_names = {type_column(table), table.find(reading.age) if reading.age else None}
    keys: list[int] = []
    for k in (k for k, title in enumerate(table.header or ()) if is_called(title, NAMING)):
        if k not in not_names and len(set(zip(*map(table.texts, [*keys, k]), strict=True))) < len(
            table.rows
        ):
            keys.append(k)
    return keys


def _groups(table: Table, reading: Reading, by: Sequence[str]) -> Readers:
    """One for each value of the columns that name a matrix; nothing if there are none."""
    keys, groups = _naming_columns(table, reading, by), dict[tuple[str, ...], list[Any]]()
    key = [""] * len(keys)
    for row in table.rows if keys else ():
        own = [row.cells[k] for k in keys]
        merged = next((k for k, text in enumerate(own) if text), len(own))  # with the cells above
        key = key[:merged] + own[merged:]
        groups.setdefault(tuple(map(label_key, key)), [" ".join(key).strip()]).append(row)
    for name, *rows in groups.values():
        own_rows = table.part(range(len(table.columns)), rows)
        named = (k for k, title in enumerate(table.header or ()) if is_called(title, NAMING))
        same = {*keys, *(k for k in named if len(set(own_rows.texts(k))) == 1)}
        rest = [k for k in range(len(table.columns)) if k not in same]
        yield name, partial(_from_rows, _without_padding(own_rows.part(rest)), reading)


def _of_tables(tables: Tables, reading: Reading, by: Sequence[str], source: str) -> Readers:
    def read(titles: dict[str, str], name: str) -> Projection:
        return from_parts({part: tables[title]() for part, title in titles.items()}, reading, name)

    groups = grouped(tables) if len(tables) > 1 else {title: {"A": title} for title in tables}
    for name, titles in groups.items():
        name = name or source
        try:
            within = (
                list(_groups(tables[titles["A"]](), reading, by)) if titles.keys() == {"A"} else []
            )
        except ValueError as error:
            if len(groups) == 1:
                raise
            yield name, partial(_failing, error)
            continue
        prefix = f"{name} " * (len(groups) > 1)
        yield from [(prefix + own, reader) for own, reader in within] or [
            (name, partial(read, titles, name))
        ]


def _of_file(path: Path, reading: Reading, dialect: Any, by: Sequence[str]) -> Readers:
    if path.suffix.lower() == ".json":
        try:
            records = json.loads(decode(read_bytes(path), path.name, dialect.get("encoding"))[0])
        except (json.JSONDecodeError, RecursionError) as error:
            raise ValueError(f"{path.name} is not valid JSON: {error}. Correct it.") from None
        return _records(records, reading, by, path.name)
    pages = list(read_pages(path, **dialect).values())
    if len(pages) == 1 and (records := _bracket_records(pages[0])):
        return _records(records, reading, by, path.name)
    return _of_tables(tables_in(path, dialect), reading, by, path.stem)


def _of_folder(folder: Path, reading: Reading, dialect: Any, by: Sequence[str]) -> Readers:
    """A file may hold several matrices, and several files, or a subfolder, the parts of one."""
    files = files_in(folder, (*SUFFIXES, ".json", ".xls", ".ods"))  # the last two get a reason
    stems = [path.stem for path in files]
    paths = {path.stem if stems.count(path.stem) == 1 else path.name: path for path in files}
    for name, titles in grouped(paths).items():
        name = name or folder.resolve().name
        if titles.keys() != {"A"}:
            yield (
                name,
                partial(
                    _of_parts, {k: paths[v] for k, v in titles.items()}, reading, dialect, name
                ),
            )
            continue
        try:
            found = list(_of_file(paths[titles["A"]], reading, dialect, by))
        except (ValueError, OSError) as error:
            found = [(name, partial(_failing, ValueError(error)))]
        yield from ((name if len(found) == 1 else f"{name} {own}", read) for own, read in found)
    for inner in sorted(
        p for p in folder.iterdir() if p.is_dir() and not p.is_symlink() and p.name[0] not in "._"
    ):
        for own, read in _of_folder(inner, reading, dialect, by):
            yield own if own == inner.name else f"{inner.name} {own}", read


def _of_parts(paths: Mapping[str, Path], reading: Reading, dialect: Any, name: str) -> Projection:
    return from_parts({k: only_table(path, dialect) for k, path in paths.items()}, reading, name)


def readers(
    source: Source, by: Sequence[str], options: dict[str, Any]
) -> list[tuple[str, Callable[[], Projection]]]:
    (reading, dialect), path = Reading.apart(options), Path(source).expanduser()
    if reading.clonal is not None:
        raise ValueError("Among many matrices, parts go by their names: oak_U, oak_F and oak_C.")
    return list((_of_folder if path.is_dir() else _of_file)(path, reading, dialect, by))
