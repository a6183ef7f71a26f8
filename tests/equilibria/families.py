"""Seeded random models with known equilibria, and a check that uses NumPy alone.

A step takes its array module. Classes lie along the first axis, and under NumPy cells along the
last. Most families choose the equilibrium first, and then rates that have it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr

import jaxleslie as jl
from tests.examples import words

CLAIMS = ("ok", "cannot_persist", "partly_extinct", "grows_without_bound")


class Sample(NamedTuple):
    step: Callable[..., Any]
    params: dict[str, np.ndarray]
    initial: Any
    largest: np.ndarray  # the equilibrium of the largest total; NaN if there is none
    otherwise: Any = "cannot_persist"
    signed: Any = False
    conserved: Any = None  # weights (totals, classes, cells)
    may_be_larger: bool = False  # the known equilibrium need not be the largest


def decades(rng, low, high, shape):
    return 10 ** rng.uniform(low, high, shape)


def times(matrix, n):
    return (matrix * n[None]).sum(1)


def _beside_one(rng, count, most):
    """R₀: a quarter below 1, and both sides from 10⁻⁵ of it outwards."""
    above, below = 1 + decades(rng, -5, most, count), 1 / (1 + decades(rng, -5, 2, count))
    return np.where(rng.random(count) < 0.25, below, above)


def _skellam_root(r0):
    x = r0.copy()
    for _ in range(60):
        x -= (x + r0 * np.expm1(-x)) / (1 - r0 * np.exp(-x))
    return x


# Births as a share of R₀ at the density x; the largest x at which they replace deaths; and the
# most decades of R₀.
RESPONSES = {
    "ricker": (lambda x, xp: xp.exp(-x), np.log, 6),
    "hassell": (lambda x, xp: (1 + x) ** -2.5, lambda r0: np.expm1(np.log(r0) / 2.5), 6),
    "skellam": (lambda x, xp: (1 - xp.exp(-x)) / x, _skellam_root, 3),
    "logistic": (lambda x, xp: 1 - x, lambda r0: 1 - 1 / r0, 7),
    "allee": (lambda x, xp: 2 * x / (1 + x**2), lambda r0: r0 + np.sqrt(r0**2 - 1), 3),
    "narrow allee": (
        lambda x, xp: 2 * x**3 / (1 + x**6),
        lambda r0: np.cbrt(r0 + np.sqrt(r0**2 - 1)),
        3,
    ),
}


def staged(response, spread, rng, count, size=6):
    """Stages that linger; the last ones often never breed. Units span twice `spread` decades."""
    share, density, most = RESPONSES[response]

    def step(n, p, xp):
        births = share((p["w"] * n).sum(0), xp) * (p["f"] * n).sum(0)
        return xp.concatenate([births[None], p["s"] * n[:-1]]) + p["stay"] * n

    shape, r0 = (size, count), _beside_one(rng, count, most)
    s = rng.uniform(0.05, 1, shape) * (np.arange(size) < size - 1)[:, None]
    stay = (1 - s) * rng.random(shape) * (rng.random(shape) < 0.8)
    units = decades(rng, -spread, spread, shape) * decades(rng, -spread, spread, count)
    s = s[:-1] * units[1:] / units[:-1]
    alive = np.cumprod(np.vstack([np.ones(count), s]) / (1 - stay), axis=0)
    f = (
        rng.random(shape) * (rng.random(shape) < 0.3)
        + np.eye(size)[:, rng.integers(size, size=count)]
    )
    f, w = f / units, decades(rng, -4, 1, count) * rng.random(shape) ** 6 / units
    params = {"s": s, "stay": stay, "w": w, "f": f * r0 / (f * alive).sum(0)}
    largest = np.where(r0 > 1, alive * density(r0) / (w * alive).sum(0), np.nan)
    return Sample(step, params, np.ones(size), largest)


def crowded(rng, count, size=4):
    """Each age feels its own mix of the others, which can give several equilibria."""

    shape = (size, size, count)
    crowding = decades(rng, -4, -1, shape) * (rng.random(shape) < 0.35) + 1e-4
    n, f = np.zeros((size, count)), rng.uniform(0.3, 3, (size, count))
    n[0] = decades(rng, 0, 2, count)
    for _ in range(400):
        n[1:] += 0.1 * (0.95 * np.exp(-times(crowding, n))[1:] * n[:-1] - n[1:])
    # Survival near 0.95, and fertility, that make this state an equilibrium exactly.
    s = n[1:] / n[:-1] * np.exp(times(crowding, n))[1:]
    f *= n[0] * np.exp(times(crowding, n))[0] / (f * n).sum(0)

    def step(n, p, xp):
        spared = xp.exp(-times(p["W"], n))
        return spared * xp.concatenate([(p["f"] * n).sum(0)[None], p["s"] * n[:-1]])

    return Sample(step, {"W": crowding, "f": f, "s": s}, np.full(size, 10), n, may_be_larger=True)


def self_limited(rng, count, size=4):
    """Births feel every stage. Any stage can become any other, if that one has room for it."""
    n, crowding = decades(rng, -2, 4, (size, count)), rng.uniform(0, 3, (2, size, count))
    rates = rng.random((size, size, count)) * (rng.random((size, size, count)) < 0.6)
    rates += 0.1 * np.roll(np.eye(size), 1, axis=0)[..., None]

    def step(n, p, xp):
        felt = xp.concatenate([(p["c"] * n).sum(0)[None], (p["own"] * n)[1:]])
        return xp.exp(-felt) * times(p["A"], n)

    params = {"A": rates * n[:, None] / n[None], "c": crowding[0] / n, "own": crowding[1] / n}
    params["A"] *= (n / step(n, params, np))[:, None]
    return Sample(step, params, np.ones(size), n)


def competitors(rng, count, species=3):
    """Young and adults of each. Adults solve a linear system, so there is one candidate."""

    def step(n, p, xp):
        young, adults = n[:species], n[species:]
        births = p["b"] * adults * xp.exp(-times(p["A"], adults))
        return xp.concatenate([births, p["s"] * young + p["stay"] * adults])

    shape, own = (species, count), np.eye(species)[..., None]
    effect = np.where(own, 1, rng.uniform(0, 1.6, (species, *shape)) * rng.random(count))
    effect = effect * decades(rng, -4, 1, shape)[None]
    log_r0, s, stay = rng.uniform(-0.7, 3, shape), rng.uniform(0.05, 1, shape), rng.random(shape)
    adults = np.linalg.solve(effect.transpose(2, 0, 1), log_r0.T[..., None])[..., 0].T
    largest = np.where((adults > 0).all(0), np.vstack([adults * (1 - stay) / s, adults]), np.nan)
    params = {"b": np.exp(log_r0) * (1 - stay) / s, "A": effect, "s": s, "stay": stay}
    otherwise = np.where((log_r0 > 0).any(0), "partly_extinct", "cannot_persist")
    return Sample(step, params, np.ones(2 * species), largest, otherwise)


def parasitoids(rng, count):
    """Written with 1 − exp, which has no digits left when parasitoids are rare."""

    def step(n, p, xp):
        escape = xp.exp(-p["a"] * n[1])
        hosts = n[0] * xp.exp(p["r"] * (1 - n[0] / p["K"])) * escape
        return xp.stack([hosts, p["c"] * n[0] * (1 - escape)])

    r, a, c = rng.uniform(0.2, 3, count), decades(rng, -4, 0, count), decades(rng, -1, 1, count)
    x = r * decades(rng, -4, -0.01, count)
    hosts, invades = x / (a * c * -np.expm1(-x)), rng.random(count) < 0.6
    capacity = np.where(
        invades, hosts / (1 - x / r), 1 / (a * c * (1 + decades(rng, -4, 1, count)))
    )
    largest = np.where(invades, [hosts, x / a], np.nan)
    return Sample(step, {"r": r, "a": a, "c": c, "K": capacity}, [5, 1], largest, "partly_extinct")


def pack_hunters(rng, count):
    """Predators that hunt better together may persist where they cannot invade."""

    def step(n, p, xp):
        prey, pack = n[0], n[1]
        attack = p["a"] * (1 + p["b"] * pack)
        growth = [p["r"] * (1 - prey / p["K"]) - attack * pack, p["c"] * attack * prey - p["d"]]
        return n * xp.exp(xp.stack(growth))

    r, d, c = rng.uniform(0.2, 2, count), rng.uniform(0.05, 1, count), rng.uniform(0.1, 1, count)
    a, needed = decades(rng, -3, 0, count), decades(rng, -0.5, 1, count)
    b, capacity = a / r * decades(rng, -1, 3, count), d / (c * a * needed)
    # With u = 1 + b · predators: u³ − u² − k u + k · needed = 0.
    k, companion = r * b / a, np.zeros((count, 3, 3))
    companion[:, 0], companion[:, 1:, :2] = np.column_stack([k**0, k, -k * needed]), np.eye(2)
    u = np.linalg.eigvals(companion).T
    u = np.where((u.imag == 0) & (u.real > 1), u.real, np.nan)
    states = np.stack([capacity * needed / u, (u - 1) / b])
    largest = states[:, np.nan_to_num(states.sum(0)).argmax(0), np.arange(count)]
    params = {"r": r, "K": capacity, "a": a, "b": b, "c": c, "d": d}
    return Sample(step, params, [10, 1], largest, "partly_extinct")


def epidemics(rng, count):
    """Closed populations of hosts and of vectors, each with its own fixed total."""

    def step(n, p, xp):
        s, i, r, clean, carrying = n
        new, bitten = p["a"] * s * carrying / 5000, p["b"] * clean * i / (s + i + r)
        cured, waned, cleared = p["g"] * i, p["w"] * r, p["m"] * carrying
        flows = [waned - new, new - cured, cured - waned, cleared - bitten, bitten - cleared]
        return n + xp.stack(flows)

    a, b, g, w, m = decades(rng, -2, -0.1, (5, count))
    i = (a * b - g * m) / (b * (a * (1 + g / w) + g))
    carrying = b * i / (b * i + m)
    shares = np.stack([1 - i - i * g / w, i, i * g / w, 5 * (1 - carrying), 5 * carrying])
    totals = np.array([[1, 1, 1, 0, 0], [0, 0, 0, 1, 1]])[..., None] * np.ones(count)
    return Sample(
        step,
        {"a": a, "b": b, "g": g, "w": w, "m": m},
        [990, 10, 0, 5000, 0],
        np.where(i > 0, 1000 * shares, np.nan),
        "partly_extinct",
        conserved=totals,
    )


def nutrients(rng, count):
    """The conserved total weighs algae by their quota, which is a parameter."""

    def step(n, p, xp):
        growth, loss = p["v"] * n[0] / (p["k"] + n[0]) * n[1], p["m"] * n[1]
        freed = p["d"] * n[2]
        return n + xp.stack([freed - p["q"] * growth, growth - loss, p["q"] * loss - freed])

    v, m, d = decades(rng, -2, -0.1, (3, count))
    k, q = decades(rng, 0, 2.5, count), decades(rng, -3, 0, count)
    free = np.where(v > m, k * m / (v - m), np.inf)
    algae = (80 + 2 * q - free) / (q + q * m / d)
    return Sample(
        step,
        {"v": v, "m": m, "d": d, "k": k, "q": q},
        [80, 2, 0],
        np.where(algae > 0, [free, algae, q * m * algae / d], np.nan),
        "partly_extinct",
        conserved=np.stack([q**0, q, q**0])[None],
    )


def traits(rng, count):
    """An Allee effect, and a trait whose best value shifts with density."""

    def step(n, p, xp):
        x, lag = p["w"] * n[0], p["best"] + p["shift"] * xp.log1p(p["w"] * n[0]) - n[1]
        fitness = p["R"] * 2 * x / (1 + x**2) * xp.exp(-(lag**2) / 2)
        return xp.stack([n[0] * fitness, n[1] + p["V"] * lag])

    r0, w = _beside_one(rng, count, 3), decades(rng, -4, 1, count)
    best, shift, x = rng.normal(0, 3, count), rng.normal(0, 1, count), r0 + np.sqrt(r0**2 - 1)
    params = {"R": r0, "w": w, "best": best, "shift": shift, "V": decades(rng, -2, 0.3, count)}
    return Sample(
        step, params, [50, 0.5], np.stack([x / w, best + shift * np.log1p(x)]), signed="n2"
    )


def log_abundances(rng, count, species=3):
    def step(x, p, xp):
        return x + p["r"] - times(p["A"], xp.exp(x))

    shape, own = (species, count), np.eye(species)[..., None]
    logs = rng.normal(0, 3, shape)
    effect = np.where(own, 1, rng.uniform(-0.3, 0.45, (species, *shape)))
    effect = effect * rng.uniform(0.1, 2, shape)[:, None] * np.exp(-logs)[None]
    params = {"A": effect, "r": times(effect, np.exp(logs))}
    return Sample(step, params, np.zeros(species), logs, signed=True)


FAMILIES = {
    **{response: partial(staged, response, 0) for response in RESPONSES},
    **{f"badly scaled {name}": partial(staged, name, 9) for name in ("hassell", "allee")},
    **{
        family.__name__.replace("_", " "): family
        for family in (
            *(crowded, self_limited, competitors, parasitoids, pack_hunters),
            *(epidemics, nutrients, traits, log_abundances),
        )
    },
}


def draw(name, count, seed):
    with np.errstate(all="ignore"):
        return FAMILIES[name](np.random.default_rng(seed), count)


def solve(sample, **options):
    defaults = {name: value[..., 0] for name, value in sample.params.items()}
    model = jl.Model(partial(sample.step, xp=jnp), defaults, sample.initial, signed=sample.signed)
    grid = {
        name: xr.DataArray(
            np.moveaxis(value, -1, 0), dims=("k", *(f"{name}{d}" for d in range(value.ndim - 1)))
        )
        for name, value in sample.params.items()
    }
    return jl.stability_map(model, grid, **options)


def _radius(sample, state, rows):
    """From a complex-step Jacobian, on the directions that keep every conserved total."""
    params = {name: value[..., rows] for name, value in sample.params.items()}
    units = np.where(state == 0, 1, abs(state))
    columns = [
        sample.step(state + 1e-30j * units * axis[:, None], params, np).imag / units * 1e30
        for axis in np.eye(len(state))
    ]
    matrices = np.transpose(columns, (2, 1, 0))
    if sample.conserved is not None:
        totals = (sample.conserved[..., rows] * units).transpose(2, 0, 1)
        within = np.linalg.svd(totals)[2][:, len(sample.conserved) :]
        matrices = within @ matrices @ within.swapaxes(1, 2)
    return abs(np.linalg.eigvals(matrices)).max(axis=1)


def check(sample, result):
    """Masks of the cells that make a wrong claim, and of those that make none."""
    status, state = np.array(words(result.status)), result.equilibrium.values.T
    expected = np.where(np.isnan(sample.largest[0]), sample.otherwise, "ok")
    right = np.isclose(state, sample.largest, rtol=1e-6, atol=0).all(axis=0)
    if sample.may_be_larger:
        with np.errstate(all="ignore"):
            is_fixed = np.isclose(sample.step(state, sample.params, np), state, 1e-9, 1e-190)
        right |= is_fixed.all(axis=0) & (state.sum(0) > sample.largest.sum(0))
    rows = np.flatnonzero(right)
    radius = _radius(sample, state[:, rows], rows)
    right[rows] = np.isclose(result.spectral_radius.values[rows], radius, rtol=1e-6)
    flagged = ~np.isin(status, CLAIMS)
    return ~flagged & ((status != expected) | ((status == "ok") & ~right)), flagged
