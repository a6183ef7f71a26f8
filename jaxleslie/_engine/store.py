"""Streams a sweep into a Zarr store, from which the same call resumes.

A chunk is a run of consecutive cells. Its `finished` flags are written after all its values,
and Zarr renames each file into place, so a kill at any moment leaves nothing half taken.
"""

import json
import math
import secrets
import shutil
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import xarray as xr
import zarr

from .._digest import digest
from .cells import Arrays, Backends, Output
from .layout import FORMAT_VERSION, Layout

CHUNK_BYTES = 2**25
MAX_BATCHES_PER_CHUNK = 64
MIN_CHUNKS = 16
FINISHED = Output("this cell has been computed", dtype=bool)
TALLIES = "progress/tallies"


def chunk_shape(shape: tuple[int, ...], cells: int) -> tuple[int, ...]:
    """Whole trailing dimensions and part of one more, so that a chunk's cells are consecutive."""
    sizes: list[int] = []
    for size in reversed(shape):
        sizes.insert(0, min(max(cells, 1), size))
        cells //= size
    return tuple(sizes)


def _comparable(values: np.ndarray) -> str | np.ndarray:
    return repr(values.tolist()) if values.dtype.kind in "OUT" else values


def _identity(layout: Layout) -> dict[str, Any]:
    """What must be equal for a store to be resumed. Hardware and library versions need not be."""
    grid = layout.grid
    parts = [f"{list(grid.sizes.items())}"]
    parts += [
        digest([name, str(dims), values]) for name, (dims, values) in sorted(grid.swept.items())
    ]
    labels = [
        digest([str(name), str(coord.dims), _comparable(coord.values)])
        for name, coord in sorted(layout.dataset({}, {}).coords.items())
    ]
    attrs = {k: v for k, v in layout.attrs.items() if k != "device" and not k.endswith("_version")}
    identity = attrs | {
        "grid": digest(parts),
        "coordinates": digest(labels),
        "variables": digest(layout.analysis.outputs),
    }
    return dict(json.loads(json.dumps(identity)))


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        yield


def _create(path: Path, layout: Layout, chunks: tuple[int, ...]) -> None:
    """Built under another name, so that a store either exists whole or not at all."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    skeleton = layout.dataset({}, {}).assign_attrs(complete=0, sweep=json.dumps(_identity(layout)))
    try:
        skeleton.to_zarr(draft, zarr_format=3, consolidated=False)
        group = zarr.open_group(draft, mode="r+")
        for name, output in {**layout.analysis.outputs, "finished": FINISHED}.items():
            own = layout.own_shape(output)
            group.create_array(
                name,
                shape=layout.grid.shape + own,
                chunks=chunks + own,
                dtype=layout.dtype(output),
                fill_value=layout.fill(output),
                dimension_names=(*layout.grid.sizes, *output.dims),
                attributes={
                    k: np.asarray(v).tolist() for k, v in layout.variable_attrs(output).items()
                },
            )
        if width := len(layout.analysis.tallies):
            count = math.prod(
                -(-size // chunk) for size, chunk in zip(layout.grid.shape, chunks, strict=True)
            )
            group.create_array(
                TALLIES,
                shape=(count, width),
                chunks=(1, width),
                dtype=np.int64,
                dimension_names=("chunk", "tally"),
            )
        with _quietly():
            zarr.consolidate_metadata(draft)
        draft.replace(path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _exists(path: Path) -> bool:
    return path.exists() and not (path.is_dir() and not any(path.iterdir()))


def _check_same_sweep(path: Path, layout: Layout) -> None:
    elsewhere = "It was left as it is; choose another name."
    try:
        attrs: Any = zarr.open_group(path, mode="r", use_consolidated=False).attrs
        version, stored = attrs["format_version"], json.loads(attrs["sweep"])
    except (OSError, KeyError, ValueError):
        raise ValueError(f"{path} exists, and is not a jaxleslie sweep. {elsewhere}") from None
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, so resuming it needs a newer jaxleslie."
        )
    wanted = _identity(layout)
    if differing := sorted(
        key for key in stored.keys() | wanted.keys() if stored.get(key) != wanted.get(key)
    ):
        hint = ""
        if "model_fingerprint" in differing and attrs["jax_version"] != layout.attrs["jax_version"]:
            hint = f" (JAX versions trace differently; it used {attrs['jax_version']}.)"
        listed = ", ".join(dict.fromkeys(key.removesuffix("_fingerprint") for key in differing))
        raise ValueError(
            f"{path} holds another sweep, which differs in: {listed}.{hint} {elsewhere}"
        )


class StoreResult:
    def __init__(self, path: Path, layout: Layout, backends: Backends) -> None:
        self._path, self._layout, self._backends = path, layout, backends
        self._lock, self._recorded = threading.Lock(), dict[str, str]()
        self._group: Any = zarr.open_group(path, mode="r+", use_consolidated=False)
        # The flags go last, and the status just before them.
        names = [*sorted(layout.analysis.outputs, key=lambda name: name == "status"), "finished"]
        self._arrays: dict[str, Any] = {name: self._group[name] for name in names}
        self._tallies: Any = self._group[TALLIES] if layout.analysis.tallies else None
        shape, self._chunks = layout.grid.shape, self._arrays["finished"].chunks
        self._counts = tuple(
            -(-size // chunk) for size, chunk in zip(shape, self._chunks, strict=True)
        )
        self._pending = [
            self._cells(at)
            for at in np.ndindex(self._counts)
            if not self._arrays["finished"][self._corner(at)]
        ]
        self.cells_done = layout.grid.size - sum(map(len, self._pending))
        if not self._pending:
            backends.clear()
        if self.cells_done:
            unrecorded = {"backend": "xla", "backend_reason": "an earlier release began this store"}
            attrs = self._group.attrs
            backends.update(Backends.of(attrs if "backend" in attrs else unrecorded))

    def _corner(self, at: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(int(k) * chunk for k, chunk in zip(at, self._chunks, strict=True))

    def _extent(self, corner: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(
            min(c, size - k)
            for k, c, size in zip(corner, self._chunks, self._layout.grid.shape, strict=True)
        )

    def _cells(self, at: tuple[int, ...]) -> range:
        first = int(np.ravel_multi_index(self._corner(at), self._layout.grid.shape)) if at else 0
        return range(first, first + math.prod(self._extent(self._corner(at))))

    def tasks(self) -> Iterator[range]:
        return iter(self._pending)

    def room(self, cells: range) -> Arrays:
        return self._layout.allocate(len(cells))

    def keep(self, cells: range, values: Arrays, tallies: Mapping[str, int]) -> None:
        corner = tuple(map(int, np.unravel_index(cells.start, self._layout.grid.shape)))
        extent = self._extent(corner)
        region = (*(slice(k, k + size) for k, size in zip(corner, extent, strict=True)), ...)
        values = {**values, "finished": np.ones(len(cells), dtype=bool)}
        try:
            self._record_backends()
            if any(tallies.values()) and self._tallies is not None:
                at = np.floor_divide(corner, self._chunks).astype(int)
                self._tallies[
                    int(np.ravel_multi_index(tuple(at), self._counts)) if corner else 0
                ] = list(tallies.values())
            for name, array in self._arrays.items():
                array[region] = values[name].reshape(extent + values[name].shape[1:])
        except OSError as error:
            raise OSError(
                error.errno,
                f"Writing to {self._path} failed: {error.strerror}. The finished chunks are kept; "
                "free some space, and run the same call again to resume.",
            ) from error

    def _record_backends(self) -> None:
        with self._lock:
            if (used := self._backends.attrs) != self._recorded:
                # Opened this way, the group keeps its consolidated metadata.
                zarr.open_group(self._path, mode="r+").attrs.update(used)
                self._recorded = used

    def finish(self) -> xr.Dataset:
        totals = self._tallies[:].sum(axis=0).tolist() if self._tallies is not None else []
        if not xr.open_zarr(self._path, chunks=None).attrs["complete"]:
            self._group.attrs.update(
                dict(zip(self._layout.analysis.tallies, totals, strict=True))
                | self._backends.attrs,
                complete=1,
            )
            with _quietly():
                zarr.consolidate_metadata(self._path)
        stored = xr.open_zarr(self._path, chunks=None)
        return stored[list(self._layout.analysis.outputs)].drop_encoding()


@contextmanager
def open_store(path: Path, layout: Layout, backends: Backends) -> Iterator[StoreResult]:
    """The store, new or resumed, with this process as its only writer."""
    path = path.resolve()
    if _exists(path):
        _check_same_sweep(path, layout)
    # The system releases this lock when its holder dies, however that happens.
    lock = filelock.FileLock(path.with_name(f"{path.name}.lock"), timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(
            f"Another sweep is writing to {path}. Wait for it to end, or stop it."
        ) from None
    try:
        if not _exists(path):
            batch, size = layout.analysis.batch, layout.grid.size
            wanted = np.clip(size // MIN_CHUNKS, batch, MAX_BATCHES_PER_CHUNK * batch)
            _create(
                path,
                layout,
                chunk_shape(
                    layout.grid.shape, int(min(wanted, CHUNK_BYTES // layout.bytes_per_cell))
                ),
            )
        _check_same_sweep(path, layout)
        yield StoreResult(path, layout, backends)
    finally:
        lock.release()
