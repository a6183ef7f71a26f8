"""One-step and trajectory fits, in which the model predicts the counts directly.

Errors come from the expected information, or the sandwich estimate by census, and are asymptotic.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from scipy import stats

from .._common.checks import check_count, finite_array
from .._common.limits import usable_cores
from .._common.variables import described
from .._engine.host_kernel import on_host
from . import errors, objective
from .estimation import SAME_OPTIMUM, Estimate, check_some_finite, distinct, finish, polish
from .folding import Folding
from .likelihood import first_states
from .objective import Examined, Inputs, Objective
from .procedure import Outcome
from .rough import rough
from .setting import Setting
from .starts import Starts

BATCH = 8  # starts in one call, which all wait for the slowest
STIFFENING = (1e0, 1e2, 1e4, 1e6)  # segments are joined gradually
JOINED_OPTIMA = 4  # carried through the stiffening, since each takes seconds
MAX_GAP = 1e-2  # in ln n between segments; with more, they are no single trajectory
BLIND = {False: 1e-6, True: 1e-8}  # a singular value with no information; by whether segments join
CORRELATED, WIDER = 1e-3, 1.4  # the p-value, and the rise in a variance, for which to cluster
STATE_SCATTER = 1.2  # the log deviation of an unseen class between starts: a factor of 3


class Problem:
    def __init__(self, setting: Setting, segment: int, dispersion: Any) -> None:
        self.setting, (replicates, times, _) = setting, setting.seen.counts.shape
        size, self.length, pieces = len(setting.shape), None, 0
        self._known = np.zeros((replicates, 0, size))
        if setting.method == "trajectory" and setting.initial is not None:
            initial, self.length = finite_array(setting.initial, "initial"), times
            self._known = first_states(initial, setting.seen, setting.model.shape, np)
        elif setting.method == "trajectory":
            self.length = min(check_count(segment, "segment"), times)
            pieces = -(-times // self.length)
        self.nodes, self._is_joined = (replicates, pieces, size), pieces > 1
        self.objective = Objective(setting.likelihood(self.length), setting.free, self.nodes)
        self.deviations, self.sizes = setting.dispersions(dispersion)
        self.first_states = replicates * size * bool(pieces)
        self.unknowns = len(setting.labels) + self.first_states + int(setting.data.excused.sum())
        # The negative binomial's size is orthogonal to the mean.
        widths = (len(setting.labels), self.sizes.estimates, replicates * pieces * size)
        self.orthogonal, self.blind = np.repeat([False, True, False], widths), BLIND[pieces > 1]
        self._last: tuple[Any, Any] = (None, None)

    def _first_nodes(self, starts: Starts, rng: np.random.Generator) -> np.ndarray:
        """For each start, a state to begin each segment. Unseen classes vary by start."""
        setting, rows = self.setting, self.setting.rows
        if not (self.nodes[1] and self.length):
            return np.zeros((len(starts.values), *self.nodes))
        states = rough(setting, np.vstack([starts.typical, starts.values])).state
        states = np.where(np.isfinite(states), states, states[:1])[1:]
        first = np.searchsorted(rows.replicate, np.arange(self.nodes[0]))[:, None]
        last = np.searchsorted(rows.replicate, np.arange(self.nodes[0]), "right")[:, None] - 1
        nodes = states[:, np.minimum(first + np.arange(self.nodes[1]) * self.length, last)]
        scatter = rng.lognormal(0, STATE_SCATTER, (len(nodes), 1, 1, self.nodes[2]))
        scatter[:2] = 1
        unseen = ~setting.scheme.alone.any(axis=0) & np.array(setting.scheme.positive)
        # Every other start forgets the rough fit's shares, which may have emptied a class.
        shares = np.where(np.arange(len(nodes))[:, None, None, None] % 2, nodes, setting.shape)
        seen = np.abs(setting.data.sums).sum(axis=0)
        weights = np.where(seen.any(), seen, setting.scheme.of_columns.classes.any(axis=0))
        scattered = shares * np.where(unseen, scatter, 1)
        before, after = (
            x @ (weights * np.array(setting.scheme.positive))[:, None] for x in (nodes, scattered)
        )
        return np.where(unseen & (after > 0), scattered * before / after, nodes)

    def search(self, starts: Starts, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Every start's end and its cost."""
        setting, nodes = self.setting, self._first_nodes(starts, rng)
        count, positive = len(nodes), np.array(setting.scheme.positive)
        usual, sizes = (
            np.median(np.nan_to_num(nodes), axis=0),
            np.full(self.sizes.estimates, errors.INVERSE_SIZE),
        )
        units = np.abs(usual).sum(axis=(0, 1)) / max(usual[..., 0].size, 1)
        units = np.where(units > 0, units, 1)
        lowest, changes = (
            np.broadcast_to(x, self.nodes).ravel() for x in (np.where(positive, 0, -np.inf), units)
        )
        self.folding = Folding.of(
            np.concatenate([setting.low, 0 * sizes, lowest]),
            np.concatenate([setting.high, sizes + np.inf, changes + np.inf]),
            np.concatenate([starts.typical, sizes, usual.ravel()]),
            np.concatenate([starts.size, sizes, changes]),
        )
        parts = (setting.data, setting.values, self.deviations, self.sizes, self.folding)
        self.inputs = Inputs(*parts, np.float64(STIFFENING[-1]), self._known, units)
        points = np.hstack([starts.values, np.tile(sizes, (count, 1)), nodes.reshape(count, -1)])
        ends = self.folding.start(points)
        for stiffness in STIFFENING[:2] if self._is_joined else STIFFENING[-1:]:
            eased = self.inputs._replace(stiffness=np.float64(stiffness))
            ends, costs = self._minimise(ends, eased)
        check_some_finite(costs)
        return self._joined(ends, costs) if self._is_joined else (ends, costs)

    def _minimise(self, starts: np.ndarray, inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
        def run(batch: np.ndarray) -> Any:
            with on_host():
                return jax.device_get(objective.minimise(self.objective, batch, inputs))

        batches = np.resize(starts, (-(-len(starts) // BATCH), BATCH, starts.shape[1]))
        with ThreadPoolExecutor(min(len(batches), usable_cores())) as pool:
            found = list(pool.map(run, batches))
        ends, costs = (np.concatenate(parts)[: len(starts)] for parts in zip(*found, strict=True))
        return ends, costs

    def _joined(self, ends: np.ndarray, eased: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Joining the segments can change which optimum is best, so several are carried through.

        The other starts reach no trajectory, and so no likelihood.
        """
        costs = np.full(len(ends), np.inf)
        for k in distinct(eased, JOINED_OPTIMA):
            alike = np.abs(eased - eased[k]) <= SAME_OPTIMUM
            for stiffness in STIFFENING[2:]:
                self.inputs = self.inputs._replace(stiffness=np.float64(stiffness))
                ends[alike], costs[alike] = self.refit(ends[k], np.zeros(ends.shape[1], bool))
        return ends, costs

    def cost_and_gradient(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = jax.device_get(objective.cost_and_gradient(self.objective, x, self.inputs))
        return float(cost), gradient

    def hessian(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(objective.hessian(self.objective, x, self.inputs))

    def refit(self, x: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, float]:
        return polish(self, x, held)

    def examine(self, values: np.ndarray) -> Examined:
        if not np.array_equal(values, self._last[0]):
            found = objective.examine(self.objective, values, self.inputs)
            self._last = (values, jax.device_get(found))
        return self._last[1]

    def first_order(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        local = self.examine(values)
        is_defined = np.isfinite(local.design).all()
        return float(local.cost), local.gradient if is_defined else local.gradient * np.nan

    def design(self, values: np.ndarray, loose: np.ndarray) -> np.ndarray:
        """From the expected information. Segments that do not join have none."""
        local = self.examine(values)
        return local.design[:, loose] * (1 if (np.abs(local.gaps) <= MAX_GAP).all() else np.nan)


def choose(problem: Problem, ends: np.ndarray, costs: np.ndarray) -> tuple[Estimate, Estimate]:
    """The estimate is the highest maximum. `costs` are brought up to date."""
    found = finish(problem, ends[best := costs.argmin()])
    costs[best] = found.cost
    return found, found


def _by_census(local: Examined, used: np.ndarray, inverse: np.ndarray) -> Any:
    """The sandwich covariance with each census as one unit, if its errors move together."""
    residuals, counted = np.where(used, local.residuals, 0), used.sum(axis=2)
    censuses = int(np.sum(counted > 0))
    together = np.sum(residuals.sum(axis=2) ** 2 / np.maximum(counted, 1))
    if (
        censuses < 2
        or not stats.chi2.sf(together / np.mean(residuals[used] ** 2), censuses) <= CORRELATED
    ):
        return None
    design = np.nan_to_num(local.design[: used.size], posinf=0, neginf=0)
    scores = design.reshape(*used.shape, -1) * residuals[..., None]
    shifts = scores.sum(axis=2).reshape(-1, inverse.shape[1]) @ inverse.T
    return shifts.T @ shifts * censuses / max(censuses - len(inverse), 1)


def outcome(problem: Problem, found: Estimate) -> Outcome:
    setting, local = problem.setting, problem.examine(found.values)
    data, count = setting.data, len(setting.labels)
    counts, scored = int(data.used.sum()), data.used & ~data.excused
    has_variance = problem.deviations.estimates > 0
    freedom = counts - problem.unknowns + found.at_bound[:count].sum() if has_variance else np.inf
    inflation = counts / freedom if has_variance else 1
    covariance = found.inverse[:count, :count] * inflation
    clustered: Any = _by_census(local, scored, found.inverse[:count]) if found.converged else None
    is_clustered = clustered is not None and any(np.diag(clustered) > WIDER * np.diag(covariance))
    unbiased = np.where(problem.deviations.is_estimated, np.sqrt(inflation), 1)
    begun = np.arange(scored.shape[1]) >= data.first[:, None]
    variables = {}
    if problem.length:
        nodes = found.values[count + problem.sizes.estimates :].reshape(problem.nodes)
        first, gap = (
            np.hstack([problem.inputs.known, nodes])[:, 0],
            np.abs(local.gaps).max(initial=0),
        )
        variables["initial_state"] = described(
            ("replicate", "class"), first, "state at the first census"
        )
        variables["segment_gap"] = described((), gap, "largest log gap between segments")
    if setting.seen.spawners is not None:
        variables["spawners"] = described(
            ("replicate", "time", "class"), setting.seen.spawners, "spawners"
        )
    return Outcome(
        log_likelihood=-float(local.cost - STIFFENING[-1] * np.sum(local.gaps**2) / 2),
        unknowns=problem.unknowns + problem.deviations.estimates + problem.sizes.estimates,
        freedom=float(freedom),
        covariance=found.honest(clustered if is_clustered else covariance),
        predicted=np.where(begun[..., None] if problem.length else scored, local.mean, np.nan),
        residual=np.where(scored, local.residuals / unbiased, np.nan),
        dispersion=local.dispersion * unbiased,
        variables=variables,
        options={"segment": problem.length},
        censuses=int(scored.any(axis=2).sum()) if is_clustered else None,
    )
