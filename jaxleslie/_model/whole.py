"""Parameters that are sizes or indices. A function is traced for each of their values."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .snapshot import Snapshot
from .tracing import NeedsJax

MAX_CASES = 256  # each is a trace of its own, and a branch in every kernel
Copier = Callable[[Any], Any]


def _is_whole(values: Any) -> Any:
    return (values == np.round(values)) & (abs(values) <= 2**24)  # float32 holds them exactly


def check_whole(name: str, values: Any) -> None:
    for value in np.asarray(values)[~_is_whole(np.asarray(values))][:1]:
        raise ValueError(
            f"{name} is used as a size or an index, so it must be a whole number up to 2²⁴, "
            f"not {float(value)!r}. Give values such as 1, 2, 3."
        )


@dataclass(frozen=True)
class Cases:
    """Combinations of values. With no names there is one, in which nothing is set."""

    names: tuple[str, ...] = ()
    rows: tuple[tuple[Any, ...], ...] = ((),)

    @classmethod
    def of(cls, columns: Mapping[str, np.ndarray]) -> Self:
        """From arrays with a row for each combination, in any order and with repeats."""

        def nested(value: np.ndarray) -> Any:
            return tuple(map(nested, value)) if value.ndim else int(value)

        names = tuple(sorted(columns))
        rows = sorted(set(zip(*(map(nested, columns[name]) for name in names), strict=True)))
        if len(rows) > MAX_CASES:
            raise ValueError(
                f"{len(rows)} combinations of {', '.join(names)} would each be compiled, as sizes "
                f"or indices. Sweep at most {MAX_CASES} at a time."
            )
        return cls(names, tuple(rows) or ((),))

    @property
    def settings(self) -> list[dict[str, Any]]:
        plain = ([np.array(x) if np.ndim(x) else x for x in row] for row in self.rows)
        return [dict(zip(self.names, row, strict=True)) for row in plain]

    def __str__(self) -> str:
        return "; ".join(", ".join(map("{} = {}".format, self.names, row)) for row in self.rows)

    def switched(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """The function given plain integers, picked by its parameters. Other values give NaN."""
        if not self.names:
            return function

        def call(*arguments: Any) -> Any:
            params = next(x for x in arguments if isinstance(x, dict))
            which, branches = jnp.int32(-1), []
            for number, case in enumerate(self.settings):
                matches = jnp.stack([jnp.all(params[name] == case[name]) for name in case])
                which = jnp.where(matches.all(), number, which)
                branches.append(partial(_in_case, function, case))
            return jax.tree.map(
                lambda x: x * jnp.where(which < 0, np.nan, 1) if x.dtype.kind == "f" else x,
                lax.switch(which, branches, *arguments),
            )

        return call


def _in_case(function: Callable[..., Any], case: dict[str, Any], *arguments: Any) -> Any:
    return function(*(x | case if isinstance(x, dict) else x for x in arguments))


def find_whole(
    trace: Callable[[Cases, Copier], Any], values: Mapping[str, np.ndarray]
) -> tuple[Cases, Copier, Any]:
    """The fewest parameters that must be integers for `trace` to work; usually there are none.

    Also gives the snapshot to take the functions from, and what `trace` returned.
    """
    try:
        return Cases(), _itself, trace(Cases(), _itself)
    except (TypeError, ValueError) as caught:
        error = caught
    cases, snapshot = _search(trace, values, error)
    return cases, snapshot, trace(cases, snapshot)


def _itself(item: Any) -> Any:
    return item


def _search(
    trace: Callable[[Cases, Copier], Any], values: Mapping[str, np.ndarray], error: Exception
) -> tuple[Cases, Snapshot]:
    whole = [name for name, value in values.items() if _is_whole(value).all()]
    numbers = [name for name, value in values.items() if not value.ndim]
    likely = [name for name in whole if name in numbers]
    guesses = [likely, whole, *([name] for name in whole)]
    guesses += [[*likely, name] for name in numbers if name not in whole]

    def case(names: Iterable[str], real: str | None = None) -> Cases:
        cases = Cases.of({name: np.ceil(values[name])[None] for name in names})
        row = (
            (1.0 * np.array(x)).tolist() if k == real else x
            for k, x in zip(cases.names, cases.rows[0], strict=True)
        )
        return Cases(cases.names, (tuple(row),))

    def failure(snapshot: Snapshot, cases: Cases) -> Exception | None:
        try:
            trace(cases, snapshot)
        except Exception as caught:
            return caught
        return None

    later = None
    # Under `jit` an integer would be traced again, so the functions are first tried without it.
    for snapshot in (Snapshot(unjitted=True), Snapshot(unjitted=False)):
        for names in filter(None, dict.fromkeys(map(tuple, guesses))):
            if caught := failure(snapshot, case(names)):
                later = later or caught
                continue
            reasons = {}
            for name in names:
                others = tuple(other for other in names if other != name)
                if reason := failure(snapshot, case(others)):
                    reasons[name] = reason
                else:
                    names = others
            for name, reason in reasons.items():
                # `if p["r"] > 1` and `np.exp(p["r"])` stay mistakes, though r happens to be 2.
                if isinstance(reason, NeedsJax) and not failure(snapshot, case(names, name)):
                    raise reason
                check_whole(name, values[name])
            if names:
                return case(names), snapshot
    # With the integers in place, a mistake further on has come to light.
    is_real = isinstance(later, TypeError | ValueError) and "'int' object" not in str(later)
    raise later if later and is_real and not isinstance(error, NeedsJax) else error
