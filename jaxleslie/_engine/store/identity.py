"""What a call must share with a store to resume it."""

import json
import platform
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._common.digest import digest
from ..layout import Layout
from .chunks import digest_labels

MAX_CONSTANTS_KEPT = 1024  # more are summed in groups, to keep the manifest small
# Constants that were computed, by NumPy say, may round otherwise under other libraries.
ROUNDING = 2e-14


def is_provenance(key: str) -> bool:
    """Whether an attribute says how a result was computed, rather than what was."""
    return key in ("device", "conserved") or key.endswith("_version")


def is_wording(key: str) -> bool:
    return key in ("labels", "mathtext")


def is_fingerprint(key: str) -> bool:
    return key.endswith("_fingerprint")


def identity(layout: Layout) -> dict[str, Any]:
    grid = layout.grid
    parts = [f"{list(grid.sizes.items())}"]
    parts += [
        digest([name, str(dims), values]) for name, (dims, values) in sorted(grid.swept.items())
    ]
    described = {
        k: v for k, v in layout.attrs.items() if not (is_provenance(k) or is_wording(k))
    } | {
        "grid": digest(parts),
        "coordinates": digest_labels(layout.dataset({}, {}).coords),
        "variables": digest(layout.analysis.outputs),
    }
    return dict(json.loads(json.dumps(described)))


def _functions(holder: Any, place: str, seen: set[int]) -> Iterator[tuple[str, Any]]:
    """The user's traced functions that an analysis holds, each with the way to it."""
    if id(holder) in seen or not type(holder).__module__.startswith("jaxleslie."):
        return
    seen.add(id(holder))
    if hasattr(holder, "jaxprs") and hasattr(holder, "fingerprint"):
        yield place, holder
        return
    for name, part in getattr(holder, "__dict__", {}).items():
        if not name.startswith("_"):  # caches, which depend on what has run before
            yield from _functions(part, f"{place}.{name}", seen)


def _constants(item: Any) -> Iterator[np.ndarray]:
    """The real numbers in a jaxpr, at any depth."""
    if hasattr(item, "eqns"):
        jaxpr = getattr(item, "jaxpr", item)
        yield from _constants([*getattr(item, "consts", ()), *jaxpr.outvars])
        for equation in jaxpr.eqns:
            yield from _constants([*equation.invars, *equation.params.values()])
    elif isinstance(item, list | tuple):
        for element in item:
            yield from _constants(element)
    else:
        value = getattr(item, "val", item)
        if isinstance(value, float) or (
            hasattr(value, "shape") and getattr(getattr(value, "dtype", None), "kind", "") == "f"
        ):
            numbers = np.asarray(value, dtype=np.float64).ravel()
            yield numbers[np.isfinite(numbers)]


def traces(layout: Layout) -> dict[str, Any]:
    """What can still be compared once another JAX has changed the fingerprints."""
    functions = {}
    for place, function in _functions(layout.analysis.run, "run", set()):
        numbers = np.sort(np.concatenate([[], *_constants(function.jaxprs[np.float64])]))
        parts = np.array_split(numbers, min(len(numbers), MAX_CONSTANTS_KEPT) or 1)
        functions[place] = {
            "fingerprint": function.fingerprint,
            "count": len(numbers),
            "constants": [float(part.sum()) for part in parts],
        }
    versions = {k: v for k, v in layout.attrs.items() if k.endswith("_version")}
    return {"versions": versions | {"python": platform.python_version()}, "functions": functions}


def same_traces(stored: Mapping[str, Any] | None, ours: Mapping[str, Any]) -> bool | None:
    """For sweeps whose fingerprints differ: are the functions the same? None if it is open."""
    if stored is None:
        return None
    if stored["versions"] == ours["versions"]:
        return False
    theirs, own = stored["functions"], ours["functions"]
    pairs = [(theirs[place], own[place]) for place in theirs.keys() & own.keys()]
    for one, other in pairs:
        if one["count"] == other["count"] and not np.allclose(
            one["constants"], other["constants"], rtol=ROUNDING, atol=0
        ):
            return False
    # Often only the trace of the derivative has changed.
    unchanged = all(one["fingerprint"] == other["fingerprint"] for one, other in pairs)
    return True if unchanged and 0 < len(pairs) == len(theirs) == len(own) else None
