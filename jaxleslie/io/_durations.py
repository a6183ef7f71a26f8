"""Stages that last a stated time, as classes.

With a class for each stage (Crouse, Crowder & Caswell 1987), ages within a stage are taken to be
those of a stationary population, so λ is exact only when it is 1. Expanding by age is exact.
"""

from typing import Any

import numpy as np

from .._tables.headers import time_unit
from .._tables.numbers import is_missing
from .._tables.table import Table
from ._columns import role_columns
from ._reading import check_class_count


def read_durations(table: Table) -> tuple[np.ndarray, str | None] | None:
    """In steps, with infinity for a last stage that is open; and their unit."""
    columns = role_columns(table, "duration")[:1]
    ends = [*role_columns(table, "youngest"), *role_columns(table, "oldest")]
    if not columns and len(ends) != 2:
        return None
    column, last = (columns or ends)[-1], table.rows[-1].cells
    is_open = is_missing(last[column]) or last[column].lower().startswith((">", "inf", "∞"))
    if is_open or last[column].endswith("+"):
        is_open, last[column] = True, "NA"
    lengths = table.numbers(column)
    if not columns:
        youngest = table.numbers(ends[0])
        gaps = youngest[1:] - lengths[:-1]  # 1 if both ends belong to the stage
        is_joined = np.append(True, (gaps == gaps[:1]) & np.isin(gaps, (0, 1)))
        table.require(is_joined, ends[0], "is not where the stage before ends")
        lengths = lengths - youngest + gaps[:1].sum()
    lengths[-1] = np.inf if is_open else lengths[-1]
    table.require(lengths >= 1, column, "leaves the stage less than one step")
    return lengths, time_unit(table.title(column))


def share_leaving(living: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The share of a stage that is in its last step: s^(d−1) / (1 + s + … + s^(d−1))."""
    with np.errstate(all="ignore"):
        share = living ** (lengths - 1) * (1 - living) / (1 - living**lengths)
    return np.where(living == 1, 1 / lengths, share)


def expanded_by_age(table: Table, names: list[str], living: Any, births: Any, lengths: Any) -> Any:
    steps = np.where(np.isinf(lengths), 1, lengths)
    if (steps % 1).any():
        raise ValueError(f"{table.name}: to be expanded by age, durations must be whole steps.")
    check_class_count(int(steps.sum()), table.name)
    stage = np.repeat(np.arange(len(names)), steps.astype(int))
    labels = [
        f"{name} {k + 1}" if count > 1 else name
        for name, count in zip(names, steps.astype(int), strict=True)
        for k in range(count)
    ]
    return labels, living[stage], births[stage], np.isfinite(lengths[stage]).astype(float)
