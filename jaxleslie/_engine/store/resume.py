"""Decides whether a store is this sweep's, and which of its chunks to keep. Writes nothing."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._common.names import check_version
from ..cells import Hardware
from ..layout import Layout
from ..workers import Job
from .audit import FEWEST_IN_A_CHUNK, Audit, Stored
from .chunks import METADATA, TALLIES, Chunks, Manifest, dig, is_sealed, read_json
from .identity import identity, is_fingerprint, is_wording, same_traces, traces

ELSEWHERE = "It was left as it is; choose another name."
CHAOTIC_PER_MISFIT = 100  # chaos that ends early can pass for order, in about one such cell


@dataclass(frozen=True)
class Record:
    """What a store says of itself."""

    attrs: dict[str, Any]
    traces: dict[str, Any] | None
    is_sealed: bool
    doubts: list[str]  # the fingerprints that are not this sweep's
    same_functions: bool


def _another_sweep(path: Path, keys: Iterable[str], hint: str = "") -> ValueError:
    listed = ", ".join(dict.fromkeys(key.removesuffix("_fingerprint") for key in keys))
    return ValueError(f"{path} holds another sweep, which differs in: {listed}.{hint} {ELSEWHERE}")


def read_record(path: Path, layout: Layout) -> Record:
    """Refuses a store that is plainly not this sweep's."""
    attrs, manifest = dig(read_json(path / METADATA), "attributes"), Manifest.load(path)
    if isinstance(dig(attrs, "format_version"), int):
        check_version(attrs, path)
    if manifest is not None:
        check_version(attrs := manifest.attrs, path)
    try:
        stored = {k: v for k, v in dict(json.loads(attrs["sweep"])).items() if not is_wording(k)}
    except (TypeError, KeyError, ValueError):
        if (path / "finished").is_dir():
            raise ValueError(
                f"The store {path} is damaged: {METADATA} no longer says which sweep it holds. "
                "It was left as it is; restore that file from a copy, or choose another name."
            ) from None
        raise ValueError(f"{path} exists, and is not a jaxleslie sweep. {ELSEWHERE}") from None
    wanted, theirs = identity(layout), manifest.traces if manifest else None
    differing = sorted(k for k in stored.keys() | wanted.keys() if stored.get(k) != wanted.get(k))
    if any(not is_fingerprint(key) or key not in stored or key not in wanted for key in differing):
        raise _another_sweep(path, differing)
    same = same_traces(theirs, traces(layout)) if differing else True
    if same is False:
        raise _another_sweep(path, differing)
    return Record(attrs, theirs, is_sealed(path), differing, bool(same))


def _stored(chunks: Chunks, numbers: Iterable[int], folders: Mapping[str, str]) -> Stored:
    """All that can be read, and is not known to be damaged."""
    for number in numbers:
        altered = chunks.altered(number) or []
        loaded = {k: chunks.load(x, number) for k, x in folders.items() if x not in altered}
        if values := {name: array for name, array in loaded.items() if array is not None}:
            yield chunks.cells(number), values


def _whole_without_checksums(chunks: Chunks, record: Record, layout: Layout) -> set[int]:
    """An absent file may have been all fill values, or may be lost, so it is recomputed.

    Most rows of tallies are zero and so absent, and only their totals can expose a loss.
    """
    whole, names = set(), layout.analysis.tallies
    totals = np.zeros(len(names), np.int64)
    for number in filter(chunks.is_flagged, chunks):
        if names and chunks.file(TALLIES, number).exists():
            if (row := chunks.load(TALLIES, number)) is None:
                continue
            if row.min() < 0 or row.max() > len(chunks.cells(number)):
                continue
            totals += row
        if all(chunks.load(name, number) is not None for name in chunks.variables):
            whole.add(number)
    counted = record.attrs.get("complete") and all(map(chunks.is_flagged, chunks))
    return set() if counted and totals.tolist() != [record.attrs.get(x) for x in names] else whole


def _results_agree(path: Path, record: Record, audit: Audit, stored: Stored) -> bool:
    """Whether the finished cells are worth keeping. Raises if they are another model's."""
    found = audit.compare(stored)
    # An earlier release gave some cells a status that has since been put right.
    correctable = 0 if record.traces else max(found.checked // 4, 1)
    if (
        found.differing > found.chaotic // CHAOTIC_PER_MISFIT
        or found.corrected > max(correctable, found.chaotic // CHAOTIC_PER_MISFIT)
        or found.shifted > found.confirmed
    ):
        hint = " Some of its cells were recomputed, and do not agree."
        if not record.is_sealed:
            hint += " It has no checksums, so it may instead be damaged."
        raise _another_sweep(path, record.doubts, hint)
    if not record.same_functions and found.confirmed < min(found.chaotic, FEWEST_IN_A_CHUNK):
        raise ValueError(
            f"{path} may hold another model. It was traced differently, and its results are too "
            "chaotic to compare. It was left as it is; resume it with the versions that began it "
            f"(JAX {record.attrs.get('jax_version')}), or choose another name."
        )
    return not (correctable and found.corrected) and bool(found.confirmed or record.same_functions)


def sound_chunks(
    chunks: Chunks, folders: Mapping[str, str], record: Record, job: Job, hardware: Hardware
) -> set[int]:
    """The chunks that need not be computed again."""
    if record.is_sealed:
        sound = {n for n in chunks if chunks.is_flagged(n) and chunks.altered(n) == []}
    else:
        sound = _whole_without_checksums(chunks, record, job.layout)
    audit = Audit(job, hardware, len(sound) or len(list(chunks)))
    if record.doubts:
        stored = _stored(chunks, chunks, folders)
        return sound if _results_agree(chunks.path, record, audit, stored) else set()
    if not record.is_sealed:
        off = audit.disagreeing(_stored(chunks, sorted(sound), folders))
        return sound - set(map(chunks.of_cell, off))
    return sound
