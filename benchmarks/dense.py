"""Large dense models against jit(vmap(jacfwd + eigvals)), which is handed its equilibria."""

import jax
import jax.numpy as jnp
import numpy as np
from _timing import compare, header, process, race
from jax.nn import sigmoid
from jax.scipy.stats.norm import pdf
from threadpoolctl import threadpool_limits

import jaxleslie as jl

RIVAL_CELLS = 16
GRID = {"s": np.linspace(0, 2, 16), "rho": np.linspace(0, 0.1, 16)}
MEMORY = """
import sys, numpy as np, jaxleslie as jl, dense
model, count = dense.sheep_by_hand(1000), int(sys.argv[1])
result = jl.stability_map(model, {"s": np.linspace(0, 2, count)})
peak = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
print(int(peak) / 1e6, int((result.status == 0).sum()))
"""


def survival(z, N, p):
    return sigmoid(p["s"] + 2.09 * z - 0.018 * N)


def fecundity(z, N, p):
    recruited = sigmoid(4.43 - 0.00919 * N - p["rho"] * (N - 322.7))
    return 0.5 * survival(z, N, p) * sigmoid(-7.23 + 2.6 * z) * recruited


def growth(z1, z, N, p):
    return pdf(z1, 1.41 + 0.557 * z, 0.0799)


def offspring(z1, z, N, p):
    return pdf(z1, 0.54 + 0.71 * z - 0.000642 * N, 0.159)


def sheep(size):
    kernels = {f.__name__: f for f in (survival, fecundity, growth, offspring)}
    return jl.models.integral_projection(
        **kernels, sizes=(0.5, 3.8), mesh=size, params={"s": 1.06, "rho": 0}, initial=200
    )


def sheep_by_hand(size):
    z = 0.5 + 3.3 * (np.arange(size) + 0.5) / size

    def step(n, p):
        at, pairs = (z, n.sum(), p), (z[:, None], z, n.sum(), p)
        return (
            3.3 / size * (survival(*at) * growth(*pairs) + fecundity(*at) * offspring(*pairs)) @ n
        )

    return jl.Model(step, {"s": 1.06, "rho": 0}, np.full(size, 200 / size))


def constant_matrix(size):
    rng = np.random.default_rng(0)
    moves, eggs, born = (
        rng.dirichlet(np.ones(size), size).T,
        rng.random(size),
        rng.dirichlet(np.ones(size)),
    )

    def step(n, p):
        births = (5 + 200 * p["rho"]) * (eggs @ n) * jnp.exp(-n.sum())
        return (0.6 + 0.1 * p["s"]) * (moves @ n) + born * births

    return jl.Model(step, {"s": 1, "rho": 0}, np.full(size, 1 / size))


def against_eigvals(build, size, target):
    model = build(size)
    result = jl.stability_map(model, GRID)
    states = np.einsum("iik->ik", result.equilibrium.values)
    rival = jax.jit(
        jax.vmap(lambda n, p: abs(jnp.linalg.eigvals(jax.jacfwd(model.step)(n, p))).max())
    )
    with jax.enable_x64(True):
        rival(states, GRID)
        # LAPACK's idle threads spin, which would count against the rival.
        with threadpool_limits(1):
            error = np.abs(rival(states, GRID) - np.diag(result.spectral_radius)).max()
            runs = {
                "rival": lambda: rival(states, GRID),
                "ours": lambda: len(jl.stability_map(model, GRID)),
            }
            times = race(runs, repeats=3, warm=False)
    what = f"{build.__name__}, {size}: {result.lapack_cells} to LAPACK, error {error:.0e}"
    compare(
        what,
        times["rival"].per(RIVAL_CELLS),
        times["ours"].per(result.status.size),
        target,
        unit="ms",
    )


if __name__ == "__main__":
    header("Large dense models")
    for build in (sheep, sheep_by_hand, constant_matrix):
        against_eigvals(build, 200, 10)
    for size in (50, 100, 500):
        against_eigvals(sheep_by_hand, size, None)
    for count in (8, 64):
        print(
            f"1,000 classes, {count} cells; GB at most, and cells solved:",
            process(MEMORY, count),
            end="",
        )
