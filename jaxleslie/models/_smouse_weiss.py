"""Leslie matrices with exponential damping (Smouse & Weiss 1975)."""

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from .._common.checks import check_name, check_number
from .._common.projection import check_matrices
from .._model.model import Model
from ._matrices import POSITIVE, rates

Damped = Literal["fertility", "survival", "post_infant"]
TITLES = {
    "smouse_weiss": "Smouse–Weiss model",
    "smouse_weiss_periodic": "Smouse–Weiss, periodic fertility",
    "smouse_weiss_seasonal": "Smouse–Weiss, seasonal damping",
    "smouse_weiss_fertility": "Smouse–Weiss, fertility damping",
    "smouse_weiss_survival": "Smouse–Weiss, survival damping",
    "smouse_weiss_post_infant": "Smouse–Weiss, post-infant damping",
}
ODD_AGES = np.array([1.0, 0, 1, 0, 1, 0])


def smouse_weiss(
    fertility: Any,
    survival: Any,
    fertility_damping: Any,
    survival_damping: Any,
    *,
    A: float = 1.0,
    B: float = 1.0,
    initial: Any = None,
    name: str = "smouse_weiss",
) -> Model:
    """A Leslie matrix in which any class may damp any rate (Smouse & Weiss 1975).

    ::

        M[1, i] = P₀ Fᵢ exp(−(Aᵢ + B₀)·n)        M[i+1, i] = Pᵢ exp(−Bᵢ·n)

    ``fertility`` is F₁…F_K and ``survival`` is P₀…P_(K−1). The rows of ``fertility_damping`` are
    the vectors A₁…A_K, and those of ``survival_damping`` are B₀…B_(K−1); one number fills a
    matrix. The parameters ``A`` and ``B`` multiply the two matrices.
    """
    births = rates(fertility, "fertility")
    size = len(births)
    living = rates(survival, "survival", 1, size)
    on_births, on_living = (
        check_matrices(np.full((size, size), m) if np.ndim(m) == 0 else m, "A damping matrix")
        for m in (fertility_damping, survival_damping)
    )
    if not on_births.shape == on_living.shape == (size, size):
        raise ValueError(f"With {size} classes, both damping matrices must be {size} × {size}.")

    def surviving(n: Any, p: Any) -> Any:
        return living * jnp.exp(-p["B"] * (on_living @ n))

    def reproduction(n: Any, p: Any) -> Any:
        row = surviving(n, p)[0] * births * jnp.exp(-p["A"] * (on_births @ n))
        return jnp.outer(np.eye(size)[0], row)

    return Model.from_life_cycle(
        lambda n, p: jnp.diag(surviving(n, p)[1:], -1),
        reproduction,
        {"A": A, "B": B},
        1000 * np.eye(size)[0] if initial is None else initial,
        name=name,
        ranges={"A": POSITIVE, "B": POSITIVE},
        mathtext={"A": "$A$", "B": "$B$"} | ({name: TITLES[name]} if name in TITLES else {}),
    )


def smouse_weiss_periodic(*, A: float = 0.013, B: float = 0.001, c: float = 0.99) -> Model:
    """Periodic fertility: crowding cuts births at ages 1, 3 and 5 (Smouse & Weiss 1975, eq. 15).

    With s = c exp(−BN) and g = exp(−AN), M = Leslie(sg, s, sg, s, sg, s; s, s, s, s, s).
    """
    damping = np.outer(ODD_AGES, np.ones(6))
    return smouse_weiss(np.ones(6), c, damping, 1, A=A, B=B, name="smouse_weiss_periodic")


def smouse_weiss_seasonal(*, A: float = 0.009, B: float = 0.001, c: float = 0.99) -> Model:
    """Seasonal damping: ages 1, 3 and 5 crowd all births (Smouse & Weiss 1975, eq. 16).

    With s = c exp(−BN), the subdiagonal is s and the first row s exp(−A (n₁ + n₃ + n₅)).
    """
    damping = np.outer(np.ones(6), ODD_AGES)
    return smouse_weiss(np.ones(6), c, damping, 1, A=A, B=B, name="smouse_weiss_seasonal")


def smouse_weiss_strategy(
    damped: Damped = "fertility", *, c: float = 0.99, beta: float = 0.001
) -> Model:
    """Five ages with equal rates, and one of three damping strategies (Smouse & Weiss 1975).

    Every undamped entry is c. The factor exp(−βN) acts on the first row (``"fertility"``, where
    β is the parameter ``A``), on all entries (``"survival"``) or on the subdiagonal
    (``"post_infant"``); in those two β is the parameter ``B``.
    """
    check_name(damped, ("fertility", "survival", "post_infant"), "strategy")
    on_living = np.ones((5, 5))
    on_living[0] = damped != "post_infant"
    A, B = (beta, 0.0) if damped == "fertility" else (0.0, beta)
    return smouse_weiss(np.ones(5), c, 1, on_living, A=A, B=B, name=f"smouse_weiss_{damped}")


def smouse_weiss_logistic(
    damped: Damped = "fertility", *, c: float = 0.99, beta: float = 0.001
) -> Model:
    """The scalar approximation N′ = N (γ + r exp(−βN)) to `smouse_weiss_strategy`.

    γ and r are the undamped and damped contributions per head once the age distribution has
    settled, so the two models share their equilibrium total.
    """
    check_name(damped, ("fertility", "survival", "post_infant"), "strategy")
    ages, c = np.arange(5), check_number(c, "c", above=0.2, below=1)
    # The settled distribution is geometric, and its ratio is the subdiagonal at equilibrium.
    equations: dict[str, Any] = {
        "fertility": [1, -c],
        "survival": [1] * 5 + [-1],
        "post_infant": [c] * 4 + [c - 1],
    }
    roots = np.roots(equations[damped])
    ratio = roots[roots.imag == 0].real.max()
    survivors = c * (1 - ratio**4 / np.sum(ratio**ages))
    gamma = {"fertility": survivors, "survival": 0.0, "post_infant": c}[damped]
    return Model(
        lambda n, p: n * (p["gamma"] + p["r"] * jnp.exp(-p["beta"] * n)),
        {"gamma": gamma, "r": c + survivors - gamma, "beta": beta},
        [1000],
        name="smouse_weiss_logistic",
        mathtext={"smouse_weiss_logistic": "Smouse–Weiss, scalar approximation", "r": "$r$"},
    )
