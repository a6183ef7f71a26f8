"""Floating-point precision, set for one thread and never globally."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np


@contextmanager
def precision(dtype: Any) -> Iterator[None]:
    """Compute in this precision. By default a GPU would round matrix products further."""
    with jax.enable_x64(dtype == np.float64), jax.default_matmul_precision("highest"):
        yield
