"""Reads life tables. Where a wrong guess would change the answer, it asks instead."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common.checks import check_name, check_number
from .._common.projection import Projection
from .._tables.reading import read_table
from .._tables.table import Source, Table
from ..models import leslie_matrix
from ._life_columns import (
    MEANINGS,
    ROLES,
    best_role,
    check_agreement,
    meaning_of,
    one_step_survival,
    role_columns,
)
from ._matrix import check_class_count

EVEN = 0.02  # of a step: what ages printed to two or three digits may be out by


def is_life_table(table: Table) -> bool:
    has_rates = any(role_columns(table, role) for role in list(ROLES)[1:])
    has_ages = role_columns(table, "age") or any(
        "age" in re.split(r"\W", name.lower()) for name in table.header or ()
    )
    is_square = len(table.rows) + 1 == len(table.columns) and not has_rates
    return bool(has_ages) and not is_square and (has_rates or table.is_numeric(0))


def _choose(table: Table, given: str | None, role: str, option: str) -> int:
    found = [table.find(given)] if given else role_columns(table, role)
    if len(found) != 1:
        names = (
            ", ".join((table.header or [])[k] for k in found)
            if found
            else ", ".join(table.header or ["no header"])
        )
        staged = role == "age" and any("stage" in name.lower() for name in table.header or ())
        hint = " A table of stages needs jl.models.ziebur_matrix or usher_matrix." if staged else ""
        raise ValueError(
            f"{table.name} has {'several' if found else 'no'} {option} columns ({names}). "
            f"Name one with {option}= (--{option}).{hint}"
        )
    return found[0]


def _sort_by_age(table: Table, column: int) -> tuple[np.ndarray, bool]:
    """The ages, and whether the last is written as open, like "5+"."""
    opens = [row.cells[column].endswith("+") for row in table.rows]
    for row in table.rows:
        row.cells[column] = row.cells[column].rstrip("+ ")
    ages = table.numbers(column)
    table.require(ages >= 0, column, "is not an age")
    order = np.argsort(ages, kind="stable")
    table.rows, ages = [table.rows[k] for k in order], ages[order]
    if len(ages) < 2:
        raise ValueError(f"{table.name} has one age only. A life table needs two or more.")
    steps = np.diff(ages, prepend=2 * ages[0] - ages[1])
    table.require((steps > 0) | (np.arange(len(ages)) == 0), column, "is there twice")
    table.require(
        np.isclose(steps, steps[0], rtol=EVEN),
        column,
        f"is not {steps[0]:g} after the age before. Uneven ages cannot make a Leslie matrix, in "
        "which every class lasts one step. Regroup them",
    )
    if ages[0] != 0 and not np.isclose(ages[0], steps[0]):
        raise ValueError(
            f"{table.name} starts at age {ages[0]:g}. Add the earlier ages, from 0 or {steps[0]:g}."
        )
    return ages, opens[order[-1]]


@dataclass(frozen=True)
class Reading:
    """The options of `read_life_table`."""

    age: str | None = None
    survival: str | None = None
    survival_is: str | None = None
    fecundity: str | None = None
    census: str | None = None
    newborn_survival: float | None = None
    open_last: bool | None = None

    def of(self, table: Table) -> Projection:
        check_name(self.survival_is, (None, *MEANINGS), "meaning of survival")
        check_name(self.census, (None, "pre", "post", "entries"), "census")
        check_class_count(len(table.rows), table.name)
        ages, written_open = _sort_by_age(table, _choose(table, self.age, "age", "age"))
        from_birth = bool(ages[0] == 0)
        role = best_role(table)
        if self.survival_is and role_columns(table, "survival"):
            role = "survival"
        column = _choose(table, self.survival, role, "survival")
        eggs = _choose(table, self.fecundity, "fecundity", "fecundity")
        meaning = self.survival_is or meaning_of(table, column, from_birth)
        living, early = one_step_survival(table, column, meaning, from_birth)
        births = table.numbers(eggs)
        if self.survival is None:
            check_agreement(table, column, living, births)
        reached = int(np.argmax(np.append(living[:-1] == 0, True))) + 1
        table.require((births >= 0) | (np.arange(len(ages)) >= reached), eggs, "is negative")
        header = table.header or []
        if reached < len(ages) and (reached == 1 or (living[reached:] > 0).any()):
            raise ValueError(
                f"{table.place(reached - 1, column)}: read as {MEANINGS[meaning]}, nobody "
                "outlives this age, yet the table goes on. "
                "If the column means something else, say so with survival_is= (--survival-is)."
            )
        living, births = living[:reached], births[:reached]
        is_open = self._is_open(table, column, living[-1], written_open)
        notes = [
            *table.notes,
            f"ages {ages[0]:g} to {ages[reached - 1]:g}; one step is {ages[1] - ages[0]:g} of "
            "their units",
            f"{header[column]} is {MEANINGS[meaning]}; {header[eggs]} is offspring at each age",
            "the oldest stay in the last class" if is_open else "nobody outlives the last age",
        ]
        matrix, more = self._matrix(
            table, births, living if is_open else living[:-1], is_open, early, from_birth
        )
        shown = ages[:reached][-len(matrix.matrix) :].tolist()
        shown = [0.0, *shown] if len(shown) < len(matrix.matrix) else shown
        classes = tuple(f"age {age:g}" + "+" * (is_open and age == shown[-1]) for age in shown)
        return replace(matrix, classes=classes, notes=(*notes, *more))

    def _is_open(self, table: Table, column: int, last: float, written_open: bool) -> bool:
        place = table.place(len(table.rows) - 1, column)
        is_open = written_open if self.open_last is None else self.open_last
        if is_open and np.isnan(last):
            raise ValueError(
                f"{place}: an open last class needs its own survival rate. "
                "Give survival to the next age."
            )
        if self.open_last is None and not written_open and last > 0:
            raise ValueError(
                f"{place}: some survive the last age. Say whether they stay in that class or die, "
                "with open_last=True or False (--open-last, --no-open-last)."
            )
        return is_open

    def _matrix(
        self,
        table: Table,
        births: Any,
        living: Any,
        is_open: bool,
        early: float | None,
        from_birth: bool,
    ) -> tuple[Projection, list[str]]:
        if self.census == "entries":
            return leslie_matrix(births, living, census="entries", open_last=is_open), [
                "the rates are the matrix's own entries"
            ]
        notes = []
        if from_birth and births[0] > 0:
            raise ValueError(
                f"{table.name} has offspring at age 0. If the rates are already the first row and "
                "subdiagonal of a Leslie matrix, say so with census='entries' (--census entries)."
            )
        if self.newborn_survival is not None:
            if from_birth or early is not None:
                raise ValueError(
                    f"{table.name} already gives the survival of newborns. "
                    "Leave out newborn_survival."
                )
            early = check_number(
                self.newborn_survival, "newborn_survival", above=0, below=1 + 1e-12
            )
        if not from_birth:
            if early is None:
                raise ValueError(
                    f"{table.name} starts after age 0, so it does not say how many newborns reach "
                    "its first age. Give newborn_survival= (--newborn-survival): 1 if fecundity "
                    "already counts only those who do."
                )
            births, living = np.append(0, births), np.append(early, living)
            notes.append(f"a share {early:g} of newborns reach the first age")
        census: Any = self.census or ("post" if from_birth else "pre")
        reason = (
            ""
            if self.census
            else f", as the table {'lists' if from_birth else 'omits'} newborns; λ is the same"
        )
        notes.append(f"census {'after' if census == 'post' else 'before'} breeding{reason}")
        return leslie_matrix(births, living, census=census, open_last=is_open), notes


def read_life_table(
    path: Source,
    *,
    age: str | None = None,
    survival: str | None = None,
    survival_is: str | None = None,
    fecundity: str | None = None,
    census: str | None = None,
    newborn_survival: float | None = None,
    open_last: bool | None = None,
    **dialect: Any,
) -> Projection:
    """A Leslie matrix from a life table. Its ``notes`` say how the file was read.

    Each option is needed only when the file does not settle it, and the error then names it.

    Parameters
    ----------
    age, survival, fecundity
        The names of those columns.
    survival_is
        ``"survivorship"``, ``"count"``, ``"to_next"``, ``"from_previous"`` or ``"mortality"``.
    census
        ``"pre"``, ``"post"`` or ``"entries"``, as in `jaxleslie.models.leslie_matrix`. A table
        from age 0 is counted after breeding unless this says otherwise, and one from age 1 before.
    newborn_survival
        For a table that starts at age 1: the share of the offspring that reach it.
    open_last
        Whether survivors of the last age stay in its class.
    **dialect
        ``sheet``, ``encoding``, ``decimal``.
    """
    reading = Reading(age, survival, survival_is, fecundity, census, newborn_survival, open_last)
    return reading.of(read_table(path, **dialect))
