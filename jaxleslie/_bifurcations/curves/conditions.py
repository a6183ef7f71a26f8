"""The equations of each kind of curve: a cycle, and a matrix M that loses rank on it.

They are minimally augmented systems, as in MatContM. With borders V and W near M's null vectors,

    [M W; Vᵀ 0] [v; G] = [0; I]     gives G = 0 where M loses rank, and dG = −wᵀ dM v.

That stays regular where two multipliers meet, as a multiplier's own derivative would not. Matrices
are taken with each class in its own scale, and a class that is empty stays so.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._common.codes import Ending, Kind
from ..continuation import ON_CYCLE, Linear, Path
from ..small import eigenvalues, solved
from ..space import NEAR_ONE, Point, Space

TRACE = 1e-40  # of an empty class: a step such as n / N or n^θ has no derivative at zero itself
EVERY_CLASS = 1e-8  # of the invaders' largest class, so that none of the others is quite empty
PERRON_ROUNDS = 6  # the invaders' mix converges quadratically, and at once if the step is smooth
NUDGE = 1e-14
STILL = 1e-5  # a push on the null vector this small, of the state's size, is none


class Null(NamedTuple):
    left: np.ndarray  # columns of unit length
    right: np.ndarray
    matrix: np.ndarray  # the scaled Jacobian of all the classes
    across: np.ndarray | None = None  # a direction in the plane that crosses the curve


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """Of one or two columns. The first keeps its direction, on which the signs of tests rest."""
    first = columns[:, 0] / np.sqrt(columns[:, 0] @ columns[:, 0])
    if columns.shape[1] == 1:
        return first[:, None]
    second = columns[:, 1] - (first @ columns[:, 1]) * first
    return np.array([first, second / np.sqrt(second @ second)]).T


def _bordered(operator: np.ndarray, near: Null | None, rank_lost: int = 1) -> tuple[Any, Any, Any]:
    """G, and the left and right vectors w and v, as columns."""
    rows, columns = operator.shape
    size = columns + rank_lost
    if near is not None:
        left, right = near.left, near.right
    elif np.isfinite(operator).all():
        left, _, right = np.linalg.svd(operator)
        left, right = left[:, -rank_lost:], right[rows - rank_lost :].T
    else:
        left, right = np.ones((rows, rank_lost)), np.ones((columns, size - rows))
    system = np.zeros((size, size))
    system[:rows, :columns], system[:rows, columns:], system[rows:, :columns] = (
        operator,
        left,
        right.T,
    )
    if np.isnan(inverse := solved(system, np.eye(size)))[0, 0]:
        # A symmetry can make the critical multiplier double, and the system singular on the curve.
        inverse = solved(system + NUDGE * np.eye(size), np.eye(size))
    return inverse[columns:, rows:], inverse[columns:, :rows].T, inverse[:columns, rows:]


class Curve(Path):
    """A multiplier is `value`, among the classes that are `present`."""

    kind, value, state_unit = Kind.NONE, 1.0, 4.0

    def __init__(self, space: Space, period: int, size: float, present: np.ndarray) -> None:
        super().__init__(space, period, size)
        self.is_present = present
        self.present, self.empty = np.flatnonzero(present), np.flatnonzero(~present)
        self.free = np.append(self.present, self.free[self.step.size :])
        self._ratios = space.scale / space.scale[:, None]
        self.block = self.present  # the classes that M is about

    def within(self, matrix: np.ndarray, classes: np.ndarray | None = None) -> np.ndarray:
        classes = self.block if classes is None else classes
        return matrix if len(classes) == len(matrix) else matrix[np.ix_(classes, classes)]

    def evaluated(self, place: np.ndarray, near: Null | None) -> np.ndarray:
        """The state at which derivatives are taken."""
        state = place[: self.step.size].copy()
        state[self.empty] = TRACE * self.size * self.space.scale[self.empty]
        return state

    def equations(self, place: np.ndarray, near: Null | None) -> Linear:
        count, scale, rows = self.step.size, self.space.scale, self.present
        at = self.evaluated(place, near), self.period, place[-2:]
        image, slopes = self.step.linearise(*at)
        units = scale * self.size

        def bend(right: np.ndarray, shift: Any = 0.0) -> np.ndarray:
            """d(A right) / d(state, parameters), with `shift` as the parameters' part of right."""
            way = np.zeros(count + 2)
            way[self.block], way[count:] = right * scale[self.block], shift
            return (self.step.bend(*at, way) / scale[:, None])[self.block]

        matrix, pushes = slopes[:, :count] * self._ratios, slopes[:, count:] / units[:, None]
        misses, gradients, by_extra, null = self.condition(place, matrix, pushes, bend, near)
        residual = np.concatenate([((image - place[:count]) / units)[rows], misses])
        slopes.flat[:: count + 3] -= 1
        jacobian = np.concatenate([(slopes / units[:, None])[rows], gradients])
        if self.extras:
            jacobian = np.hstack([jacobian[:, :count], by_extra[:, None], jacobian[:, count:]])
        return Linear(residual, jacobian, matrix, null)

    def condition(
        self, place: np.ndarray, matrix: np.ndarray, pushes: np.ndarray, bend: Any, near: Any
    ) -> tuple[np.ndarray, np.ndarray, Any, Null]:
        """What must vanish, its gradients, all equations' slopes in the extra, and the vectors."""
        operator = self.within(matrix) - self.value * np.eye(len(self.block))
        miss, left, right = _bordered(operator, near)
        return miss[0], -left.T @ bend(right[:, 0]), None, Null(left, right, matrix)

    def point(self, place: np.ndarray, heading: np.ndarray, found: Linear) -> Point | None:
        return super().point(place, heading, found._replace(null=self.anchored(found.null)))

    def anchored(self, null: Null) -> Null:
        """As borders for the next point."""
        return null._replace(left=_orthonormal(null.left), right=_orthonormal(null.right))

    def begin(
        self, state: np.ndarray, values: np.ndarray, near: Null | None = None
    ) -> Point | None:
        """The nearest point of the curve. `values` include any extra."""
        place = np.concatenate([state, values])
        found, units = self.equations(place, near), self.units(place)[self.free]
        system = found.jacobian[:, self.free] * units
        if not np.isfinite(system).all():
            return None
        heading = np.zeros(len(place))
        lengths = np.linalg.norm(system, axis=1, keepdims=True) + np.finfo(float).tiny
        heading[self.free] = np.linalg.svd(system / lengths)[2][-1] * units
        return self.correct(place, heading, self.anchored(found.null))

    def gaps(self, point: Point, other: Point) -> tuple[np.ndarray, float]:
        """From a point of this curve to each state of any other cycle, and in the plane."""
        units = self.units(point.place)
        states = np.abs((other.cycle - point.cycle[0]) / units[: self.step.size]).max(axis=1)
        return states, float(np.abs((other.values[-2:] - point.values[-2:]) / units[-2:]).max())

    def angle(self, point: Point) -> float:
        return float(np.angle(self.value))

    def others(self, point: Point, multipliers: np.ndarray) -> np.ndarray:
        """The multipliers but the critical one, by falling modulus.

        Where a second meets it, their sum is accurate though neither is.
        """
        nearest, *rest = multipliers[np.argsort(np.abs(multipliers - self.value))]
        if rest:
            rest[0] += nearest - self.value
        return np.array(sorted(rest, key=abs, reverse=True), dtype=complex)


class Fold(Curve):
    kind = Kind.FOLD

    def is_pushed(self, state: np.ndarray, values: np.ndarray) -> bool:
        """Whether the parameters push along the null vector. Where branches cross they do not."""
        slopes = self.step.linearise(self.evaluated(state, None), self.period, values)[1]
        if not np.isfinite(slopes).all():
            return False
        matrix = self.within(slopes[:, :-2] * self._ratios)
        roots, vectors = np.linalg.eig(matrix.T)
        pushes = slopes[:, -2:] * self.space.spans(values) / (self.space.scale * self.size)[:, None]
        return bool(
            np.abs(vectors[:, np.argmin(np.abs(roots - 1))] @ pushes[self.block]).max() > STILL
        )


class Flip(Curve):
    kind, value = Kind.FLIP, -1.0


class NeimarkSacker(Curve):
    """M = A² − 2κA + I, and the extra is κ = cos θ. Beyond |κ| = 1 lies a neutral saddle."""

    kind, extras = Kind.NEIMARK_SACKER, 1

    def condition(
        self, place: np.ndarray, matrix: np.ndarray, pushes: np.ndarray, bend: Any, near: Any
    ) -> tuple[np.ndarray, np.ndarray, Any, Null]:
        own, cosine = self.within(matrix), place[-3]
        operator = own @ own - 2 * cosine * own + np.eye(len(own))
        if near is None:
            near = self.anchored(Null(*_bordered(operator, None, 2)[1:], matrix))
        # If M loses one vector that is no eigenvector of A, it loses the plane.
        misses, left, right = _bordered(operator, near, 2)
        moved = own @ right[:, 0]
        change = bend(moved - 2 * cosine * right[:, 0]) + own @ bend(right[:, 0])
        by_cosine = np.concatenate([np.zeros(len(self.present)), 2 * moved @ left])
        return misses[:, 0], -left.T @ change, by_cosine, Null(left, right, matrix)

    def anchored(self, null: Null) -> Null:
        null = super().anchored(null)
        turns = null.right.T @ self.within(null.matrix) @ null.right
        return (
            null
            if abs(turns[1, 0]) >= abs(turns[0, 1])
            else null._replace(right=null.right[:, ::-1])
        )

    def last(self, point: Point, following: Point) -> tuple[Point, Ending] | None:
        if (end := super().last(point, following)) or abs(following.values[0]) <= 1:
            return end
        return self.root(point, following, lambda p: abs(p.values[0]) - 1), Ending.RESONANCE

    def angle(self, point: Point) -> float:
        cosine = point.values[0]
        return float(np.arccos(np.sign(cosine) if abs(cosine) > 1 - ON_CYCLE**2 else cosine))

    def others(self, point: Point, multipliers: np.ndarray) -> np.ndarray:
        value = np.exp(1j * self.angle(point))
        for critical in (value, value.conjugate()):
            multipliers = np.delete(multipliers, np.argmin(np.abs(multipliers - critical)))
        return multipliers


class Invasion(Curve):
    """Transcritical: empty classes grow by a factor of 1, in the mix that they settle to."""

    kind = Kind.TRANSCRITICAL

    def __init__(self, space: Space, period: int, size: float, present: np.ndarray) -> None:
        super().__init__(space, period, size, present)
        self.block = self.empty

    def evaluated(self, place: np.ndarray, near: Null | None) -> np.ndarray:
        state = super().evaluated(place, near)
        if near is not None:
            state[self.empty] *= np.abs(near.right[:, 0]) + EVERY_CLASS
        return state

    def carried(self, near: Null, found: Linear) -> Null:
        return self.anchored(found.null)

    def invaders(self, state: np.ndarray, values: np.ndarray) -> Null | None:
        """The vectors, if a mix of the empty classes with no negative part grows by 1."""
        near = None
        for _ in range(PERRON_ROUNDS):
            matrix = (
                self.step.matrix(self.evaluated(state, near), self.period, values) * self._ratios
            )
            if not self.empty.size or not np.isfinite(matrix).all():
                return None
            near = self.anchored(
                Null(*_bordered(self.within(matrix) - np.eye(len(self.block)), None)[1:], matrix)
            )
        assert near is not None
        is_neutral = np.abs(eigenvalues(self.within(matrix)) - 1).min() < NEAR_ONE
        return near if is_neutral and min(near.right.max(), -near.right.min()) < NEAR_ONE else None


class Crossing(Curve):
    """Transcritical with no class empty, or a pitchfork: M = [A − I, the push across the curve].

    As in Moore (1980), the extra unfolds the cycle's equations. It is zero if the branches cross.
    """

    kind, extras = Kind.TRANSCRITICAL, 1

    def equations(self, place: np.ndarray, near: Null | None) -> Linear:
        found = super().equations(place, near)
        found.residual[:-2] += place[-3] * found.jacobian[:-2, -3]
        return found

    def condition(
        self, place: np.ndarray, matrix: np.ndarray, pushes: np.ndarray, bend: Any, near: Any
    ) -> tuple[np.ndarray, np.ndarray, Any, Null]:
        way = near.across * self.space.spans(place)
        operator = np.column_stack(
            [self.within(matrix) - np.eye(len(self.block)), pushes[self.block] @ way]
        )
        misses, left, right = _bordered(operator, near if near.left.size else None)
        gradients = np.array([-left[:, 0] @ bend(v[:-1], v[-1] * way / self.size) for v in right.T])
        unfolding = np.append((near.left if near.left.size else left)[:, 0], [0, 0])
        return misses[0], gradients, unfolding, Null(left, right, matrix, near.across)

    def point(self, place: np.ndarray, heading: np.ndarray, found: Linear) -> Point | None:
        across = (heading[-2:] / self.space.spans(place))[::-1] * [1, -1]
        across *= np.copysign(1 / np.linalg.norm(across), across @ found.null.across)
        null = found.null._replace(across=across)
        return (
            super().point(place, heading, found._replace(null=null))
            if abs(place[-3]) < ON_CYCLE
            else None
        )
