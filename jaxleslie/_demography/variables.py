"""The variables of a demographic result, for a stack of matrices or a cycle of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._common.checks import check_count, check_memory, finite_array, warn
from .._common.codes import Status
from .._common.projection import (
    excess_survival,
    fertility_part,
)
from .._common.variables import coded, described
from .._model.values import check_shape
from .perron import describe, describe_cycle
from .transients import transients

ENTRIES = ("to_class", "from_class")


VARIABLES: dict[str, tuple[str, tuple[str, ...]]] = {
    "growth_rate": ("growth rate λ", ()),
    "growth_rate_per_step": ("growth rate per step", ()),
    "stable_distribution": ("stable distribution", ("class",)),
    "reproductive_value": ("reproductive value", ("class",)),
    "sensitivity": ("sensitivity of λ", ENTRIES),
    "elasticity": ("elasticity of λ", ENTRIES),
    "damping_ratio": ("damping ratio", ()),
    "eigenvalue_real": ("real part of the eigenvalue", ("mode",)),
    "eigenvalue_imag": ("imaginary part of the eigenvalue", ("mode",)),
    "irreducible": ("irreducible", ()),
    "primitive": ("primitive", ()),
    "imprimitivity_index": ("index of imprimitivity; 0 if reducible", ()),
    "net_reproductive_rate": ("net reproductive rate R₀", ()),
    "generation_time": ("generation time, ln R₀ / ln λ", ()),
    "mean_parent_age": ("mean age of parents in the stable population", ()),
    "cohort_generation_time": ("mean age at which a cohort breeds", ()),
    "life_expectancy": ("life expectancy in steps", ("class",)),
    "reactivity": ("total after one step, relative to steady growth", ()),
    "inertia": ("total in the long run, relative to steady growth", ()),
    "reactivity_bounds": ("bounds on reactivity", ("bound",)),
    "inertia_bounds": ("bounds on inertia", ("bound",)),
    "kreiss_bound": ("upper Kreiss bound", ()),
    **{
        f"{name}{bound}{time}": (f"{when}{text} {name}", ())
        for name in ("amplification", "attenuation")
        for bound, text in (("", "maximum"), ("_bound", "bound on"))
        for time, when in (("", ""), ("_time", "time of the "))
    },
}


TIMES = ("generation_time", "mean_parent_age", "cohort_generation_time", "life_expectancy")
BY_PHASE = ("stable_distribution", "reproductive_value", "sensitivity", "elasticity")


def _labelled(values: Mapping[str, Any], outer: Mapping[str, tuple[str, ...]]) -> dict[str, Any]:
    variables = {
        name: described((*outer[name], *dims), values[name], text)
        for name, (text, dims) in VARIABLES.items()
        if name in values
    }
    for name in variables.keys() & TIMES:
        variables[name].attrs["units"] = "step"
    return variables | {"status": coded(outer["status"], values["status"], Status)}


def _start(array: np.ndarray, initial: Any) -> np.ndarray:
    state = finite_array(initial, "initial")
    check_shape("initial", state.shape, array.shape[-1:])
    return state


def of_stack(
    array: np.ndarray, fertility: Any, dims: tuple[str, ...], initial: Any
) -> dict[str, Any]:
    births = None if fertility is None else fertility_part(array, fertility)
    if births is not None and array.ndim == 2 and (excess := excess_survival(array - births)):
        warn(str(excess))
    each = [
        describe(array[at], None if births is None else births[at])
        for at in np.ndindex(array.shape[:-2])
    ]
    values = {
        name: np.reshape([one[name] for one in each], array.shape[:-2] + np.shape(each[0][name]))
        for name in each[0]
    }
    values |= transients(array, values, None if initial is None else _start(array, initial))
    return _labelled(values, dict.fromkeys(values, dims))


def contributions(
    array: np.ndarray, other: np.ndarray, dims: tuple[str, ...], periodic: bool
) -> dict[str, Any]:
    """A fixed-design life-table response experiment, with sensitivities at the mean matrix."""

    def of(matrices: np.ndarray, name: str) -> np.ndarray:
        if periodic:
            return describe_cycle(matrices)[name]
        each = [describe(matrices[at], None)[name] for at in np.ndindex(matrices.shape[:-2])]
        return np.reshape(each, matrices.shape[:-2] + np.shape(each[0]))

    parts, outer = (array - other) * of((array + other) / 2, "sensitivity"), dims * (not periodic)
    difference = of(array, "growth_rate") - of(other, "growth_rate")
    residual = difference - parts.reshape(*np.shape(difference), -1).sum(axis=-1)
    return {
        "contribution": described((*dims, *ENTRIES), parts, "contribution to the difference in λ"),
        "growth_rate_difference": described(outer, difference, "λ less that of the reference"),
        "contribution_residual": described(
            outer, residual, "difference that the contributions leave"
        ),
    }


def in_time_units(result: xr.Dataset, step: float, unit: str) -> xr.Dataset:
    """Times stay in steps, and each gets a twin in the table's own unit."""
    twins = {
        f"{name}_in_units": (result[name] * step).assign_attrs(
            long_name=result[name].long_name.removesuffix(" in steps"), units=unit
        )
        for name in TIMES
        if name in result
    }
    yearly = (result.growth_rate ** (1 / step)).assign_attrs(long_name=f"growth rate in one {unit}")
    return result.assign({"growth_rate_per_unit": yearly, **twins}).assign_attrs(
        step_length=step, time_unit=unit
    )


def of_cycle(array: np.ndarray) -> dict[str, Any]:
    if array.ndim != 3:
        raise ValueError(
            f"periodic=True needs a list of matrices, one for each phase, not shape {array.shape}."
        )
    values = describe_cycle(array)
    return _labelled(values, {name: ("phase",) * (name in BY_PHASE) for name in values})


def projected(
    array: np.ndarray, initial: Any, steps: int, periodic: bool, dims: tuple[str, ...]
) -> xr.Variable:
    state, steps = _start(array, initial), check_count(steps, "steps", 0)
    check_memory(16 * steps * array[..., 0].size, "The projection", "Ask for fewer steps.")
    states = [state if periodic else np.broadcast_to(state, array.shape[:-1])]
    for time in range(steps):
        matrix = array[time % len(array)] if periodic else array
        states.append((matrix @ states[-1][..., None])[..., 0])
    return described(
        (*dims * (not periodic), "time", "class"), np.stack(states, axis=-2), "population"
    )
