"""Speed of a multi-start beetle fit against SciPy, and the coverage of its 95 % intervals."""

import warnings
from unittest import mock

import jax
import numpy as np
from _timing import compare, header, race
from scipy.optimize import minimize
from scipy.special import expit, logit

import jaxleslie as jl
from jaxleslie._fitting import procedure
from jaxleslie._fitting.starts import starting_values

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


def our_starts(counts):
    """Those that `jl.fit` finds. SciPy is given them for nothing."""
    with mock.patch.object(procedure, "starting_values", wraps=starting_values) as spy:
        jl.fit(model, counts, free, starts=STARTS)
    with jax.enable_x64(), np.errstate(all="ignore"):
        return starting_values(*spy.call_args.args[:2], np.random.default_rng(0)).values


def by_scipy(counts, starts):
    """The same likelihood and starts, on log and logit scales, with finite differences."""
    before, after = counts[:, :-1].reshape(-1, 3).T, np.log(counts[:, 1:].reshape(-1, 3).T)

    def natural(x):
        return np.append(np.exp(x[:4]), expit(x[4:]))

    def cost(x):
        return np.log(np.mean((after - np.log(step(natural(x), *before))) ** 2, axis=1)).sum() / 6

    starts = np.c_[np.log(starts[:, :4]), logit(starts[:, 4:])]
    with np.errstate(all="ignore"):
        return natural(
            min(
                (minimize(cost, x, method="L-BFGS-B") for x in starts),
                key=lambda r: np.nan_to_num(r.fun, nan=np.inf),
            ).x
        )


header("Fitting simulated beetle counts")
rng, model, free = np.random.default_rng(0), jl.models.lpa(mu_a=0.2), list(TRUTH)
counts = simulated(rng)
starts = our_starts(counts)
runs = {
    "scipy": lambda: by_scipy(counts, starts),
    "ours": lambda: jl.fit(model, counts, free, starts=STARTS).estimate.values,
}
np.testing.assert_allclose(runs["ours"](), runs["scipy"](), rtol=1e-3)
compare(f"6 parameters, {STARTS} starts", *race(runs).values(), 5, by="clock", unit="ms")

with warnings.catch_warnings(record=True, action="always") as caught:
    fits = [jl.fit(model, simulated(rng), free) for _ in range(DATA_SETS)]
truth = np.array(list(TRUTH.values()))
covered = np.mean([(fit.lower <= truth) & (truth <= fit.upper) for fit in fits], axis=0)
print(f"Coverage of 95 % intervals over {DATA_SETS} data sets (target 90 to 99):")
print(", ".join(f"{name} {100 * share:.1f}" for name, share in zip(free, covered, strict=True)))
print(f"{len(caught)} of them drew a warning")
