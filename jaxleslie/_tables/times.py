"""Puts each census at a whole number of steps from the first."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._common.checks import check_name
from .dates import ORDERS, SERIAL_DAYS, first_years, from_serial, full_year, read_dates
from .headers import DAYS, is_called, time_unit
from .sources import check_cell_count

DATE = "dates?|datum|fecha|data|dato|дата|日付|(survey|census|sample|sampling)date"
YEARS = (1700, 2100)
OFF_STEP = 0.02  # of a step: what times printed to two or three digits may be out by
SAME_STEP = 0.1  # February against an average month
TELLING_GAPS = 5  # a series with so many, all wider than the least, has an interval of its own
# How far from its usual time a survey may be: two months, a week, and a day.
DRIFT = {"year": 0.17, "month": 0.25, "week": 0.15}


class Schedule(NamedTuple):
    places: np.ndarray  # of each row, in steps from the first census
    first: float
    step: float
    unit: str | None
    remark: str = ""
    origin: str | None = None  # the date of time zero, where dates became days, weeks or months

    def is_like(self, other: "Schedule") -> bool:
        """For dates: 365 days and a year are the same step."""
        own, others = (one.step * DAYS[str(one.unit)] for one in (self, other))
        return bool(np.isclose(own, others, SAME_STEP) and (self.places == other.places).all())

    def __str__(self) -> str:
        unit = f" {self.unit}{'s' * (self.step != 1)}" if self.unit else ""
        return f"steps of {self.step:g}{unit}{self.remark}"


class Timing(NamedTuple):
    """What is known besides the times: each row's series, the column's name, and the options."""

    groups: np.ndarray
    name: str
    interval: float | None
    order: str | None

    def schedule(self, times: pd.Series) -> Schedule:
        check_name(self.order, (None, *ORDERS), "order of dates")
        if times.isna().any():
            row = times.index[times.isna()][0]
            raise ValueError(f"{self.name} is missing in row {row}. Fill it in.")
        if not pd.api.types.is_numeric_dtype(times):
            years = first_years(texts := times.astype(str))
            return self._of_texts(texts) if years is None else self._even(years, "year")
        digits = times.map("{:.10g}".format)
        if digits.str.fullmatch(r"(1[89]|20)\d{4}(\d\d)?").all():
            # As plain numbers, 201912 and 202001 would be 89 steps apart.
            iso = digits.str.replace(r"(\d{4})(\d\d)(\d\d)?", r"\1-\2-\3", regex=True)
            return self._of_texts(iso.str.rstrip("-"))
        if (
            time_unit(self.name) == "year"
            and times.between(0, 99).all()
            and np.diff(np.unique(times)).max(initial=0) > 50
        ):
            times = times.map(lambda year: full_year(f"{year:02.0f}"))  # 98, 99, 00
        are_years = times.between(*YEARS).all()
        try:
            return self._even(times, time_unit(self.name) or ("year" if are_years else None))
        except ValueError:
            if is_called(self.name, DATE) and times.between(*SERIAL_DAYS).all():
                return self._of_dates(from_serial(times))
            if are_years and (times % 1).any() and (yearly := self._drifting(times, "year")):
                return yearly
            raise

    def _of_texts(self, texts: pd.Series) -> Schedule:
        """Of the orders of day and month, that which gives a sensible series, if only one does."""
        readings = {k: v for k, v in read_dates(texts).items() if self.order in (None, k)}
        found, errors = {}, []
        for order, dates in readings.items():
            if dates.notna().all():
                try:
                    found[order] = self._of_dates(dates)
                except ValueError as error:
                    errors.append(error)
        if not found:
            as_numbers = pd.to_numeric(texts, errors="coerce")
            gaps = (one.isna() for one in (*readings.values(), as_numbers))
            bad = texts[min((gap for gap in gaps if gap.any()), key=sum, default=slice(None))]
            if errors:
                raise errors[0]
            raise (
                ValueError(
                    f"{self.name} is {bad.iloc[0]!r} in row {bad.index[0]}. "
                    "Write a step number, or a date as 2024-02-01."
                )
            )
        best = max(map(self._sense, found.values()))
        (order, one), *others = ((k, v) for k, v in found.items() if self._sense(v) == best)
        for other_order, other in others:
            if not one.is_like(other):
                first, second = readings[order], readings[other_order]
                k = int(np.argmax(first != second))
                raise ValueError(
                    f"{self.name} is {texts.iloc[k]} in row {texts.index[k]}, which could be "
                    f"{first.iloc[k]:%Y-%m-%d} or {second.iloc[k]:%Y-%m-%d}. Choose with dates= "
                    f"(--dates {order} or --dates {other_order})."
                )
        said = "" if others else f"; dates read {order.replace('_', ' ')}"
        return one._replace(remark=one.remark + said)

    @staticmethod
    def _sense(schedule: Schedule) -> bool:
        """Whether censuses were made at half of the steps at least."""
        return bool(2 * len(set(schedule.places)) > schedule.places.max())

    def _of_dates(self, dates: pd.Series) -> Schedule:
        found = self._elapsed(dates)
        return found if found.unit == "year" else found._replace(origin=str(dates.min()))

    def _elapsed(self, dates: pd.Series) -> Schedule:
        """In months since the first if they can be, and otherwise days; or else they drift."""
        parts, months = dates.dt, 12.0 * dates.dt.year + dates.dt.month
        days = (dates - dates.min()) / pd.Timedelta(days=1)
        years = parts.year + (parts.day_of_year - 1) / DAYS["year"]
        try:
            if (parts.day.nunique() == 1 or parts.is_month_end.all()) and parts.hour.nunique() == 1:
                return self._even(months - months.min(), "month")
            found = self._even(days, "day")
            is_yearly = not self.interval and np.isclose(found.step, DAYS["year"], OFF_STEP)
            return (self._drifting(years, "year") if is_yearly else None) or found
        except ValueError:
            drifting = self._drifting(years, "year")
            within = (parts.day - 1) / parts.days_in_month
            drifting = drifting or self._drifting(months - months.min() + within, "month")
            if drifting := drifting or self._drifting(days / 7 + 0.5, "week"):
                return drifting
            raise

    def _drifting(self, times: pd.Series, unit: str) -> Schedule | None:
        """Once a year, month or week, near one time in it, which may be its turn."""
        usual = np.angle(np.exp(2j * np.pi * times.to_numpy(float)).mean()) / (2 * np.pi) % 1
        whole = (times - usual).round()
        days_of_each = pd.DataFrame({"group": self.groups, "whole": whole, "time": times})
        is_once = days_of_each.groupby(["group", "whole"]).time.nunique().max() == 1
        if is_once and (times - usual - whole).abs().max() <= DRIFT[unit]:
            with suppress(ValueError):
                remark = f", though the date drifts within the {unit}"
                return self._even(whole, unit)._replace(remark=remark)
        return None

    def _even(self, column: pd.Series, unit: str | None) -> Schedule:
        times = column.to_numpy(dtype=float)
        step = self.interval or self._interval(times)
        exact = (times - times.min()) / step
        check_cell_count(exact.max() + 1, f"With its gaps, {self.name}")
        found = Schedule(exact.round().astype(int), times.min(), step, unit)
        for row in np.flatnonzero(np.abs(exact - found.places) > OFF_STEP)[:1]:
            raise ValueError(
                f"{self.name} = {times[row]:g} in row {column.index[row]} is not a whole number of "
                f"{found} from {times.min():g}. "
                "A model needs evenly spaced censuses; see interval=."
            )
        return found

    def _interval(self, times: np.ndarray) -> float:
        """The time between censuses, if the table leaves no doubt of it."""
        gaps = [np.diff(np.unique(times[self.groups == group])) for group in np.unique(self.groups)]
        values, counts = np.unique(np.concatenate(gaps).round(9), return_counts=True)
        if not values.size:
            return 1.0
        coarser = any(len(own) >= TELLING_GAPS and own.min() > 1.5 * values[0] for own in gaps)
        if coarser or counts[0] < counts.max() / 4:
            listed = ", ".join(f"{value:g}" for value in values[:5])
            raise ValueError(
                f"Censuses in {self.name} are {listed} apart, so the model's step is in doubt. "
                "Give it with interval= (--interval), or fit series with different intervals "
                "separately."
            )
        return float(min(own.min(initial=np.inf) for own in gaps))
