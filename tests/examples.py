"""Models written as users write them, and small helpers, for use across the tests."""

import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxleslie as jl

ROOT = Path(__file__).parents[1]
LESLIE = np.array([[0, 4, 3], [0.5, 0, 0], [0, 0.25, 0]])  # λ = 1.5, R₀ = 2.375
EGGS = np.array([0, 0, 26, 46, 110, 307, 798, 1166, 1570, 1760, 1980, 2090, 2130, 2190, 2590.0])


def words(variable):
    """A coded variable as words, by its CF attributes alone."""
    names = dict(zip(variable.flag_values, variable.flag_meanings.split(), strict=True))
    return np.vectorize(names.get, otypes=[object])(variable.values).tolist()


def printed(found, text):
    """Equal to the digits of each printed number."""
    for value, digits in zip(np.ravel(found), text.split(), strict=True):
        mantissa, _, power = digits.partition("e")
        last = 10.0 ** (int(power or 0) - len(mantissa.partition(".")[2]))
        assert abs(value - float(digits)) <= 0.51 * last, (value, digits)


def columns(table):
    return {
        name: np.array([row[k] for row in table["rows"]]) for k, name in enumerate(table["columns"])
    }


def python(code, *arguments, **options):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def _bass_step(n, p):
    spawn, alive = EGGS @ n, jnp.exp(-p["z"] * np.arange(15))
    recruits = jnp.exp(p["ln_alpha"] - p["beta"] * spawn) * spawn / (EGGS @ alive)
    return jnp.concatenate([recruits[None], jnp.exp(-p["z"]) * n[:-1]])


def bass_by_hand():
    return jl.Model(_bass_step, {"ln_alpha": 2.708, "z": 1.5, "beta": 1.0}, np.ones(15))


def bass_equilibrium(ln_alpha, z):
    alive = np.exp(-z * np.arange(15))
    return alive * ln_alpha / (EGGS @ alive)


def bass_radius(ln_alpha, z):
    """From the characteristic equation, with no Jacobian."""
    weights = EGGS * np.exp(-z * np.arange(15))
    return np.abs(np.roots([1, *((ln_alpha - 1) * weights / weights.sum())])).max()


def ricker():
    return jl.Model(lambda n, p: n * jnp.exp(p["r"] * (1 - n / p["K"])), {"r": 1.5, "K": 1}, [0.3])


def allee():
    """Equilibria solve a N = 1 + N², so they are born in a fold at a = 2, N = 1."""
    return jl.Model(lambda n, p: p["a"] * n**2 / (1 + n**2), {"a": 3.0}, [0.5])


def delayed_logistic():
    return jl.Model(
        lambda n, p: jnp.stack([p["r"] * n[0] * (1 - n[1]), n[0]]), {"r": 1.9}, [0.4, 0.4]
    )


def henon():
    def step(n, p):
        return jnp.stack([1 + n[1] - p["a"] * n[0] ** 2, p["b"] * n[0]])

    return jl.Model(step, {"a": 1.4, "b": 0.3}, [0.1, 0.1])


def competitors():
    def step(n, p):
        crowding = jnp.stack([n[0] + p["a12"] * n[1], n[1] + p["a21"] * n[0]])
        return n * jnp.exp(jnp.stack([p["r1"], p["r2"]]) * (1 - crowding))

    return jl.Model(step, {"r1": 1.0, "r2": 1.4, "a12": 0.5, "a21": 0.3}, [0.1, 0.1])


def post_reproductive():
    """Two breeding ages, then four that do not breed: zero is a defective eigenvalue."""

    def step(n, p):
        births = p["f"] * (n[0] + n[1]) * jnp.exp(-(n[0] + n[1]))
        return jnp.concatenate([births[None], p["s"] * n[:-1]])

    return jl.Model(step, {"f": 9.0, "s": 0.8}, np.ones(6))


def staged_competitors():
    """Each has R₀ = b / 1.2 and alone has ln R₀ adults, which the other feels as `a` of its own."""

    def step(n, p):
        young, adults = n[::2], n[1::2]
        births = jnp.stack([p["b1"], p["b2"]]) * adults * jnp.exp(-adults - p["a"] * adults[::-1])
        return jnp.stack([births, 0.5 * young + 0.4 * adults], axis=1).ravel()

    return jl.Model(step, {"b1": 5.0, "b2": 4.0, "a": 0.5}, [1, 0.5, 0.8, 0.6])
