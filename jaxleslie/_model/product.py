"""A sum of products that leaves some terms out, even where they would be NaN.

It is a primitive so that it stays one operation under `jvp` and `vmap`. The compiler then visits
only the terms that are kept, and XLA can use its own matrix product.
"""

import math
from dataclasses import dataclass
from string import ascii_letters
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

LONG_SUM = 32  # from here on a product of two matrices beats a masked loop


@dataclass(frozen=True)
class Mask:
    """A boolean array that can be a primitive's parameter."""

    sizes: tuple[int, ...]
    bits: bytes

    @classmethod
    def of(cls, array: np.ndarray) -> Self:
        return cls(array.shape, np.packbits(array).tobytes())

    @property
    def array(self) -> np.ndarray:
        bits = np.unpackbits(np.frombuffer(self.bits, np.uint8), count=math.prod(self.sizes))
        return bits.astype(bool).reshape(self.sizes)


def masked_product(a: Any, b: Any, keep: np.ndarray, axes: tuple[int, ...] = ()) -> Array:
    """`where(keep, a * b, 0).sum(axes, keepdims=True)`, if `a` or `b` is 0 where `keep` is not.

    The operands have one type and rank, and `axes` count from the end.
    """
    return _product.bind(a, b, keep=Mask.of(keep), axes=axes)


def _result(a: Any, b: Any, *, keep: Mask, axes: tuple[int, ...]) -> Any:
    full = np.broadcast_shapes(a.shape, b.shape, keep.sizes)
    shape = tuple(1 if k - len(full) in axes else size for k, size in enumerate(full))
    return jax.core.ShapedArray(shape, a.dtype)


def _evaluate(a: Array, b: Array, *, keep: Mask, axes: tuple[int, ...]) -> Array:
    def term_by_term() -> Array:
        mask = keep.array.reshape((1,) * (a.ndim - len(keep.sizes)) + keep.sizes)
        return jnp.where(mask, jnp.multiply(a, b), 0).sum(axes, keepdims=True)

    are_matrices = np.greater(a.shape, b.shape).any() and np.less(a.shape, b.shape).any()
    if not are_matrices or math.prod(min(a.shape[k], b.shape[k]) for k in axes) < LONG_SUM:
        return term_by_term()
    letters = ascii_letters[: a.ndim]
    kept = "".join(letter for k, letter in enumerate(letters) if k - a.ndim not in axes)
    quick = jnp.einsum(f"{letters},{letters}->{kept}", a, b, precision="highest")
    quick = jnp.expand_dims(quick, axes)
    return lax.cond(jnp.isnan(quick).any(), term_by_term, lambda: quick)


def _transpose(cotangent: Any, a: Any, b: Any, *, keep: Mask, axes: Any) -> list[Any]:
    if type(cotangent) is ad.Zero:
        return [None, None]
    is_first = ad.is_undefined_primal(a)
    shape, other = (a.aval.shape, b) if is_first else (b.aval.shape, a)
    shared = tuple(k - len(shape) for k, size in enumerate(shape) if size == 1)
    pulled = jnp.broadcast_to(_product.bind(cotangent, other, keep=keep, axes=shared), shape)
    return [pulled, None] if is_first else [None, pulled]


def _batch(operands: Any, places: Any, **params: Any) -> tuple[Array, int]:
    leading = (
        jnp.expand_dims(x, 0) if place is None else jnp.moveaxis(x, place, 0)
        for x, place in zip(operands, places, strict=True)
    )
    return _product.bind(*leading, **params), 0


_product = core.Primitive("masked_product")
_product.def_abstract_eval(_result)
_product.def_impl(jax.jit(_evaluate, static_argnames=("keep", "axes")))
mlir.register_lowering(_product, mlir.lower_fun(_evaluate, multiple_results=False))
ad.defjvp(
    _product,
    lambda tangent, _, b, **params: _product.bind(tangent, b, **params),
    lambda tangent, a, _, **params: _product.bind(a, tangent, **params),
)
ad.primitive_transposes[_product] = _transpose
batching.primitive_batchers[_product] = _batch
