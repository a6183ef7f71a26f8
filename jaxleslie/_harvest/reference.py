"""Reference points of one stock: a scan over F, and false position within each bracket.

Each point is where a test of F falls through zero. Of several maxima the highest is taken, as the
scan judges them. A maximum that endless fishing would beat is none.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._common.codes import Status
from .._engine.cell_kernel import BUSY, CellKernel
from .._engine.cells import Arrays, Cells
from .._model.dynamics import Params
from .._numerics.compiled import remembered
from .._numerics.control import entry
from .._stability.verdict import Stability
from .stock import Curve, Stock, killing

POINTS = ("unfished", "F_01", "F_spr", "F_max", "F_msy", "F_crash")
IS_MAXIMUM = np.array([False, False, True, True, False])  # of the points that are sought
# F on the age that feels it most, 1.5 times apart. Beyond 30, no fish of that age survives a year.
SCAN = np.append(np.geomspace(0.01, 30, 21), [100, 1000])
TENTH, ROUNDS = 0.1, 100
SETTLED = 1e-13  # of F
ABOVE = 1e-10  # of a maximum: by less than this, rounding alone lifts it over a plateau


class _Bracket(NamedTuple):
    low: Array
    high: Array
    at_low: Array
    at_high: Array


def _tests(
    stock: Stock, p: Params, curve: Curve, goals: Any, F: Array
) -> tuple[Array, Array, Array]:
    """Each point's test; and what is to be largest, with its slope, for those that are maxima."""
    (spr, ypr), (spr_slope, ypr_slope) = jax.jvp(
        lambda x: stock.per_recruit(p, x), (F,), (1 + 0 * F,)
    )
    recruits, change = jax.jvp(lambda x: stock.steady_spawners(curve, x) / x, (spr,), (spr_slope,))
    slope = jnp.where(recruits > 0, change * ypr + recruits * ypr_slope, -abs(change) * ypr)
    # Past the crash the yield's slope only has to be negative, and not to swamp the other end.
    slope = jnp.where(lax.is_finite(slope), slope, -1)
    tests = [ypr_slope - goals[0], spr - goals[1], ypr_slope, slope * spr**2, spr - curve.threshold]
    tests[3] = jnp.where(spr > 0, tests[3], -1)
    zero, landed = 0 * F, jnp.where(recruits > 0, recruits * ypr, 0)
    return (
        jnp.stack(tests),
        jnp.stack([zero, zero, ypr, landed, zero]),
        jnp.stack([zero, zero, ypr_slope, slope, zero]),
    )


def _brackets(evaluate: Any, nodes: Array) -> tuple[_Bracket, Array]:
    """NaN for a point that has none. Also the heights at the end of the scan."""

    def advance(carry: Any, F: Array) -> Any:
        before, (tests, heights, slopes), best, score = carry
        here = evaluate(F)
        falls = (tests > 0) & (here[0] <= 0)
        peak = heights + slopes * (F - before) * tests / (tests - here[0]) / 2
        is_better = falls & jnp.where(IS_MAXIMUM, ~(peak <= score), jnp.isnan(score))
        found = jax.tree.map(
            lambda *x: jnp.where(is_better, *x), _Bracket(before, F, tests, here[0]), best
        )
        return (F, here, found, jnp.where(is_better, peak, score)), None

    blank, zero = jnp.full(len(IS_MAXIMUM), np.nan, nodes.dtype), 0 * nodes[0]
    end = lax.scan(advance, (zero, evaluate(zero), _Bracket(*[blank] * 4), blank), nodes)[0]
    return end[2], end[1][1]


def _root(test: Any, bracket: _Bracket) -> Array:
    def narrow(carry: tuple[Any, _Bracket]) -> tuple[Any, _Bracket]:
        count, (old, new, at_old, at_new) = carry
        F = new - at_new * (new - old) / (at_new - at_old)
        is_across = ((here := test(F)) > 0) != (at_new > 0)
        # Anderson and Björck's factor keeps an end from staying put.
        factor = jnp.where(abs(here) < abs(at_new), 1 - here / at_new, 0.5)
        is_done = (abs(F - new) <= SETTLED * F) & (abs(here) <= abs(at_new)) | (here == 0)
        kept = jnp.where(is_done, F, jnp.where(is_across, new, old))
        return count + 1, _Bracket(kept, F, jnp.where(is_across, at_new, at_old * factor), here)

    def is_open(bracket: _Bracket) -> Array:
        return abs(bracket.high - bracket.low) > SETTLED * bracket.high

    first = (np.int32(0), bracket)
    _, end = lax.while_loop(lambda c: (c[0] < ROUNDS) & is_open(c[1]), narrow, first)
    return jnp.where(is_open(end), np.inf, end.high)


def steady(stock: Stock, p: Params, curve: Curve, F: Array) -> dict[str, Array]:
    spr, ypr = stock.per_recruit(p, F)
    spawners = jnp.maximum(stock.steady_spawners(curve, spr), 0)
    recruits = jnp.where(spawners == 0, 0, spawners / spr)
    return {
        "yield": recruits * ypr,
        "spawners": spawners,
        "recruits": recruits,
        "spr": spr,
        "ypr": ypr,
    }


@remembered
def _points_kernel(stock: Stock) -> CellKernel:
    def find(p: Params, *_: None) -> dict[str, Array]:
        curve, zero = stock.curve(p), jnp.zeros((), p["deviation"].dtype)
        (spr, _), (_, slope) = jax.jvp(lambda F: stock.per_recruit(p, F), (zero,), (zero + 1,))

        def evaluate(F: Array) -> tuple[Array, Array, Array]:
            return _tests(stock, p, curve, (TENTH * slope, p["spr_share"] * spr), F)

        def one(each: tuple[Array, _Bracket]) -> dict[str, Array]:
            F = _root(lambda F: entry(evaluate(F)[0], each[0]), each[1])
            return {"F": F, **steady(stock, p, curve, F)}

        brackets, last = _brackets(evaluate, SCAN / jnp.max(killing(p)))
        # The unfished state goes first, as a bracket that is closed already.
        brackets = jax.tree.map(lambda x: jnp.append(zero, x), brackets)
        found = lax.map(one, (np.arange(-1, len(IS_MAXIMUM), dtype=np.int32).clip(0), brackets))
        heights = jnp.where(np.array(POINTS) == "F_max", found["ypr"], found["yield"])
        is_beaten = np.append(False, IS_MAXIMUM) & (heights * (1 - ABOVE) <= jnp.append(0, last))
        return found | {"F": jnp.where(is_beaten, np.nan, found["F"])}

    return CellKernel(find, BUSY._replace(unrolled=0))


@remembered
def _curve_kernel(stock: Stock) -> CellKernel:
    return CellKernel(lambda p, *_: steady(stock, p, stock.curve(p), p["F"]))


@dataclass(frozen=True)
class ReferencePoints:
    stock: Stock
    stability: Stability
    levels: np.ndarray | None  # of F, for a curve

    def _judged(self, cells: Cells, F: np.ndarray) -> Arrays:
        own = cells.varying("F", F).only(self.stability.solver.dynamics.shapes)
        found = self.stability(own)
        return {name: found[name] for name in ("stable", "spectral_radius", "status")}

    def __call__(self, cells: Cells) -> Arrays:
        cells = cells.in_float64()
        found = _points_kernel(self.stock)(cells)
        F, crash, count = found.pop("F"), POINTS.index("F_crash"), len(cells)
        judged = [self._judged(cells, np.where(np.isfinite(x), x, 0)) for x in F.T[:crash]]
        judged.append(
            {
                "stable": np.zeros(count, bool),
                "spectral_radius": np.ones(count),
                "status": np.zeros(count, np.int8),
            }
        )
        found |= {name: np.array([one[name] for one in judged]).T for name in judged[0]}
        for name in ("yield", "spawners", "recruits"):
            found[name][:, crash] = 0
        unfished = found["status"][:, :1].copy()
        is_void = np.isin(unfished, (Status.INVALID_PARAMETERS, Status.NOT_FINITE))
        needs_a_stock = np.isin(POINTS, ("F_msy", "F_crash"))
        cases = [
            is_void | (needs_a_stock & (unfished == Status.CANNOT_PERSIST)),
            np.isnan(F),
            np.isinf(F),
        ]
        status = np.select(
            cases,
            [unfished, np.int8(Status.NO_SUCH_POINT), np.int8(Status.NOT_CONVERGED)],
            found.pop("status"),
        )
        is_missing = cases[0] | ~np.isfinite(F)
        for values in (F, *found.values()):
            values[is_missing] = False if values.dtype == bool else np.nan
        results = dict(zip(POINTS[1:], F.T[1:], strict=True)) | found
        results |= {"msy": found["yield"][:, POINTS.index("F_msy")], "status": status}
        return results if self.levels is None else results | self._curve(cells, self.levels)

    def _curve(self, cells: Cells, levels: np.ndarray) -> Arrays:
        F, each = np.tile(levels, len(cells)), cells.repeat(len(levels))
        found = _curve_kernel(self.stock)(each.varying("F", F)) | self._judged(each, F)
        for name in ("yield", "spawners", "recruits"):
            found[name][found["status"] == Status.INVALID_PARAMETERS] = np.nan
        return {f"curve_{name}": x.reshape(len(cells), -1) for name, x in found.items()}
