"""What the titles of a table of rates say that its columns hold."""

import re
from functools import lru_cache

import numpy as np

from .._tables.headers import UNITS, is_called, mentions, per, plain, spellings, words
from .._tables.numbers import readings
from .._tables.table import Table

# For each role, patterns in order of preference: a later one counts only if no earlier one does.
ROLES = {
    "age": (
        "x|ages?|xage|agex|ageclass",
        "age(group|range|interval)|alter(sklasse)?|edad|eta|idade|leeftijd|wiek|alder|ika"
        "|возраст|年齢",
    ),
    "fecundity": (
        "mx|bx|fx|m|b|fecund|fecundity|fertility|births",
        "asfr|f|fec|fert|maternity|offspring|daughters|eggs|seeds|young|recruits|reproduction|birth"
        "|fecundidade?|fecondit[ea]|fekunditat|fertilitat|fertilidade?|fertilit[ea]|fruchtbarkeit"
        "|nachkommen|плодовитость",
    ),
    "survivorship": ("lx|survivorship",),
    "count": ("n|nx|alive|number|numberalive", "survivors|numbersurviving|uberlebende|anzahl"),
    "to_next": ("gx",),
    "mortality": ("qx|mortality", "q|1000qx|death|mortalite|mortalidade?|mortalitat|sterblichkeit"),
    "survival": (  # which means different things in different files
        "px|sx|p|s|surv|survival",
        "surviving|sigma|σ|phi|survie|supervivencia|sobrevivencia|sopravvivenza"
        "|uberleben(srate)?|overleving|выживаемость",
    ),
    "rate": ("z|zx|(natural|instantaneous\\w*|forceof)mortality|hazard|mux|μx?",),
    "stage": ("(life)?stages?|(stage|size)?class|stagename|stadium|stade|estadio|klasse|classe?",),
    "growth": (
        "growth|g|g[ix]|gamma|γ|transition|advance(ment)?|progression|maturation|wachstum"
        "|croissance|crecimiento",
    ),
    "stasis": ("stasis|stay(ing)?|remain(ing)?|persistence",),
    "duration": ("(stage)?duration|d|di|dauer|duree|duracion|(years|time)instage",),
    "youngest": ("minage|agemin|agefrom|startage|firstage",),
    "oldest": ("maxage|agemax|ageto|endage|lastage",),
    "from": ("from(stage|class|state|age)?|(stage|class)from|source|origin|staget0?|von|desde",),
    "to": ("to(stage|class|state|age)?|(stage|class)to|target|destination|fate|staget1|nach",),
}  # fmt: skip
SURVIVAL_ROLES = ("survivorship", "count", "to_next", "mortality", "survival", "rate")
_FILLERS = "|".join(
    [*UNITS.values(), "rates?|probability|prob|chance|proportion|percent|pct|per|cent|mean|total|of"
    "|in|de|di|taux|tasa|taxa|female|capita|head|individual|plant|woman|women|thousands|\\d+"]
)  # fmt: skip
STOCK_ROLES = {
    "M": "m|natmor(t|tality)?|(natural)?mortality|naturalm",
    "weight": "(stock|mean|body)?(weight|wt|mass)s?(atage)?|w|waa|west|swt?",
    "maturity": "(prop(ortion)?)?matur(e|ity)(atage|ogive)?|mat|propmat|mo",
    "selectivity": "(land(ed|ings?)|fishery)?sel(ect|ection|ectivity)?(atage|pattern)?"
    "|vulnerability|pr|partialrecruitment",
    "catch_weight": "(catch|land(ed|ings?))(weight|wt|mass)s?(atage)?|weca|cwt?",
    "discards": "discard(s|ed)?sel(ect|ection|ectivity)?",
}
SAME_RATE = 0.25  # between a death rate and that which survivorship gives, which is an average


@lru_cache(maxsize=2**14)  # a study asks the same of each of its matrices
def _matches(title: str, pattern: str, loosely: bool) -> bool:
    texts = [plain(text) for text in spellings(title)]
    if loosely:
        texts = [
            "".join(w for w in words(text) if not re.fullmatch(_FILLERS, w))
            for k, text in enumerate(spellings(title))
            if k < 2 or len(text) > 1  # one letter in brackets is a symbol or a unit
        ]
    return any(re.fullmatch(pattern, text) for text in (texts if loosely else texts[:2]))


def named(table: Table, role: str) -> list[int]:
    """Columns with a title of that role, as it stands or else without words such as "annual"."""
    header = table.header or []
    # Beside lx, a capital Lx is person-years lived.
    titles = {k: name for k, name in enumerate(header) if not (name == "Lx" and "lx" in header)}
    found = (
        [k for k, title in titles.items() if _matches(title, pattern, loosely)]
        for loosely in (False, True)
        for pattern in ROLES[role]
    )
    return next(filter(None, found), [])


def _death_rates(table: Table) -> list[int]:
    """`mx` and `M` are offspring to ecologists, but deaths to demographers and in fisheries."""
    header = table.header or []
    either = [k for k in range(len(header)) if _matches(header[k], "n?mx?", False)]
    rest = table.part([k for k in range(len(header)) if k not in either])
    births = [rest.title(k) for k in named(rest, "fecundity")]
    if any(mentions(title, "asfr") for title in births):
        return either
    if births and not any(named(rest, role) for role in SURVIVAL_ROLES):
        return either
    # Newborns die, but do not breed.
    ages = [table.texts(k) for k in named(table, "age")[:1]]
    newborns = [
        row
        for texts in ages
        for row, text in enumerate(texts)
        if re.match(r"0(?![.,]0*[1-9])|<", text)
    ]
    dying = [k for k in either if newborns and table.numbers(k)[newborns[0]] > 0]
    return [k for k in dying if births or _follows_survivorship(table, k)]


def _follows_survivorship(table: Table, column: int) -> bool:
    """Whether the column is −ln of survival, in any unit of time."""
    for alive in named(table, "survivorship")[:1]:
        order = np.argsort(-table.numbers(alive), kind="stable")
        living, rate = table.numbers(alive)[order], table.numbers(column)[order][:-1]
        with np.errstate(all="ignore"):
            ratio = (-np.diff(np.log(living)) / rate)[living[1:] > 0]
        usual = np.median(ratio) if len(ratio) > 1 else np.nan
        return bool(np.isfinite(usual) and np.allclose(ratio, usual, SAME_RATE, 0))
    return False


def others_called(table: Table, pattern: str, *used: int) -> list[int]:
    """Columns of numbers, not all zero, that are not used and have such a word in their title."""
    taken = {*used, *named(table, "growth")}
    found = (
        k for k in range(len(table.columns)) if k not in taken and mentions(table.title(k), pattern)
    )
    return [k for k in found if any(any(readings(text).values()) for text in table.texts(k))]


def role_columns(table: Table, role: str) -> list[int]:
    if role not in ("fecundity", "rate"):
        return named(table, role)
    deaths = _death_rates(table)
    if role == "rate":
        return sorted({*named(table, "rate"), *deaths})
    rest = [k for k in range(len(table.columns)) if k not in deaths]
    return [rest[k] for k in named(table.part(rest), role)]


def choose(table: Table, given: str | None, role: str, option: str) -> int:
    found = [table.find(given)] if given else role_columns(table, role)
    if len(found) != 1:
        names = ", ".join(map(table.title, found) if found else table.header or ["no header"])
        deaths = [] if found or role != "fecundity" else _death_rates(table)
        hint = f" {table.title(deaths[0])} holds death rates, not offspring." if deaths else ""
        raise ValueError(
            f"{table.name} has {'several' if found else 'no'} {option} columns ({names}). "
            f"Name one with {option}= (--{option}).{hint}"
        )
    return found[0]


def scaled(table: Table, column: int) -> np.ndarray:
    """The column's numbers, divided as its title says, unless they carry a per cent sign."""
    is_signed = any("%" in text for text in table.texts(column))
    return table.numbers(column) / (1 if is_signed else per(table.title(column)))


def shares(table: Table, column: int, percent: bool | None = None) -> np.ndarray:
    """Chances, which `percent` may say are in per cent whatever the title."""
    values, title = table.numbers(column), table.title(column)
    if any("%" in text for text in table.texts(column)):
        return values
    if percent is None and per(title) == 100 and not (values > 1).any():
        raise ValueError(
            f"{table.name}: {title} is said to be in per cent, but nothing in it is above 1. "
            "Say whether it is, with percent=True or False (--percent, --no-percent)."
        )
    return scaled(table, column) if percent is None else values / (100 if percent else 1)


def titled(table: Table, pattern: str) -> list[int]:
    return [k for k, title in enumerate(table.header or ()) if is_called(title, pattern)]


def is_stock_table(table: Table) -> bool:
    return all(titled(table, STOCK_ROLES[role]) for role in ("weight", "maturity", "selectivity"))
