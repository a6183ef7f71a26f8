"""Published models, and the pieces from which to build others."""

from .._projection import Projection
from ._classic import (
    beverton_holt,
    beverton_holt_recruitment,
    cushing,
    folsomia,
    leslie_logistic,
    li,
    lpa,
    ricker,
    ricker_recruitment,
    silva_hallam,
)
from ._density import density_dependent
from ._howard_zia import howard_zia
from ._levin_goodyear import levin_goodyear, striped_bass
from ._matrices import lefkovitch_matrix, leslie_matrix, usher_matrix
from ._patches import island, island_limit, patches, stepping_stone, stepping_stone_limit
from ._smouse_weiss import (
    smouse_weiss,
    smouse_weiss_logistic,
    smouse_weiss_periodic,
    smouse_weiss_seasonal,
    smouse_weiss_strategy,
)
from ._stages import age_expanded_matrix, brown_roots, matched_transfer, ziebur_error, ziebur_matrix
from ._takada_nakajima import compare_strategies, takada_nakajima

__all__ = [
    "Projection",
    "age_expanded_matrix",
    "beverton_holt",
    "beverton_holt_recruitment",
    "brown_roots",
    "compare_strategies",
    "cushing",
    "density_dependent",
    "folsomia",
    "howard_zia",
    "island",
    "island_limit",
    "lefkovitch_matrix",
    "leslie_logistic",
    "leslie_matrix",
    "levin_goodyear",
    "li",
    "lpa",
    "matched_transfer",
    "patches",
    "ricker",
    "ricker_recruitment",
    "silva_hallam",
    "smouse_weiss",
    "smouse_weiss_logistic",
    "smouse_weiss_periodic",
    "smouse_weiss_seasonal",
    "smouse_weiss_strategy",
    "stepping_stone",
    "stepping_stone_limit",
    "striped_bass",
    "takada_nakajima",
    "usher_matrix",
    "ziebur_error",
    "ziebur_matrix",
]
