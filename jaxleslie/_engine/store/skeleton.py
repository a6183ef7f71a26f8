"""The files of a store with nothing computed. They begin a new store, and mend a damaged one."""

import json
import math
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from ..._common.names import disguised
from ..._common.paths import write_whole
from ..cells import Output
from ..layout import Layout
from .chunks import (
    CHECKSUMS,
    METADATA,
    TALLIES,
    Manifest,
    checksum,
    chunk_shape_of,
    consolidated,
    dig,
    holds,
    read,
    read_json,
    write_json,
)
from .identity import is_provenance

FINISHED = Output("this cell has been computed", dtype=bool)


def chunk_shape(shape: tuple[int, ...], cells: int) -> tuple[int, ...]:
    """Whole trailing dimensions and part of one more, so that a chunk's cells are consecutive."""
    sizes: list[int] = []
    for size in reversed(shape):
        sizes.insert(0, min(max(cells, 1), size))
        cells //= size
    return tuple(sizes)


def stored_chunk_shape(
    path: Path, names: Iterable[str], shape: tuple[int, ...]
) -> tuple[int, ...] | None:
    """By a vote among all copies of the metadata, since any of them may be damaged."""
    copies = consolidated(read_json(path / METADATA))
    votes: Counter[tuple[int, ...]] = Counter()
    for name in names:
        for sizes in map(chunk_shape_of, (copies.get(name), read_json(path / name / METADATA))):
            if isinstance(sizes, list) and all(isinstance(size, int) for size in sizes):
                chunks = tuple(sizes[: len(shape)])
                votes[chunks] += chunks == chunk_shape(shape, math.prod(chunks))
    return max(+votes, key=votes.__getitem__, default=None)


@dataclass(frozen=True)
class Skeleton:
    root: dict[str, Any]
    labels: dict[str, bytes]  # the files of the coordinates
    folders: dict[str, str]  # of each output, in the order of writing
    sealed: list[str]

    @property
    def nodes(self) -> dict[str, Any]:
        return {k: v for k, v in consolidated(self.root).items() if v["node_type"] == "array"}

    def mend(self, path: Path) -> None:
        """Write whichever of the coordinates and the arrays' metadata are not as they should be."""
        for key, content in self.labels.items():
            if read(path / key) != content:
                write_whole(path / key, content)
        for name, node in consolidated(self.root).items():
            node = {k: v for k, v in node.items() if k != "consolidated_metadata"}
            if not holds(read_json(path / name / METADATA), node):
                write_json(path / name / METADATA, node)

    def describe(self, path: Path, attrs: dict[str, Any], traces: dict[str, Any] | None) -> None:
        """Write the manifest and then the root's metadata, keeping what a user has added."""
        labels = {key: checksum(key, content) for key, content in self.labels.items()}
        Manifest(attrs, self.nodes, self.sealed, labels, traces).save(path)
        found = read_json(path / METADATA)
        added = {k: v for k, v in consolidated(found).items() if (path / k / METADATA).is_file()}
        nodes = {k: read_json(path / k / METADATA) for k in {**added, **self.nodes}}
        nodes = consolidated(self.root) | {k: node for k, node in nodes.items() if node}
        earlier = dig(found, "attributes")
        earlier = earlier.items() if isinstance(earlier, dict) else ()
        kept = {k: v for k, v in earlier if not (k.startswith("backend") or is_provenance(k))}
        root = self.root | {
            "attributes": kept | attrs,
            "consolidated_metadata": self.root["consolidated_metadata"] | {"metadata": nodes},
        }
        if not (holds(found, root) and holds(root, found)):
            write_json(path / METADATA, root)


def build_skeleton(
    layout: Layout, chunks: tuple[int, ...], stand_ins: Mapping[str, str]
) -> Skeleton:
    files: dict[str, Any] = {}
    store, outputs = MemoryStore(files), layout.analysis.outputs
    labels = disguised(layout.dataset({}, {}), stand_ins)
    labels.to_zarr(store, zarr_format=3, consolidated=False)
    group = zarr.open_group(store, mode="r+")
    # Named, since a later Zarr's default could not read the chunks that are there.
    compressor = ZstdCodec(level=0, checksum=False)
    for name, output in {**outputs, "finished": FINISHED}.items():
        own = layout.own_shape(output)
        group.create_array(
            stand_ins.get(name, name),
            shape=layout.grid.shape + own,
            chunks=chunks + own,
            dtype=layout.dtype(output),
            fill_value=layout.fill(output),
            compressors=compressor,
            dimension_names=[stand_ins.get(x, x) for x in (*layout.grid.sizes, *output.dims)],
            attributes={
                k: np.asarray(v).tolist() for k, v in layout.variable_attrs(output).items()
            },
        )
    # The status is written last.
    folders = {x: stand_ins.get(x, x) for x in sorted(outputs, key=lambda name: name == "status")}
    sealed = [TALLIES] * bool(layout.analysis.tallies) + sorted(folders.values())
    count = math.prod(-(-n // chunk) for n, chunk in zip(layout.grid.shape, chunks, strict=True))
    for name, column, width, dtype, codec in (
        (TALLIES, "tally", len(layout.analysis.tallies), "<i8", compressor),
        (CHECKSUMS, "array", len(sealed), "<u4", None),
    ):
        if width:
            group.create_array(
                name,
                shape=(count, width),
                chunks=(1, width),
                dtype=dtype,
                compressors=codec,
                dimension_names=("chunk", column),
            )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)
    return Skeleton(
        json.loads(files[METADATA].to_bytes()),
        {key: files[key].to_bytes() for key in sorted(files) if not key.endswith(METADATA)},
        folders,
        sealed,
    )
