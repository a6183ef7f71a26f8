"""Reads a table with a row for each stage: its survival, fecundity, and growth or duration.

Stages of fixed duration follow Crouse, Crowder & Caswell (1987): ages within a stage are taken to
be those of a stationary population, so λ is exact only when it is 1. Expanding by age is exact.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._common.checks import check_number
from .._common.projection import ROUNDING, Projection
from .._tables.headers import is_called, time_unit
from .._tables.numbers import is_missing
from .._tables.table import Table
from ..models import usher_matrix
from ._columns import choose, periods_in_step, role_columns, shares
from ._life_columns import check_chances
from ._reading import MEANINGS, Reading, check_class_count

BY_STEP = ("to_next", "mortality", "rate")


def _chances(table: Table, column: int, percent: bool | None, blank_last: bool = False) -> Any:
    values = shares(table, column, percent)
    values[-1] = np.nan_to_num(values[-1]) if blank_last else values[-1]
    table.require(values >= 0, column, "is negative")
    check_chances(table, column, values)
    return values


def _survival(table: Table, reading: Reading) -> tuple[int, np.ndarray, str]:
    role = next((r for r in ("survival", *BY_STEP) if role_columns(table, r)), "survival")
    column = choose(table, reading.survival, role, "survival")
    usual = next((r for r in BY_STEP if column in role_columns(table, r)), "to_next")
    if (meaning := reading.survival_is or usual) not in BY_STEP:
        raise ValueError(f"In a table of stages, survival_is must be one of {', '.join(BY_STEP)}.")
    if meaning == "rate":
        table.require((rate := table.numbers(column)) >= 0, column, "is negative")
        return column, np.exp(-rate), f"{table.title(column)} is {MEANINGS['rate']}"
    values, fate = (
        _chances(table, column, reading.percent),
        "dying in" if meaning == "mortality" else "living through",
    )
    note = f"{table.title(column)} is the chance of {fate} one step"
    return column, 1 - values if meaning == "mortality" else values, note


def _names(table: Table) -> list[str]:
    """Numbered stages are put in order first."""
    columns = role_columns(table, "stage")
    for column in (k for k in columns if all(map(str.isdecimal, table.texts(k)))):
        table.rows.sort(key=lambda row: int(row.cells[column]))
    texts = [k for k in (*columns, 0) if not table.is_numeric(k)] + columns
    texts = [k for k in texts if any(table.texts(k))]
    names = table.texts(texts[0]) if texts else [f"n{k + 1}" for k in range(len(table.rows))]
    if len(set(names)) < len(names) or not all(names):
        raise ValueError(
            f"{table.name}: the stages {', '.join(names)} must all have their own name."
        )
    return names


def _durations(table: Table) -> tuple[np.ndarray, str | None] | None:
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


def _leaving(living: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The share of a stage that is in its last step: s^(d−1) / (1 + s + … + s^(d−1))."""
    with np.errstate(all="ignore"):
        share = living ** (lengths - 1) * (1 - living) / (1 - living**lengths)
    return np.where(living == 1, 1 / lengths, share)


def _moves(table: Table, reading: Reading) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Survival, and the share of survivors that move up, from a column of growth."""
    column = role_columns(table, "growth")[0]
    growth, title = _chances(table, column, reading.percent, blank_last=True), table.title(column)
    stays = role_columns(table, "stasis")
    if not (stays or reading.survival or reading.growth_is) and is_called(title, "gi?"):
        stays = [k for k, name in enumerate(table.header or ()) if is_called(name, "pi?")]
    if stays:
        living = _chances(table, stays[0], reading.percent) + growth
        table.require(
            living <= 1 + ROUNDING, column, f"and {table.title(stays[0])} add up to over 1"
        )
        notes = [f"{table.title(stays[0])} is the chance of staying, and {title} of moving up"]
    else:
        _, living, note = _survival(table, reading)
        if reading.growth_is != "overall":
            other = "if it includes survival, give growth_is='overall' (--growth-is overall)"
            return (
                living,
                growth,
                [note, f"{title} is the share of survivors that move up; {other}"],
            )
        table.require(growth <= living, column, "is more than survival, of which it is a part")
        notes = [note, f"{title} is the chance of surviving and moving up"]
    return np.minimum(living, 1), growth / np.where(living > 0, living, 1), notes


def stage_table(table: Table, reading: Reading) -> Projection:
    check_class_count(len(table.rows), table.name)
    names, (step, unit) = _names(table), reading.step()
    eggs = choose(table, reading.fecundity, "fecundity", "fecundity")
    table.require((births := table.numbers(eggs)) >= 0, eggs, "is negative")
    if role_columns(table, "growth") and not reading.stages:
        living, up, notes = _moves(table, reading)
    elif (durations := _durations(table)) is None:
        raise ValueError(
            f"{table.name} is a table of stages, but does not say how long they last. Add a column "
            "growth (the share of survivors that move up in a step) or duration (in steps)."
        )
    else:
        column, living, note = _survival(table, reading)
        lengths, own = durations
        if periods_in_step(table, column, 1, own) not in (None, 1):
            raise ValueError(f"{table.name} has survival and durations in two units. Use one.")
        lengths[-1] = np.inf if reading.open_last else lengths[-1]
        unit = unit or own or time_unit(table.title(column))
        if reading.stages is None and (lengths[np.isfinite(lengths)] > 1).any():
            raise ValueError(
                f"{table.name} is a table of stages with durations, which give two different "
                "models: a class for each stage, which a fixed share leaves in each step "
                "(stages='fixed_duration', --stages fixed_duration), or a class for each age, "
                "which is exact (stages='by_age', --stages by_age)."
            )
        if reading.stages == "by_age":
            names, living, births, up = _by_age(table, names, living, births, lengths)
            notes = [note, "stages are expanded to a class for each step"]
        else:
            up, notes = _leaving(living, lengths), [note, "a fixed share leaves each stage"]
    notes.append("the last stage is open" if up[-1] == 0 else "those who leave the last stage die")
    matrix, timing = _matrix(reading, births, living, up)
    said = (*table.notes, f"a table of {len(table.rows)} stages, youngest first", *notes, timing)
    return replace(matrix, classes=tuple(names), notes=said, step=step, unit=unit)


def _by_age(table: Table, names: list[str], living: Any, births: Any, lengths: Any) -> Any:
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


def _matrix(reading: Reading, births: Any, living: Any, up: Any) -> tuple[Projection, str]:
    census: Any = reading.census or ("entries" if reading.newborn_survival is None else "pre")
    early = reading.newborn_survival
    if early is not None:
        early = check_number(early, "newborn_survival", above=0, below=1 + 1e-12)
    timing = {
        "entries": "fecundity is the first row as it stands; census= (--census) changes that",
        "pre": "census before breeding",
        "post": "census after breeding, so parents survive and grow first",
    }
    return usher_matrix(births, living, up, census=census, newborn_survival=early), timing[census]
