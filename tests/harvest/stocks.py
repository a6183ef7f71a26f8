"""Published stocks, and the per-recruit sums in plain NumPy."""

import numpy as np

import jaxleslie as jl

SMALL = {
    "M": [0.8, 0.35, 0.25, 0.2, 0.2],
    "maturity": [0, 0.3, 0.9, 1, 1],
    "weight": [0.1, 0.6, 1.5, 2.8, 4.5],
    "selectivity": [0.1, 0.5, 1, 1, 1],
}
TABLE = "age,M,maturity,weight,selectivity\n" + "".join(
    ",".join(map(str, row)) + "\n" for row in zip([1, 2, 3, 4, "5+"], *SMALL.values(), strict=True)
)


def plaice():
    """North Sea plaice, as stored in FLBRP."""
    landed = [
        4.331602748e-5,
        0.02396599562,
        0.2946847756,
        0.6953416704,
        0.7500219899,
        0.6123489215,
        0.4092118481,
        0.2249001678,
        0.1243890116,
        0.1243899996,
    ]
    discarded = [
        0.5829255217,
        0.9144156914,
        0.9409701007,
        0.4853997333,
        0.2056052132,
        0.07724590833,
        0.03027169669,
        0.02055747963,
        1.577307943e-5,
        1.478506375e-5,
    ]
    return jl.models.fishery(
        M=0.1,
        weight=np.array([86, 200, 369, 586, 809, 985, 1118, 1327, 1420, 1528]) / 3000,
        catch_weight=np.array([212, 747, 831, 916, 1066, 1204, 1378, 1561, 1780, 2019]) / 3000,
        maturity=[0, 0.5, 0.5] + [1] * 7,
        selectivity=landed,
        discards=discarded,
        recruitment="ricker",
        a=5.197112565,
        b=1.654661053e-6,
    )


def haddock(plus_group):
    """Georges Bank haddock, from Gabriel et al. 1989."""
    young = [0.088, 0.486, 1.106, 1.790, 2.427, 2.972, 3.412, 3.755]
    return jl.models.fishery(
        M=0.2,
        weight=[*young, 4.015, 4.210, 4.356, 4.462, 4.539, 4.596, 4.637],
        selectivity=[0.06, 0.5, 0.897, 0.987] + [1] * 11,
        maturity=[0, 0.3, 0.81, 0.91, 0.98, 0.98, 0.99, 0.99, 0.99] + [1] * 6,
        spawning=(0.2, 0.1667),
        steepness=0.7,
        plus_group=plus_group,
    )


def per_recruit(F, M, maturity, weight, selectivity):
    """Spawners and yield for each F, with a plus group."""
    fishing = np.multiply.outer(F, selectivity)
    alive = np.exp(fishing + M - np.cumsum(fishing + M, axis=-1))
    alive[..., -1] /= 1 - np.exp(-(fishing + M)[..., -1])
    caught = fishing / (fishing + M) * (1 - np.exp(-fishing - M))
    return alive @ np.multiply(maturity, weight), (alive * caught) @ weight
