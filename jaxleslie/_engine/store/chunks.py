"""The files of a store: where each chunk lies, and whether it is still what was written."""

import json
import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import zarr
from zarr.storage import LocalStore, StorePath

from ..._common.digest import digest
from ..._common.paths import write_whole

TALLIES = "progress/tallies"
CHECKSUMS = "progress/checksums"
# Zarr complains of a strange file in a group's folder, but never looks in an array's.
MANIFEST = f"{CHECKSUMS}/manifest.json"
METADATA = "zarr.json"


def read(file: Path) -> bytes | None:
    try:
        return file.read_bytes()
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None


def dig(document: Any, *keys: str) -> Any:
    """An entry of JSON that may be damaged, or None."""
    for key in keys:
        document = document.get(key) if isinstance(document, dict) else None
    return document


def read_json(file: Path) -> Any:
    try:
        return json.loads(read(file) or b"")
    except ValueError:
        return None


def write_json(file: Path, document: Any) -> None:
    write_whole(file, json.dumps(document, indent=2).encode())


def holds(found: Any, expected: Any) -> bool:
    """Whether metadata say all that they should. Entries that a user has added do no harm."""
    if isinstance(expected, dict):
        return isinstance(found, dict) and all(holds(found.get(k), v) for k, v in expected.items())
    return json.dumps(found, sort_keys=True) == json.dumps(expected, sort_keys=True)


def consolidated(root: Any) -> dict[str, Any]:
    """The copy of every array's metadata that the root's metadata hold."""
    nodes = dig(root, "consolidated_metadata", "metadata")
    return nodes if isinstance(nodes, dict) else {}


def chunk_shape_of(node: Any) -> Any:
    return dig(node, "chunk_grid", "configuration", "chunk_shape")


def checksum(key: str, content: bytes | None) -> int:
    """Of a file and its place, so that a swap shows. Absence has a checksum too."""
    place = zlib.crc32(ascii((key, content is None)).encode())
    return zlib.crc32(content or b"", place)


def digest_labels(coords: Mapping[Any, Any]) -> str:
    def comparable(values: np.ndarray) -> str | np.ndarray:
        return repr(values.tolist()) if values.dtype.kind in "OUT" else values

    return digest(
        digest([str(name), str(coord.dims), comparable(coord.values)])
        for name, coord in sorted(coords.items())
    )


@dataclass
class Manifest:
    """A second copy of the metadata, by which the first is checked and mended."""

    attrs: dict[str, Any]
    nodes: dict[str, Any]  # each array's metadata, by its folder
    sealed: list[str]  # the arrays that have checksums, in the order of those
    labels: dict[str, int]  # the checksum of each file of the coordinates
    traces: dict[str, Any] | None = None

    @classmethod
    def load(cls, path: Path) -> Self | None:
        document = read_json(path / MANIFEST)
        content = dig(document, "content")
        if dig(document, "checksum") != checksum(MANIFEST, json.dumps(content).encode()):
            return None
        return cls(**{name: dig(content, name) for name in cls.__dataclass_fields__})

    def save(self, path: Path) -> None:
        content = asdict(self)
        seal = checksum(MANIFEST, json.dumps(content).encode())
        if not holds(
            read_json(path / MANIFEST), document := {"content": content, "checksum": seal}
        ):
            write_json(path / MANIFEST, document)


def is_sealed(path: Path) -> bool:
    """Whether the store should have checksums. Those of the first release have none."""
    return (path / MANIFEST).exists() or CHECKSUMS in consolidated(read_json(path / METADATA))


class Chunks:
    """A store's chunks by number. They are read by the metadata given, not by those on disk."""

    def __init__(self, path: Path, nodes: Mapping[str, Any], sealed: list[str]) -> None:
        self.path, self.nodes, self.sealed = path, nodes, sealed
        self.variables = [name for name in sealed if name != TALLIES]
        self._shape, self._chunk = nodes["finished"]["shape"], chunk_shape_of(nodes["finished"])
        self._counts = [-(-n // c) for n, c in zip(self._shape, self._chunk, strict=True)]
        self._all_true: set[Any] = set()

    def __iter__(self) -> Iterator[int]:
        return iter(range(math.prod(self._counts)))

    @cached_property
    def arrays(self) -> dict[str, Any]:
        store = LocalStore(self.path)
        return {
            name: zarr.Array.from_dict(StorePath(store, name), self.nodes[name])
            for name in (*self.sealed, "finished")
        }

    def _place(self, number: int) -> list[int]:
        return [int(k) for k in np.unravel_index(number, self._counts)]

    def _number(self, place: Any) -> int:
        return int(np.ravel_multi_index(tuple(place), self._counts)) if self._counts else 0

    def region(self, number: int) -> tuple[slice, ...]:
        axes = zip(self._place(number), self._chunk, self._shape, strict=True)
        return tuple(slice(k * chunk, min((k + 1) * chunk, size)) for k, chunk, size in axes)

    def extent(self, number: int) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.region(number))

    def cells(self, number: int) -> range:
        corner = tuple(part.start for part in self.region(number))
        first = int(np.ravel_multi_index(corner, self._shape)) if corner else 0
        return range(first, first + math.prod(self.extent(number)))

    def of_cell(self, cell: int) -> int:
        return self._number(np.floor_divide(np.unravel_index(cell, self._shape), self._chunk))

    def key(self, name: str, number: int) -> str:
        if name in (TALLIES, CHECKSUMS):
            return f"{name}/c/{number}/0"
        own = [0] * (len(self.nodes[name]["shape"]) - len(self._shape))
        return "/".join(map(str, [name, "c", *self._place(number), *own]))

    def file(self, name: str, number: int) -> Path:
        return self.path / self.key(name, number)

    def _checksums(self, number: int) -> list[int]:
        keys = (self.key(name, number) for name in self.sealed)
        return [checksum(key, read(self.path / key)) for key in keys]

    def seal(self, number: int) -> None:
        """Write the chunk's row of checksums, which is not compressed and so needs no Zarr."""
        write_whole(
            self.file(CHECKSUMS, number), np.array(self._checksums(number), "<u4").tobytes()
        )

    def _seal_of(self, number: int) -> list[int] | None:
        content = read(self.file(CHECKSUMS, number)) or b""
        whole = len(content) == 4 * len(self.sealed)
        return np.frombuffer(content, "<u4").tolist() if whole else None

    def altered(self, number: int) -> list[str] | None:
        """The arrays whose file is not what was written; None if that was not recorded."""
        if (seal := self._seal_of(number)) is None:
            return None
        pairs = zip(self.sealed, seal, self._checksums(number), strict=True)
        return [name for name, recorded, found in pairs if recorded != found]

    def vouches_for(self, key: str, content: bytes | None) -> bool:
        """Whether a file that Zarr has just read is what was written, or is yet to be written."""
        name, *rest = key.split("/")
        if name not in self.variables or rest[:1] != ["c"]:
            return True
        number = self._number(map(int, rest[1 : 1 + len(self._shape)]))
        if (seal := self._seal_of(number)) is None:
            unfinished = not self.file("finished", number).exists()
            return (
                unfinished and dig(read_json(self.path / METADATA), "attributes", "complete") == 0
            )
        return seal[self.sealed.index(name)] == checksum(key, content)

    def load(self, name: str, number: int) -> np.ndarray | None:
        """One row for each cell; None if the file is absent or does not decode."""
        if not read(self.file(name, number)):
            return None
        try:
            if name == TALLIES:
                return np.asarray(self.arrays[name][number])
            values = np.asarray(self.arrays[name][(*self.region(number), ...)])
        except Exception:  # each codec has errors of its own
            return None
        return values.reshape(-1, *values.shape[len(self._shape) :])

    def is_flagged(self, number: int) -> bool:
        """Whether every cell is marked as finished. Equal files are decoded once."""
        flags = (read(self.file("finished", number)), self.extent(number))
        if flags[0] and flags not in self._all_true:
            values = self.load("finished", number)
            if values is not None and (values.view(np.uint8) == 1).all():
                self._all_true.add(flags)
        return flags in self._all_true

    def discard(self, number: int) -> None:
        """The flags go first, so that a kill leaves an unfinished chunk."""
        for name in ("finished", CHECKSUMS, *reversed(self.sealed)):
            self.file(name, number).unlink(missing_ok=True)
