"""What the title of a column says: its words, in several languages, and its unit."""

import re
import unicodedata
from functools import lru_cache

DAYS = {"year": 365.25, "month": 365.25 / 12, "week": 7.0, "day": 1.0, "hour": 1 / 24}
# Patterns are matched against `plain` text.
UNITS = {
    "year": "years?|yrs?|annual|yearly|jahre?|annees?|ans?|anos?|ann[oi]|jaar|ar|aar|vuosi|rok|ev"
    "|yil|год|ετος|年|年度|年份",
    "month": "months?|monthly|mo|monate?|mois|mes|meses|mes[ei]|maand|manad|месяц|月",
    "week": "weeks?|wks?|weekly|wochen?|semaines?|semanas?|settiman[ae]|vecka|неделя",
    "day": "days?|daily|tage?|jours?|dias?|giorn[oi]|dag|день|日",
    "hour": "hours?|hrs?|hourly|stunden?|heures?|horas?",
}
_BRACKETS = r"(?:(?<=\w{3})|(?<= )|(?=..[^)\]]))[(\[](.+)[)\]]"  # but l(x) is one symbol


@lru_cache(maxsize=2**12)
def words(title: str) -> tuple[str, ...]:
    """In lower case, without accents or punctuation."""
    letters = unicodedata.normalize("NFKD", title).casefold()
    bare = "".join(c for c in letters if not unicodedata.combining(c))
    return tuple(re.findall(r"[^\W_]+", bare))


def plain(title: str) -> str:
    return "".join(words(title))


def label_key(label: str) -> str:
    """One for "North", "north" and "north." alike."""
    return unicodedata.normalize("NFKC", label).casefold().strip(" .")


def spellings(title: str) -> list[str]:
    """As it stands, without what is in brackets, and that alone."""
    return [title, re.sub(_BRACKETS, "", title), *re.findall(_BRACKETS, title)]


def is_called(title: str, pattern: str) -> bool:
    """Whatever unit stands in brackets after it."""
    return any(re.fullmatch(pattern, plain(text)) for text in spellings(title)[:2])


def mentions(title: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(title))


def time_unit(title: str) -> str | None:
    units = [unit for unit, pattern in UNITS.items() if mentions(title, pattern)]
    letter = re.search(r"(?:[(/]|per )([dyh])\)?$", title)
    short = letter and {"d": "day", "y": "year", "h": "hour"}[letter[1]]
    return units[0] if len(units) == 1 else short or None


def span_in_days(title: str) -> float | None:
    """The time that a title names: "annual", "per 2 days", "5-year"."""
    if (unit := time_unit(title)) is None:
        return None
    count = re.search(r"(\d+(?:\.\d+)?)[- _]?([^\W\d]+)", title)
    return DAYS[unit] * (float(count[1]) if count and time_unit(count[2]) else 1)


def per(title: str) -> float:
    """What the title says to divide by: 100 for per cents, 0.001 for thousands, or else 1."""
    text = plain(title)
    if "‰" in title or re.search("permil(?!lion)|per1000(?!0)|perthousand|^1000[a-z]", text):
        return 1000.0
    if "%" in title or re.search("percent|pct|prozent|pourcent|porcent|per100(?!0)", text):
        return 100.0
    return (
        1e-3 if mentions(title, "thousands|x1000") else 1e-6 if mentions(title, "millions") else 1.0
    )
