"""The forms in which one cell's Jacobian is held."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def reordered(array: Array, order: tuple[int, ...] | np.ndarray, axis: int = 0) -> Array:
    is_same = list(order) == list(range(array.shape[axis]))
    return array if is_same else jnp.take(array, np.array(order), axis, mode="clip")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Dense:
    matrix: Array
    is_hessenberg: bool = field(default=False, metadata={"static": True})

    def scaled(self, left: Array, right: Array) -> Self:
        """diag(left) · J · diag(right)."""
        return replace(self, matrix=self.matrix * right[None] * left[:, None])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LowRank:
    """A lower bidiagonal matrix plus `columns @ rows`, with the classes taken in `order`.

    A Leslie matrix has rank one, for its first row. Each shared total that crowds adds one.
    """

    diagonal: Array | None  # None if it is zero throughout
    below: Array  # by row, so the first is zero
    columns: Array  # (classes, rank)
    rows: Array  # (rank, classes)
    order: tuple[int, ...] = field(metadata={"static": True})

    def scaled(self, left: Array, right: Array) -> Self:
        left, right = reordered(left, self.order), reordered(right, self.order)
        return replace(
            self,
            diagonal=None if self.diagonal is None else self.diagonal * right * left,
            below=self.below * jnp.concatenate([right[-1:], right[:-1]]) * left,
            columns=self.columns * left[:, None],
            rows=self.rows * right[None],
        )


@dataclass(frozen=True)
class Operator:
    """A large matrix, known by its products. Where iteration fails, it `may_be_formed`."""

    apply: Callable[[Array], Array]
    may_be_formed: bool = True

    def scaled(self, left: Array, right: Array) -> Self:
        return replace(self, apply=lambda vector: left * self.apply(right * vector))


Jacobian = Dense | LowRank | Operator
