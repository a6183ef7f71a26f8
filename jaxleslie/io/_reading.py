"""The options that settle what a table of rates leaves in doubt."""

import re
from dataclasses import dataclass, fields
from typing import Any, Self

from .._common.checks import check_name
from .._tables.headers import time_unit
from .._tables.table import Dialect

MAX_CLASSES = 1000  # a million entries; a larger table is surely something else
MEANINGS = {
    "survivorship": "the share of newborns alive at each age",
    "count": "the number alive at each age",
    "to_next": "survival from each age to the next",
    "from_previous": "survival into each age from the one before",
    "mortality": "the share dying before the next age",
    "rate": "an instantaneous rate of death M, so that survival is exp(−M)",
}
CHOICES = {
    "kind": ("matrix", "survival_matrix", "transitions", "life_table", "stages"),
    "rows": ("to", "from"),
    "survival_is": (*MEANINGS, "whole_stage"),
    "fecundity_is": ("each", "total", "rate"),
    "growth_is": ("given_survival", "overall"),
    "stages": ("fixed_duration", "by_age"),
    "census": ("pre", "post", "entries"),
}
_RATES = (
    "survival",
    "survival_is",
    "percent",
    "fecundity",
    "census",
    "newborn_survival",
    "open_last",
)
# The options that each kind of table takes.
APPLIES = {
    "matrix": ("rows", "fertility", "clonal"),
    "survival_matrix": ("rows", "fertility", "clonal"),
    "transitions": ("fertility", "clonal"),
    "life_table": (*_RATES, "age", "fecundity_is"),
    "stages": (*_RATES, "growth_is", "stages"),
}


def check_class_count(count: int, name: str) -> None:
    if count > MAX_CLASSES:
        raise ValueError(
            f"{name} has {count:,} classes, over the limit of {MAX_CLASSES:,}. Merge some."
        )


@dataclass(frozen=True)
class Reading:
    """`read_matrix` and `read_life_table` say what each means."""

    kind: str | None = None
    rows: str | None = None
    fertility: Any = None
    clonal: Any = None
    age: str | None = None
    survival: str | None = None
    survival_is: str | None = None
    percent: bool | None = None
    fecundity: str | None = None
    fecundity_is: str | None = None
    growth_is: str | None = None
    stages: str | None = None
    census: str | None = None
    newborn_survival: float | None = None
    open_last: bool | None = None
    time_unit: str | None = None

    @classmethod
    def apart(cls, options: dict[str, Any]) -> tuple[Self, Any]:
        """These options, and those of the file's dialect."""
        own = [field.name for field in fields(cls)]
        for name, value in options.items():
            check_name(name, [*own, *Dialect.__annotations__], "option")
            if name in CHOICES and value is not None:
                check_name(value, CHOICES[name], name)
        dialect = {name: value for name, value in options.items() if name not in own}
        return cls(**{name: options.get(name) for name in own}), dialect

    def given(self) -> list[str]:
        """The names of the options that are set and suit only some kinds of table."""
        names = (field.name for field in fields(self) if field.name not in ("kind", "time_unit"))
        return [name for name in names if getattr(self, name) is not None]

    def step(self) -> tuple[float, str | None]:
        """`time_unit` as a length and a unit: "5 years" gives 5 and "year"."""
        if self.time_unit is None:
            return 1.0, None
        found = re.fullmatch(r"(\d+\.?\d*|\.\d+)? *([^\W\d].*)", self.time_unit.strip())
        if not found or not float(found[1] or 1):
            raise ValueError(
                f"Cannot read time_unit={self.time_unit!r}. Write it as 'year' or '5 days'."
            )
        return float(found[1] or 1), time_unit(found[2]) or found[2].removesuffix("s")
