"""What the trace of a large dense step shows, read array by array where entries are too many."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jax.extend import core

from .jaxprs import opened

MOST_TOTALS = 8  # each costs a derivative of the whole step
CONSTANT, LINEAR, BENT = range(3)
SUMS = {"add", "add_any", "sub", "concatenate", "stack", "pad"}
PRODUCTS = {"mul", "dot_general"}
# Linear in the first operand, if the others are constant.
MOVES = {
    *("neg", "div", "reduce_sum", "cumsum", "convert_element_type", "copy", "reshape", "squeeze"),
    *(
        "broadcast_in_dim",
        "transpose",
        "rev",
        "slice",
        "dynamic_slice",
        "gather",
        "split",
        "unstack",
    ),
}


def _variables(names: Any) -> Iterator[Any]:
    return (name for name in names if not isinstance(name, core.Literal))


def _degrees(jaxpr: Any, held: Any = ()) -> dict[Any, int]:
    """How each variable depends on the state, if it does, while those `held` stay as they are."""
    degrees = {jaxpr.invars[0]: LINEAR}
    for equation in jaxpr.eqns:
        given = [
            CONSTANT if isinstance(v, core.Literal) else degrees.get(v, CONSTANT)
            for v in equation.invars
        ]
        if not any(given):
            continue
        name = equation.primitive.name
        is_linear = name in SUMS or (name in MOVES and not any(given[1:]))
        is_linear |= (name == "select_n" and not given[0]) or (
            name in ("scatter", "scatter-add") and not given[1]
        )
        degree = sum(given) if name in PRODUCTS else max(given) if is_linear else BENT
        degrees |= {v: min(degree, BENT) for v in equation.outvars if v not in held}
    return degrees


def _identities(jaxpr: Any) -> dict[Any, int]:
    """One number for all the variables that are computed in the same way."""
    numbers, ways = (
        {v: -k - 1 for k, v in enumerate([*jaxpr.constvars, *jaxpr.invars])},
        dict[Any, int](),
    )
    for equation in jaxpr.eqns:
        operands = [
            np.asarray(v.val).tobytes() if isinstance(v, core.Literal) else numbers[v]
            for v in equation.invars
        ]
        has_code = any(True for _ in core.jaxprs_in_params(equation.params))
        settings = id(equation) if has_code else repr(equation.params)
        for k, name in enumerate(equation.outvars):
            numbers[name] = ways.setdefault((equation.primitive, settings, k, *operands), len(ways))
    return numbers


def totals(traced: Any) -> list[list[Any]]:
    """The single numbers that arrays of the state are reduced to, each with all its variables."""
    jaxpr, found = opened(traced), dict[int, list[Any]]()
    degrees, numbers = _degrees(jaxpr), _identities(jaxpr)
    for equation in jaxpr.eqns:
        if any(v in degrees and v.aval.size > 1 for v in _variables(equation.invars)):
            for name in (
                v for v in equation.outvars if v.aval.size == 1 and v.aval.dtype.kind == "f"
            ):
                found.setdefault(numbers[name], []).append(name)
    return list(found.values()) if len(found) <= MOST_TOTALS else []


def one_measure(traced: Any, candidates: list[list[Any]]) -> list[Any]:
    """The variables of a weighted total, if the step is linear while that total is held."""
    jaxpr = opened(traced)
    degrees, (following,) = _degrees(jaxpr), jaxpr.outvars
    if degrees.get(following) != BENT:
        return []
    linear = (names for names in candidates if degrees[names[0]] == LINEAR)
    return next((v for v in linear if _degrees(jaxpr, v).get(following, CONSTANT) < BENT), [])


def fixed_matrices(traced: Any) -> list[Any]:
    """The large arrays that meet the state but do not depend on it, such as a growth kernel."""
    jaxpr = opened(traced)
    degrees, size = _degrees(jaxpr), jaxpr.invars[0].aval.size
    spread = {v for e in jaxpr.eqns if e.primitive.name == "broadcast_in_dim" for v in e.outvars}
    users = (e for e in jaxpr.eqns if any(v in degrees for v in e.outvars))
    used = (v for equation in users for v in _variables(equation.invars))
    return list(
        {v: None for v in used if v not in degrees and v not in spread and v.aval.size > size}
    )
