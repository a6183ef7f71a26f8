"""One step ahead with classes that are not counted, but that earlier counts settle.

Such a class, a lag for example, is computed from the counts without noise. A count whose prediction
needs one that is missing, as the second of a series does, is excused: the missing one is an unknown
that fits it exactly, and AIC charges for that. The estimates are then those of a regression on the
lags, while the likelihood covers the same counts as that of a model with none.
"""

import numpy as np

from .observations import Observations
from .scheme import Scheme


def depth(seen: Observations, scheme: Scheme) -> int | None:
    """The steps after which every class is settled; None if one never is."""
    if not seen.gives_classes:
        return None
    hidden, steps = ~seen.sums.any(axis=0), 0
    while hidden.any():
        still = hidden & (scheme.of_step.classes & hidden).any(axis=1)
        if (still == hidden).all():
            return None
        hidden, steps = still, steps + 1
    return steps


def predictable(seen: Observations, scheme: Scheme) -> tuple[np.ndarray, np.ndarray]:
    """The counts that follow a full census, and those of them that are excused."""
    present, has = ~np.isnan(seen.counts), seen.sums != 0
    used, excused = np.zeros_like(present), np.zeros_like(present)
    used[:, 1:] = present[:, 1:] & present[:, :-1].all(axis=2, keepdims=True)
    hidden = ~has.any(axis=0)
    unknown = np.ones((len(present), len(hidden)), bool)
    for time in range(1, present.shape[1] if hidden.any() else 0):
        unknown = np.where(hidden, unknown, ~present[:, time - 1] @ has) @ scheme.of_step.classes.T
        excused[:, time] = used[:, time] & (unknown @ has.T)
    return used, excused


def counted_states(seen: Observations, bridged: np.ndarray) -> np.ndarray:
    """The state a row earlier. Hidden classes get a harmless value, until they are computed."""
    counted = np.where(np.isnan(seen.counts), bridged, seen.counts) / seen.sums.sum(axis=1)
    states = np.where(
        seen.sums.any(axis=0), counted @ (seen.sums != 0), counted.mean(axis=2, keepdims=True)
    )
    return np.concatenate([states[:, :1], states[:, :-1]], axis=1)
