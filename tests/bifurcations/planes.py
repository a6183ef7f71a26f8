"""Models with known curves, and helpers to read them from a result."""

import jax.numpy as jnp
import numpy as np

import jaxleslie as jl
from tests.examples import words


def cod(unit=(1.0, 1.0)):
    """The cod of MatContM's test runs, with each class counted in any unit."""

    def step(n, p):
        young, old = n / np.array(unit)
        following = [
            p["F"] * jnp.exp(-p["B1"] * old) * old + 0.5 * jnp.exp(-p["B2"] * old) * young,
            0.5 * jnp.exp(-p["B3"] * old) * young + (1 - p["m2"]) * old,
        ]
        return jnp.stack(following) * np.array(unit)

    return jl.Model(step, {"F": 120, "m2": 0.9, "B1": 1, "B2": 1, "B3": 1}, [1, 1])


def two_ages():
    def step(n, p):
        return jnp.stack([p["f"] * n.sum() * jnp.exp(-n.sum()), p["p"] * n[0]])

    return jl.Model(step, {"f": 10, "p": 0.5}, [1, 1])


def generalized_henon(**options):
    def step(n, p):
        x, y = n
        return jnp.stack([y, p["a"] - p["b"] * x - y**2 + 0.5 * x * y + 0.1 * y**3])

    return jl.Model(step, {"a": 0, "b": 0}, [0.1, 0.1], **options)


def curves(model, params=None, periods=(), **bounds):
    return jl.bifurcation_curves(
        model, params, along=tuple(bounds), bounds=tuple(bounds.values()), periods=periods
    )


def listed(result):
    return list(zip(result.period.values.tolist(), words(result.kind), strict=True))


def of_kind(result, kind, period=1):
    rows = [k for k, sort in enumerate(listed(result)) if sort == (period, kind)]
    return [result.isel(curve=k).dropna("point", subset=["angle"]) for k in rows]


def special(result):
    """Each special point by its name, which must be unique."""
    names = words(result.special_kind) if result.sizes["special"] else []
    assert len(set(names)) == len(names), names
    return {name: result.isel(special=k) for k, name in enumerate(names)}


def end_at(curve, name, value):
    """A curve's end lies exactly on the bound at which it stops."""
    (end,) = np.flatnonzero(curve.value.sel(parameter=name).values == value)
    return curve.isel(point=end)
