"""A comparative study: one row for each matrix."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from .._common.checks import check_name
from .._common.codes import Code, Criticality, Kind, Status
from .._common.projection import Projection, as_projection, check_matrices
from .._common.variables import coded, described
from .._demography.perron import describe, explanations, immortal_classes
from .._demography.variables import TIMES, VARIABLES
from .._engine.layout import coordinate
from .._engine.study import point_dataset
from ..io._collection import readers
from ..io._parts import BadSplit
from ..io._projection import finished
from ..io._reading import Reading
from .crowding import RESPONSES, Crowded, boundaries, crowded

DEMOGRAPHY = ("growth_rate", "damping_ratio", "net_reproductive_rate", *TIMES[:3])
# Each column's meaning, and what a row holds where it is unknown.
COLUMNS: dict[str, tuple[str, Any]] = {
    "classes": ("number of classes", 0),
    **{name: (VARIABLES[name][0], np.nan) for name in DEMOGRAPHY},
    "irreducible": ("irreducible", False),
    "primitive": ("primitive", False),
    "step": ("the time that one step takes, if the table says", ""),
    "status": ("status", Status.INVALID_PARAMETERS),
}
CROWDING: dict[str, tuple[str, Any]] = {
    "spectral_radius": ("spectral radius under crowding", np.nan),
    "stable": ("equilibrium is stable", False),
    "critical_reproductive_rate": ("R₀ at which stability is first lost", np.nan),
    "critical_scale": ("factor on the crowded rates at which stability is first lost", np.nan),
    "kind": ("bifurcation", Kind.NONE),
    "angle": ("argument of the critical eigenvalue", np.nan),
    "criticality": ("criticality", Criticality.NONE),
    "boundary_status": ("status of the boundary", Status.NOT_COMPUTED),
}
TEXTS = {"problem": ("why something is missing", ""), "notes": ("how it was read", "")}


def _given(matrix: Any, reading: Reading, name: str) -> Projection:
    whole = as_projection(matrix)
    if (array := check_matrices(whole.matrix, name)).ndim != 2:
        raise ValueError(f"{name} must be one matrix, but has shape {array.shape}.")
    if whole.unit:
        return whole
    if reading.rows == "from" and whole.fertility is None:
        array = array.T
    return finished(Projection(array, whole.fertility, whole.classes), reading, name)


def _readers(
    source: Any, by: Any, options: dict[str, Any]
) -> list[tuple[str, Callable[[], Projection]]]:
    if isinstance(source, str | os.PathLike):
        found = readers(source, [by] if isinstance(by, str) else list(by or ()), options)
    else:
        reading = Reading.apart(options)[0]
        named = source.items() if isinstance(source, Mapping) else enumerate(source, start=1)
        found = [
            (str(name), partial(_given, one, reading, f"Matrix {name}")) for name, one in named
        ]
    if not found:
        raise ValueError(f"There is no matrix in {source!s:.80}. Check the path.")
    return found


def _distinct(names: Sequence[str]) -> list[str]:
    """A repeated name gets its row's number."""
    counts = Counter(names)
    return [f"{name} #{k}" if counts[name] > 1 else name for k, name in enumerate(names, start=1)]


def _demography(one: Projection) -> dict[str, Any]:
    names = one.classes or [f"n{k + 1}" for k in range(len(one.matrix))]
    notes = [*one.notes, *explanations(one.matrix, one.fertility, names)]
    step = f"{one.step:g} {one.unit}" if one.unit else ""
    return describe(one.matrix, one.fertility) | {
        "classes": len(names),
        "step": step,
        "notes": "; ".join(notes),
    }


def _under_crowding(one: Projection, row: dict[str, Any], on: str) -> Crowded | tuple[Status, str]:
    """What the boundary needs, or why there is none."""
    if on == "all":
        kept, births, rate = np.zeros_like(one.matrix), one.matrix, row["growth_rate"]
    elif one.fertility is None:
        return (
            Status.NOT_COMPUTED,
            "its fertility is unknown; give it, or crowd every rate (--on all)",
        )
    else:
        kept, births, rate = one.survival, one.fertility, row["net_reproductive_rate"]
    if immortal_classes(kept).any():
        return Status.GROWS_WITHOUT_BOUND, "some never die, so fewer births cannot hold it in check"
    if not rate:
        return Status.CANNOT_PERSIST, "no offspring live to breed"
    return crowded(kept, births, rate) or (Status.TIED_EIGENVALUES, "separate life cycles tie")


@np.errstate(all="ignore")
def _row(read: Callable[[], Projection], on: str | None) -> tuple[dict[str, Any], Crowded | None]:
    """All that is known of a matrix but its boundary, and what that needs."""
    problem = ""
    try:
        one = read()
    except BadSplit as error:
        one, problem = error.whole, str(error)
    except (ValueError, TypeError, OSError) as error:
        return {"problem": str(error)}, None
    row = _demography(one) | {"problem": problem}
    case = _under_crowding(one, row, on) if on else None
    if case is None or isinstance(case, Crowded):
        return row, case
    return row | {"boundary_status": case[0], "problem": problem or case[1]}, None


def _variable(values: list[Any], long_name: str, blank: Any) -> xr.Variable:
    if isinstance(blank, Code):
        return coded("matrix", values, type(blank))
    return described(
        "matrix", np.array(values, object if isinstance(blank, str) else type(blank)), long_name
    )


def compare(
    source: Any,
    *,
    by: str | Sequence[str] | None = None,
    response: Literal["ricker", "beverton_holt", "logistic", "none"] = "ricker",
    on: Literal["fertility", "all"] = "fertility",
    **options: Any,
) -> xr.Dataset:
    """The demography of many matrices, and where each loses stability under crowding.

    Parameters
    ----------
    source
        A folder of tables, a workbook, one long table, or COMPADRE's records as JSON or CSV. Or
        matrices, in a list or by name. They may differ in size.
    by
        The columns that tell a long table's matrices apart, if their titles are unusual.
    response, on
        Crowding by the total, as in `jaxleslie.models.density_dependent`. ``"none"`` leaves it out.
    **options
        Those of `jaxleslie.io.read_matrix`, for every matrix.

    Returns
    -------
    Along ``matrix``, the scalars of `demography`; and ``critical_reproductive_rate``, the R₀ (or
    with ``on="all"`` the λ) at which stability is first lost as the crowded rates are multiplied,
    with that ``critical_scale``. It is 1 if the equilibrium is unstable from the start, and NaN
    with a ``boundary_status`` of ``ok`` if it is never lost. A matrix that cannot be read has the
    ``status`` ``invalid_parameters``, and the reason in ``problem``. One whose split alone is at
    fault keeps its λ.

    Examples
    --------
    >>> import jaxleslie as jl
    >>> matrices = {"vole": [[0, 4], [0.5, 0.2]], "typo": [[0, -1], [0.5, 0]]}
    >>> result = jl.compare(matrices, response="none")
    >>> result.net_reproductive_rate.values.tolist()
    [2.5, nan]
    """
    check_name(response, (*RESPONSES, "none"), "response")
    check_name(on, ("fertility", "all"), "target of density dependence")
    found = _readers(source, by, options)
    rows, cases = zip(
        *(_row(read, None if response == "none" else on) for _, read in found), strict=True
    )
    by_size: dict[int, list[tuple[dict[str, Any], Crowded]]] = {}
    for row, case in zip(rows, cases, strict=True):
        if case is not None:
            by_size.setdefault(row["classes"], []).append((row, case))
    for group in by_size.values():
        for name, values in boundaries([case for _, case in group], response).items():
            for (row, _), value in zip(group, values, strict=True):
                row[name] = value
    columns = COLUMNS | (CROWDING if response != "none" else {}) | TEXTS
    variables = {
        name: _variable([row.get(name, blank) for row in rows], text, blank)
        for name, (text, blank) in columns.items()
    }
    for name in TIMES[:3]:
        variables[name].attrs["units"] = "step"
    result = point_dataset("compare", variables, None, {}, response=response, on=on)
    return result.assign_coords(matrix=coordinate(_distinct([name for name, _ in found])))
