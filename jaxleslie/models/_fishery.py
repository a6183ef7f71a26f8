"""An age-structured fishery, from the table of a stock assessment."""

from typing import Any, Literal, Self

import jax.numpy as jnp
import numpy as np

from .._common.checks import check_count, check_name, finite_array
from .._harvest import stock as algebra
from .._harvest.stock import Stock
from .._model.model import Model
from .._numerics.precision import precision
from ._matrices import POSITIVE, PROBABILITY, rates

LABELS = {"F": "fishing mortality F", "steepness": "steepness h"}
MATHTEXT = {
    "F": "fishing mortality $F$",
    "steepness": "steepness $h$",
    "unfished_recruits": "unfished recruits",
    **{name: f"${name}$" for name in ("M", "a", "b")},
}
LEAST_STEEPNESS = 0.2  # at which recruits merely replace the unfished stock


class Fishery(Model):
    """`spawners` and `landings` are functions of (n, p), for use as an `observable`."""

    stock: Stock
    waiting: int  # classes that are younger than the table's first age

    def spawners(self, n: Any, p: Any) -> Any:
        return n[self.waiting :] @ algebra.spawning(p, p["F"])

    def landings(self, n: Any, p: Any) -> Any:
        return n[self.waiting :] @ algebra.landing(p, p["F"])

    def of_stock(self, stock: Stock, waiting: int) -> Self:
        self.stock, self.waiting = stock, waiting
        return self


def _recruitment(
    steepness: Any, unfished_recruits: Any, a: Any, b: Any, is_ricker: bool
) -> dict[str, Any]:
    has_constants = a is not None or b is not None
    if has_constants == (steepness is not None) or (
        has_constants and (None in (a, b) or unfished_recruits is not None)
    ):
        raise ValueError(
            "Give recruitment in one way: steepness, with unfished_recruits if they are not 1; or "
            "its two constants a and b."
        )
    if has_constants:
        return {"a": a, "b": b}
    h = finite_array(steepness, "steepness")
    if h.ndim or h <= LEAST_STEEPNESS or (h > 1 and not is_ricker):
        raise ValueError(
            f"steepness must be one number above 0.2, not {steepness!r}. "
            "For Beverton–Holt recruitment it is at most 1."
        )
    return {
        "steepness": h,
        "unfished_recruits": 1.0 if unfished_recruits is None else unfished_recruits,
    }


def fishery(
    *,
    M: Any,
    weight: Any,
    maturity: Any,
    selectivity: Any,
    steepness: float | None = None,
    unfished_recruits: float | None = None,
    plus_group: bool = True,
    recruitment: Literal["beverton_holt", "ricker"] = "beverton_holt",
    a: float | None = None,
    b: float | None = None,
    catch_weight: Any = None,
    discards: Any = None,
    spawning: float | tuple[float, float] = 0.0,
    first_age: int = 1,
    F: float = 0.0,
    name: str = "fishery",
) -> Model:
    """Numbers at age at the start of each year, with the fishing mortality ``F``.

    ::

        Z = M + F (selectivity + discards)        n[a + 1]′ = n[a] exp(−Z[a])
        S = Σ n · maturity · weight · exp(−(the part of Z that comes before spawning))
        recruits = a S / (1 + b S)  or  a S exp(−b S),  times exp(deviation)

    Parameters
    ----------
    M, weight, maturity, selectivity
        One number for each age. ``M`` may be one for all. Each is a parameter, and can be swept.
    steepness, unfished_recruits, a, b
        Recruitment, by the share of unfished recruits (1 by default) that a fifth of the unfished
        spawners gives; or by its own constants. By steepness, the curve moves with M and weight.
    plus_group
        Whether survivors of the last age stay in its class.
    catch_weight, discards
        The weight of landed fish; and the selectivity of those that die but are not landed, in
        which case ``selectivity`` is that of the landings alone.
    spawning
        The share of the year that passes before spawning, or the shares of (F, M) that do.
    first_age
        Recruits reach it so many years after they are spawned. Earlier classes only wait.

    Notes
    -----
    The parameter ``deviation`` is 0, and is there to be given noise. The model's ``spawners`` and
    ``landings`` are functions of (n, p). See `jaxleslie.reference_points`.
    """
    check_name(recruitment, ("beverton_holt", "ricker"), "recruitment")
    check_name(plus_group, (True, False), "plus_group")
    stock, first_age = (
        Stock(recruitment == "ricker", bool(plus_group)),
        check_count(first_age, "first_age", 0, 100),
    )
    ages = len(rates(weight, "weight"))
    by_age = {
        "weight": weight,
        "maturity": maturity,
        "selectivity": selectivity,
        "catch_weight": catch_weight,
        "discards": discards,
    }
    values = {"F": F, "M": rates(M, "M", length=ages) if np.ndim(M) else M}
    values |= {
        k: rates(x, k, 1 if k == "maturity" else np.inf, ages)
        for k, x in by_age.items()
        if x is not None
    }
    if (shares := rates(spawning, "spawning", 1, 2)).any():
        values |= {"spawning_F": shares[0], "spawning_M": shares[1]}
    values |= _recruitment(steepness, unfished_recruits, a, b, stock.is_ricker)
    ranges: dict[str, tuple[float, float]] = {
        k: PROBABILITY if k == "maturity" or k.startswith("spawning") else POSITIVE for k in values
    }
    if "steepness" in values:
        ranges["steepness"] = (LEAST_STEEPNESS, np.inf if stock.is_ricker else 1)
    values["deviation"], waiting = 0.0, max(first_age - 1, 0)
    _check_life_cycle(values, stock, first_age)
    size = waiting + ages
    ageing = np.eye(size, k=-1) + stock.plus_group * np.diag(np.arange(size) == size - 1)

    def padded(by_age: Any, filler: float) -> Any:
        return jnp.concatenate([np.full(waiting, filler), by_age])

    def survival(n: Any, p: Any) -> Any:
        return ageing * padded(jnp.exp(-algebra.mortality(p, p["F"])), 1)[None]

    def fertility(n: Any, p: Any) -> Any:
        eggs = padded(algebra.spawning(p, p["F"]), 0)
        eggs = eggs if first_age else eggs @ survival(n, p)  # age 0 is of the coming year
        return jnp.outer(np.eye(size)[0], eggs * stock.recruits_each(stock.curve(p), eggs @ n))

    def equilibrium(p: Any) -> Any:
        spr = (alive := stock.survivorship(p, p["F"])) @ algebra.spawning(p, p["F"])
        return padded(alive, 1) * stock.steady_spawners(stock.curve(p), spr) / spr

    def valid(p: Any) -> Any:
        curve = stock.curve(p)
        breeds, dies = jnp.any(p["maturity"] * p["weight"] > 0), algebra.mortality(p, 0.0)[-1] > 0
        is_born_young = (p["maturity"][0] * p["weight"][0] == 0) | (first_age > 0)
        return (curve.crowding > 0) & breeds & (dies | (not stock.plus_group)) & is_born_young

    with precision(np.float64):
        unfished = np.abs(
            equilibrium({k: np.asarray(x, float) for k, x in values.items()} | {"F": 0.0})
        )
    names = range(min(first_age, 1), first_age + ages)
    return Fishery.from_life_cycle(
        survival,
        fertility,
        values,
        np.where(np.isfinite(unfished) & (unfished > 0), unfished, 1),
        classes=[f"age {age}" + "+" * (stock.plus_group and age == names[-1]) for age in names],
        name=name,
        equilibrium=equilibrium,
        valid=valid,
        ranges=ranges,
        labels={key: text for key, text in LABELS.items() if key in values},
        mathtext={key: text for key, text in MATHTEXT.items() if key in values},
    ).of_stock(stock, waiting)


def _check_life_cycle(values: dict[str, Any], stock: Stock, first_age: int) -> None:
    mature = values["maturity"] * values["weight"]
    if not mature.any():
        raise ValueError("No age has both weight and maturity, so nothing spawns. Check them.")
    if first_age == 0 and mature[0]:
        raise ValueError(
            "Fish of age 0 cannot spawn in the year of their birth. Set their maturity to 0."
        )
    if stock.plus_group and not np.ravel(values["M"])[-1] > 0:
        raise ValueError("With M = 0 the plus group never dies. Give it an M, or plus_group=False.")
