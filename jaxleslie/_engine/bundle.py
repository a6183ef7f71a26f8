"""Many small values as one argument of each type, since every argument costs a transfer."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import numpy as np


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Bundle:
    arrays: dict[str, Any]
    structure: Any = field(metadata={"static": True})
    leaves: tuple[tuple[str, tuple[int, ...]], ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, tree: Any) -> Self:
        values, structure = jax.tree.flatten(tree)
        by_type: dict[str, list[np.ndarray]] = {}
        for value in values:
            by_type.setdefault(value.dtype.char, []).append(value.ravel())
        arrays = {kind: np.concatenate(parts) for kind, parts in by_type.items()}
        return cls(arrays, structure, tuple((value.dtype.char, value.shape) for value in values))

    def opened(self) -> Any:
        taken, values = dict.fromkeys(self.arrays, 0), []
        for kind, shape in self.leaves:
            start, taken[kind] = taken[kind], taken[kind] + math.prod(shape)
            values.append(self.arrays[kind][start : taken[kind]].reshape(shape))
        return jax.tree.unflatten(self.structure, values)
