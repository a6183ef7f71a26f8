"""Builds a model from the formulas of a version 2 file: a step, or a matrix of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._common.checks import check_count, check_name
from .._common.projection import Projection, check_matrices, excess_survival
from .._model.model import Model
from .._model.values import class_names, signed_classes
from .._numerics.precision import precision
from ._formulas import TIME, Formulas
from ._reading import check_class_count

MOST_PHASES = 1000  # of a period: each is traced


class FormulaFile:
    def __init__(self, file: dict[str, Any], values: dict[str, float], size: int) -> None:
        check_class_count(size, "The model")
        self.file, self.values = file, values
        if len(file.get("initial", range(size))) != size:
            raise ValueError(
                f"initial has {len(file['initial'])} values for {size} classes. Give one each."
            )
        self.classes = class_names(file.get("classes", list(file.get("step", ())) or None), size)
        signed = signed_classes(file.get("signed", False), self.classes, (size,))
        counted = [name not in signed or len(signed) == size for name in self.classes]
        self.formulas = Formulas(self.classes, counted, values, file.get("helpers", {}))

    def _by_class(self, section: str) -> list[Any]:
        given = self.file[section]
        for name in given:
            check_name(name, self.classes, f"class in [{section}]:")
        for name in (name for name in self.classes if name not in given):
            raise ValueError(f"[{section}] has no formula for {name}. Give one for each class.")
        return [self.formulas.read(given[name], f"{name} in [{section}]") for name in self.classes]

    def of_parameters(self, formulas: list[Any], place: str) -> Callable[..., Any]:
        for name in self.formulas.varying(formulas):
            raise ValueError(f"{place} uses {name}, but may use only parameters.")
        function = self.formulas.function(formulas)
        return lambda p: function(None, p)

    def entries(self, rows: list[list[Any]]) -> list[Any]:
        return [
            self.formulas.read(entry, f"Row {i + 1}, column {j + 1} of [matrix]")
            for i, row in enumerate(rows)
            for j, entry in enumerate(row)
        ]

    def valid(self) -> Callable[..., Any] | None:
        if "valid" not in self.file:
            return None
        holds = self.of_parameters([self.formulas.read(self.file["valid"], "valid")], "valid")
        return lambda p: holds(p)[0] != 0

    def check_all_used(self) -> None:
        """An unused name is most often a misspelt one, and a sweep of it would show nothing."""
        for kind, names in (("helper", self.file.get("helpers", ())), ("parameter", self.values)):
            for name in (name for name in names if name not in self.formulas.used):
                raise ValueError(
                    f"The {kind} {name} is not used in any formula. Use it, or remove it."
                )

    def _options(self, formulas: list[Any], name: str) -> dict[str, Any]:
        file, is_timed = self.file, TIME in self.formulas.needs(formulas)
        for section in (section for section in ("density", "harvest") if section in file):
            raise ValueError(
                f"[{section}] goes with a matrix of parameters alone. With [step], or formulas of "
                "the state or time, write its effect into the formulas."
            )
        if "period" in file:
            check_count(file["period"], "period", 1, MOST_PHASES)
            if not is_timed:
                raise ValueError(
                    "period is given, but no formula uses t. Use it, or remove period."
                )
        if "initial" not in file:
            raise ValueError("Give the state at time zero at the top, as in initial = [10, 5].")
        options: dict[str, Any] = {
            key: file[key]
            for key in ("ranges", "labels", "mathtext", "period", "signed")
            if key in file
        }
        if "equilibrium" in file:
            options["equilibrium"] = self.of_parameters(
                self._by_class("equilibrium"), "[equilibrium]"
            )
        return options | {
            "classes": self.classes,
            "name": name,
            "valid": self.valid(),
            "time_dependent": is_timed,
        }

    def step_model(self, name: str) -> Model:
        formulas = self._by_class("step")
        step, options = self.formulas.function(formulas), self._options(formulas, name)
        self.check_all_used()
        return Model(step, self.values, self.file["initial"], **options)

    def matrix_model(self, formulas: list[Any], births: np.ndarray | None, name: str) -> Model:
        """`births` marks the entries that are reproduction, if they are known."""
        flat, options, size = (
            self.formulas.function(formulas),
            self._options(formulas, name),
            len(self.classes),
        )
        self.check_all_used()

        def matrix(*arguments: Any) -> Any:
            return flat(*arguments).reshape(size, size)

        start = self.file["initial"]
        if births is None:
            model = Model.from_matrix(matrix, self.values, start, **options)
        else:
            parts = (lambda *x: matrix(*x) * ~births), (lambda *x: matrix(*x) * births)
            model = Model.from_life_cycle(*parts, self.values, start, **options)
        if not model.signed:
            with precision(np.float64):
                first = Projection(np.asarray(matrix(model.initial, model.values(), 0)))
            check_matrices(first.matrix, "At the initial state, the matrix")
            if births is not None and (excess := excess_survival(first.matrix * ~births)):
                raise ValueError(str(excess))
        return model
