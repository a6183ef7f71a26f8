"""The small integers in results. Stored files rely on them: add values, never renumber."""

from enum import IntEnum
from typing import Any

import numpy as np


class Code(IntEnum):
    @classmethod
    def flags(cls) -> dict[str, Any]:
        """The CF attributes that spell out a variable of these codes."""
        return {
            "flag_values": np.array(list(cls), dtype=np.int8),
            "flag_meanings": " ".join(code.name.lower() for code in cls),
        }


class Status(Code):
    NOT_COMPUTED = -1
    OK = 0
    CANNOT_PERSIST = 1
    NOT_CONVERGED = 2
    GROWS_WITHOUT_BOUND = 3
    PARTLY_EXTINCT = 4
    INVALID_PARAMETERS = 5
    CLOSED_FORM_MISMATCH = 6
    MARGINAL = 7
    NOT_FINITE = 8
    TRUNCATED = 9
    UNSETTLED = 10
    ON_REPELLER = 11
    COLLAPSED = 12
    UNSTABLE = 13
    POOR_APPROXIMATION = 14
    TIED_EIGENVALUES = 15
    NEEDS_SIGNED = 16
    NO_SUCH_POINT = 17


class Kind(Code):
    NONE = -1
    FOLD = 0
    TRANSCRITICAL = 1
    FLIP = 2
    NEIMARK_SACKER = 3
    NONSMOOTH = 4
    UNBOUNDED = 5


class Criticality(Code):
    NONE = -1
    SUPERCRITICAL = 0
    SUBCRITICAL = 1
    DEGENERATE = 2


class Ending(Code):
    """Why a curve goes no further. The last three leave it unfinished."""

    BOUNDS = 0
    CLOSED = 1
    RESONANCE = 2
    SHORTER_CYCLE = 3
    EXTINCTION = 4
    UNBOUNDED = 5
    INVALID_PARAMETERS = 6
    NONSMOOTH = 7
    NOT_CONVERGED = 8
    TRUNCATED = 9

    @property
    def is_lost(self) -> bool:
        return self >= Ending.NONSMOOTH


class Special(Code):
    CUSP = 0
    GENERALIZED_FLIP = 1
    CHENCINER = 2
    RESONANCE_1_1 = 3
    RESONANCE_1_2 = 4
    RESONANCE_1_3 = 5
    RESONANCE_1_4 = 6
    FOLD_FLIP = 7
    FOLD_NEIMARK_SACKER = 8
    FLIP_NEIMARK_SACKER = 9
    DOUBLE_NEIMARK_SACKER = 10


class Regime(Code):
    EXTINCT = 0
    EQUILIBRIUM = 1
    CYCLE = 2
    QUASIPERIODIC = 3
    CHAOTIC = 4
    UNBOUNDED = 5
    UNDETERMINED = 6


def meanings(attrs: dict[Any, Any]) -> dict[int, str]:
    """Code to word, read from a variable's own CF attributes."""
    values = np.atleast_1d(attrs["flag_values"]).tolist()
    return dict(zip(values, attrs["flag_meanings"].split(), strict=True))
