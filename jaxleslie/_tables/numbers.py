"""Numbers as people write them: decimal commas, grouped thousands, percentages, fractions."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

MISSING = frozenset(
    ["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "--", "–", "—", ".", "?"]
)
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_PLAIN = re.compile(r"0\.[0-9]+")  # most rates, which only a decimal point can explain
_STYLES = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}' ’]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
    )
    for mark, group in ((".", ","), (",", "."))
}


@lru_cache(maxsize=2**16)  # each cell is looked at several times
def readings(text: str) -> Mapping[str, float]:
    """The value under each decimal mark for which the text is a number."""
    text, scale = text.replace("−", "-"), 1.0
    if text.isascii() and text.isdigit():
        return dict.fromkeys(_STYLES, float(text))
    if _PLAIN.fullmatch(text):
        return {".": float(text)}
    if text.endswith("%"):
        text, scale = text[:-1].rstrip(), 100.0
    if fraction := re.fullmatch(r"(\d+) ?/ ?([1-9]\d*)", text):
        return dict.fromkeys(_STYLES, float(fraction[1]) / float(fraction[2]) / scale)
    values = {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", ".")) / scale
        for mark, style in _STYLES.items()
        if style.fullmatch(text) and not text.endswith(",")
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def is_missing(text: str) -> bool:
    return text.lower() in MISSING


def evident_mark(texts: Iterable[str], delimiter: str) -> str | None:
    """The decimal mark, if other numbers show it; it decides what 1,234 or 1.234 means."""
    texts = set(texts)
    shown = {next(iter(values)) for text in texts if len(values := readings(text)) == 1}
    if len(shown) == 1:
        return shown.pop()
    has_commas = any("," in text and readings(text) for text in texts)
    # Between other delimiters either mark is usual, so 1.200 among whole numbers stays in doubt.
    return "." if delimiter == "," and (not has_commas or "." in shown) else None
