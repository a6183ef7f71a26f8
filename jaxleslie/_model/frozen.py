"""A user's function, traced once in each precision and never run again.

Compiled kernels are shared between functions with equal fingerprints. That is only safe if a
function cannot change afterwards, as a Python one does when a global that it reads is edited.
"""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .fingerprint import fingerprint
from .tracing import trace, trace_in


class Traced:
    """Identified by what it computes."""

    fingerprint: str

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Traced) and other.fingerprint == self.fingerprint


def _in_float32(example: Any) -> Any:
    return example.update(dtype=np.float32) if example.dtype == np.float64 else example


class Frozen(Traced):
    """`examples` are float64 stand-ins for the arguments; `names` are the parameters that exist."""

    def __init__(
        self, function: Callable[..., Any], *examples: Any, what: str, names: Iterable[str]
    ) -> None:
        self._recipe = (function, examples, what, list(names))
        double, self.outputs = trace(function, *examples, what=what, names=names)
        single = trace_in(np.float32, function, *jax.tree.map(_in_float32, examples))[0]
        self.jaxprs: dict[Any, Any] = {np.float64: double, np.float32: single}
        structure = jax.tree.structure(self.outputs)

        def evaluate(*arguments: Any) -> Any:
            traced = double if jnp.result_type(float) == np.float64 else single
            leaves = zip(jax.tree.leaves(arguments), traced.in_avals, strict=True)
            flat = [jnp.asarray(leaf, dtype=aval.dtype) for leaf, aval in leaves]
            return jax.tree.unflatten(
                structure, jax.core.eval_jaxpr(traced.jaxpr, traced.consts, *flat)
            )

        self._evaluate = jax.jit(evaluate, inline=True)
        self.fingerprint = fingerprint(str(jax.tree.structure(examples)), str(structure), double)

    def __call__(self, *arguments: Any) -> Any:
        return self._evaluate(*arguments)

    def __reduce__(self) -> Any:
        return _thaw, (self._recipe, self.fingerprint)


def _thaw(recipe: Any, expected: str) -> Frozen:
    function, examples, what, names = recipe
    frozen = Frozen(function, *examples, what=what, names=names)
    if frozen.fingerprint != expected:
        raise ValueError(
            f"{what.capitalize()} computes something else here than where its model was built. "
            "Build the model again after editing its constants, and use one JAX version "
            "throughout."
        )
    return frozen
