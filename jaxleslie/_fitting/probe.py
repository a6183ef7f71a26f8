"""The model and its observation at many states and parameters at once, from NumPy."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from .._engine.host_kernel import over_cells
from .scheme import Scheme


class Probed(NamedTuple):
    following: np.ndarray  # (cells, classes), a step later
    expected: np.ndarray  # (cells, columns), of the state itself
    following_change: np.ndarray
    expected_change: np.ndarray


def _probed(scheme: Scheme, each: Any, shared: Any) -> Any:
    (point, change, time), (fixed, sums) = each, shared

    def both(state: Any, params: Any) -> Any:
        params = fixed | params
        return scheme.step(state, params, time), scheme.expected(state, params, sums)

    return jax.jvp(both, point, change)


class Probe:
    """The parameters in `varying` may differ between cells."""

    def __init__(self, scheme: Scheme, values: Mapping[str, Any], sums: Any, free: Any) -> None:
        self.scheme, self.values, self._sums = scheme, values, sums
        self.varying = [name for name, shape in scheme.shapes.items() if name in free or not shape]

    def __call__(
        self,
        states: np.ndarray,
        params: Mapping[str, Any],
        times: Any = 0,
        state_change: Any = 0.0,
        changes: Mapping[str, Any] | None = None,
    ) -> Probed:
        def filled(given: Mapping[str, Any]) -> dict[str, np.ndarray]:
            shapes = self.scheme.shapes
            return {
                name: np.broadcast_to(given.get(name, 0.0), (len(states), *shapes[name]))
                for name in self.varying
            }

        point = (states, filled({**self.values, **params}))
        change = (np.broadcast_to(state_change, states.shape), filled(changes or {}))
        each = (point, change, np.broadcast_to(times, len(states)).astype(np.int32))
        fixed = {name: value for name, value in self.values.items() if name not in self.varying}
        values, slopes = over_cells(_probed, self.scheme, each, (fixed, self._sums))
        return Probed(*values, *slopes)
