"""Dates as spreadsheets write them. Where the order of day and month is open, both are given."""

import re
from datetime import datetime

import pandas as pd

from .headers import words

ORDERS = {"day_first": "dmy", "month_first": "mdy", "year_first": "ymd"}
_MONTHS = [
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|mrt",
    "apr|avr|abr",
    "ma[yijg]|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "o[ck]t|ott|out",
    "nov",
    "de[czs]|dic",
]
_TIME_OF_DAY = re.compile(r"[ T,]+(\d\d?):(\d\d)(?::[\d.]+)? ?([ap]m)?$", re.IGNORECASE)
_PART_OF_YEAR = re.compile(r"(\d{4})[- /]?([QW])(\d\d?)", re.IGNORECASE)  # a quarter, or ISO week
_SPREADSHEET_EPOCH = pd.Timestamp("1899-12-30", tz="UTC")
SERIAL_DAYS = (10_000, 80_000)  # 1927 to 2119, as a spreadsheet counts days


def _month(word: str) -> int | None:
    return next((k + 1 for k, names in enumerate(_MONTHS) if re.match(names, word)), None)


def full_year(digits: str) -> int:
    """Counts are of the past, so 65 is 1965."""
    year = int(digits)
    return (
        year if len(digits) == 4 else year + (2000 if year <= datetime.now().year % 100 else 1900)
    )


def _start_of(year: int, kind: str, number: int) -> datetime | None:
    try:
        return (
            datetime(year, 3 * number - 2, 1)
            if kind == "Q"
            else datetime.fromisocalendar(year, number, 1)
        )
    except ValueError:
        return None


def _date(text: str, order: str) -> datetime | None:
    if part := _PART_OF_YEAR.fullmatch(text):
        return _start_of(int(part[1]), part[2].upper(), int(part[3]))
    if re.fullmatch(r"\d\d?\W+[^\W\d]+\.?", text) or re.search(r"(?i)\b[a-z]\d", text):
        return None  # a day with no year, or a code
    clock = _TIME_OF_DAY.search(text)
    parts = re.findall(r"\d+|[a-z]{3,}", " ".join(words(text[: clock.start()] if clock else text)))
    numbers = [part for part in parts if part.isdecimal()]
    named = [month for part in parts if (month := _month(part))]
    if numbers and len(numbers[0]) == 4:
        order = "ymd"
    elif order == "ymd" and (named or len(numbers) < 3):
        return None
    elif order == "mdy" and re.fullmatch(r"\d+\.\d+\.\d+", text):
        return None  # nobody who puts the month first uses dots
    if named:
        order = order.replace("m", "")
    if len(numbers) == len(order) - 1:
        order = order.replace("d", "")
    found = dict(zip(order, numbers, strict=False))
    if len(numbers) != len(order) or len(named) > 1 or len(found["y"]) not in (2, 4):
        return None
    hour, minute = (int(clock[1]), int(clock[2])) if clock else (0, 0)
    if clock and clock[3]:
        hour = hour % 12 + 12 * (clock[3].lower() == "pm")
    try:
        month = named[0] if named else int(found["m"])
        return datetime(full_year(found["y"]), month, int(found.get("d", 1)), hour, minute)
    except (ValueError, OverflowError):
        return None


def read_dates(texts: pd.Series) -> dict[str, pd.Series]:
    """The dates under each order, with NaT for a text that is none."""
    iso = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    if iso.notna().all() and texts.str.match(r"\d{4}").all():
        return dict.fromkeys(ORDERS, iso)
    return {
        name: pd.to_datetime(
            texts.map({text: _date(text, order) for text in set(texts)}), errors="coerce", utc=True
        )
        for name, order in ORDERS.items()
    }


def are_dates(texts: pd.Series) -> bool:
    """Judged by a few, since most columns are not."""
    few = texts.dropna().astype(str)[:20]
    if (
        few.empty
        or not few.str.fullmatch(r".*\d.*[-/. QW].*\d.*|[^\W\d]+\.?( \d\d|-(\d\d)?)\d\d").all()
    ):
        return False
    return first_years(few) is not None or any(d.notna().all() for d in read_dates(few).values())


def from_serial(days: pd.Series) -> pd.Series:
    return _SPREADSHEET_EPOCH + pd.to_timedelta(days, unit="D")


def first_years(texts: pd.Series) -> pd.Series | None:
    """For seasons such as 2010/11, the year in which each begins."""
    parts = texts.str.extract(r"^(\d\d|\d{4}) ?[-/–] ?(\d\d|\d{4})$")
    are_seasons = (parts.astype(float).diff(axis=1)[1] % 100 == 1).all()
    return parts[0].map(full_year).astype(float) if are_seasons else None
