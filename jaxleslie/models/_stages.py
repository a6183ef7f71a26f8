"""Stages of fixed duration: Ziebur's (1984) matrix, and Brown's (1986) objection to it.

``durations`` gives the steps spent in every stage but the last, which is open. ``fecundity``
and ``survival`` have one value for each stage; births are counted before any mortality.
"""

from typing import Any

import numpy as np
import xarray as xr

from .._common.checks import check_count
from .._common.projection import Projection
from .._demography.api import demography
from ._matrices import leslie_matrix, rates, usher_matrix


def _stage_of_each_age(durations: Any, fecundity: Any) -> np.ndarray:
    lengths = [check_count(length, "Each duration", 1, 5000) for length in durations]
    if len(lengths) != len(fecundity) - 1:
        raise ValueError(
            f"Give {len(fecundity) - 1} durations: the last of {len(fecundity)} stages is open."
        )
    return np.repeat(np.arange(len(fecundity)), [*lengths, 1])


def age_expanded_matrix(durations: Any, fecundity: Any, survival: Any) -> Projection:
    """The exact model: a Leslie matrix with one class for each step of each stage."""
    stage = _stage_of_each_age(durations, fecundity)
    living = rates(survival, "survival", 1, len(fecundity))
    return leslie_matrix(
        rates(fecundity, "fecundity")[stage], living[stage], census="entries", open_last=True
    )


def matched_transfer(durations: Any, fecundity: Any, survival: Any) -> np.ndarray:
    """Shares moving up that give the exact growth rate: q^(r−1)/(1 + … + q^(r−1)), q = s/λ."""
    growth = float(demography(age_expanded_matrix(durations, fecundity, survival)).growth_rate)
    ratios = rates(survival, "survival", 1, len(fecundity)) / growth
    return np.array(
        [q ** (r - 1) / np.sum(q ** np.arange(r)) for q, r in zip(ratios, durations, strict=False)]
    )


def ziebur_matrix(
    durations: Any, fecundity: Any, survival: Any, *, corrected: bool = False
) -> Projection:
    """One class for each stage; a share 1/duration of survivors moves up, or `matched_transfer`."""
    _stage_of_each_age(durations, fecundity)
    up = (
        matched_transfer(durations, fecundity, survival) if corrected else 1 / np.asarray(durations)
    )
    return usher_matrix(fecundity, survival, up, census="entries")


def ziebur_error(durations: Any, fecundity: Any, survival: Any) -> xr.Dataset:
    """Growth rate, R₀ and stage shares of each ``version``, and the ``error`` in growth rate."""
    arguments, stage = (durations, fecundity, survival), _stage_of_each_age(durations, fecundity)
    versions = {
        "exact": demography(age_expanded_matrix(*arguments)),
        "ziebur": demography(ziebur_matrix(*arguments)),
        "corrected": demography(ziebur_matrix(*arguments, corrected=True)),
    }
    shares = [result.stable_distribution.values for result in versions.values()]
    shares[0] = np.bincount(stage, shares[0])
    table = xr.Dataset(
        {"stable_distribution": (("version", "stage"), shares)}, {"version": list(versions)}
    )
    for name in ("growth_rate", "net_reproductive_rate"):
        table[name] = "version", [float(result[name]) for result in versions.values()]
    return table.assign(error=table.growth_rate - table.growth_rate.values[0])


def brown_roots(duration: int) -> np.ndarray:
    """Roots σ ≠ 1 of 1 + σ + … + σ^(r−1) = r, at which Ziebur's transfer would be exact.

    σ is the growth of births over survival. None is positive, so no growing population fits.
    """
    return np.roots(np.arange(1, check_count(duration, "duration", 1, 5000)))
