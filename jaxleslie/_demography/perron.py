"""Classical demography of non-negative matrices (Caswell 2001), reducible ones included.

The growth rate is the largest Perron root among the groups of mutually reachable classes. Its
vectors come from a linear solve, which keeps exact zeros. If two groups tie, there is no one stable
distribution, and the status says so.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components, shortest_path

from .._common.codes import Status

TIE = 1e-11  # growth rates this close are equal within LAPACK's error
AT_REPLACEMENT = 1e-8  # this near λ = 1, ln R₀ / ln λ has lost half its digits; its limit is used


class Perron(NamedTuple):
    value: float
    right: np.ndarray  # sums to 1; NaN unless the status is OK
    left: np.ndarray  # left · right = 1
    status: Status
    spectrum: np.ndarray
    groups: int


def _pinned(matrix: np.ndarray, value: float, pivot: int) -> np.ndarray:
    """The eigenvector with a 1 at `pivot`, and exact zeros in classes that it never feeds."""
    fed = breadth_first_order(matrix.T > 0, pivot, return_predecessors=False)[1:]
    vector = np.eye(len(matrix))[pivot]
    system = value * np.eye(len(fed)) - matrix[np.ix_(fed, fed)]
    vector[fed] = np.linalg.solve(system, matrix[fed, pivot])
    return vector


def perron(matrix: np.ndarray) -> Perron:
    """Each group of mutually reachable classes is taken alone, so ties between them show."""
    groups, labels = connected_components(matrix > 0, connection="strong")
    members = [np.flatnonzero(labels == group) for group in range(groups)]
    spectra = [np.linalg.eigvals(matrix[np.ix_(rows, rows)]) for rows in members]
    rates = np.array([spectrum.real.max() for spectrum in spectra])
    spectrum, value = np.concatenate(spectra).astype(complex), float(rates.max())
    spectrum = spectrum[
        np.lexsort((-spectrum.imag, -spectrum.real, -np.abs(spectrum / (value or 1)).round(12)))
    ]
    if value == 0 or np.sum(rates > value * (1 - TIE)) > 1:
        status = Status.TIED_EIGENVALUES if value else Status.CANNOT_PERSIST
        unknown = np.full(len(matrix), np.nan)
        return Perron(value, unknown, unknown, status, spectrum, groups)
    rows = members[int(rates.argmax())]
    weight = np.ones(len(rows))
    for block in (matrix[np.ix_(rows, rows)], matrix[np.ix_(rows, rows)].T):
        values, vectors = np.linalg.eig(block)
        weight *= np.abs(vectors[:, values.real.argmax()])
    # Pinning the class that matters most to growth leaves the best-conditioned system.
    right, left = (_pinned(side, value, rows[weight.argmax()]) for side in (matrix, matrix.T))
    right /= right.sum()
    return Perron(value, right, left / (left @ right), Status.OK, spectrum, groups)


def _cycle_divisor(matrix: np.ndarray) -> int:
    """The greatest common divisor of the loop lengths in an irreducible life cycle."""
    depth = shortest_path(matrix > 0, unweighted=True, indices=0).astype(int)
    source, target = np.nonzero(matrix)
    return int(np.gcd.reduce(depth[source] + 1 - depth[target]))


def describe(matrix: np.ndarray, fertility: np.ndarray | None) -> dict[str, Any]:
    """Everything about one matrix. One with a gap gets NaN and the status `not_finite`."""
    if np.isnan(matrix).any():
        blank = describe(
            np.zeros_like(matrix), None if fertility is None else np.zeros_like(matrix)
        )
        unknown = {
            k: np.full_like(v, np.nan) for k, v in blank.items() if np.asarray(v).dtype.kind == "f"
        }
        return blank | unknown | {"status": Status.NOT_FINITE}
    root = perron(matrix)
    sensitivity = np.outer(root.left, root.right)
    irreducible = root.groups == 1 and root.value > 0
    index = _cycle_divisor(matrix) if irreducible else 0
    second = np.abs(root.spectrum[1]) if len(matrix) > 1 else np.float64(0)
    results = {
        "growth_rate": root.value,
        "stable_distribution": root.right,
        "reproductive_value": root.left,
        "sensitivity": sensitivity,
        "elasticity": sensitivity * matrix / root.value,
        "damping_ratio": np.float64(1) if index > 1 else root.value / second,
        "eigenvalue_real": root.spectrum.real,
        "eigenvalue_imag": root.spectrum.imag,
        "irreducible": irreducible,
        "primitive": index == 1,
        "imprimitivity_index": np.int32(index),
        "status": root.status,
    }
    return results if fertility is None else results | _generations(matrix, fertility, root)


def _reaches(matrix: np.ndarray) -> np.ndarray:
    """Entry (i, j) says whether class j leads to class i, in any number of steps or none."""
    # SciPy's Floyd–Warshall returns the links alone, and no error, for an array in Fortran order.
    return np.asarray(np.isfinite(shortest_path(np.ascontiguousarray(matrix > 0))))


def immortal_classes(survival: np.ndarray) -> np.ndarray:
    """Those in a group that survivors never leave, by death or by growth."""
    _, labels = connected_components(survival > 0, connection="strong")
    blocks = (survival[np.ix_(labels == k, labels == k)] for k in range(labels.max() + 1))
    return np.array([np.linalg.eigvals(block).real.max() >= 1 - TIE for block in blocks])[labels]


def explanations(
    matrix: np.ndarray, fertility: np.ndarray | None, names: Sequence[str]
) -> list[str]:
    """Why R₀ or λ may not be what the reader expects."""

    def listed(chosen: np.ndarray) -> str:
        return ", ".join(name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen)

    notes, root = [], perron(matrix)
    # With no split, a class whose only fate is to stay is still plainly one of survivors.
    is_alone = (_reaches(matrix).sum(axis=0) == 1) & (np.diag(matrix) <= 1) & (len(matrix) > 1)
    survival = np.diag(np.diag(matrix) * is_alone) if fertility is None else matrix - fertility
    if (endless := immortal_classes(survival)).any():
        is_infinite = fertility is not None and _breeds_for_ever(matrix, fertility, endless)
        result = "life expectancy and R₀ are" if is_infinite else "life expectancy is"
        notes.append(
            f"those in {listed(endless)} never die: survival there adds up to 1, "
            f"so {result} infinite and λ is at least 1"
        )
    leading = root.left * root.right > 0
    breeds = ~is_alone if fertility is None else (fertility.sum(axis=0) > 0) @ _reaches(survival)
    if leading.any() and not breeds[leading].any() and breeds.any():
        rest = perron(matrix[np.ix_(breeds, breeds)]).value
        notes.append(
            f"λ is only the survival of {listed(leading)}, which never breed; "
            f"without them it is {rest:.7g}"
        )
    return notes


def _breeds_for_ever(matrix: np.ndarray, fertility: np.ndarray, endless: np.ndarray) -> bool:
    """Whether an immortal class goes on having offspring that can become like it."""
    offspring = (fertility > 0) @ _reaches(matrix - fertility)
    return bool((offspring & _reaches(matrix).T)[:, endless].any())


def _generations(matrix: np.ndarray, fertility: np.ndarray, root: Perron) -> dict[str, Any]:
    """NaN where the split has gaps. Individuals that never die make some values infinite."""
    survival, size = matrix - fertility, len(matrix)
    parent_age = root.value / (root.left @ fertility @ root.right)
    results = {
        "net_reproductive_rate": np.nan,
        "generation_time": np.nan,
        "mean_parent_age": parent_age if np.isfinite(parent_age) else np.nan,
        "cohort_generation_time": np.nan,
        "life_expectancy": np.full(size, np.nan),
    }
    if np.isnan(survival).any():
        return results
    endless, reaches = immortal_classes(survival), _reaches(survival)
    visits = np.linalg.inv(np.eye(size) - survival * ~endless)
    visits[~reaches] = 0  # rounding must not invent a path
    results["life_expectancy"] = np.where(endless @ reaches, np.inf, visits.sum(axis=0))
    if _breeds_for_ever(matrix, fertility, endless):
        return results | {"net_reproductive_rate": np.inf}
    lifetime = perron(fertility @ np.maximum(visits, 0))
    at_replacement = abs(root.value - 1) < AT_REPLACEMENT
    time = parent_age if at_replacement else np.log(lifetime.value) / np.log(root.value)
    mean_age = lifetime.left @ fertility @ visits @ visits @ lifetime.right / lifetime.value
    return results | {
        "net_reproductive_rate": lifetime.value,
        "generation_time": time if 0 < time < np.inf and np.isfinite(parent_age) else np.nan,
        "cohort_generation_time": mean_age,
    }


def describe_cycle(matrices: np.ndarray) -> dict[str, Any]:
    """Matrices applied in turn. Vectors are those just before each phase's matrix acts."""
    whole = describe(_product(matrices), None)
    rate = whole["growth_rate"]
    right = [whole["stable_distribution"]]
    left = [whole["reproductive_value"]]
    for matrix in matrices[:-1]:
        right.append(matrix @ right[-1])
    for matrix in matrices[::-1]:
        left.insert(0, left[0] @ matrix)
    sensitivity = np.array([np.outer(v, w) for v, w in zip(left[1:], right, strict=True)])
    totals = np.sum(right, axis=1, keepdims=True)
    return whole | {
        "growth_rate_per_step": rate ** (1 / len(matrices)),
        "stable_distribution": right / totals,
        "reproductive_value": left[:-1] * totals / rate,
        "sensitivity": sensitivity,
        "elasticity": sensitivity * matrices / rate,
    }


def _product(matrices: np.ndarray) -> np.ndarray:
    return np.linalg.multi_dot([np.eye(matrices.shape[-1]), *matrices[::-1]])
