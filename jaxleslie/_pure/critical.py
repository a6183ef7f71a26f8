"""The first change of stability along a parameter, as a differentiable function of the others."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._analyses.boundary import FAILURES_SPAN, NEAR_CIRCLE, UNKNOWN, scan_values
from .._analyses.equilibrium import Branch
from .._analyses.stability import MARGIN
from .._checks import check_count
from .._codes import Status
from .._model.dynamics import Dynamics, Params
from .._model.model import Model, check_along, check_parameter_is_scalar
from .._numerics.eigenpair import dominant_size
from .arguments import held_unless, is_traced, one_lane, parameters
from .equilibrium import Locator, linearised

SECTIONS = 16  # each round of refinement narrows the bracket fifteen-fold
ROUNDS = 13


def radius_at(dynamics: Dynamics, state: Array, params: Params) -> Array:
    return dominant_size(linearised(dynamics, state, params)[1])


def _is_on_circle(radius: Array) -> Array:
    return jnp.abs(radius - 1) < (NEAR_CIRCLE if radius.dtype == np.float64 else NEAR_CIRCLE**0.5)


@partial(jax.jit, static_argnums=1)
def _locate(locator: Locator, along: str, params: Params, scan: Array) -> tuple[Array, Array]:
    """The last stable value at the first change, and the equilibrium there; NaN without one."""
    dynamics = locator.dynamics
    margin = MARGIN if scan.dtype == np.float64 else 1e-6

    def probe(values: Array) -> tuple[Array, Array]:
        """The radius is infinite where there is no equilibrium, and NaN where nothing is known."""
        state, status = locator({**one_lane(params), along: values})
        is_silent = jnp.isin(status, np.array([*UNKNOWN, Status.INVALID_PARAMETERS], np.int8))

        def radius(n: Array, value: Array) -> Array:
            return dominant_size(jax.jacfwd(dynamics.at)(n, {**params, along: value}))

        missing = jnp.where(is_silent, np.nan, np.inf)
        return jnp.where(status == Status.OK, jax.vmap(radius)(state.T, values), missing), state.T

    # One loop does the scan and then the refinement, so the solver is compiled only once.
    rows = -(-len(scan) // SECTIONS)
    padded = jnp.pad(scan, (0, rows * SECTIONS - len(scan)), mode="edge")

    def first_change(radii: Array) -> tuple[Array, Array, Array]:
        known = jnp.abs(radii - 1) > margin
        previous = (
            jnp.roll(lax.cummax(jnp.where(known, jnp.arange(len(radii)), -1)), 1).at[0].set(-1)
        )
        changes = known & (previous >= 0) & ((radii < 1) != (radii[previous] < 1))
        right = jnp.argmax(changes)
        pair = padded[jnp.stack([previous[right], right])]
        inside, outside = jnp.where(radii[right] < 1, pair[::-1], pair)
        return inside, outside, jnp.any(changes)

    def advance(k: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        radii, inside, outside = carry[:3]
        inside, outside = jnp.where(
            k == rows, jnp.stack(first_change(radii)[:2]), jnp.stack([inside, outside])
        )
        sections = jnp.linspace(inside, outside, SECTIONS)
        values = jnp.where(
            k < rows, lax.dynamic_slice(padded, (k * SECTIONS,), (SECTIONS,)), sections
        )
        radius, state = probe(values)
        radii = jnp.where(k < rows, lax.dynamic_update_slice(radii, radius, (k * SECTIONS,)), radii)
        beyond = jnp.maximum(jnp.argmin((radius < 1).at[-1].set(False)), 1)
        is_changed = radius >= 1
        certain = jnp.where(jnp.any(is_changed), values[jnp.argmax(is_changed)], carry[3])
        return (
            radii,
            values[beyond - 1],
            values[beyond],
            certain,
            state[beyond - 1],
            radius[beyond - 1],
        )

    first = (jnp.zeros_like(padded), scan[0], scan[0], scan[0], locator.initial, scan[0])
    radii, inside, _, certain, state, radius = lax.fori_loop(0, rows + ROUNDS, advance, first)
    # Where the solver merely gave up, stability has not been shown to change.
    span = FAILURES_SPAN if scan.dtype == np.float64 else FAILURES_SPAN**0.4
    is_shown = _is_on_circle(radius) | (jnp.abs(certain - inside) <= span * jnp.abs(inside))
    found = first_change(radii)[2] & is_shown
    return jnp.where(found, inside, np.nan), jnp.where(found, state, np.nan)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _on_boundary(
    dynamics: Dynamics, along: str, value: Array, state: Array, params: Params
) -> Array:
    return value


@_on_boundary.defjvp
def _on_boundary_jvp(
    dynamics: Dynamics, along: str, primals: Any, tangents: Any
) -> tuple[Array, Array]:
    value, (_, state, params) = _on_boundary(dynamics, along, *primals), primals
    slopes = boundary_slopes(dynamics, along, state, {**params, along: value})
    return value, sum((jnp.vdot(slopes[k], tangents[2][k]) for k in slopes), jnp.zeros_like(value))


def boundary_slopes(dynamics: Dynamics, along: str, state: Array, params: Params) -> Params:
    """How the critical value moves with each other parameter, holding the radius at 1.

    At a fold or a transcritical point both partial derivatives are ill-conditioned, but by the
    same factor, which cancels. Where the radius jumps across 1 there is no such slope.
    """
    radius, gradient = jax.value_and_grad(radius_at, argnums=2)(dynamics, state, params)
    own = jnp.where(_is_on_circle(radius), gradient[along], np.nan)
    return {name: -slope / own for name, slope in gradient.items() if name != along}


@partial(jax.jit, static_argnums=(0, 1))
def _differentiable(
    dynamics: Dynamics, along: str, value: Array, state: Array, params: Params
) -> Array:
    found = ~jnp.isnan(value)
    return jnp.where(
        found, _on_boundary(dynamics, along, value, state, held_unless(found, params)), np.nan
    )


def critical_value(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    along: str,
    bounds: tuple[Any, Any],
    points: int = 256,
    branch: Branch = "largest",
) -> Array:
    """The lowest value of ``along`` within ``bounds`` at which stability changes, or NaN.

    Losing or gaining the positive equilibrium counts as a change. A window narrower than the
    spacing of the ``points`` scanned values can be missed. `stability_boundary` finds every
    change, and names it. Where the radius jumps across 1, at a kink, the derivative is NaN.
    """
    values, points = parameters(model, params), check_count(points, "points", 2, 10**5)
    if is_traced(bounds):
        check_parameter_is_scalar(model, along)
        scan = jnp.linspace(bounds[0], bounds[1], points, dtype=float)
    else:
        scan = jnp.asarray(scan_values(check_along(model, along, bounds), points), dtype=float)
    locator = Locator.of(model, branch, "critical_value")
    value, state = _locate(locator, along, *lax.stop_gradient((values, scan)))
    return _differentiable(locator.dynamics, along, value, state, values)
