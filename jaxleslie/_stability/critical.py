"""The first change of stability along a parameter, as a differentiable function of the others.

It scans and bisects as `boundary` does, in one loop that `jit` can take, and has the same blind
spots. The slopes follow from holding the radius at 1.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._common.codes import Status
from .._equilibria.implicit import Locator, linearised
from .._equilibria.spectra import MARGIN
from .._model.arguments import held_unless
from .._model.dynamics import Dynamics, Params
from .._numerics.eigenpair import dominant_size
from .bracket import MAX_BISECTIONS, UNKNOWN, Bracket, is_on_circle

MARGINS = {False: MARGIN, True: 1e-6}  # by is_float32: ten roundings of the radius, or more


def radius_at(dynamics: Dynamics, state: Array, params: Params) -> Array:
    return dominant_size(linearised(dynamics, state, params)[1])


class _Progress(NamedTuple):
    scanned: Array
    halvings: Array  # −1 until the scan meets a change
    bracket: Bracket  # until then, the last stable value and the last other one; or NaN
    state: Array  # at the stable end
    radius: Array


@partial(jax.jit, static_argnums=1)
def first_change(locator: Locator, along: str, params: Params, scan: Array) -> tuple[Array, Array]:
    """The last stable value at the first change, and the equilibrium there; NaN without one."""
    margin = MARGINS[scan.dtype == np.float32]

    # One loop scans and then bisects, so the solver is compiled only once.
    def advance(at: _Progress) -> _Progress:
        is_scanning, (inside, outside, _) = at.halvings < 0, at.bracket
        value = jnp.where(is_scanning, scan[at.scanned], at.bracket.middle)
        state, status = locator(here := {**params, along: value})
        radius = dominant_size(jax.jacfwd(locator.form.step(here, locator.numbers))(state))
        radius = jnp.where(status == Status.OK, radius, np.nan)
        is_silent = jnp.isin(status, np.array([*UNKNOWN, Status.INVALID_PARAMETERS], np.int8))
        is_known = jnp.where(status == Status.OK, abs(radius - 1) > margin, ~is_silent)
        is_stable = (radius < 1) & (is_known | ~is_scanning)
        outside = jnp.where(is_known & ~is_stable, value, outside)
        scanned = Bracket(jnp.where(is_stable, value, inside), outside, outside)
        halved = at.bracket.halved(radius, jnp.where(is_silent, Status.NOT_CONVERGED, status))
        bracket = Bracket(
            *(jnp.where(is_scanning, *ends) for ends in zip(scanned, halved, strict=True))
        )
        return _Progress(
            at.scanned + is_scanning,
            at.halvings + ~jnp.isnan(bracket.middle),
            bracket,
            jnp.where(is_stable, state, at.state),
            jnp.where(is_stable, radius, at.radius),
        )

    def goes_on(at: _Progress) -> Array:
        is_narrowing = at.bracket.is_open & (at.halvings < MAX_BISECTIONS)
        return jnp.where(at.halvings < 0, at.scanned < len(scan), is_narrowing)

    unknown = jnp.full((), np.nan, scan.dtype)
    first = _Progress(
        jnp.array(0), jnp.array(-1), Bracket(*[unknown] * 3), locator.start.positive, unknown
    )
    end = lax.while_loop(goes_on, advance, first)
    # Where the solver merely gave up, stability has not been shown to change.
    found = (end.halvings >= 0) & (is_on_circle(end.radius) | end.bracket.is_confirmed)
    return jnp.where(found, end.bracket.inside, np.nan), jnp.where(found, end.state, np.nan)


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
    own = jnp.where(is_on_circle(radius), gradient[along], np.nan)
    return {name: -slope / own for name, slope in gradient.items() if name != along}


@partial(jax.jit, static_argnums=(0, 1))
def with_implicit_slopes(
    dynamics: Dynamics, along: str, value: Array, state: Array, params: Params
) -> Array:
    found = ~jnp.isnan(value)
    return jnp.where(
        found, _on_boundary(dynamics, along, value, state, held_unless(found, params)), np.nan
    )
