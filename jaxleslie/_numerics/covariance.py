"""The stationary covariance of a linear map with noise, Σ = J Σ Jᵀ + Q, by doubling."""

from jax import Array, lax


def accumulated(jacobian: Array, kicks: Array, doublings: int) -> tuple[Array, Array]:
    """Σ after 2^`doublings` steps from rest, and that power of J, which vanishes if J is stable."""

    def double(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        total, power = carry
        return total + power @ total @ power.T, power @ power

    return lax.fori_loop(0, doublings, double, (kicks, jacobian))
