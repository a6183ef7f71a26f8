"""Reads a store back, and never takes damage for data."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr
from zarr.buffer import default_buffer_prototype
from zarr.storage import LocalStore, WrapperStore

from ..._common.checks import warn
from ..._common.names import check_version, without_encoding
from .chunks import (
    CHECKSUMS,
    MANIFEST,
    METADATA,
    TALLIES,
    Chunks,
    Manifest,
    checksum,
    chunk_shape_of,
    consolidated,
    dig,
    digest_labels,
    holds,
    is_sealed,
    read,
    read_json,
)

MEND = "Run the call that made it again, with the same store, to recompute what is damaged."


def _damaged(path: Path, key: str) -> ValueError:
    return ValueError(f"The store {path} is damaged: {key} is missing or has changed. {MEND}")


class _Guarded(WrapperStore[LocalStore]):
    """Checks each chunk as it is read, since a lazy result may be read long after its sweep."""

    def __init__(self, chunks: Chunks) -> None:
        super().__init__(LocalStore(chunks.path, read_only=True))
        self._chunks = chunks

    def _checked(self, key: str, buffer: Any) -> Any:
        if self._chunks.vouches_for(key, None if buffer is None else buffer.to_bytes()):
            return buffer
        # A running sweep may have written the chunk since it was read.
        content = read(self._chunks.path / key)
        if content is None or not self._chunks.vouches_for(key, content):
            raise _damaged(self._chunks.path, key)
        return default_buffer_prototype().buffer.from_bytes(content)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        return self._checked(key, await self._store.get(key, prototype, byte_range))

    def get_sync(self, key: str, **options: Any) -> Any:
        """Newer versions of Zarr may read this way."""
        return self._checked(key, self._store.get_sync(key, **options))


def open_guarded(chunks: Chunks) -> xr.Dataset:
    """The store as it is written, opened lazily."""
    stored = xr.open_zarr(_Guarded(chunks), chunks=None, consolidated=True, zarr_format=3)
    return without_encoding(stored)


def _faults(path: Path, root: Any, manifest: Manifest) -> Iterator[str]:
    # A running sweep notes its backends in the two copies one after the other.
    attrs = {k: v for k, v in manifest.attrs.items() if not k.startswith("backend")}
    if not (holds(dig(root, "attributes"), attrs) and holds(consolidated(root), manifest.nodes)):
        yield METADATA
    for name, node in manifest.nodes.items():
        if not holds(read_json(path / name / METADATA), node):
            yield f"{name}/{METADATA}"
    yield from (key for key, x in manifest.labels.items() if checksum(key, read(path / key)) != x)
    chunks = Chunks(path, manifest.nodes, manifest.sealed)
    for number in chunks:
        claimed = attrs["complete"] or chunks.file("finished", number).exists()
        if claimed and not chunks.is_flagged(number):
            yield chunks.key("finished", number)
        if (altered := chunks.altered(number)) is None:
            altered = [CHECKSUMS] if claimed else []
        yield from (chunks.key(name, number) for name in altered)


def _warn(path: Path, doubt: str) -> None:
    warn(
        f"The store {path} has no checksums, and {doubt}. To be sure of it, run the call that "
        "made it again, with the same store."
    )


def _unsealed_faults(path: Path, root: Any) -> Iterator[str]:
    """What can be told without checksums, where a chunk of fill values alone has no file."""
    nodes = {k: v for k, v in consolidated(root).items() if dig(v, "node_type") != "group"}
    for name, node in nodes.items():
        found = read_json(path / name / METADATA)
        if not (holds(found, node) and holds(node, {**found, "attributes": node["attributes"]})):
            yield f"{name}/{METADATA}"
    try:
        stored = xr.open_zarr(path, chunks=None)
        labels = digest_labels(stored.coords)
        expected = json.loads(stored.attrs["sweep"])["coordinates"]
    except Exception:  # each codec has errors of its own
        yield f"a coordinate or {METADATA}"
        return
    # Outputs have long names and the chunks of `finished`, unlike what a user may have added.
    grid = chunk_shape_of(nodes["finished"])
    variables = [
        str(name)
        for name, variable in stored.data_vars.items()
        if name != "finished"
        and "long_name" in variable.attrs
        and chunk_shape_of(nodes[str(name)])[: len(grid)] == grid
    ]
    if labels != expected:
        # Other coordinates than these need not come back from Zarr as they went in.
        arrays = {*stored.variables} - {*variables, *stored.dims, "finished"}
        if not arrays and all(x.dtype.kind not in "mM" for x in stored.coords.values()):
            yield "a coordinate"
        _warn(path, "its coordinates may have changed")
    chunks, absent = Chunks(path, nodes, variables), []
    for number in chunks:
        if stored.attrs.get("complete") or chunks.file("finished", number).exists():
            if not chunks.is_flagged(number):
                yield chunks.key("finished", number)
            for name in (name for name in variables if chunks.load(name, number) is None):
                # A finished cell always has a status.
                if name == "status" or chunks.file(name, number).exists():
                    yield chunks.key(name, number)
                absent.append(chunks.key(name, number))
    if absent:
        _warn(
            path,
            f"{len(absent):,} of its chunks, such as {absent[0]}, have no file: they held only "
            "NaN, zero or false, or else they were lost",
        )


def _is_original(root: Any) -> bool:
    """Whether a sweep wrote this group. A copy by xarray loses the tallies, and gains this key."""
    nodes = consolidated(root)
    reals = (node for node in nodes.values() if dig(node, "fill_value") == "NaN")
    untouched = TALLIES in nodes or any(not dig(x, "attributes", "_FillValue") for x in reals)
    return untouched and "finished" in nodes and bool(dig(root, "attributes", "sweep"))


def check_store(path: Path) -> Manifest | None:
    """Raise if a sweep's store is damaged. Any other Zarr group passes."""
    root, manifest = read_json(path / METADATA), Manifest.load(path)
    if manifest is not None:
        check_version(manifest.attrs, path)
        faults = _faults(path, root, manifest)
    elif is_sealed(path):
        faults = iter([MANIFEST])
    elif _is_original(root):
        faults = _unsealed_faults(path, root)
    else:
        faults = iter([METADATA] if root is None and (path / "finished/c").exists() else [])
    if fault := next(faults, None):
        raise _damaged(path, fault)
    return manifest


def open_checked(path: Path) -> xr.Dataset:
    if manifest := check_store(path):
        return open_guarded(Chunks(path, manifest.nodes, manifest.sealed))
    return without_encoding(xr.open_zarr(path, chunks=None))
