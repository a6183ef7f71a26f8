"""Ways to watch, age and damage a store."""

import json
import shutil
from contextlib import contextmanager

from jaxleslie._engine import workers


def contents(path):
    return {
        file: (file.read_bytes(), file.stat().st_mtime_ns)
        for file in path.rglob("*")
        if file.is_file()
    }


def count_cells(monkeypatch):
    """A list that grows by the size of each task that is computed for a result."""
    counts, compute = [], workers.Job.compute
    monkeypatch.setattr(workers.Job, "compute", lambda *x: counts.append(len(x[1])) or compute(*x))
    return counts


@contextmanager
def editing(file):
    document = json.loads(file.read_text())
    yield document
    file.write_text(json.dumps(document))


def without_checksums(path):
    """The store as the first release would have left it."""
    shutil.rmtree(path / "progress/checksums")
    with editing(path / "zarr.json") as root:
        del root["consolidated_metadata"]["metadata"]["progress/checksums"]
    return path


def swap(one, other):
    first, second = one.read_bytes(), other.read_bytes()
    assert first != second
    one.write_bytes(second)
    other.write_bytes(first)


def flip(file):
    content = file.read_bytes()
    file.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))


DAMAGE = {
    "deleted": lambda file: file.unlink(),
    "emptied": lambda file: file.write_bytes(b""),
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-3]),
    "flipped": flip,
}
