"""The equilibrium of each cell, from the model's closed form or from the search."""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._checks import check_name
from .._codes import Status
from .._engine.cells import Cells
from .._engine.kernel import Kernel
from .._model.dynamics import Dynamics, Params
from .._numerics.compiled import remembered
from .._numerics.fixed_point import is_banded, is_fixed
from .._numerics.fixed_point_search import Found, search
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


def lane_count(params: Params) -> int:
    return max((value.shape[-1] for value in params.values()), default=1)


def _unless_invalid(
    dynamics: Dynamics, params: Params, state: Array, status: Array
) -> tuple[Array, Array]:
    status = jnp.where(dynamics.valid_lanes(params), status, Status.INVALID_PARAMETERS)
    return jnp.where((status == Status.OK)[None], state, np.nan), status.astype(np.int8)


def closed_form_lanes(dynamics: Dynamics, params: Params) -> tuple[Array, Array]:
    """The declared equilibrium and its status, after checking it against the step."""
    state = dynamics.closed_form_lanes(params)
    status = jnp.select(
        [
            jnp.any(state < 0, axis=0) | jnp.all(state == 0, axis=0),
            ~jnp.all(jnp.isfinite(state), axis=0),
            ~is_fixed(state, dynamics.lanes(params).step(state)),
        ],
        [Status.CANNOT_PERSIST, Status.NOT_FINITE, Status.CLOSED_FORM_MISMATCH],
        Status.OK,
    )
    return _unless_invalid(dynamics, params, state, status)


def search_lanes(
    dynamics: Dynamics,
    params: Params,
    initial: Array,
    target: Any,
    guess: tuple[Array, Array, Any] | None = None,
) -> Found:
    """`guess` is a start for each lane, density weights, and whether to be thorough even so."""
    shape = (dynamics.size, lane_count(params))
    initial = jnp.broadcast_to(initial[:, None], shape if guess is None else guess[0].shape)
    start, weights, thorough = guess or (initial, initial[:, 0], True)
    weights = jnp.broadcast_to(weights[:, None], initial.shape)
    lanes = dynamics.lanes(params)
    found = search(lanes, initial, start, weights, thorough=thorough, log_target=target)
    state, status = _unless_invalid(dynamics, params, found.state, found.status)
    return found._replace(state=state, status=status)


def matrix_footprint(dynamics: Dynamics) -> int:
    return dynamics.size * (dynamics.size + 1)


@remembered
def _search_kernel(dynamics: Dynamics, every: bool) -> Kernel:
    def solve(params: Params, log_start: Array, shared: Any) -> tuple[Array, ...]:
        initial, target, weights, thorough = shared
        guess = (jnp.exp(log_start), weights, thorough)
        found = search_lanes(dynamics, params, initial, target, guess)
        return found.every if every else found.state, found.status, found.is_simple, found.weights

    banded = is_banded(dynamics.structure)
    footprint = 10 * dynamics.size if banded else 2 * matrix_footprint(dynamics)
    return Kernel(solve, footprint, tiles_per_call=1 if every else None)


@remembered
def _closed_form_kernel(dynamics: Dynamics) -> Kernel:
    return Kernel(
        lambda params, *_: closed_form_lanes(dynamics, params), matrix_footprint(dynamics)
    )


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
        if self.closed_form:
            return self
        state, status, is_simple, weights = self._search(sample, None)
        guess = Guess.fit(sample, state, weights, self.initial)
        quick_state, quick_status = self._search(sample, guess)[:2]
        agrees = np.isclose(quick_state, state, rtol=1e-4, atol=0, equal_nan=True).all(axis=1)
        trusted = is_simple & (agrees | ~_is_settled(quick_status))
        return (
            replace(self, guess=guess)
            if trusted[status != Status.INVALID_PARAMETERS].all()
            else self
        )

    def __call__(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """States (cells, classes), NaN unless the status is OK, and statuses."""
        if self.closed_form:
            return _closed_form_kernel(self.dynamics)(cells)
        state, status = self._search(cells, self.guess)[:2]
        if self.guess is not None and (again := np.flatnonzero(~_is_settled(status))).size:
            state[again], status[again] = self._search(cells.take(again), None)[:2]
        return state, status

    def candidates(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """Where each attempt of the thorough search ended (cells, attempts, classes); statuses."""
        return self._search(cells, None, every=True)[:2]

    def every(self, cell: Cells) -> tuple[np.ndarray, int]:
        """The distinct equilibria of one cell, by rising total, with scattered starts added."""
        rng, count = np.random.default_rng(0), 4 * self.survey_size
        spread = rng.uniform(0, 4, (count, 1))
        scatter = rng.uniform(-7, 7, (count, 1)) + spread * rng.normal(
            size=(count, len(self.initial))
        )
        ends, status = self._search(cell.repeat(count), None, every=True, scatter=scatter)[:2]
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

    def _search(
        self, cells: Cells, guess: Guess | None, every: bool = False, scatter: Any = 0.0
    ) -> Any:
        log_start = np.log(self.initial) + scatter + np.zeros((len(cells), 1))
        shared = (self.initial, self.target, guess.weights if guess else self.initial, not guess)
        kernel = _search_kernel(self.dynamics, every)
        return kernel(cells, guess.log_state(cells) if guess else log_start, shared)


def _is_settled(status: np.ndarray) -> np.ndarray:
    settled = (Status.OK, Status.CANNOT_PERSIST, Status.INVALID_PARAMETERS)
    return np.logical_or.reduce([status == code for code in settled])
