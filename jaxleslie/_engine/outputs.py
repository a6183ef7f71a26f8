"""Outputs that several analyses share."""

import numpy as np

from .._common.codes import Code, Status
from .cells import Output


def coded(long_name: str, codes: type[Code], fill: int, dims: tuple[str, ...] = ()) -> Output:
    return Output(long_name, dims, np.int8, codes.flags(), fill=int(fill))


STATUS = coded("status", Status, Status.NOT_COMPUTED)
EQUILIBRIUM = Output("equilibrium", ("class",))
RADIUS = Output("spectral radius")
STABLE = Output("equilibrium is stable", dtype=bool)
RADIANS = {"units": "rad"}
PER_STEP = {"units": "1/step"}
