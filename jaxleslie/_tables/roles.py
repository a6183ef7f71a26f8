"""Which columns of a table of censuses hold the counts, the time, the series and the classes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._common.checks import check_name
from .dates import are_dates
from .headers import UNITS, is_called, time_unit
from .times import DATE, YEARS

# What each kind of column is usually called; the first pattern that finds one is taken.
TIME = (
    "t|(time|year|yr|month|week|day|date|census|generation|step)s?",
    "|".join([DATE, *UNITS.values(), "zeit|temps|tiempo|tempo|tid|timestep|(survey|census)year"]),
)
REPLICATE = (
    "rep(licate)?|set|site|series|culture|plot|run",
    "(site|plot)(id|name)|pop(ulation)?|colony|location|locality|station|area|region|island|lake"
    "|treatment|river|transect|standort|gebiet|ort|sitio|sito|lieu|parcela|parcelle|lokal",
)
CLASS = ("(life)?(st)?age|(age|size|stage)?class|agegroup|stadium|stade|estadio|klasse|classe?",)
WIDEST = 14  # between such values: a fortnight, or a decade
DENSE = 1.5  # steps spanned for each distinct value, in a column that may be a clock


def named_column(
    names: Sequence[str], given: str | None, usual: Sequence[str], option: str
) -> str | None:
    if given is not None:
        matches = [name for name in names if name == given] or [
            n for n in names if n.lower() == given.lower()
        ]
        check_name(matches[0] if matches else given, names, "column")
        return matches[0]
    found = ([name for name in names if is_called(name, pattern)] for pattern in usual)
    matches = next(filter(None, found), [])
    if len(matches) > 1:
        raise ValueError(
            f"The {option} could be in {' or '.join(matches)}. "
            f"Choose with {option}= (--{option.replace('_', '-')})"
            + (f", or join them as {'+'.join(matches)}." if option == "replicate" else ".")
        )
    return matches[0] if matches else None


def _is_numeric(column: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(column))


def _is_dense(column: pd.Series) -> bool:
    """Whole numbers that take most values of an even series."""
    if not _is_numeric(column) or not ((column % 1 == 0) & (column.abs() < 2**31)).all():
        return False
    gaps = np.diff(np.unique(column).astype(int))
    return (
        len(gaps) > 1
        and gaps.sum() / np.gcd.reduce(gaps) <= DENSE * len(gaps)
        and np.gcd.reduce(gaps) <= WIDEST
    )


def is_calendar(column: pd.Series) -> bool:
    """Whether it holds years or dates, whatever it is called."""
    if _is_numeric(column):
        return bool(column.between(*YEARS).all()) and _is_dense(column)
    return are_dates(column)


def _with_one_date(frame: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, str | None]:
    """Columns of year and week, or of year, month and perhaps day, joined."""
    parts = {time_unit(name): name for name in names if is_called(name, "|".join(UNITS.values()))}
    if "year" not in parts or not _is_numeric(frame[parts["year"]]):
        return frame, None
    if "month" in parts:
        joined, mark = [parts[unit] for unit in ("year", "month", "day") if unit in parts], " "
    elif "week" in parts and frame[parts["week"]].isin(range(1, 54)).all():
        joined, mark = [parts["year"], parts["week"]], "-W"
    else:
        return frame, None
    for row in frame.index[frame[joined].isna().any(axis=1)][:1]:
        raise ValueError(f"A part of the date is missing in row {row}. Fill it in.")
    texts = frame[joined].map(lambda cell: cell if isinstance(cell, str) else f"{cell:02g}")
    name = " and ".join(joined)
    return frame.drop(columns=joined).assign(**{name: texts.agg(mark.join, axis=1)}), name


def _time_by_content(frame: pd.DataFrame, spare: list[str], are_picked: bool) -> str | None:
    """Years or dates are time. Other numbers that may be must not leave the rows in file order."""
    numeric = [name for name in frame.columns if _is_numeric(frame[name])]
    yearly = [n for n in numeric if time_unit(n) == "year" and frame[n].between(*YEARS).all()]
    found = [n for n in spare if (n in yearly or is_calendar(frame[n])) and numeric != [n]]
    if len(found) > 1:
        raise ValueError(f"The time could be in {' or '.join(found)}. Choose with time= (--time).")
    for name in (name for name in spare if are_picked and not found and name in numeric):
        column, steps = frame[name], np.diff(frame[name])
        is_first = name == frame.columns[0] and len(column) > 3 and _is_dense(column)
        may_be = column.is_unique and (is_first or column.between(*YEARS).all())
        if may_be and not (steps == steps.max(initial=0)).all():
            raise ValueError(
                f"The column {name} may be the time. Say so with time= (--time {name}), or "
                "take the rows as consecutive steps with time='none' (--time none)."
            )
    return found[0] if found else None


class Roles(NamedTuple):
    """The columns that hold each thing. Those not given are found by name, or by content."""

    counts: Sequence[str] = ()
    time: str | None = None
    replicate: str | None = None
    classes: str | None = None

    def settled(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, "Roles"]:
        picked = [str(named_column(list(frame), name, (), "columns")) for name in self.counts]
        time = self.time
        if time is None:
            frame, time = _with_one_date(frame, [name for name in frame if name not in picked])
        spare = [name for name in frame if name not in picked]
        if time == "none" and time not in spare:
            time = None
        else:
            time = named_column(spare, time, TIME, "time")
            time = time or _time_by_content(frame, spare, bool(picked))
        spare = [name for name in spare if name != time]
        frame, replicate, classes = self._labels(frame, spare, time)
        spare = [
            name for name in spare if name != classes and name not in str(replicate).split("+")
        ]
        chosen = picked or [n for n in spare if n != replicate and _is_numeric(frame[n])]
        if not chosen or frame.empty:
            raise ValueError("The table has no column of counts.")
        if classes and len(chosen) > 1:
            raise ValueError(
                f"With classes in {classes}, the counts are in one column: "
                f"{' or '.join(chosen)}. Choose with columns= (--observed)."
            )
        return frame, Roles(chosen, time, replicate, classes)

    def _labels(self, frame: pd.DataFrame, spare: list[str], time: str | None) -> Any:
        """The columns of replicates and of classes. "Age" may hold counts, unless times repeat."""
        repeats = time is not None and not frame[time].is_unique
        texts = [name for name in spare if not _is_numeric(frame[name])]
        labels = [
            n
            for n in spare
            if self.classes or (n != self.replicate and (repeats or (not time and n in texts)))
        ]
        classes = named_column(labels, self.classes, CLASS, "class_column")
        spare, texts = ([name for name in names if name != classes] for names in (spare, texts))
        if self.replicate not in (None, *spare) and "+" in str(self.replicate):
            parts = [
                named_column(spare, n, (), "replicate") for n in str(self.replicate).split("+")
            ]
            name = "+".join(map(str, parts))
            return (
                frame.assign(**{name: frame[parts].astype(str).agg(" ".join, axis=1)}),
                name,
                classes,
            )
        if self.replicate == "none" and "none" not in spare:
            return frame, None, classes
        replicate = named_column(spare, self.replicate, REPLICATE[:1], "replicate")
        replicate = replicate or named_column(texts, None, REPLICATE[1:], "replicate")
        for name in () if replicate or classes or repeats else texts:
            sizes = frame[name].value_counts(dropna=False)
            if (
                len(sizes) > 1
                and sizes.min() > 1
                and frame[name].notna().all()
                and (not time or is_called(name, "species|taxon"))
            ):
                raise ValueError(
                    f"The column {name} may tell series apart. Say so with replicate= (--replicate "
                    f"{name}) or class_column= (--class-column {name}), or give --replicate none."
                )
        return frame, replicate, classes
