"""Several steps of a model and their derivatives, at one point after another on the CPU."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array, lax

from .._engine.host_kernel import Repeatable, over_cells
from .._model.dynamics import Dynamics
from .._numerics.tangents import along_each
from .small import eigenvalues

NO_VALUES = np.zeros(0)
SAME_POINT = 1e-7  # of a class's size: Newton's error, magnified along the cycle
SIGNED_FLOOR = 1e-7  # of the largest class, whose rounding error a signed class at zero inherits
SIGN_STEPS = 200  # an orbit that turns negative mostly does so in its first overshoot
NUMBERS_PER_CALL = 2**17  # in each array of a batch, so that they stay in the cache


def _one_step(static: Any, place: Array, shared: Any) -> tuple[Callable[[Array], Array], Array]:
    (form, along, *_), (params, numbers, _) = static, shared
    params = {**params, **{name: place[form.size + k] for k, name in enumerate(along)}}
    return lambda n: form.following(params, numbers, n, np.int32(0)), form.is_valid(params, numbers)


def _derivatives(static: Any, each: tuple[Array, ...], shared: Any) -> tuple[Array, Array, Array]:
    def image(place: Array) -> Array:
        step = _one_step(static, place, shared)[0]
        return lax.fori_loop(0, shared[-1], lambda _, n: step(n), place[: static[0].size])

    found = along_each(image, *each)
    return found[0], found[-1], _one_step(static, each[0], shared)[1]


def _orbit(static: Any, each: tuple[Array], shared: Any) -> Array:
    step, state = _one_step(static, each[0], shared)[0], each[0][: static[0].size]
    return lax.scan(lambda n, _: (step(n), n), state, length=static[-1])[1]


class ReturnMap:
    """A place is a state followed by the `values` of the parameters `along`.

    It reuses its buffers, so keep it to one thread, and call it `on_host`.
    """

    def __init__(
        self, dynamics: Dynamics, params: dict[str, np.ndarray], along: tuple[str, ...] = ()
    ) -> None:
        self.dynamics, self.along, self.size = dynamics, along, dynamics.size
        self.counts, self.is_valid = ~dynamics.signed, True  # as `linearise` last found it
        (form, numbers), self._period = dynamics.form(), np.zeros((), np.int32)
        self._static, self._shared = (form, along), (params, numbers, self._period)
        self._basis, self._calls = np.eye(self.size + len(along)), dict[Any, Repeatable]()

    def _call(self, function: Any, static: Any, rows: np.ndarray, arrays: int) -> Repeatable:
        """With so many arrays for each cell, which begin as copies of `rows`."""
        if (key := (function, static, arrays)) not in self._calls:
            each = tuple(rows.copy() for _ in range(arrays))
            self._calls[key] = Repeatable(function, self._static + static, each, self._shared)
        return self._calls[key]

    def _at(self, call: Repeatable, state: np.ndarray, period: int, values: Any) -> Any:
        self._period[...] = period
        call.each[0][:, : self.size], call.each[0][:, self.size :] = state, values
        return call()

    def linearise(
        self, state: np.ndarray, period: int, values: Any = NO_VALUES
    ) -> tuple[np.ndarray, np.ndarray]:
        """The image after `period` steps, and its Jacobian in the place."""
        call = self._call(_derivatives, (), self._basis, 2)
        images, slopes, valid = self._at(call, state, period, values)
        self.is_valid = bool(valid[0])
        return images[0].copy(), slopes.T.copy()

    def bend(self, state: np.ndarray, period: int, values: Any, way: np.ndarray) -> np.ndarray:
        """How that Jacobian changes as the place moves this way."""
        call = self._call(_derivatives, (), self._basis, 3)
        call.each[2][:] = way
        return self._at(call, state, period, values)[1].T.copy()

    def derivative(self, places: np.ndarray, period: int, *ways: np.ndarray) -> np.ndarray:
        """At each place, the second or third derivative along its own ways in the state."""
        self._period[...], padding = period, np.zeros((len(places), len(self.along)))
        each = (places, *(np.hstack([way, padding]) for way in ways))
        return over_cells(_derivatives, self._static, each, self._shared)[1]

    def linearise_each(self, places: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
        """`linearise` for a stack of places. The image is NaN where the parameters are invalid."""
        self._period[...], width = period, len(self._basis)
        images, slopes = (
            np.empty((len(places), self.size)),
            np.empty((len(places), width, self.size)),
        )
        for first in range(0, len(places), batch := max(NUMBERS_PER_CALL // width**2, 1)):
            part = places[rows := slice(first, first + batch)]
            each = (np.repeat(part.T, width, axis=1).T, np.tile(self._basis, len(part)).T)
            image, slope, valid = over_cells(_derivatives, self._static, each, self._shared)
            images[rows] = np.where(valid[::width, None], image[::width], np.nan)
            slopes[rows] = slope.reshape(-1, width, self.size)
        return images, slopes.swapaxes(1, 2)

    def orbit(self, state: np.ndarray, length: int, values: Any = NO_VALUES) -> np.ndarray:
        if length == 1:
            return np.array([state], dtype=float)
        padded = 16 ** int(np.ceil(np.log2(length) / 4))  # few lengths, few compilations
        call = self._call(_orbit, (padded,), self._basis[:1], 1)
        return self._at(call, state, length, values)[0, :length].copy()

    def stays_positive(self, state: np.ndarray, values: Any = NO_VALUES) -> bool:
        """Whether the classes that are not signed are counts, as far as this orbit shows."""
        return not (self.orbit(state, SIGN_STEPS, values)[:, self.counts] < 0).any()

    def stay_empty(self, state: np.ndarray, period: int, values: Any = NO_VALUES) -> np.ndarray:
        """The counts that are zero and remain so, and not at these values alone."""
        image, slopes = self.linearise(state, period, values)
        is_fed = (np.abs(np.column_stack([image, slopes[:, self.size :]])) > 0).any(axis=1)
        return self.counts & (state == 0) & ~is_fed

    def matrix(self, state: np.ndarray, period: int, values: Any = NO_VALUES) -> np.ndarray:
        return self.linearise(state, period, values)[1][:, : self.size]

    def multipliers(self, state: np.ndarray, period: int, values: Any = NO_VALUES) -> np.ndarray:
        return eigenvalues(self.matrix(state, period, values))

    def class_scale(self, states: np.ndarray) -> np.ndarray:
        scale = np.abs(states).max(axis=0)
        scale = np.maximum(scale, SIGNED_FLOOR * scale.max() * self.dynamics.signed)
        return np.where(scale > 0, scale, scale.max() or 1.0)

    def least_period(self, cycle: np.ndarray) -> int:
        period, tolerance = len(cycle), SAME_POINT * self.class_scale(cycle)
        divisors = (d for d in range(1, period + 1) if period % d == 0)
        return next(
            d for d in divisors if (np.abs(cycle - np.roll(cycle, d, axis=0)) <= tolerance).all()
        )
