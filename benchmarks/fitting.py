"""Speed of a multi-start beetle fit against SciPy, and the coverage of its 95 % intervals."""

import numpy as np
from _timing import compare, header, race
from scipy.optimize import minimize
from scipy.special import expit, logit

import jaxleslie as jl

TRUTH = {
    "b": 11.68,
    "c_el": 0.009264,
    "c_ea": 0.01097,
    "c_pa": 0.01779,
    "mu_l": 0.5129,
    "mu_a": 0.1108,
}
STARTS, DATA_SETS = 32, 200


def step(values, larvae, pupae, adults):
    b, c_el, c_ea, c_pa, mu_l, mu_a = values
    young = b * adults * np.exp(-c_el * larvae - c_ea * adults)
    return np.array(
        [young, (1 - mu_l) * larvae, pupae * np.exp(-c_pa * adults) + (1 - mu_a) * adults]
    )


def simulated(rng):
    """Four cultures of 19 censuses, with lognormal noise in every step."""
    states = [np.tile([[70.0], [35], [64]], 4)]
    for _ in range(18):
        states.append(
            step(TRUTH.values(), *states[-1]) * rng.lognormal(0, [[0.4], [0.3], [0.1]], (3, 4))
        )
    return np.transpose(states, (2, 0, 1))


def by_scipy(counts, start):
    """The same likelihood, transforms and scatter of starts, with finite differences."""
    before, after = counts[:, :-1].reshape(-1, 3).T, np.log(counts[:, 1:].reshape(-1, 3).T)

    def natural(x):
        return np.append(np.exp(x[:4]), expit(x[4:]))

    def cost(x):
        return np.log(np.mean((after - np.log(step(natural(x), *before))) ** 2, axis=1)).sum() / 6

    first = np.append(np.log(start[:4]), logit(start[4:]))
    starts = [first, *(first + np.random.default_rng(0).normal(0, 0.7, (STARTS - 1, 6)))]
    with np.errstate(all="ignore"):
        return natural(
            min((minimize(cost, x, method="L-BFGS-B") for x in starts), key=lambda r: r.fun).x
        )


header("Fitting simulated beetle counts")
rng, model, free = np.random.default_rng(0), jl.models.lpa(mu_a=0.2), list(TRUTH)
counts = simulated(rng)
runs = {
    "scipy": lambda: by_scipy(counts, np.array(list(model.params.values()))),
    "ours": lambda: jl.fit(model, counts, free, starts=STARTS).estimate.values,
}
np.testing.assert_allclose(runs["ours"](), runs["scipy"](), rtol=1e-3)
compare(f"6 parameters, {STARTS} starts", *race(runs).values(), 5, by="clock", unit="ms")

fits = [jl.fit(model, simulated(rng), free) for _ in range(DATA_SETS)]
truth = np.array(list(TRUTH.values()))
covered = np.mean([(fit.lower <= truth) & (truth <= fit.upper) for fit in fits], axis=0)
print(f"Coverage of 95 % intervals over {DATA_SETS} data sets (target 90 to 99):")
print(", ".join(f"{name} {100 * share:.1f}" for name, share in zip(free, covered, strict=True)))
