"""A map as pixels, with its key and the words for each cell. The colours are the figures' own."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex, to_rgba_array

from .._common.codes import Regime, Status
from .._plots import maps, orbits, stability, style, wording
from .view import View

ANSWERS = (Status.OK, Status.CANNOT_PERSIST, Status.GROWS_WITHOUT_BOUND, Status.PARTLY_EXTINCT)
SCALES = {"radius": "spectral_radius", "exponent": "lyapunov"}


def _words(code: Any, of: Any = Status) -> str:
    return wording.words(of(int(code)).name.lower())


def packed(colours: np.ndarray) -> np.ndarray:
    """Bytes of red, green, blue and opacity as one number for each pixel."""
    return np.ascontiguousarray(colours, np.uint8).view(np.uint32)[..., 0]


@dataclass(frozen=True)
class Picture:
    view: View
    result: xr.Dataset
    pixels: np.ndarray  # a row for each y
    scale: maps.Colouring | None
    swatches: dict[str, str]  # the colour of each category that occurs

    @classmethod
    def of(cls, view: View, result: xr.Dataset, scale: maps.Colouring | None = None) -> Self:
        """An earlier `scale` keeps colours comparable while a slider moves."""
        if view.kind in SCALES:
            variable = result[SCALES[view.kind]]
            colouring = scale = scale or maps.default_colouring(variable)
        else:
            variable, colouring = orbits.categories(result, view.kind)
        values = variable.values.T
        colours, swatches = colouring.cmap(colouring.norm(values), bytes=True), {}
        for code, name in (colouring.names or {}).items():
            if (values == code).any():
                swatches[name] = colouring.hex(code)
        if view.kind == "radius":
            status = result.status.values.T
            for code, colour in stability.status_colours(np.unique(status)).items():
                colours[status == code] = 255 * to_rgba_array(colour)
                swatches[_words(code)] = to_hex(colour)
        elif view.kind == "exponent" and np.isnan(values).any():
            swatches["no exponent"] = style.GREY
        return cls(view, result, packed(colours), scale if view.kind in SCALES else None, swatches)

    @property
    def cautions(self) -> str:
        """Counts the cells whose status is no answer."""
        codes, counts = np.unique(self.result.status.values, return_counts=True)
        found = [
            f"{n:,} {_words(c)}" for c, n in zip(codes, counts, strict=True) if c not in ANSWERS
        ]
        return f"Cells to check: {', '.join(found)}." if found else ""


def reading(result: xr.Dataset, place: dict[str, int]) -> str:
    """One cell of a map, in words."""
    cell = result.isel(place)
    digits = 5 + max(_shared_digits(result[name].values) for name in place)
    where = ", ".join(
        wording.setting(wording.label(cell[k]), float(cell[k]), digits) for k in place
    )
    if "regime" in cell:
        regime = _words(cell.regime, Regime)
        parts = [f"{regime} of period {int(cell.period)}" if cell.period > 1 else regime]
        numbers = {"exponent": cell.lyapunov, "mean total": cell["mean"]}
    else:
        parts = ["stable" if cell.stable else "unstable"] * int(cell.status == Status.OK)
        numbers = {"radius": cell.spectral_radius, "angle": cell.angle}
    for text, value in numbers.items():
        if not np.isnan(value := float(value)):
            shown = wording.radius(value) if text == "radius" else wording.number(value, 4)
            parts.append(f"{text} {shown}")
    return f"{where}: {', '.join([*parts, f'status {_words(cell.status)}'])}"


def _shared_digits(values: np.ndarray) -> int:
    """Leading digits that tell no two cells of an axis apart."""
    return max(int(np.log10(np.abs(values).max() / np.ptp(values))), 0)
