"""Projection matrices from vital rates. Inside a step function the rates may be traced."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from .._common.checks import check_name, finite_array
from .._common.projection import Projection

Census = Literal["pre", "post", "entries"]
POSITIVE, PROBABILITY = (0, np.inf), (0, 1)


def namespace(*values: Any) -> Any:
    """`jax.numpy` if any value is traced; otherwise NumPy, which keeps float64."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))
    return jnp if traced else np


def rates(values: Any, what: str, highest: float = np.inf, length: int | None = None) -> Any:
    """A vector of rates from 0 to `highest`. One number stands for `length` equal ones."""
    xp = namespace(values)
    if xp is jnp:
        array: Any = jnp.asarray(values, dtype=float)
    else:
        array = finite_array(values, what) if np.size(values) else np.zeros(0)
        if (bad := (array < 0) | (array > highest)).any():
            limits = "zero or above" if highest == np.inf else f"from 0 to {highest:g}"
            raise ValueError(f"{what} holds {array[bad].flat[0]:g}, but must be {limits}.")
    if length is not None and not array.ndim:
        array = xp.full(length, array)
    if array.ndim != 1 or length not in (None, len(array)):
        wanted = "a list of numbers" if length is None else f"{length} numbers"
        raise ValueError(f"{what} must be {wanted}, but has shape {array.shape}.")
    return array


def _with_births(survival: Any, births: Any, classes: tuple[str, ...] | None = None) -> Projection:
    xp = namespace(survival, births)
    fertility = xp.outer(np.eye(len(births))[0], births)
    return Projection(survival + fertility, fertility, classes)


def _ageing(survival: Any, size: int) -> Any:
    """The subdiagonal; a further rate keeps survivors in the last class."""
    xp = namespace(survival)
    matrix = xp.diag(survival[: size - 1], -1)
    return matrix + survival[-1] * np.diag(np.eye(size)[-1]) if len(survival) == size else matrix


def leslie_matrix(
    fecundity: Any, survival: Any, *, census: Census, open_last: bool = False
) -> Projection:
    """A Leslie matrix from rates by age, for births that come in one pulse each step.

    ``fecundity[x]`` is the offspring of a female at her x-th birthday, from x = 0 (so it starts
    with 0). ``survival[x]`` is the chance of living from age x to x + 1, and is one shorter,
    unless ``open_last`` gives the oldest a rate at which they stay in the last class.

    ``census="pre"`` counts just before breeding: the classes are ages 1, 2, …, and the first row
    is s₀ mₓ. ``"post"`` counts just after: they are ages 0, 1, …, and the first row is sₓ mₓ₊₁.
    ``"entries"`` takes the two lists as the first row and the subdiagonal themselves.

    >>> import jaxleslie as jl
    >>> jl.models.leslie_matrix([0, 1, 4], [0.25, 0.5], census="pre").matrix
    array([[0.25, 1.  ],
           [0.5 , 0.  ]])
    """
    check_name(census, ("pre", "post", "entries"), "census")
    m = rates(fecundity, "fecundity")
    s = rates(survival, "survival", 1, len(m) - (not open_last))
    if census == "entries":
        return _with_births(_ageing(s, len(m)), m)
    if len(m) < 2 or (namespace(m) is np and m[0] > 0):
        raise ValueError(
            "fecundity starts at age 0, when nothing breeds, so it must be 0 and then the older "
            "ages. If the list is already the matrix's first row, use census='entries'."
        )
    ages = tuple(f"age {x}" + "+" * (open_last and x == len(m) - 1) for x in range(len(m)))
    if census == "pre":
        return _with_births(_ageing(s[1:], len(m) - 1), s[0] * m[1:], ages[1:])
    return _with_births(moves := _ageing(s, len(m)), m @ moves, ages)


def lefkovitch_matrix(
    fecundity: Any, survival: Any, transitions: Any, *, census: Census, newborn_survival: Any = None
) -> Projection:
    """A stage matrix. ``transitions[i, j]`` is the share of stage j's survivors that move to i.

    Offspring enter the first stage. With ``census="post"`` individuals survive and move before
    they breed. With ``"pre"`` they breed first, and ``newborn_survival`` takes their offspring
    to the next census. With ``"entries"``, ``fecundity`` is added to the first row as it is.
    """
    check_name(census, ("pre", "post", "entries"), "census")
    if (census == "pre") != (newborn_survival is not None):
        raise ValueError("Give newborn_survival with census='pre', and only then.")
    m = rates(fecundity, "fecundity")
    xp = namespace(transitions)
    moves = xp.asarray(transitions, dtype=float)
    is_shares = xp is jnp or ((moves >= 0).all() and np.allclose(moves.sum(axis=0), 1, atol=1e-9))
    if moves.shape != (len(m), len(m)) or not is_shares:
        raise ValueError(
            f"transitions must be {len(m)} × {len(m)} shares, each column summing to 1."
        )
    moves = moves * rates(survival, "survival", 1, len(m))[None]
    if census == "pre":
        m = m * rates(newborn_survival, "newborn_survival", 1, 1)
    return _with_births(moves, m @ moves if census == "post" else m)


def usher_matrix(
    fecundity: Any, survival: Any, growth: Any, *, census: Census, newborn_survival: Any = None
) -> Projection:
    """A size-class matrix: a share ``growth[j]`` of class j's survivors moves up one class.

    ``growth`` is one shorter than the rest, which leaves the last class open. Given in full, its
    last share leaves the population. The other arguments are those of `lefkovitch_matrix`.
    """
    size, xp = len(rates(fecundity, "fecundity")), namespace(growth, survival)
    closed = np.shape(xp.asarray(growth)) == (size,)
    up = rates(growth, "growth", 1, size - (not closed))
    survival = rates(survival, "survival", 1, size)
    if closed:
        survival, up = survival * (1 - up[-1] * np.eye(size)[-1]), up[:-1]
    moves = xp.diag(1 - xp.append(up, 0)) + xp.diag(up, -1)
    return lefkovitch_matrix(
        fecundity, survival, moves, census=census, newborn_survival=newborn_survival
    )
