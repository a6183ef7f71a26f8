"""Parses a formula into a list of operations, by precedence climbing. Nothing in it is executed.

Python's own parser would refuse a parameter called lambda, give ^ the wrong precedence, and has
no limit that can be stated.
"""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from .._common.checks import unknown_name
from ._formula_functions import FUNCTIONS, OPERATORS, Operation

MAX_LENGTH = 2000  # characters in one formula
MAX_DEPTH = 40  # of brackets, signs and powers within each other
SHOWN = 30  # characters to each side of a mistake
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d²³][^\W²³]*|`[^`]+`)"
    r"|(?P<mark>\*\*|[<>=!]=|&&|\|\||[-+*/^<>(),&|−×·≤≥≠])|(?P<other>\S)"
)
_SAME_AS = {"**": "^", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!="} | {
    mark: word for word, marks in (("and", ("&", "&&")), ("or", ("|", "||"))) for mark in marks
}
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(8)
_BINDING = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "^": _POWER}
_BINDING |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON)
_ADVICE = {
    "=": "Compare with ==, and leave out any 'name =' at the start.",
    "!": "Write not.",
    **dict.fromkeys("²³", "Write a power as x^2."),
    "%": "For a remainder, write mod(a, b).",
    **dict.fromkeys("[]{}", "Use round brackets, and call each class by its name."),
    **dict.fromkeys("'\"", "Put a name that has spaces between backticks: `age 1`."),
}
_CALLED = {"if": "where", "ifelse": "where", "maximum": "max", "minimum": "min", "power": "pow"}


class Token(NamedTuple):
    kind: str
    text: str
    start: int


class Call(NamedTuple):
    operation: Operation
    count: int  # type: ignore[assignment]  # of the values before it that it takes


Formula = tuple[float | str | Call, ...]  # in postfix order: numbers, names and calls


def _tokens(text: str) -> Iterator[Token]:
    for found in _TOKEN.finditer(text):
        is_word = found[0] in ("and", "or", "not")
        yield Token(
            "mark" if is_word else str(found.lastgroup),
            _SAME_AS.get(found[0], found[0]),
            found.start(),
        )
    yield Token("end", "", len(text))


class _Parser:
    def __init__(self, text: str, names: Collection[str], place: str) -> None:
        self.text, self.names, self.place = text, names, place
        self.tokens, self.out = list(_tokens(text))[::-1], list[float | str | Call]()

    def error(self, token: Token, problem: str) -> ValueError:
        start = max(token.start - SHOWN, 0)
        shown = "".join(
            c if c.isprintable() else " " for c in self.text[start : token.start + SHOWN]
        )
        pointer = " " * (token.start - start) + "^"
        return ValueError(
            f"{self.place}, character {token.start + 1}: {problem}\n    {shown}\n    {pointer}"
        )

    def unexpected(self, token: Token, wanted: str) -> ValueError:
        if token.kind == "other":
            return self.error(
                token, f"Cannot read {token.text!r}. {_ADVICE.get(token.text, 'Remove it.')}"
            )
        found = "the end" if token.kind == "end" else repr(token.text)
        hint = ""
        if token.text == "if":
            hint = " Write where(condition, a, b)."
        elif token.kind in ("name", "number") or token.text == "(":
            hint = " To multiply, write *; put a name that has spaces between backticks."
        elif token.text == ",":
            hint = " Write decimals with a point."
        return self.error(token, f"Expected {wanted}, but found {found}.{hint}")

    def takes(self, mark: str) -> bool:
        return self.tokens[-1][:2] == ("mark", mark) and bool(self.tokens.pop())

    def expression(self, binding: int, depth: int) -> None:
        """Up to the first operator that binds less tightly than `binding`."""
        if depth > MAX_DEPTH:
            raise self.error(
                self.tokens[-1],
                f"It is nested over {MAX_DEPTH} deep, the limit. Name a part in [helpers].",
            )
        self.operand(depth)
        has_compared = False
        while (token := self.tokens[-1]).kind == "mark" and (
            own := _BINDING.get(token.text, -1)
        ) >= binding:
            if own == _COMPARISON and has_compared:
                raise self.error(token, "Comparisons do not chain. Write a < b and b < c.")
            has_compared = own == _COMPARISON
            self.tokens.pop()
            self.expression(_SIGN if own == _POWER else own + 1, depth + (own == _POWER))
            self.apply(token, OPERATORS[token.text], 2)

    def operand(self, depth: int) -> None:
        token = self.tokens.pop()
        if token.kind == "number":
            self.out.append(self.finite(token, float(token.text)))
        elif token.kind == "name" and self.takes("("):
            self.call(token, depth)
        elif token.kind == "name":
            self.out.append(self.known(token))
        elif token.text in ("-", "+", "not"):
            self.expression(_NOT if token.text == "not" else _SIGN, depth + 1)
            if token.text != "+":
                self.apply(token, OPERATORS["not" if token.text == "not" else "negative"], 1)
        elif token.text == "(":
            self.expression(_OR, depth + 1)
            self.close(token)
        else:
            raise self.unexpected(token, "a number, a name or '('")

    def close(self, opening: Token) -> None:
        if self.tokens[-1].kind == "end":
            raise self.error(opening, "This bracket is never closed. Add ')'.")
        if not self.takes(")"):
            raise self.unexpected(self.tokens[-1], "an operator or ')'")

    def known(self, token: Token) -> str | float:
        if (name := token.text.strip("`")) in self.names:
            return name
        if name in ("pi", "π"):
            return np.pi
        if name in FUNCTIONS or name == "e":
            raise self.error(token, f"Write it as a function: {name if name != 'e' else 'exp'}(x).")
        if name in ("np", "jnp", "math"):
            raise self.error(token, f"Leave out '{name}.'.")
        raise self.error(token, str(unknown_name(name, self.names, "name")))

    def call(self, token: Token, depth: int) -> None:
        if (name := token.text) not in FUNCTIONS:
            if name in self.names:
                raise self.error(
                    token, f"{name} is no function. To multiply, write {name} * (...)."
                )
            if name in _CALLED:
                raise self.error(
                    token, f"Unknown function {name!r}. Did you mean {_CALLED[name]!r}?"
                )
            raise self.error(token, str(unknown_name(name, FUNCTIONS, "function")))
        operation, count = FUNCTIONS[name], 0
        while not count or self.takes(","):
            self.expression(_OR, depth + 1)
            count += 1
        self.close(token._replace(start=self.text.index("(", token.start)))
        if count != (operation.arguments or max(count, 2)):
            raise self.error(
                token,
                f"{name} takes {operation.arguments or '2 or more'} argument(s), not {count}.",
            )
        self.apply(token, operation, count)

    def apply(self, token: Token, operation: Operation, count: int) -> None:
        """Numbers are worked out now, in float64, so that 9^9^9^9 is refused at once."""
        last = self.out[-count:]
        if all(isinstance(value, float) for value in last):
            with np.errstate(all="ignore"):
                value = operation.function(np, *map(np.float64, last))  # type: ignore[arg-type]
            self.out[-count:] = [self.finite(token, float(value))]
        else:
            self.out.append(Call(operation, count))

    def finite(self, token: Token, value: float) -> float:
        if not np.isfinite(value):
            said = (
                "has no real value"
                if np.isnan(value)
                else "is infinite, or beyond the limit of 1.8e308"
            )
            raise self.error(token, f"This {said}. Correct its numbers.")
        return value


def parse(text: str, names: Collection[str], place: str) -> Formula:
    if len(text) > MAX_LENGTH:
        raise ValueError(
            f"{place} is {len(text):,} characters long, over the limit of {MAX_LENGTH:,}. "
            "Name parts of it in [helpers]."
        )
    parser = _Parser(text, names, place)
    parser.expression(_OR, 0)
    if parser.tokens[-1].kind != "end":
        raise parser.unexpected(parser.tokens[-1], "an operator")
    return tuple(parser.out)
