"""The equilibrium of each cell, from the model's closed form or from the search."""

from dataclasses import dataclass
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._common.codes import Status
from .._engine.cell_kernel import BUSY, CellKernel
from .._engine.cells import Arrays, Cells
from .._engine.study import Study
from .._model.dynamics import Dynamics, Params
from .._model.form import Form
from .._numerics.compiled import remembered
from .._numerics.control import filled, first_that_holds, when
from . import ascent
from .conservation import levelled_study
from .fixed_point import is_fixed, limits, scaled
from .search import Start, quick_search, search, start_of
from .uniqueness import Proof, prove

SAME_EQUILIBRIUM = 1e-5  # of each class: Newton's error beside a fold
SEARCHES = 48  # from scattered starts, when every equilibrium is wanted
# Cells take different ways through the thorough search, so wider vectors would only wait longer.
THOROUGH = BUSY._replace(widened=0, optimised=50_000)


def uses_closed_form(dynamics: Dynamics, branch: str) -> bool:
    return dynamics.closed_form is not None and branch == "largest"


def _unless_invalid(valid: Array, state: Array, status: Array) -> dict[str, Array]:
    status = first_that_holds((~valid, Status.INVALID_PARAMETERS), otherwise=status)
    return {"equilibrium": jnp.where(status == Status.OK, state, np.nan), "status": status}


def declared(form: Form, params: Params, numbers: Array) -> dict[str, Array]:
    """One cell's closed-form equilibrium and its status, after checking it against the step."""
    state, step = form.closed_form(params, numbers), form.step(params, numbers)
    is_negative = jnp.any(step.by_kind(state < 0, False))
    is_gone = jnp.all(step.by_kind(state == 0, True)) & (not form.signed.all())

    def leaves_the_counts() -> Array:
        rare = scaled(step, state, jnp.sign(state) * limits(state.dtype).floor ** 0.5)
        return jnp.any(step.by_kind(step(rare) < 0, False))

    status = first_that_holds(
        (when(is_negative, leaves_the_counts, filled(False, bool)), Status.NEEDS_SIGNED),
        (is_negative | is_gone, Status.CANNOT_PERSIST),
        (~jnp.all(jnp.isfinite(state)), Status.NOT_FINITE),
        (~is_fixed(step, state), Status.CLOSED_FORM_MISMATCH),
        otherwise=Status.OK,
    )
    return _unless_invalid(form.is_valid(params, numbers), state, status)


def searched(
    form: Form, params: Params, numbers: Array, start: Start, scatter: Any = 0.0
) -> dict[str, Array]:
    """One cell's equilibrium and status, and where `every` attempt of the thorough search ended."""
    found = search(form.step(params, numbers).for_iterating(start.positive), start, scatter)
    valid = form.is_valid(params, numbers)
    return {"every": found.every} | _unless_invalid(valid, found.state, found.status)


@remembered
def _thorough_kernel(form: Form, every: bool) -> CellKernel:
    def solve(params: Params, scatter: Array | None, shared: Any) -> dict[str, Array]:
        found = searched(form, params, shared[0], shared[1], 0.0 if scatter is None else scatter)
        del found["equilibrium" if every else "every"]
        return found

    return CellKernel(solve, None if form.structure.is_large else THOROUGH)


def proven(
    form: Form, proof: Proof | None, params: Params, numbers: Array, start: Array
) -> dict[str, Array]:
    """One cell's equilibrium by the quick search; `NOT_CONVERGED` if the thorough one is needed."""
    step = form.step(params, numbers).for_iterating(start, may_form=False)
    if proof is None:
        state, status = ascent.largest(step, start)
    else:
        holds, weights = proof.check(step, start)
        state, status = quick_search(step, start, weights)
        status = first_that_holds((~holds, Status.NOT_CONVERGED), otherwise=status)
    return _unless_invalid(form.is_valid(params, numbers), state, status)


@remembered
def _quick_kernel(form: Form, proof: Proof | None) -> CellKernel:
    tuning = None if form.structure.is_large else BUSY
    return CellKernel(lambda p, _, shared: proven(form, proof, p, *shared), tuning)


@remembered
def _closed_form_kernel(form: Form) -> CellKernel:
    return CellKernel(lambda params, _, numbers: declared(form, params, numbers))


@remembered
def _proof(form: Form, numbers: bytes, *values: tuple[str, tuple[int, ...], bytes]) -> Proof | None:
    """The numbers come as bytes, to be a cache's key. A dense model's proof takes a second."""
    params = {name: np.frombuffer(data).reshape(shape) for name, shape, data in values}
    return prove(form.step(params, np.frombuffer(numbers)))


@dataclass(frozen=True)
class Solver:
    """Finds equilibria for batches of cells. A cell's answer depends on no other cell.

    With a `proof` that there is one at most, it tries the quick search first. So it does for a
    large model that it `ascends`, to see that no equilibrium is larger.
    """

    dynamics: Dynamics
    start: Start
    closed_form: bool
    proof: Proof | None = None
    ascends: bool = False

    @classmethod
    def of(cls, study: Study, analysis: str, branch: str) -> Self:
        model, level = study.model, levelled_study(study, analysis)
        dynamics, start = level.dynamics, start_of(level.dynamics, model.initial, branch)
        if uses_closed_form(dynamics, branch):
            return cls(dynamics, start, True)
        form, numbers = dynamics.form()
        values = model.traced_values() | level.params
        given = [(name, x.shape, x.tobytes()) for name, x in values.items()]
        ascends = bool(form.structure.measured) and branch == "largest"
        return cls(dynamics, start, False, _proof(form, numbers.tobytes(), *given), ascends)

    @property
    def is_quick(self) -> bool:
        return self.closed_form or self.proof is not None

    def __call__(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """States (cells, classes), NaN unless the status is OK, and statuses."""
        form, numbers = self.dynamics.form(cells.hardware.dtype)
        if self.closed_form:
            found = _closed_form_kernel(form)(cells, None, numbers, cells.into)
        elif self.proof is None and not self.ascends:
            found = self._thorough(cells)
        else:
            shared = (numbers, self.start.positive)
            found = _quick_kernel(form, self.proof)(cells, None, shared, cells.into)
            if (rows := np.flatnonzero(found["status"] == Status.NOT_CONVERGED)).size:
                again = self._thorough(cells.take(rows))
                for name, values in found.items():
                    values[rows] = again[name]
        return found["equilibrium"], found["status"]

    def candidates(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """The distinct roots (cells, roots, classes) of several searches, and statuses.

        They include those that lack a population, and are padded with NaN.
        """
        size, rng = self.dynamics.size, np.random.default_rng(0)
        count = 1 if self.dynamics.form()[0].structure.is_simple else SEARCHES if size <= 32 else 4
        scatter = np.linspace(0, 4, count)[:, None] * rng.normal(size=(count, size))
        found = self._thorough(cells.repeat(count), np.tile(scatter, (len(cells), 1)))
        status, ends = (
            found["status"].reshape(-1, count),
            found["every"].reshape(len(cells), -1, size),
        )
        waiting = ~np.isnan(ends[..., 0]) & (status[:, :1] != Status.INVALID_PARAMETERS)
        ends, waiting = ends[:, waiting.any(axis=0)], waiting[:, waiting.any(axis=0)]
        roots, slack = [ends[:, :0]], SAME_EQUILIBRIUM * self.dynamics.signed * self.start.positive
        while waiting.any():
            first = np.take_along_axis(ends, waiting.argmax(axis=1)[:, None, None], 1)
            roots.append(np.where(waiting.any(axis=1)[:, None, None], first, np.nan))
            waiting &= ~np.isclose(ends, first, SAME_EQUILIBRIUM, slack).all(axis=2)
        is_ok = (status == Status.OK).any(axis=1)
        return np.concatenate(roots, axis=1), np.where(is_ok, Status.OK, status[:, 0])

    def every(self, cell: Cells) -> tuple[np.ndarray, int]:
        """The equilibria of one cell that have the fewest empty classes, by rising total."""
        ends, status = (x[0] for x in self.candidates(cell))
        empties = ((ends == 0) & ~self.dynamics.signed).sum(axis=1)
        ends = ends[(empties == empties.min(initial=self.dynamics.size)) & (status == Status.OK)]
        return ends[np.argsort(self.dynamics.total(ends))], int(status)

    def _thorough(self, cells: Cells, scatter: np.ndarray | None = None) -> Arrays:
        form, numbers = self.dynamics.form(cells.hardware.dtype)
        kernel = _thorough_kernel(form, scatter is not None)
        return kernel(cells, scatter, (numbers, self.start), cells.into)
