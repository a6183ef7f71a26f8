"""Runs a JAX function of one cell over a batch: as one fused kernel, or else through XLA."""

import gc
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from .._common.checks import warn
from .._compiler.entry import Tuning, lower
from .._compiler.kernel import EndlessLoop, FusedKernel, Stopped
from .._compiler.program import Unsupported
from .._numerics.precision import precision
from . import cuda
from .card_kernel import CardKernel
from .cells import Cancelled, Cells, Cycled, Flag, Hardware
from .devices import cuda_ordinal
from .xla_kernel import XlaKernel

# For what every cell of a sweep runs, and for long code that few cells do.
BUSY = Tuning(unrolled=3000, widened=10_000, optimised=16_000)
SELDOM = Tuning(unrolled=2000, widened=0, optimised=0)
# For thousands of steps in each cell. XLA does as well with a large dense matrix.
LONG = Tuning(
    unrolled=3000, widened=20_000, optimised=16_000, instructions=50_000, limits_loops=False
)


class _Arguments(NamedTuple):
    varying: list[Any]
    common: list[np.ndarray]
    signature: Any

    @classmethod
    def of(cls, cells: Cells, each: Any, shared: Any) -> "_Arguments":
        dtype = cells.hardware.dtype
        varying, own = jax.tree.flatten((cells.swept, each))
        common, others = jax.tree.flatten((cells.fixed, shared))
        varying, common = ([_cast(x, dtype) for x in leaves] for leaves in (varying, common))
        avals = [(x.shape[1:], x.dtype) for x in varying] + [(x.shape, x.dtype) for x in common]
        return cls(varying, common, (dtype, own, others, *avals))


def _cast(values: Any, dtype: Any) -> Any:
    """Floats in the sweep's precision, and whole numbers in 32 bits."""
    if isinstance(values, Cycled):
        return replace(values, axis=_cast(values.axis, dtype))
    array = np.asarray(values)
    wanted = {"f": dtype, "i": np.int32}.get(array.dtype.kind, array.dtype)
    if array.dtype == wanted:
        return array
    with np.errstate(over="ignore"):
        return array.astype(wanted)


def _ruled_out(hardware: Hardware) -> str | None:
    if hardware.backend == "xla":
        return "it was asked for"
    if hardware.is_accelerator and cuda_ordinal(hardware.device) is None:
        return "fused kernels run on CPUs and NVIDIA's cards alone"
    return None


class _Traced:
    """The function for one precision and set of swept parameters, and its kernels."""

    def __init__(
        self, function: Any, large: bool, dtype: Any, own: Any, others: Any, *avals: Any
    ) -> None:
        def flat(*leaves: Any) -> Any:
            swept, each = own.unflatten(leaves[: own.num_leaves])
            fixed, shared = others.unflatten(leaves[own.num_leaves :])
            return function({**fixed, **swept}, each, shared)

        with precision(dtype):
            examples = [jax.ShapeDtypeStruct(*aval) for aval in avals]
            self.jaxpr, outputs = jax.make_jaxpr(flat, return_shape=True)(*examples)
        paths, tree = jax.tree.flatten_with_path(outputs)
        self.tree: Any = tree
        self.names: list[Any] = [
            getattr(path[0], "key", None) if len(path) == 1 else None for path, _ in paths
        ]
        self.varying, self._large = own.num_leaves, large
        self.fused: dict[bool, Any] = {}  # by is_accelerator: a kernel, or why there is none

    @cached_property
    def xla(self) -> XlaKernel:
        return XlaKernel(self.jaxpr, self.varying, self._large)

    def fuse(self, for_card: bool, tuning: Tuning | None) -> FusedKernel | CardKernel | str:
        if tuning is None:
            return "the model is large and dense"
        try:
            kernel = FusedKernel(lowered := lower(self.jaxpr, self.varying, tuning))
            return CardKernel(lowered, kernel) if for_card else kernel
        except Unsupported as reason:
            return str(reason)
        except Exception as error:  # a later JAX may give its primitives other parameters
            return f"the compiler failed with {error!r:.200}"


class CellKernel:
    """`function(params, each, shared)` returns a tree of arrays for one cell.

    `each` holds arrays with a row for each cell and `shared` holds plain values. It compiles when
    first called, once for each precision and set of swept parameters. With no `tuning` it is
    of large dense matrices, which XLA compiles sooner and multiplies as well.
    """

    def __init__(self, function: Callable[..., Any], tuning: Tuning | None = BUSY) -> None:
        self._function, self._tuning = function, tuning
        self._traces: dict[Any, _Traced] = {}
        self._lock = threading.Lock()

    def __call__(
        self,
        cells: Cells,
        each: Any = None,
        shared: Any = None,
        into: Mapping[str, np.ndarray] | None = None,
        rounds: int = 1,
    ) -> Any:
        """Arrays with one row for each cell, which may be those of the same names `into`.

        A cell takes time in proportion to its `rounds`, which sizes a card's launches.
        """
        hardware, arguments = cells.hardware, _Arguments.of(cells, each, shared)
        traced, fused = self._prepared(arguments.signature, hardware)
        given = (len(cells), arguments.varying, arguments.common)
        if not isinstance(fused, str):
            places = [(into or {}).get(name) for name in traced.names]
            try:
                run = partial(_run, fused, hardware, (*given, places), rounds)
                found = _interruptibly(run, hardware.cancelled)
            except Stopped:
                raise Cancelled from None
            except _CardFailed as failure:
                fused = traced.fused[True] = f"a CUDA kernel failed: {failure}"
                if hardware.backend == "auto":
                    warn(
                        f"Using XLA, which is slower, because {fused}. Please report this, with "
                        "the output of `jaxleslie check-device`."
                    )
            else:
                hardware.backends["fused"] = ""
                return traced.tree.unflatten(found)
        hardware.backends.fall_back(hardware.backend, fused)
        return traced.tree.unflatten(traced.xla(hardware, *given))

    def _prepared(self, signature: Any, hardware: Hardware) -> tuple[_Traced, Any]:
        """The trace, and its fused kernel or the reason why there is none."""
        for_card, reason = hardware.is_accelerator, _ruled_out(hardware)
        with self._lock:
            if signature not in self._traces:
                with _without_collections():
                    self._traces[signature] = _Traced(self._function, not self._tuning, *signature)
            traced = self._traces[signature]
            if not reason and for_card not in traced.fused:
                with _without_collections():
                    traced.fused[for_card] = traced.fuse(for_card, self._tuning)
            return traced, reason or traced.fused[for_card]


class _CardFailed(Exception):
    pass


def _run(kernel: Any, hardware: Hardware, given: Any, rounds: int) -> Any:
    if (ordinal := cuda_ordinal(hardware.device)) is None:
        return kernel(*given, hardware.cancelled.raised)
    try:
        return kernel(cuda.card(ordinal), *given, hardware.cancelled, rounds)
    except (Cancelled, Stopped, EndlessLoop):
        raise
    except Exception as error:  # whatever goes wrong with a card, XLA may still do the work
        raise _CardFailed(str(error).partition("\n")[0][:200] or repr(error)) from error


@contextmanager
def _without_collections() -> Iterator[None]:
    """Compiling makes so many objects that collecting would add a fifth, and find nothing."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _interruptibly(run: Callable[[], Any], cancelled: Flag) -> Any:
    """Only the main thread hears Ctrl-C, and only while it is not inside a kernel."""
    if threading.current_thread() is not threading.main_thread():
        return run()
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(run).result()
        except KeyboardInterrupt:
            cancelled.set()
            raise
