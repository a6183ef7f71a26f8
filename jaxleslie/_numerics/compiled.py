"""Keeps compiled kernels for reuse, and lets them go before they exhaust the process.

A fused kernel is freed once it drops out of its cache. XLA's need more care: on a CPU each holds
hundreds of memory mappings. Linux allows a process about 65,000, and XLA crashes past that, which
a loop over a hundred models would reach.
"""

import gc
from collections import deque
from collections.abc import Callable, Hashable
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar, cast

import jax

KERNELS_KEPT = 64  # of each kind: a session's models, in some tens of megabytes
Builder = TypeVar("Builder", bound=Callable[..., Any])

_caches: list[Any] = []
_met: deque[Hashable] = deque(maxlen=KERNELS_KEPT)


def remembered(build: Builder) -> Builder:
    """Cache what `build` returns, until `make_room` needs the space."""
    _caches.append(cached := lru_cache(KERNELS_KEPT)(build))
    return cast(Builder, cached)


def _share_of_mappings_used() -> float:
    try:
        allowed = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") / allowed
    except OSError:  # not Linux
        return 0.0


def make_room(identity: Hashable) -> None:
    """Call before work that may compile. Only the first call for an `identity` costs anything."""
    if identity in _met:
        return
    if _share_of_mappings_used() > 0.5:
        for cache in _caches:
            cache.cache_clear()
        jax.clear_caches()
        gc.collect()
        _met.clear()
    _met.append(identity)
