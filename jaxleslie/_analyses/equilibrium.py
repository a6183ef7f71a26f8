"""The equilibrium of each cell, from the model's closed form or from the search."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._checks import check_name
from .._codes import Status
from .._engine.cell_kernel import SELDOM, CellKernel
from .._engine.cells import Arrays, Cells
from .._model.dynamics import Dynamics, Params
from .._model.form import Form
from .._numerics.compiled import remembered
from .._numerics.fixed_point import is_fixed
from .._numerics.fixed_point_search import first_that_holds, quick_search, search
from .guess import Guess

Branch = Literal["largest", "smallest", "nearest"]
SAME_EQUILIBRIUM = 1e-5


def positive_start(initial: np.ndarray) -> np.ndarray:
    """The initial state with every class occupied, as a search on logarithms needs."""
    sizes = np.abs(initial)
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min() if sizes.any() else 1.0)


def log_target(branch: str, initial: np.ndarray) -> float:
    check_name(branch, get_args(Branch), "branch")
    beyond_any_float = 800.0
    nearest = float(np.log(np.abs(initial).sum() or 1.0))
    return {"largest": beyond_any_float, "smallest": -beyond_any_float, "nearest": nearest}[branch]


def uses_closed_form(dynamics: Dynamics, branch: str) -> bool:
    return dynamics.closed_form is not None and branch == "largest"


def _unless_invalid(valid: Array, state: Array, status: Array) -> dict[str, Array]:
    status = first_that_holds((~valid, Status.INVALID_PARAMETERS), otherwise=status)
    return {"equilibrium": jnp.where(status == Status.OK, state, np.nan), "status": status}


def declared(form: Form, params: Params, numbers: Array) -> dict[str, Array]:
    """One cell's closed-form equilibrium and its status, after checking it against the step."""
    state = form.closed_form(params, numbers)
    status = first_that_holds(
        (jnp.any(state < 0) | jnp.all(state == 0), Status.CANNOT_PERSIST),
        (~jnp.all(jnp.isfinite(state)), Status.NOT_FINITE),
        (~is_fixed(state, form.step(params, numbers)(state)), Status.CLOSED_FORM_MISMATCH),
        otherwise=Status.OK,
    )
    return _unless_invalid(form.is_valid(params, numbers), state, status)


def searched(
    form: Form, params: Params, numbers: Array, initial: Array, start: Array, target: Array
) -> dict[str, Array]:
    """One cell's equilibrium and status, with all else that the thorough search finds."""
    found = search(form.step(params, numbers), initial, start, target)
    seen = {"is_simple": found.is_simple, "weights": found.weights, "every": found.every}
    return seen | _unless_invalid(form.is_valid(params, numbers), found.state, found.status)


def matrix_footprint(model: Dynamics | Form) -> int:
    return model.size * (model.size + 1)


def newton_footprint(form: Form) -> int:
    return 10 * form.size if form.structure.chains else 2 * matrix_footprint(form)


@remembered
def _thorough_kernel(form: Form, every: bool) -> CellKernel:
    def solve(params: Params, start: Array, shared: Any) -> dict[str, Array]:
        numbers, initial, target = shared
        found = searched(form, params, numbers, initial, start, target)
        del found["equilibrium" if every else "every"]
        return found

    return CellKernel(solve, newton_footprint(form), SELDOM, tiles_per_call=1)


@remembered
def _quick_kernel(form: Form) -> CellKernel:
    def solve(params: Params, _: None, shared: tuple[Array, Guess]) -> dict[str, Array]:
        numbers, guess = shared
        found = quick_search(form.step(params, numbers), guess.state(params), guess.weights)
        return _unless_invalid(form.is_valid(params, numbers), *found)

    return CellKernel(solve, newton_footprint(form))


@remembered
def _closed_form_kernel(form: Form) -> CellKernel:
    return CellKernel(lambda params, _, numbers: declared(form, params, numbers), 4 * form.size)


@dataclass(frozen=True)
class Solver:
    """Finds equilibria for batches of cells. A cell's answer does not depend on its batch.

    With a `guess` it tries the quick search first; without one, it is always thorough.
    """

    dynamics: Dynamics
    initial: np.ndarray
    target: float
    closed_form: bool
    guess: Guess | None = None

    @classmethod
    def of(cls, dynamics: Dynamics, initial: np.ndarray, branch: str) -> Self:
        start, target = positive_start(initial), log_target(branch, initial)
        return cls(dynamics, start, target, uses_closed_form(dynamics, branch))

    @property
    def survey_size(self) -> int:
        return 128 if self.dynamics.size <= 32 else 16

    def surveyed(self, sample: Cells) -> Self:
        """Allow the quick search if it matches the thorough one on a sample of the grid.

        One sampled cell with several equilibria, or with growth that rises with density, keeps
        the thorough search for all, so that a map cannot flicker between branches.
        """
        found = self._thorough(sample)
        state, counted = found["equilibrium"], found["status"] != Status.INVALID_PARAMETERS
        if not found["is_simple"][counted].all():
            return self
        guess = Guess.fit(sample, state, found["weights"], self.initial, self.survey_size)
        quick = self._quick(sample, guess)
        agrees = np.isclose(quick["equilibrium"], state, rtol=1e-4, atol=0, equal_nan=True)
        trusted = agrees.all(axis=1) | (quick["status"] == Status.NOT_CONVERGED)
        return replace(self, guess=guess) if trusted.all() else self

    def __call__(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """States (cells, classes), NaN unless the status is OK, and statuses."""
        if self.closed_form:
            form, numbers = self.dynamics.form(cells.hardware.dtype)
            found = _closed_form_kernel(form)(cells, None, numbers, cells.into)
        elif self.guess is None:
            found = self._thorough(cells)
        else:
            found = self._quick(cells, self.guess)
            if (rows := np.flatnonzero(found["status"] == Status.NOT_CONVERGED)).size:
                again = self._thorough(cells.take(rows))
                for name, values in found.items():
                    values[rows] = again[name]
        return found["equilibrium"], found["status"]

    def candidates(self, cells: Cells, scatter: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Where each attempt of the thorough search ended (cells, attempts, classes); statuses."""
        found = self._thorough(cells, every=True, scatter=scatter)
        return found["every"], found["status"]

    def every(self, cell: Cells) -> tuple[np.ndarray, int]:
        """The distinct equilibria of one cell, by rising total, with scattered starts added."""
        rng, count = np.random.default_rng(0), 4 * self.survey_size
        spread = rng.uniform(0, 4, (count, 1))
        scatter = rng.uniform(-7, 7, (count, 1)) + spread * rng.normal(
            size=(count, len(self.initial))
        )
        ends, status = self.candidates(cell.repeat(count), scatter)
        ends = ends[status == Status.OK].reshape(-1, len(self.initial))
        ends = ends[~np.isnan(ends[:, 0])]
        empties = (ends == 0).sum(axis=1)
        ends = ends[empties == empties.min(initial=len(self.initial))]
        distinct: list[np.ndarray] = []
        for state in ends[np.argsort(ends.sum(axis=1))]:
            if not any(
                np.allclose(state, known, rtol=SAME_EQUILIBRIUM, atol=0) for known in distinct
            ):
                distinct.append(state)
        return np.reshape(distinct, (-1, len(self.initial))), Status.OK if distinct else status[0]

    def _thorough(self, cells: Cells, every: bool = False, scatter: Any = 0.0) -> Arrays:
        form, numbers = self.dynamics.form(cells.hardware.dtype)
        start = np.broadcast_to(self.initial * np.exp(scatter), (len(cells), form.size))
        shared = (numbers, self.initial, self.target)
        return _thorough_kernel(form, every)(cells, start, shared, cells.into)

    def _quick(self, cells: Cells, guess: Guess) -> Arrays:
        form, numbers = self.dynamics.form(cells.hardware.dtype)
        return _quick_kernel(form)(cells, None, (numbers, guess), cells.into)
