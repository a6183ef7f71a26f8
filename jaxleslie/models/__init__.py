"""Published models, and the pieces from which to build others."""

from ._levin_goodyear import levin_goodyear, striped_bass
from ._smouse_weiss import smouse_weiss_periodic, smouse_weiss_seasonal

__all__ = ["levin_goodyear", "smouse_weiss_periodic", "smouse_weiss_seasonal", "striped_bass"]
