"""Reads a TOML model file. It is data: no part of it is ever executed."""

import math
import re
import tomllib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._common.checks import check_name, check_number, finite_array, warn
from .._common.projection import Projection, first_row_is_fertility
from .._common.ranges import parse_values
from .._model.model import Model
from .._numerics.precision import precision
from .._tables.sources import decode, read_bytes
from .._tables.table import Doubt, Row, Source, Table
from ..models import density_dependent
from ._formula_model import FormulaFile
from ._model_schema import SECTIONS, check_file
from ._projection import SUFFIXES, from_rates, read_life_table, read_matrix
from ._reading import Reading, check_class_count
from ._split import are_entries, named_entries
from ._stock import holds_a_stock, stock_model

OWN_MODEL = ("period", "signed", "equilibrium")  # which `density_dependent` has no place for


class ModelFile(NamedTuple):
    """The model, the grid of its [sweep] section, and how its data were read."""

    model: Model
    grid: dict[str, Any]
    notes: tuple[str, ...]


def _entry(value: Any, names: dict[str, float], place: str) -> Any:
    """Version 1's product of numbers, parameters and (1 - parameter), as a function.

    It is kept apart from formulas, since stores resume only if the arithmetic is the same.
    """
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
                f'* (1 - g)". Other formulas need format_version = 2.'
            ) from None
    return lambda p: math.prod(
        start + sign * p[name] if name else start for start, sign, name in factors
    )


def _check_square(rows: list[Any]) -> None:
    check_class_count(len(rows), "[matrix]")
    for number, row in enumerate(rows, start=1):
        if not isinstance(row, list) or len(row) != len(rows):
            raise ValueError(
                f"The matrix is not square: row {number} must be a list of {len(rows)} entries."
            )


def _products(rows: list[Any], names: dict[str, float]) -> Any:
    entries = [
        [_entry(v, names, f"in row {i + 1}, column {j + 1}") for j, v in enumerate(row)]
        for i, row in enumerate(rows)
    ]

    def matrix(p: Any) -> Any:
        return [[entry(p) for entry in row] for row in entries]

    return matrix if names else matrix({})


def _pairs(pairs: Any, size: int, key: str) -> Any:
    """Rows and columns count from 1 in the file."""
    if not isinstance(pairs, list) or are_entries(pairs):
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


def _as_released(
    read: Callable[..., Projection], options: dict[str, Any], version: int
) -> Projection:
    """A version 1 file must go on opening, so what is now asked about gets a warning."""
    try:
        return read(**options)
    except Doubt as doubt:
        if version > 1 or not doubt.formerly or doubt.formerly.keys() & options.keys():
            raise
        taken = ", ".join(f"{key} = {value!r}" for key, value in doubt.formerly.items())
        warn(f"{doubt} For a file of version 1, {taken} is taken; put your choice in the file.")
        return _as_released(read, options | doubt.formerly, version)


def _life_table(file: dict[str, Any], folder: Path) -> Projection:
    section, version = dict(file["life_table"]), file["format_version"]
    if "path" in section:
        if any(isinstance(value, list) for value in section.values()):
            raise ValueError(
                "With a path, age, survival and fecundity in [life_table] name columns of that "
                "file."
            )
        found = _as_released(read_life_table, section | {"path": folder / section["path"]}, version)
    else:
        columns = {key: section.pop(key, None) for key in ("age", "survival", "fecundity")}
        are_lists = all(isinstance(values, list) for values in columns.values())
        if not are_lists or len(set(map(len, columns.values()))) > 1 or not columns["age"]:
            raise ValueError(
                "[life_table] needs a path, or the equally long lists age, survival and fecundity."
            )
        lines = enumerate(zip(*columns.values(), strict=True), start=1)
        rows = [Row(k, list(map(str, cells))) for k, cells in lines]
        table = Table("[life_table]", list(columns), rows, [1, 2, 3], ".", [])
        found = _as_released(lambda **o: from_rates(table, Reading.apart(o)[0]), section, version)
    if ("density" in file or file.get("harvest")) and "census" not in section:
        raise ValueError(
            'With crowding or harvest, census timing changes the answer. Add census = "pre" '
            'or "post" to [life_table], or "entries" if fecundity is the matrix\'s first row.'
        )
    return found


def _matrix_file(file: dict[str, Any], folder: Path) -> Projection:
    section, version = dict(file["matrix"]), file["format_version"]
    values, births = section.pop("values", None), section.pop("fertility", None)
    section["source"] = values or folder / section.pop("path")
    section.pop("path", None)
    for key, name in (("fertility", births), ("clonal", section.get("clonal"))):
        is_file = isinstance(name, str) and Path(name).suffix.lower() in SUFFIXES
        section[key] = folder / str(name) if is_file else name
    if isinstance(births, list) and not are_entries(births):
        # As text they would be taken for labels first, and the size is not known yet.
        section["fertility"] = lambda size: _pairs(births, size, "fertility")
    found = _as_released(read_matrix, section, version)
    return replace(found, may_guess=version == 1)


def _inline_fertility(file: dict[str, Any], formulas: FormulaFile, entries: list[Any]) -> Any:
    """A mask, or None if it is not given and the matrix does not settle it."""
    given, size = file["matrix"].get("fertility"), len(formulas.classes)
    is_zero = np.reshape([entry == (0.0,) for entry in entries], (size, size))
    if given is not None:
        texts = are_entries(given) or given == "first_row"
        if texts and "=" in "".join(given):
            raise ValueError("Where entries are formulas, each is wholly fertility or survival.")
        pattern = Projection(1.0 - is_zero, None, formulas.classes)
        return named_entries(pattern, given) > 0 if texts else _pairs(given, size, "fertility")
    start = np.resize(finite_array(file.get("initial", 1), "initial"), size)
    with precision(np.float64):
        first = np.asarray(formulas.formulas.function(entries)(start, formulas.values, 0))
    shape = np.where(is_zero, 0, np.nan_to_num(first).reshape(size, size).clip(1e-12))
    if formulas.formulas.needs(entries[:1]):
        shape[0, 0] = 1e-12  # a formula there may be of survivors, whatever its value now
    on_top = np.outer(np.arange(size) == 0, np.ones(size, bool))
    return on_top if first_row_is_fertility(shape, formulas.classes) else None


def _crowded(file: dict[str, Any], matrix: Any, size: int, **options: Any) -> Model:
    density, harvest = file.get("density"), file.get("harvest", {})
    if harvest and "rates" not in harvest:
        raise ValueError("[harvest] needs rates: the share taken from each class.")
    for key in (key for key in OWN_MODEL if key in file):
        raise ValueError(
            f"{key} goes with [step], or with formulas of the state or time. Remove it."
        )
    if density is None:
        options["response"] = "none"
    else:
        options |= {**density, "on": _pairs(density.get("on", "fertility"), size, "on")}
    options |= {
        key: file[key]
        for key in ("initial", "classes", "ranges", "labels", "mathtext")
        if key in file
    }
    return density_dependent(
        matrix,
        harvest=harvest.get("rates"),
        harvest_timing=harvest.get("timing", "before"),
        **options,
    ).replace({"effort": harvest["effort"]} if "effort" in harvest else None)


def _from_formulas(file: dict[str, Any], values: dict[str, float], name: str) -> Model:
    rows = file["matrix"]["values"]
    formulas, size = FormulaFile(file, values, len(rows)), len(rows)
    entries = formulas.entries(rows)
    births = _inline_fertility(file, formulas, entries)
    if formulas.formulas.varying(entries):
        return formulas.matrix_model(entries, births, name)
    flat, valid = formulas.of_parameters(entries, "[matrix]"), formulas.valid()
    formulas.check_all_used()

    def matrix(p: Any) -> Projection:
        return Projection(flat(p).reshape(size, size), may_guess=False)

    return _crowded(file, matrix, size, fertility=births, params=values, name=name, valid=valid)


def _model(file: dict[str, Any], path: Path) -> tuple[Model, tuple[str, ...]]:
    name, section = file.get("name", path.stem), file.get("matrix", {})
    values = {
        k: check_number(v, f"{k} in [parameters]") for k, v in file.get("parameters", {}).items()
    }
    if "fishery" in file:
        return stock_model(file["fishery"], path.parent, name)
    if "step" in file:
        if not (size := len(file.get("classes", file["step"]))):
            raise ValueError("[step] needs a formula for each class.")
        return FormulaFile(file, values, size).step_model(name), ()
    if "matrix" in file and bool(section.get("values")) == ("path" in section):
        raise ValueError("[matrix] needs either values or a path.")
    rows = section.get("values")
    if isinstance(rows, list):
        _check_square(rows)
        if file["format_version"] > 1:
            for key in section.keys() - {"values", "fertility"}:
                raise ValueError(f"{key} in [matrix] goes with a path. Remove it.")
            return _from_formulas(file, values, name), ()
        matrix = _products(rows, values)
    else:
        for key in (key for key in ("helpers", "valid") if key in file):
            raise ValueError(f"{key} goes with formulas, in [step] or in a matrix's values.")
        matrix = (_matrix_file if section else _life_table)(file, path.parent)
    for unused in values.keys() - set(re.findall(r"\w+", str(rows))):
        raise ValueError(
            f"The parameter {unused} is not used in the matrix's values. "
            "Use it there, or remove it."
        )
    size = len(rows) if isinstance(rows, list) else len(matrix.matrix)
    births = _pairs(section.get("fertility"), size, "fertility") if isinstance(rows, list) else None
    model = _crowded(file, matrix, size, fertility=births, params=values, name=name)
    return model, getattr(matrix, "notes", ())


def _build(file: dict[str, Any], path: Path) -> ModelFile:
    check_file(file)
    model, notes = _model(file, path)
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
    return ModelFile(model, grid, notes)


def read_model(path: Source, **stock: Any) -> ModelFile:
    """The ``model`` and sweep ``grid`` of a TOML model file. `jaxleslie init` writes a starter.

    It also takes a table of M, weight, maturity and selectivity by age. The options are then the
    keys of a model file's ``[fishery]``, of which ``steepness``, or ``a`` and ``b``, is needed.
    """
    path = Path(path).expanduser()
    if path.suffix.lower() in SUFFIXES and (stock or holds_a_stock(path, {})):
        for key in stock:
            check_name(key, SECTIONS["fishery"], "option")
        model, notes = stock_model({**stock, "path": path.name}, path.parent, path.stem)
        return ModelFile(model, {}, notes)
    for key in stock:
        raise TypeError(f"{key}= goes with a stock table. For {path.name}, put it in the file.")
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
