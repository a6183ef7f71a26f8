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
