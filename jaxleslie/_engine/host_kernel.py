"""Runs a function of one cell on the CPU, with the little overhead that an iteration can bear."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

import jax
import numpy as np

from .._compiler.entry import Tuning, lower
from .._compiler.kernel import FusedKernel, laid_out
from .._numerics.compiled import remembered
from .._numerics.precision import precision
from .abandoning import check_wanted
from .devices import host_device

# Loops over time stay loops. Past this many instructions, XLA compiles sooner.
TUNING = Tuning(unrolled=200, widened=0, optimised=16_000, instructions=60_000)


@contextmanager
def on_host() -> Iterator[None]:
    """In float64 on the CPU, where a wild trial's NaN is no news."""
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
            kernel = FusedKernel(lower(traced, varying, TUNING))
            return kernel.bound, kernel.width, jax.tree.structure(outputs)
        except Exception:  # `Unsupported`, or a primitive that a later JAX has changed
            pass
    axes = (0,) * varying + (None,) * (len(avals) - varying)
    batched = jax.jit(jax.vmap(partial(jax.core.eval_jaxpr, traced.jaxpr, traced.consts), axes))

    def by_xla(_: int, each: Any, shared: Any) -> Any:
        return lambda: jax.device_get(batched(*each, *shared))

    return by_xla, 1, jax.tree.structure(outputs)


class Repeatable:
    """`over_cells` as a call that rereads `self.each` and `shared`, and overwrites its results."""

    def __init__(
        self, function: Any, static: Hashable, each: Any, shared: Any, *, fuse: bool = True
    ) -> None:
        leaves, tree = jax.tree.flatten((each, shared))
        leaves, own = [np.asarray(leaf) for leaf in leaves], cast(Any, jax.tree.structure(each))
        avals = [(x.shape[k < own.num_leaves :], x.dtype) for k, x in enumerate(leaves)]
        bind, width, self._outputs = _compiled(function, static, fuse, tree, *avals)
        self._count, room = len(leaves[0]), max(len(leaves[0]), width)
        varying = [laid_out(leaves[k], self._count, room, *avals[k]) for k in range(own.num_leaves)]
        self.each = own.unflatten(x[: self._count] for x in varying)
        self._run = bind(room, varying, leaves[own.num_leaves :])

    def __call__(self) -> Any:
        check_wanted()
        return self._outputs.unflatten([x[: self._count] for x in self._run()])


def over_cells(
    function: Callable[..., Any], static: Hashable, each: Any, shared: Any, *, fuse: bool = True
) -> Any:
    """`function(static, each, shared)` for every row of the arrays in `each`, in float64."""
    return Repeatable(function, static, each, shared, fuse=fuse)()
