"""Which sizes of noise are estimated, which are known, and which share one value."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._common.checks import check_name, check_number
from .._model.arguments import is_traced
from .scheme import for_each


class Ties(NamedTuple):
    members: Any  # (entries, estimates): one where an entry takes that estimate
    known: Any  # (entries,): for those that take none

    @property
    def estimates(self) -> int:
        return int(self.members.shape[1])

    @property
    def is_estimated(self) -> Any:
        return self.members.sum(axis=1) > 0

    def filled(self, estimated: Any, xp: Any = jnp) -> Any:
        """`estimated` has a value for each entry."""
        return xp.where(self.is_estimated, estimated, self.known)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Over the entries of each estimate."""
        return values @ self.members / self.members.sum(axis=0)


def ties(given: Any, names: Sequence[str], defaults: Sequence[Any], what: str, kind: str) -> Ties:
    """An entry is a known number, a label that others may share, or None for its default.

    One value for all leaves out those whose default is zero.
    """
    if isinstance(given, str):
        check_name(given, ["shared"], f"word for {what},")
    entries = for_each(given, names, what, kind, None)
    if isinstance(given, str) or not np.iterable(given):
        entries = [None if own == 0 else given for own in defaults]
    entries = [
        own if entry is None else entry for entry, own in zip(entries, defaults, strict=True)
    ]
    labels = list(dict.fromkeys(entry for entry in entries if isinstance(entry, str | tuple)))
    members, known = np.zeros((len(names), len(labels))), list[Any]()
    for row, name, entry in zip(members, names, entries, strict=True):
        if isinstance(entry, str | tuple):
            row[labels.index(entry)], entry = 1, 1.0
        elif not is_traced(entry) and check_number(entry, f"{what} of {name}") < 0:
            raise ValueError(f"{what} of {name} is {float(entry):g}, but it cannot be negative.")
        known.append(entry)
    return Ties(members, jnp.stack(known) if is_traced(known) else np.array(known, float))
