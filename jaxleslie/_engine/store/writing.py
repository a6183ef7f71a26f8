"""Streams a sweep into a Zarr store, from which the same call resumes.

A chunk is a run of consecutive cells. Its `finished` flags are written after its values and their
checksums, and each file is renamed into place, so a kill at any moment leaves nothing half taken.
"""

import json
import secrets
import shutil
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import xarray as xr

from ..._common.names import folder_stand_ins, names_of, restored, stand_ins_of
from ..cells import Arrays, Backends, Hardware
from ..layout import Layout
from ..workers import Job
from .chunks import TALLIES, Chunks, Manifest, chunk_shape_of
from .identity import identity, is_fingerprint, is_provenance, traces
from .reading import open_guarded
from .resume import Record, read_record, sound_chunks
from .skeleton import Skeleton, build_skeleton, chunk_shape, stored_chunk_shape

CHUNK_BYTES = 2**25  # bounds each thread's memory
MAX_BATCHES_PER_CHUNK = 64  # bounds the work that a kill loses
MIN_CHUNKS = 16  # so that every thread has some
UNRECORDED = {"backend": "xla", "backend_reason": "an earlier release began this store"}


def _new_chunk_shape(layout: Layout) -> tuple[int, ...]:
    batch, size = layout.analysis.batch, layout.grid.size
    wanted = np.clip(size // MIN_CHUNKS, batch, MAX_BATCHES_PER_CHUNK * batch)
    return chunk_shape(layout.grid.shape, int(min(wanted, CHUNK_BYTES // layout.bytes_per_cell)))


def _new_attrs(layout: Layout, skeleton: Skeleton) -> dict[str, Any]:
    return {**skeleton.root["attributes"], "complete": 0, "sweep": json.dumps(identity(layout))}


def _exists(path: Path) -> bool:
    return path.exists() and not (path.is_dir() and not any(path.iterdir()))


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        raise OSError(
            error.errno,
            f"Writing to {path} failed: {error.strerror}{where}. The finished chunks are kept; "
            "free some space or put that right, and run the same call again to resume.",
        ) from error


class StoreResult:
    def __init__(self, path: Path, layout: Layout, skeleton: Skeleton, backends: Backends) -> None:
        self._path, self._layout, self._skeleton, self._backends = path, layout, skeleton, backends
        self._chunks = Chunks(path, skeleton.nodes, skeleton.sealed)
        self._attrs, self._lock = _new_attrs(layout, skeleton), threading.Lock()
        self._traces: dict[str, Any] | None = traces(layout)
        self._pending = list(self._chunks)
        self.cells_done = 0

    def create(self) -> None:
        """Built under another name, so that a store either exists whole or not at all."""
        draft = self._path.with_name(f".{self._path.name[:100]}.{secrets.token_hex(4)}")
        try:
            self._skeleton.mend(draft)
            self._skeleton.describe(draft, self._attrs, self._traces)
            draft.replace(self._path)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def resume(self, record: Record, job: Job, hardware: Hardware) -> None:
        """Keep what is sound, drop the rest, and mend the metadata."""
        chunks = self._chunks
        sound = sound_chunks(chunks, self._skeleton.folders, record, job, hardware)
        self._pending = [number for number in chunks if number not in sound]
        self.cells_done = sum(len(chunks.cells(number)) for number in sound)
        if sound:
            self._inherit(record)
        with _writing(self._path):
            for number in self._pending:
                chunks.discard(number)
            for number in () if record.is_sealed else sound:
                chunks.seal(number)
            self._skeleton.mend(self._path)
            self._describe(self._totals() if not self._pending else {})

    def _inherit(self, record: Record) -> None:
        """Attributes tell of the call that began a store, until other traces write to it."""
        stored = record.attrs
        if not self._pending:
            self._backends.clear()
        self._backends.update(Backends.of(stored if "backend" in stored else UNRECORDED))
        if record.doubts and self._pending:
            began = stored.get("first_jax_version", stored.get("jax_version"))
            self._attrs |= {"first_jax_version": began} if began else {}
            return
        for key, value in stored.items():
            is_how = is_provenance(key) and key != "format_version"
            if is_how or (record.doubts and (is_fingerprint(key) or key == "sweep")):
                self._attrs[key] = value
        if record.doubts:
            self._traces = record.traces

    def _describe(self, more: Mapping[str, Any]) -> None:
        attrs = self._attrs | (self._backends.attrs if self._backends else {}) | dict(more)
        self._skeleton.describe(self._path, attrs, self._traces)
        self._attrs = attrs

    def _totals(self) -> dict[str, int]:
        names = self._layout.analysis.tallies
        totals = self._chunks.arrays[TALLIES][:].sum(axis=0).tolist() if names else []
        return dict(zip(names, totals, strict=True), complete=1)

    def tasks(self) -> Iterator[range]:
        return map(self._chunks.cells, self._pending)

    def room(self, cells: range) -> Arrays:
        return self._layout.allocate(len(cells))

    def keep(self, cells: range, values: Arrays, tallies: Mapping[str, int]) -> None:
        chunks, number = self._chunks, self._chunks.of_cell(cells.start)
        region, extent = (*chunks.region(number), ...), chunks.extent(number)
        with _writing(self._path):
            with self._lock:
                if not self._backends.attrs.items() <= self._attrs.items():
                    self._describe({})
            if any(tallies.values()):
                chunks.arrays[TALLIES][number] = list(tallies.values())
            for name, folder in self._skeleton.folders.items():
                chunks.arrays[folder][region] = values[name].reshape(
                    extent + values[name].shape[1:]
                )
            chunks.seal(number)
            chunks.arrays["finished"][region] = np.ones(extent, dtype=bool)

    def finish(self) -> xr.Dataset:
        if self._pending:
            with _writing(self._path):
                self._describe(self._totals())
        stored = restored(open_guarded(self._chunks))
        variables = {name: stored.variables[name] for name in self._layout.analysis.outputs}
        return xr.Dataset(variables, self._layout.dataset({}, {}).coords, stored.attrs)


def _skeleton_of(path: Path, layout: Layout, record: Record | None) -> Skeleton:
    outputs = layout.analysis.outputs
    dims = (dim for output in outputs.values() for dim in output.dims)
    stand_ins = folder_stand_ins(
        ("finished", *outputs, *dims, *layout.grid.sizes, *names_of(layout.dataset({}, {})))
    )
    if record is None:
        return build_skeleton(layout, _new_chunk_shape(layout), stand_ins)
    # A store keeps the folders that it has, but for those that the first release put astray.
    astray = {k: v for k, v in stand_ins.items() if k == "progress" or {"/", "\\"} & set(k)}
    stand_ins = astray | stand_ins_of(record.attrs)
    if manifest := Manifest.load(path):
        chunks = tuple(chunk_shape_of(manifest.nodes["finished"]))
    else:
        folders = [stand_ins.get(name, name) for name in (*outputs, "finished")]
        chunks = stored_chunk_shape(path, folders, layout.grid.shape) or _new_chunk_shape(layout)
    return build_skeleton(layout, chunks, stand_ins)


@contextmanager
def open_store(path: Path, job: Job, hardware: Hardware) -> Iterator[StoreResult]:
    """The store, new or resumed, with this process as its only writer."""
    path, layout = path.resolve(), job.layout
    if _exists(path):
        read_record(path, layout)  # so that a refusal leaves no lock file
    # The system releases this lock when its holder dies, however that happens.
    lock = filelock.FileLock(path.with_name(f"{path.name}.lock"), timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(
            f"Another sweep is writing to {path}. Wait for it to end, or stop it."
        ) from None
    try:
        record = read_record(path, layout) if _exists(path) else None
        result = StoreResult(path, layout, _skeleton_of(path, layout, record), hardware.backends)
        if record is None:
            result.create()
        else:
            # Cells that are only checked have no part in the result's backends.
            result.resume(record, job, replace(hardware, backends=Backends()))
        yield result
    finally:
        lock.release()
