"""What the title of a column says: its words, in several languages, and its unit."""

import re
import unicodedata

DAYS = {"year": 365.25, "month": 365.25 / 12, "week": 7.0, "day": 1.0, "hour": 1 / 24}
# Patterns are matched against `plain` text.
UNITS = {
    "year": "years?|yrs?|annual|yearly|jahre?|annees?|ans?|anos?|ann[oi]|jaar|ar|aar|vuosi|rok|ev"
    "|yil|год|ετος|年|年度|年份",
    "month": "months?|monthly|monate?|mois|mes|meses|mes[ei]|maand|manad|месяц|月",
    "week": "weeks?|wks?|weekly|wochen?|semaines?|semanas?|settiman[ae]|vecka|неделя",
    "day": "days?|daily|tage?|jours?|dias?|giorn[oi]|dag|день|日",
    "hour": "hours?|hrs?|hourly|stunden?|heures?|horas?",
}
_BRACKETS = r"[(\[](.{2,})[)\]]"


def words(title: str) -> list[str]:
    """In lower case, without accents or punctuation."""
    letters = unicodedata.normalize("NFKD", title).casefold()
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))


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
    return units[0] if len(units) == 1 else None


def per(title: str) -> float:
    """100 for per cents, 1000 for rates per thousand, and otherwise 1."""
    text = plain(title)
    if "‰" in title or re.search("permil|per1000(?!0)|perthousand|^1000[a-z]", text):
        return 1000.0
    return 100.0 if "%" in title or re.search("percent|pct|prozent|pourcent|porcent", text) else 1.0
