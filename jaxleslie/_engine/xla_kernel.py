"""Runs the jaxpr of one cell over any number of them, as `jit(vmap(...))`, a tile at a time."""

import threading
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax.extend import core

from .._model.jaxprs import equations
from .._numerics.precision import precision
from .cells import Cancelled, Hardware

CACHED_NUMBERS = 2**17  # a tile's largest array should fit a core's cache
# A CPU has one padded shape, so a few cells pay for a whole tile; and a loop waits for its last.
CPU_TILES, LOOPING_CPU_TILES = (4, 4096), (4, 64)
IN_TURN = 4  # large cells in one call
ACCELERATOR_TILES = (2**10, 2**18)  # a card takes no less time for fewer, nor gains from more
BYTES_PER_NUMBER = 64 * 8  # on a card: two calls in flight, and XLA's copies of each array
# The newer emitters and the library fusions are slow to compile, or on small reductions. The
# cores are already busy with other tiles.
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}

_LAPACK = threading.Lock()


@cache
def _cpu_options() -> dict[str, Any]:
    """The options that this version of XLA knows; they are not a stable interface."""
    known = {}
    with jax.default_device(jax.devices("cpu")[0]):
        lowered = jax.jit(lambda: None).lower()
    for name, value in CPU_OPTIONS.items():
        try:
            lowered.compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


def tile_size(device: Any, footprint: int, count: int, loops: bool = False) -> int:
    """A power of two, for so many cells whose largest array has `footprint` numbers."""
    if device.platform == "cpu":
        least, most = LOOPING_CPU_TILES if loops else CPU_TILES
        fitting = min(max(CACHED_NUMBERS // footprint, least), most)
    else:
        memory = (device.memory_stats() or {}).get("bytes_limit", 2**32)
        enough = int(np.clip(2 * count - 1, *ACCELERATOR_TILES))
        fitting = min(max(memory // (BYTES_PER_NUMBER * footprint), 1), enough)
    return 1 << (fitting.bit_length() - 1)


class XlaKernel:
    """The jaxpr's first `varying` arguments differ between cells, and the rest are shared.

    A CPU takes `large` cells in turn: under `vmap`, every round of a loop copies all its arrays.
    """

    def __init__(self, traced: Any, varying: int, large: bool = False) -> None:
        self._large, self._varying = large, varying
        self._traced, self._axes = traced, [0] * varying + [None] * len(traced.in_avals[varying:])
        made = (name.aval for equation in equations(traced) for name in equation.outvars)
        avals = (*made, *traced.in_avals[:varying], *traced.out_avals)
        self._footprint = max(1, *(getattr(aval, "size", 1) for aval in avals))
        self._loops = any(equation.primitive.name == "while" for equation in equations(traced))
        self._compiled: dict[Any, Any] = {}
        self._largest_tile: dict[Any, int] = {}
        self._lock = threading.Lock()

    def __call__(
        self, hardware: Hardware, count: int, varying: Sequence[Any], shared: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        """Arrays have one row for each cell."""
        device, done = hardware.device, 0
        outputs = [np.empty((count, *x.shape), x.dtype) for x in self._traced.out_avals]
        while done < count:
            if hardware.cancelled.is_set():
                raise Cancelled
            tile = hardware.tile or tile_size(device, self._footprint, count, self._loops)
            tile = IN_TURN if self._large and device.platform == "cpu" else tile
            tile = min(tile, self._largest_tile.get(device, tile))
            # Repeating a real cell keeps the padding from holding up any loop.
            rows = np.minimum(np.arange(done, done + tile), count - 1)
            try:
                with precision(hardware.dtype):
                    found = self._run(device, tile, [x[rows] for x in varying], shared)
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error) or tile <= 2:
                    raise
                self._largest_tile[device] = tile // 2
                continue
            for output, values in zip(outputs, found, strict=True):
                output[done : done + tile] = values[: count - done]
            done += tile
        return outputs

    def _in_turn(self, tile: int, *arrays: Any) -> Any:
        cell, shared = core.jaxpr_as_fun(self._traced), arrays[self._varying :]
        return jax.lax.map(
            lambda x: cell(*x[1:], *shared), (np.arange(tile), *arrays[: self._varying])
        )

    def _run(self, device: Any, tile: int, varying: Any, shared: Any) -> list[np.ndarray]:
        with self._lock:
            if (device, tile) not in self._compiled:
                function = jax.vmap(core.jaxpr_as_fun(self._traced), self._axes, 0, axis_size=tile)
                if self._large and device.platform == "cpu":
                    function = partial(self._in_turn, tile)
                self._compiled[device, tile] = compile_for(function, [*varying, *shared], device)
        return list(map(np.asarray, self._compiled[device, tile](*varying, *shared)))


def compile_for(function: Callable[..., Any], arguments: Any, device: Any) -> Any:
    placement = jax.device_put(np.int32(0), device).sharding
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=placement) for x in arguments]
    lowered = jax.jit(function, out_shardings=placement).lower(*shapes)
    compiled = lowered.compile(_cpu_options() if device.platform == "cpu" else None)
    if "@lapack_" not in lowered.as_text():
        return compiled

    def one_at_a_time(*values: Any) -> Any:
        # jaxlib's LAPACK calls share a batch out to XLA's threads and wait for them. With a
        # waiting kernel on every one of those threads, none is left to do the work.
        with _LAPACK:
            return jax.block_until_ready(compiled(*values))

    return one_at_a_time
