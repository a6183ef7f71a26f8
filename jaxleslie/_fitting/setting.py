"""Checks what `fit` and `log_likelihood` were given, and holds it in one place."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._common.checks import check_name
from .._model.model import Model
from .._model.values import as_mapping, entry_labels, parameter_range
from . import lags
from .covariates import Covariates, read_covariates
from .data import Rows, at_rows, choose_method, prepare, rows_of
from .errors import GAUSSIAN
from .likelihood import Likelihood
from .observations import on_the_models_clock, read_observations
from .probe import Probe
from .scheme import Shapes, for_each, scheme_of
from .ties import Ties, ties

PROCESSES = ("lognormal", "normal")


class Setting:
    """`named` are the parameters that are fitted, or given. `further` steps are to be forecast."""

    def __init__(
        self,
        model: Model,
        counts: Any,
        named: Sequence[str],
        *,
        method: str | None,
        error: Any,
        process: str | None,
        observed: Any,
        spawners: Any,
        covariates: Any,
        initial: Any,
        offset: float | None,
        further: int = 0,
    ) -> None:
        if spawners is None:
            counts = on_the_models_clock(counts, model.period if model.time_dependent else 1)
        table = None if covariates is None else read_covariates(covariates, model.params)
        columns = [] if table is None else list(map(str, table["class"].values))
        apart = [name for name in columns if name in model.params]
        self.model, self.initial, self.process = model, initial, process or PROCESSES[0]
        check_name(self.process, PROCESSES, "process noise")
        self.seen = seen = read_observations(counts, model.classes, observed, spawners, apart)
        may_be_negative = process == "normal" and bool((seen.counts < 0).any())
        self.scheme = scheme_of(model, seen, error, named, columns, may_be_negative)
        self.method = choose_method(seen, self.scheme, method, initial)
        self.covariates = Covariates(table, seen, self.scheme.shapes, further)
        self.covariates.check(model, named)
        # Empty rows before every census say that the given state is an earlier one.
        is_placed = initial is not None and not (isinstance(initial, str) and initial == "free")
        lead = seen.first_census.min() * (self.method == "state_space" and is_placed)
        self.data = prepare(seen, self.scheme, self.method, offset, self.covariates, lead)
        self.values = model.values() | dict.fromkeys(self.scheme.extra, np.float64(1))
        self.free: Shapes = ()

    def set_free(self, names: Sequence[str], ranges: Mapping[str, Any] | None) -> None:
        """A parameter that only `observed` reads is positive, unless `ranges` says otherwise."""
        limits = dict.fromkeys(self.scheme.extra, (0.0, np.inf)) | self.model.ranges
        for name, pair in as_mapping(ranges).items():
            check_name(name, names, "free parameter")
            allowed = self.model.ranges.get(name, (-np.inf, np.inf))
            limits[name] = parameter_range(name, np.clip(parameter_range(name, pair), *allowed))
        self.free = tuple((name, self.scheme.shapes[name]) for name in names)
        self.labels = entry_labels(dict(self.free))
        ends = [
            limits.get(k, (-np.inf, np.inf)) for k, shape in self.free for _ in np.ndindex(shape)
        ]
        self.low, self.high = np.transpose(ends).astype(float)

    @cached_property
    def rows(self) -> Rows:
        return rows_of(self.seen, self.scheme, self.data)

    @cached_property
    def first_rows(self) -> Rows:
        """One for each replicate. One with no count borrows another's."""
        index = np.zeros(len(self.seen.counts), int)
        index[self.rows.replicate[self.rows.begins]] = np.flatnonzero(self.rows.begins)
        return at_rows(self.rows, index)

    @cached_property
    def shape(self) -> np.ndarray:
        """The model's own first state, with no count at zero."""
        initial = self.model.initial
        return np.where(self.scheme.positive, self.model.dynamics.units(initial), initial)

    @cached_property
    def probe(self) -> Probe:
        usual = {name: values.mean() for name, values in self.data.drivers.items()}
        return Probe(self.scheme, self.values | usual, self.data.sums, dict(self.free))

    def likelihood(self, segment: int | None) -> Likelihood:
        is_series = segment is None and self.seen.spawners is None
        return Likelihood(
            self.scheme, segment, lags.depth(self.seen, self.scheme) if is_series else None
        )

    def dispersions(self, given: Any) -> tuple[Ties, Ties]:
        """Of the columns with a standard deviation, and of those with a negative binomial size."""
        columns, errors = self.seen.columns, np.array(self.scheme.errors)
        if np.iterable(given) and not isinstance(given, str):  # a fit gives NaN for Poisson's
            entries = for_each(given, columns, "dispersion", "column", None)
            given = [None if k == "poisson" else x for k, x in zip(errors, entries, strict=True)]
        found = ties(given, columns, [(k,) for k in range(len(columns))], "dispersion", "column")
        for members in found.members.T:
            if len(kinds := set(errors[members > 0]) - {"poisson"}) > 1:
                raise ValueError(
                    f"Errors that are {' and '.join(sorted(kinds))} cannot share a dispersion."
                )
        if self.method != "state_space" and isinstance(found.known, np.ndarray):
            for column in np.flatnonzero((found.known == 0) & (errors != "poisson")):
                raise ValueError(f"The dispersion of {columns[column]} must be above zero.")
        parts = (
            found.members * np.isin(errors, k)[:, None] for k in (GAUSSIAN, "negative_binomial")
        )
        deviations, sizes = (Ties(part[:, part.any(axis=0)], found.known) for part in parts)
        return deviations, sizes


def free_names(model: Model, free: str | Sequence[str]) -> tuple[str, ...]:
    names = (free,) if isinstance(free, str) else tuple(free)
    for name in names:
        model.require_continuous(name, "be fitted")
    if not names or len(set(names)) < len(names):
        raise ValueError(
            f"free must name each parameter to fit once, from: {', '.join(model.params)}."
        )
    return names
