"""Runs a function of one cell on the CPU, with the little overhead that an optimiser can bear."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import numpy as np

from .._compiler.entry import Tuning, lower
from .._compiler.kernel import FusedKernel
from .._engine.devices import host_device
from .._numerics.compiled import remembered
from .._numerics.precision import precision

# Loops over time stay loops. Past this many instructions, XLA compiles sooner.
TUNING = Tuning(unrolled=200, widened=0, optimised=16_000, instructions=60_000)


@contextmanager
def on_host() -> Iterator[None]:
    """How a thread fits: in float64 on the CPU, where a wild trial's NaN is no news."""
    with precision(np.float64), jax.default_device(host_device()), np.errstate(all="ignore"):
        yield


@remembered
def _compiled(function: Any, static: Hashable, fuse: bool, tree: Any, *avals: Any) -> Any:
    varying = tree.children()[0].num_leaves

    def flat(*leaves: Any) -> Any:
        return function(static, *tree.unflatten(leaves))

    examples = [jax.ShapeDtypeStruct(shape, dtype) for shape, dtype in avals]
    traced, outputs = jax.make_jaxpr(flat, return_shape=True)(*examples)
    if fuse:
        try:
            return FusedKernel(lower(traced, varying, TUNING)).bound, jax.tree.structure(outputs)
        except Exception:  # `Unsupported`, or a primitive that a later JAX has changed
            pass
    axes = (0,) * varying + (None,) * (len(avals) - varying)
    batched = jax.jit(jax.vmap(partial(jax.core.eval_jaxpr, traced.jaxpr, traced.consts), axes))

    def by_xla(_: int, each: Any, shared: Any) -> Any:
        return lambda: jax.device_get(batched(*each, *shared))

    return by_xla, jax.tree.structure(outputs)


def repeatable(
    function: Callable[..., Any], static: Hashable, each: Any, shared: Any, *, fuse: bool = True
) -> Callable[[], Any]:
    """`over_cells` as a call, which rereads the `shared` arrays and overwrites its last results."""
    leaves, tree = jax.tree.flatten((each, shared))
    leaves, varying = [np.asarray(leaf) for leaf in leaves], len(jax.tree.leaves(each))
    avals = [(x.shape[k < varying :], x.dtype) for k, x in enumerate(leaves)]
    bind, outputs = _compiled(function, static, fuse, tree, *avals)
    run = bind(len(leaves[0]), leaves[:varying], leaves[varying:])
    return lambda: outputs.unflatten(run())


def over_cells(
    function: Callable[..., Any], static: Hashable, each: Any, shared: Any, *, fuse: bool = True
) -> Any:
    """`function(static, each, shared)` for every row of the arrays in `each`, in float64."""
    return repeatable(function, static, each, shared, fuse=fuse)()
