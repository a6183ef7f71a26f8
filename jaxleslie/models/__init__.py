"""Published models, and the pieces from which to build others."""

from ._classic import cushing, lpa, ricker
from ._levin_goodyear import levin_goodyear, striped_bass
from ._smouse_weiss import smouse_weiss_periodic, smouse_weiss_seasonal

__all__ = [
    "cushing",
    "lpa",
    "ricker",
    "levin_goodyear",
    "smouse_weiss_periodic",
    "smouse_weiss_seasonal",
    "striped_bass",
]
