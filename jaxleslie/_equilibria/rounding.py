"""Measures how many digits a step has at one state.

A value such as 1 − exp(−x) is mere noise for tiny x, but its derivative stays right. So the change
in the step over a short way is held against the integral of its derivative.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.step_map import StepMap, traced_once
from .fixed_point import Frame, limits, sizes

PLACES = (-2, -1, 1, 1.5)  # in probes: an interval on either side, the first twice as wide
IN_PROPORTION = 0.01  # how near 2 the ratio of their misses is, if a term did not change at all


@traced_once
def rounding_error(step: StepMap, state: Array, frame: Frame, along: Array) -> tuple[Array, Array]:
    """The relative error of the worst class, as seen on either side: the lesser, and the greater.

    A kink at or near the state can inflate only the greater.
    """
    limit = limits(state.dtype)
    places = np.array(PLACES, state.dtype) * limit.probe
    values, slopes = lax.map(lambda place: step.push(state + place * along, along), places)
    widths = np.diff(places)[::2, None]
    missed = values[1::2] - values[::2] - widths / 2 * (slopes[1::2] + slopes[::2])
    scale = sizes(step, abs(values[0]), frame) + abs(slopes[0]) + limit.floor * step.total(state)
    errors = jnp.where(missed == 0, 0, abs(missed) / scale[None])
    # A term too coarse to change at all is missed in proportion to the width, and may be all error.
    is_flat = (abs(missed[0] / missed[1] - 2) < IN_PROPORTION) & (errors[1] > 10 * limit.noise)
    errors = jnp.max(jnp.where(is_flat[None], errors / widths, errors), axis=1)
    return jnp.fmin(*errors), jnp.fmax(*errors)
