"""Reads a TOML model file. It is data: no part of it is ever executed."""

import dataclasses
import math
import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import check_name, check_number, finite_array
from .._common.projection import Projection
from .._common.ranges import parse_values
from .._model.model import Model
from .._tables.sources import decode, read_bytes
from .._tables.table import Dialect, Row, Source, Table
from ..models import density_dependent
from ._life_table import Reading, read_life_table
from ._matrix import check_class_count, labelled_matrix, matrix_table, with_fertility

FORMAT_VERSION = 1
_NUMBER = (int, float)
_FILE = dict.fromkeys(("path", *Dialect.__annotations__), (str,))
SCHEMA: dict[str, dict[str, tuple[type, ...]] | None] = {
    "matrix": {**_FILE, "values": (list, str), "fertility": (list, str)},
    "life_table": {
        **_FILE,
        **dict.fromkeys(("age", "survival", "fecundity"), (str, list)),
        "survival_is": (str,),
        "census": (str,),
        "newborn_survival": _NUMBER,
        "open_last": (bool,),
    },
    "density": {
        "response": (str,),
        "on": (str, list),
        "strength": _NUMBER,
        "weights": (*_NUMBER, list),
    },
    "harvest": {"rates": (*_NUMBER, list), "timing": (str,), "effort": _NUMBER},
    "parameters": None,
    "sweep": None,
}
TOP_LEVEL: dict[str, tuple[type, ...]] = {
    "format_version": (int,),
    "name": (str,),
    "classes": (list,),
    "initial": (list,),
    **dict.fromkeys(SCHEMA, (dict,)),
}
CHOICES = ("response", "on", "timing", "census", "survival_is", "fertility")
_WORDS = {
    int: "a number",
    float: "a number",
    str: "text in quotes",
    list: "a list",
    bool: "true or false",
    dict: "a [section]",
}


class ModelFile(NamedTuple):
    """The model, the grid of its [sweep] section, and how its data were read."""

    model: Model
    grid: dict[str, Any]
    notes: tuple[str, ...]


def _check_keys(section: dict[str, Any], types: dict[str, tuple[type, ...]], where: str) -> None:
    for key, value in section.items():
        if key not in types and key in TOP_LEVEL:
            raise ValueError(f"{key} is {where}. Move it to the top, above the first [section].")
        check_name(key, types, f"key {where}:")
        if key in CHOICES and isinstance(value, str):
            section[key] = value.lower()
        if type(value) not in types[key]:
            wanted = " or ".join(dict.fromkeys(_WORDS[kind] for kind in types[key]))
            raise ValueError(f"{key} {where} must be {wanted}, not {value!r:.40}.")


def _entry(value: Any, names: dict[str, float], place: str) -> Any:
    """A number, or a product of numbers, parameters and (1 - parameter), as a function."""
    factors: list[tuple[float, float, str | None]] = []
    for text in value.split("*") if isinstance(value, str) else [value]:
        complement = (
            re.fullmatch(r"\(\s*1\s*-\s*(\w+)\s*\)", text.strip())
            if isinstance(text, str)
            else None
        )
        name = complement[1] if complement else text.strip() if isinstance(text, str) else None
        if name is not None and name.isidentifier():
            check_name(name, names, f"parameter {place}:")
            factors.append((1, -1, name) if complement else (0, 1, name))
            continue
        try:
            factors.append((float(text), 0, None))
        except (TypeError, ValueError):
            raise ValueError(
                f'Cannot read {value!r:.40} {place}. Write a number, or a product such as "2 * s '
                f'* (1 - g)".'
            ) from None
    return lambda p: math.prod(
        start + sign * p[name] if name else start for start, sign, name in factors
    )


def _inline_matrix(rows: list[Any], names: dict[str, float]) -> Any:
    check_class_count(len(rows), "[matrix]")
    for number, row in enumerate(rows, start=1):
        if not isinstance(row, list) or len(row) != len(rows):
            raise ValueError(
                f"The matrix is not square: row {number} must be a list of {len(rows)} entries."
            )
    entries = [
        [_entry(v, names, f"in row {i + 1}, column {j + 1}") for j, v in enumerate(row)]
        for i, row in enumerate(rows)
    ]

    def matrix(p: Any) -> Any:
        return [[entry(p) for entry in row] for row in entries]

    return matrix if names else matrix({})


def _pairs(pairs: Any, size: int, key: str) -> Any:
    """Rows and columns count from 1 in the file."""
    if not isinstance(pairs, list):
        return pairs
    mask = np.zeros((size, size), dtype=bool)
    for pair in pairs:
        if not (
            isinstance(pair, list)
            and len(pair) == 2
            and all(type(k) is int and 1 <= k <= size for k in pair)
        ):
            raise ValueError(
                f"{key} must list [row, column] pairs from 1 to {size}, but holds {pair!r:.40}."
            )
        mask[pair[0] - 1, pair[1] - 1] = True
    return mask


def _life_table(section: dict[str, Any], folder: Path) -> Projection:
    if "path" in section:
        if any(isinstance(value, list) for value in section.values()):
            raise ValueError(
                "With a path, age, survival and fecundity in [life_table] name columns of that "
                "file."
            )
        return read_life_table(folder / section.pop("path"), **section)
    columns = {key: section.pop(key, None) for key in ("age", "survival", "fecundity")}
    if (
        not all(isinstance(values, list) for values in columns.values())
        or len(set(map(len, columns.values()))) > 1
    ):
        raise ValueError(
            "[life_table] needs a path, or the equally long lists age, survival and fecundity."
        )
    rows = [
        Row(k + 1, list(map(str, cells)))
        for k, cells in enumerate(zip(*columns.values(), strict=True))
    ]
    options = {field.name: section.get(field.name) for field in dataclasses.fields(Reading)}
    return Reading(**options).of(Table("[life_table]", list(columns), rows, [1, 2, 3], ".", []))


def _build(file: dict[str, Any], path: Path) -> ModelFile:
    version = file.get("format_version")
    if version != FORMAT_VERSION:
        fix = (
            "Upgrade jaxleslie."
            if isinstance(version, int) and version > FORMAT_VERSION
            else f"Put format_version = {FORMAT_VERSION} at the top."
        )
        raise ValueError(
            f"format_version is {'missing' if version is None else repr(version)}. {fix}"
        )
    _check_keys(file, TOP_LEVEL, "at the top level")
    for name, types in SCHEMA.items():
        if types is not None:
            _check_keys(file.get(name, {}), types, f"in [{name}]")
    if ("matrix" in file) == ("life_table" in file):
        raise ValueError("Give either a [matrix] or a [life_table] section.")
    names = {
        k: check_number(v, f"{k} in [parameters]") for k, v in file.get("parameters", {}).items()
    }
    density = file.get("density")
    harvest = file.get("harvest", {})
    section = dict(file.get("matrix", {}))
    fertility, values = section.pop("fertility", None), section.pop("values", None)
    if "life_table" in file:
        matrix: Any = _life_table(dict(file["life_table"]), path.parent)
        if (density is not None or harvest) and "census" not in file["life_table"]:
            raise ValueError(
                'With crowding or harvest, census timing changes the answer. Add census = "pre" '
                'or "post" to [life_table].'
            )
    elif bool(values) == ("path" in section):
        raise ValueError("[matrix] needs either values or a path.")
    elif isinstance(values, list):
        matrix = _inline_matrix(values, names)
    else:
        table = matrix_table(values or path.parent / section.pop("path"), **section)
        whole = labelled_matrix(table)
        matrix = with_fertility(whole, table, _pairs(fertility, len(whole.matrix), "fertility"))
    used = set(re.findall(r"\w+", str(values)))
    for name in names.keys() - used:
        raise ValueError(
            f"The parameter {name} is not used in the matrix's values. Use it there, or remove it."
        )
    if harvest and "rates" not in harvest:
        raise ValueError("[harvest] needs rates: the share taken from each class.")
    size = len(values) if isinstance(values, list) else len(matrix.matrix)
    options: dict[str, Any] = (
        {"response": "none"}
        if density is None
        else {**density, "on": _pairs(density.get("on", "fertility"), size, "on")}
    )
    model = density_dependent(
        matrix,
        fertility=_pairs(fertility, size, "fertility"),
        harvest=harvest.get("rates"),
        harvest_timing=harvest.get("timing", "before"),
        params=names,
        name=file.get("name", path.stem),
        initial=file.get("initial"),
        classes=file.get("classes"),
        **options,
    ).replace({"effort": harvest["effort"]} if "effort" in harvest else None)
    grid = {}
    for name, value in file.get("sweep", {}).items():
        check_name(
            name, [*model.params, *(f"initial_{c}" for c in model.classes)], "parameter in [sweep]:"
        )
        grid[name] = (
            parse_values(name, value)
            if isinstance(value, str)
            else finite_array(value, f"{name} in [sweep]")
        )
    return ModelFile(model, grid, getattr(matrix, "notes", ()))


def read_model(path: Source) -> ModelFile:
    """The ``model`` and sweep ``grid`` of a TOML model file. `jaxleslie init` writes a starter."""
    path = Path(path).expanduser()
    text = decode(read_bytes(path), path.name)[0]
    try:
        return _build(tomllib.loads(text.replace("\xa0", " ")), path)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f'{path.name} is not valid TOML: {error}. Text needs straight "quotes", and decimals '
            f"a point."
        ) from None
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"{path.name}: {error}") from None
