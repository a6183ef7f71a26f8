"""Runs a function of one cell over any number of them, through XLA, a tile at a time."""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._numerics.precision import precision
from .bundle import Bundle
from .cells import Cancelled, Cells, Hardware

CACHED_NUMBERS = 20_000  # a tile's largest array should fit a core's cache several times over
NUMBERS_PER_CALL = 2**21
MAX_TILE, MAX_TILES_PER_CALL = 512, 64
LONG_RUNNING_TILE = 64  # a few long orbits must not pay for hundreds of cells of padding
MIN_ACCELERATOR_TILE, MAX_ACCELERATOR_TILE = 2**10, 2**18
# Wide vectors nearly halve the cost of exp. The library fusions are slow on small reductions,
# and the cores are already busy with other tiles.
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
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


def cache_sized_tile(footprint: int) -> int:
    return int(np.clip(2 ** np.floor(np.log2(CACHED_NUMBERS / footprint)), 4, MAX_TILE))


class Kernel:
    """`jit(vmap(function))`, with the cells on every last axis; see `CellKernel`.

    Calls on a CPU have one padded shape, so that it compiles once.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        footprint: int,
        *,
        tiles_per_call: int | None = None,
        runs_long: bool = False,
    ) -> None:
        self.function, self.footprint = function, footprint
        self.tile = min(cache_sized_tile(footprint), LONG_RUNNING_TILE if runs_long else MAX_TILE)
        self.tiles_per_call = tiles_per_call or int(
            np.clip(NUMBERS_PER_CALL // (footprint * self.tile), 1, MAX_TILES_PER_CALL)
        )
        self._compiled: dict[Any, Any] = {}
        self._largest_tile: dict[Any, int] = {}
        self._lock = threading.Lock()

    @property
    def batch(self) -> int:
        """The cells in one full call on a CPU."""
        return self.tile * self.tiles_per_call

    def layout(self, hardware: Hardware, count: int) -> tuple[int, int]:
        """Cells in a tile, and tiles in a call."""
        device = hardware.device
        if device.platform == "cpu":
            tile, tiles = self.tile, self.tiles_per_call
        else:
            # Room for two calls in flight, and for XLA's copies of each working array.
            memory = (device.memory_stats() or {}).get("bytes_limit", 2**32)
            fitting = max(memory // (64 * 8 * self.footprint), 1)
            tile, tiles = min(2 ** int(np.log2(fitting)), MAX_ACCELERATOR_TILE), 1
            # Powers of two waste under half of a tile, and need few compilations.
            tile = min(tile, max(1 << (count - 1).bit_length(), MIN_ACCELERATOR_TILE))
        tile = hardware.tile or tile
        return min(tile, self._largest_tile.get(device, tile)), tiles

    def __call__(self, cells: Cells, each: Any = None, shared: Any = None) -> Any:
        """NumPy arrays with one row for each cell. With no cells nothing is run."""
        hardware, parts, done = cells.hardware, list[Any](), 0
        with precision(hardware.dtype):
            common = Bundle.of(
                jax.tree.map(lambda x: cast(x, hardware.dtype), (cells.fixed, shared))
            )
            while done < len(cells) or not parts:
                if hardware.cancelled.is_set():
                    raise Cancelled
                tile, tiles = self.layout(hardware, len(cells))
                rows = slice(done, min(done + tile * tiles, len(cells)))
                try:
                    parts.append(
                        self._run((cells.swept, each), common, rows, hardware, tile, tiles)
                    )
                except jax.errors.JaxRuntimeError as error:
                    if "RESOURCE_EXHAUSTED" not in str(error) or tile <= 2:
                        raise
                    self._largest_tile[hardware.device] = tile // 2
                else:
                    done = rows.stop
        return parts[0] if len(parts) == 1 else jax.tree.map(lambda *x: np.concatenate(x), *parts)

    def _run(
        self, varying: Any, common: Any, rows: slice, hardware: Hardware, tile: int, tiles: int
    ) -> Any:
        count = rows.stop - rows.start
        used = -(-count // tile)

        def pack(values: np.ndarray) -> np.ndarray:
            values = cast(values[rows], hardware.dtype)
            if count < used * tile:
                # Repeating a real cell keeps the padding from holding up any loop.
                values = np.concatenate([values, np.repeat(values[-1:], used * tile - count, 0)])
            packed = np.empty((tiles, *values.shape[1:], tile), values.dtype)
            tiled = values.reshape(used, tile, *values.shape[1:])
            packed[:used] = tiled.transpose(0, *range(2, tiled.ndim), 1)  # moveaxis is far slower
            return packed

        def unpack(values: jax.Array) -> np.ndarray:
            tiled = np.asarray(values)[:used]
            tiled = tiled.transpose(0, -1, *range(1, tiled.ndim - 1))
            rows = tiled.reshape(used * tile, *tiled.shape[2:])[:count]
            return rows if rows.flags.writeable else rows.copy("K")

        arguments = (np.int32(used), jax.tree.map(pack, varying), common)
        if not count:  # its tile would hold whatever was in memory, and could loop on that for ever
            shapes = jax.eval_shape(self._looped(tile, tiles), *arguments)
            return jax.tree.map(lambda x: np.empty((0, *x.shape[1:-1]), x.dtype), shapes)
        leaves, structure = jax.tree.flatten(arguments)
        key = (
            hardware.device,
            hardware.dtype,
            tile,
            structure,
            *((x.shape, x.dtype) for x in leaves),
        )
        with self._lock:
            if key not in self._compiled:
                self._compiled[key] = compile_for(
                    self._looped(tile, tiles), arguments, hardware.device
                )
        return jax.tree.map(unpack, self._compiled[key](*arguments))

    def _looped(self, tile: int, tiles: int) -> Callable[..., Any]:
        """Many tiles to a call, since Python's overhead would otherwise match a tile's work."""

        @jax.jit
        def one_tile(varying: Any, common: Any) -> Any:
            def one_cell(swept: Any, each: Any) -> Any:
                return self.function({**common[0], **swept}, each, common[1])

            return jax.vmap(one_cell, -1, -1, axis_size=tile)(*varying)

        def kernel(used: jax.Array, varying: Any, common: Any) -> Any:
            shared = common.opened()

            def compute(k: Any) -> Any:
                return one_tile(jax.tree.map(lambda x: x[k], varying), shared)

            def store(k: jax.Array, outputs: Any) -> Any:
                return jax.tree.map(lambda all_, one: all_.at[k].set(one), outputs, compute(k))

            if tiles == 1:
                return jax.tree.map(lambda x: x[None], compute(0))
            shapes = jax.eval_shape(lambda: compute(0))
            blank = jax.tree.map(lambda x: jnp.zeros((tiles, *x.shape), x.dtype), shapes)
            return lax.fori_loop(0, used, store, blank)

        return kernel


def compile_for(function: Callable[..., Any], arguments: Any, device: Any) -> Any:
    placement = jax.device_put(np.int32(0), device).sharding
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=placement), arguments
    )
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


def cast(values: Any, dtype: Any) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype == dtype:
        return array
    if array.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return array.astype(dtype, copy=False)
    return array.astype(np.int32, copy=False) if array.dtype.kind == "i" else array
