"""`Model`: one step function with its default parameters and initial state."""

import copy
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from .._common.checks import check_bounds, check_count, check_name, real_array
from .._numerics.compiled import make_room
from .clock import with_time
from .frozen import Frozen
from .indices import Settings, at_point
from .life_cycle import LifeCycle, litter_rates, split_rates, square, survival_and_fertility
from .source import Source, retraced
from .tracing import function_name
from .values import (
    as_mapping,
    check_shape,
    check_state,
    class_names,
    parameter_range,
    parameter_values,
    read_only,
    signed_classes,
)
from .whole import Cases, check_whole


class Model:
    r"""A population model: the map from one census to the next.

    Parameters
    ----------
    step
        ``step(n, p)`` returns the next state from the state ``n`` and the dict of parameters
        ``p``. It must be pure and use ``jax.numpy``. It keeps the constants that it has when
        the model is built, so build a new model after changing one.
    params
        Default values, scalars or arrays, by name. Whole numbers may be used as sizes and indices.
    initial
        The state at time zero, one number for each class. If it has a shape such as (patch, age),
        the model's functions get and return that shape. Results are flat, in C order.
    classes
        Names of the classes, flat or in the state's shape; ``n1``, ``n2``, ... by default, or
        ``n1_1``, ``n1_2``, ...
    signed
        ``True``, or the names or a mask of the classes that may be negative, such as traits, log
        abundances and deviations. They are left out of totals and of extinction, unless no class
        is a count.
    name
        Shown in results and figures; the function's name by default.
    equilibrium
        ``equilibrium(p)``, a closed form that replaces the solver. It is checked in every cell.
    ranges
        ``{name: (low, high)}``, inclusive. Values outside are refused, and `fit` stays inside.
    valid
        ``valid(p)``, for conditions that join several parameters. Cells where it is false get
        the status ``invalid_parameters``.
    labels
        ``{name: text}`` for the axes of figures, such as ``"ln α"``. It is shown as written.
    mathtext
        ``{name: text}`` that figures typeset in place of a label, such as ``r"$\mu_a$"``. The
        model's own name may have an entry too, as its title.
    time_dependent
        Call the function as ``step(n, p, t)``, with the integer time ``t`` from zero.
    period
        The number of steps after which the rates repeat. It implies ``time_dependent``, and
        ``t`` then runs from 0 to ``period - 1`` and starts again.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> import jaxleslie as jl
    >>> model = jl.Model(lambda n, p: n * jnp.exp(p["r"] * (1 - n)), {"r": 1.5}, initial=[0.1])
    >>> round(float(jl.equilibrium(model)[0]), 5)
    1.0
    """

    def __init__(
        self,
        step: Callable[..., Any],
        params: Mapping[str, Any] | None = None,
        initial: Any = None,
        *,
        classes: Sequence[str] | None = None,
        signed: bool | Sequence[str] = False,
        name: str | None = None,
        equilibrium: Callable[..., Any] | None = None,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        valid: Callable[..., Any] | None = None,
        labels: Mapping[str, str] | None = None,
        mathtext: Mapping[str, str] | None = None,
        time_dependent: bool = False,
        period: int | None = None,
    ) -> None:
        if not callable(step):
            raise TypeError(f"step must be a function step(n, p), not {step!r:.60}.")
        if initial is None:
            raise TypeError("Give the state at time zero, one number for each class: initial=[...]")
        self.step = step
        self.name = name or function_name(step, "model")
        start = read_only(np.atleast_1d(real_array(initial, "initial")), "initial")
        self.shape, self.initial = start.shape, start.reshape(-1)
        self.classes = class_names(classes, *self.shape)
        self.signed = signed_classes(signed, self.classes, self.shape)
        self._cases = Cases()
        self._values = parameter_values(params)
        self.labels, self.mathtext = dict(labels or {}), dict(mathtext or {})
        for key, text in self.mathtext.items():
            check_name(key, [*self._values, self.name], "name in mathtext")
            if not isinstance(text, str):
                raise TypeError(f"The mathtext for {key} must be text, not {text!r:.40}.")
        self.ranges = {key: parameter_range(key, pair) for key, pair in (ranges or {}).items()}
        for key in (*self.labels, *self.ranges):
            check_name(key, self._values, "parameter")
        for key, value in self._values.items():
            self.check_range(key, value)
        if period is not None:
            period = check_count(period, "period")
        self.time_dependent = time_dependent or period is not None
        self.period = period
        self.matrix_function: Frozen | None = None
        self.life_cycle: LifeCycle | None = None
        functions = {"equilibrium": equilibrium, "valid": valid}
        self._source, self.dynamics = Source(
            {"step": with_time(step, self.time_dependent, period), **functions},
            self.shape,
            {key: value.shape for key, value in self._values.items()},
            period if self.time_dependent else 1,
            [name in self.signed for name in self.classes],
        ).settled(self._values)
        self._cases = self._source.first[0]
        self.sizes: np.ndarray | None = None  # where each class lies on a continuous scale
        self.parts: tuple[Model, ...] = ()  # models that the step calls
        self.over(at_point(self._values))

    @classmethod
    def from_matrix(
        cls,
        matrix: Callable[..., Any],
        params: Mapping[str, Any] | None = None,
        initial: Any = None,
        **options: Any,
    ) -> Self:
        """The model n′ = M n, from ``matrix(n, p)``. Options are those of `Model`."""

        def entries(n: Any, *rest: Any) -> Any:
            return square(matrix(n, *rest), n, "matrix")

        def step(n: Any, *rest: Any) -> Any:
            return (entries(n, *rest) @ n.reshape(-1)).reshape(n.shape)

        options.setdefault("name", function_name(matrix, "model"))
        model = cls(step, params, initial, **options)
        model.matrix_function = model._freeze(entries, "matrix")
        return model

    @classmethod
    def from_life_cycle(
        cls,
        survival: Callable[..., Any],
        fertility: Callable[..., Any],
        params: Mapping[str, Any] | None = None,
        initial: Any = None,
        **options: Any,
    ) -> Self:
        """The model n′ = (U + F) n, from the matrices ``survival(n, p)`` and ``fertility(n, p)``.

        U[i, j] is the chance that a member of class j is next counted in class i, and F[i, j] its
        expected offspring there. The split gives R₀ and generation times, and demographic noise:
        multinomial fates with independent Poisson births.
        """
        return cls._from_rates(split_rates(survival, fertility), params, initial, options)

    @classmethod
    def from_litters(
        cls,
        rates: Callable[..., Any],
        params: Mapping[str, Any] | None = None,
        initial: Any = None,
        **options: Any,
    ) -> Self:
        """An age-structured model in which individuals survive, and then survivors may breed.

        ``rates(n, p)`` returns three vectors by age: the chance of surviving, a survivor's chance
        of breeding, and the litter size. The oldest breed once more and then die.
        """
        return cls._from_rates(litter_rates(rates), params, initial, options)

    @classmethod
    def _from_rates(
        cls, rates: Callable[..., Any], params: Any, initial: Any, options: Any
    ) -> Self:
        def matrix(*arguments: Any) -> Any:
            return jnp.add(*survival_and_fertility(rates(*arguments)))

        model = cls.from_matrix(matrix, params, initial, **{"name": "model", **options})
        model.life_cycle = LifeCycle(model._freeze(rates, "rates"))
        return model

    def _freeze(self, function: Callable[..., Any], what: str) -> Frozen:
        self._source = self._source.including(
            what, with_time(function, self.time_dependent, self.period)
        )
        return self._source.frozen(what, self.dynamics, self._cases)

    @property
    def params(self) -> Mapping[str, Any]:
        """The default values, read-only. `replace` gives a model with others."""
        values = {k: v.astype(int) if k in self.whole else v for k, v in self._values.items()}
        return MappingProxyType({k: v if v.ndim else v.item() for k, v in values.items()})

    @property
    def whole(self) -> tuple[str, ...]:
        """The parameters that are used as sizes or indices."""
        return self._cases.names

    def replace(self, params: Mapping[str, Any] | None = None, *, initial: Any = None) -> Self:
        """A copy with other default parameters or another initial state.

        Nothing recompiles, unless a size or an index changes.
        """
        values = self.values(params)
        model = copy.copy(self.over(at_point(values)))
        model._values = values
        if initial is not None:
            start = read_only(np.atleast_1d(real_array(initial, "initial")), "initial")
            model.initial = check_state("initial", start, self.shape)
        return model

    def over(self, settings: Settings, steps: int = 1) -> Self:
        """The model traced for the sizes in these settings, and checked for so many steps."""
        model, sizes = self, settings(self.whole) if self.whole else {}
        # One that is missing was taken out of the grid, after the model was traced for it.
        if len(sizes) == len(self.whole) and (cases := Cases.of(sizes)) != self._cases:
            model = copy.copy(self)
            model.dynamics, model.matrix_function, rates = retraced(self._source, cases)
            model._cases, model.life_cycle = cases, LifeCycle(rates) if rates else None
        dynamics = model.dynamics
        for function in filter(None, (dynamics.step, dynamics.closed_form, dynamics.valid)):
            function.indices.check(settings, dynamics.period or steps, self.whole)
        for part in self.parts:
            part.over(settings, steps)
        return model

    def observable(self, function: Callable[..., Any], settings: Settings) -> Frozen:
        """`function(n, p)`, traced for these settings. It may have sizes of its own."""
        return self._source.observable(function, self.dynamics, settings)

    def values(self, params: Mapping[str, Any] | None = None) -> dict[str, np.ndarray]:
        """Every parameter as a float64 array, with `params` checked and laid over the defaults."""
        values = dict(self._values)
        for key, value in as_mapping(params).items():
            check_name(key, values, "parameter")
            array = read_only(value, f"Parameter {key!r}")
            check_shape(f"Parameter {key!r}", array.shape, values[key].shape)
            self.check_range(key, array)
            values[key] = array
        return values

    def traced_values(self) -> dict[str, np.ndarray]:
        """The defaults, with sizes and indices that `dynamics` was traced for."""
        return self._values | {k: np.array(v, float) for k, v in self._cases.settings[0].items()}

    def require_constant_rates(self, analysis: str) -> None:
        if self.time_dependent:
            raise ValueError(
                f"{analysis} is not defined for rates that change with time. Use simulate."
            )

    def require_continuous(self, name: str, use: str) -> None:
        if name in self.whole:
            raise ValueError(
                f"{name} is used as a size or an index, so it cannot {use}. "
                "Try its values one by one, in a grid or with model.replace."
            )

    def check_range(self, name: str, values: Any) -> None:
        """Refuse values outside the parameter's declared range, and fractions of a size."""
        if name in self.whole:
            check_whole(name, values)
        low, high = self.ranges.get(name, (-np.inf, np.inf))
        for extreme in (np.min(values), np.max(values)):
            if not low <= extreme <= high:
                raise ValueError(
                    f"{name} = {extreme:g} is outside its valid range. "
                    f"Keep it from {low:g} to {high:g}."
                )

    def __repr__(self) -> str:
        shown = [
            f"{k}={v:g}" if not v.ndim else f"{k}=<array {v.shape}>"
            for k, v in self._values.items()
        ]
        return f"<Model {self.name}: {len(self.classes)} classes; {', '.join(shown)}>"


def check_model(model: Any) -> Model:
    if not isinstance(model, Model):
        fix = "Call it first, or wrap it in" if callable(model) else "Build one with"
        raise TypeError(
            f"Expected a Model, not {model!r:.60}. {fix} jl.Model(step, params, initial)."
        )
    make_room(model.dynamics.fingerprint)  # every analysis of a model begins here
    return model


def check_parameter_is_scalar(model: Model, name: str) -> None:
    check_name(name, check_model(model).params, "parameter")
    if np.ndim(model.params[name]):
        raise ValueError(f"`along` must name a single number, but {name!r} is an array.")
    model.require_continuous(name, "be `along`")


def check_along(model: Model, along: str, bounds: Any) -> tuple[float, float]:
    check_parameter_is_scalar(model, along)
    bounds = check_bounds(bounds)
    model.check_range(along, bounds)
    return bounds
