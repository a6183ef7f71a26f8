"""Writes a region's name inside it, so that a map can be read without its colours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Text
from scipy import ndimage

from . import wording
from .labels import evenly

PROBES = 7  # across a name and up it, each of which must fall in the region
ALL_INSIDE = (PROBES + 1) // 2
LEAST_SHARE = 0.003  # of the map: a smaller region has no room
CARD = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "boxstyle": "round,pad=0.15"}


class RegionName(Text):
    """Finds its place whenever it is drawn, so it follows a resized figure and later layers.

    It takes the first of its `names` that fits, level or upright, and is left out if none does.
    """

    def __init__(
        self, names: Sequence[str], edges: Sequence[np.ndarray], inside: np.ndarray
    ) -> None:
        look: Any = {"ha": "center", "va": "center", "fontsize": "small", "style": "italic"}
        super().__init__(text=names[0], bbox=CARD, zorder=4.5, **look, **wording.PLAIN)
        self._names, self._edges, self._inside = names, edges, inside
        self.set_in_layout(False)
        self.is_shown = False

    def _room(self, ax: Axes, renderer: RendererBase) -> tuple[np.ndarray, np.ndarray]:
        """Probes on the page, and which of them are in the region and clear of other marks."""
        pitch = 1.15 * np.array(self.get_window_extent(renderer).size) / PROBES
        (left, bottom), (right, top) = ax.bbox.get_points()
        x, y = np.arange(left, right, pitch[0]), np.arange(bottom, top, pitch[1])
        probes = np.stack(np.meshgrid(x, y), axis=-1) + pitch / 2
        places = ax.transData.inverted().transform(probes.reshape(-1, 2)).reshape(probes.shape)
        column, row = (np.searchsorted(self._edges[k], places[..., k]) for k in (0, 1))
        free = np.pad(self._inside, 1)[row, column]
        others = [text for text in ax.texts if not isinstance(text, RegionName)]
        for mark in filter(None, (*others, ax.get_legend())):
            low, high = mark.get_window_extent(renderer).get_points()
            free &= ~((probes > low - pitch) & (probes < high + pitch)).all(axis=-1)
        for line in ax.lines:
            ink = evenly(line.get_transform().transform(np.asarray(line.get_xydata())))
            column, row = ((ink - ax.bbox.p0) // pitch).astype(int).T
            is_seen = (column >= 0) & (column < len(x)) & (row >= 0) & (row < len(y))
            free[row[is_seen], column[is_seen]] = False
        return probes, free

    def _settle(self, ax: Axes, renderer: RendererBase) -> bool:
        for name in self._names:
            for rotation in (0, 90):
                self.set(text=name, rotation=rotation, position=(0.5, 0.5))
                probes, free = self._room(ax, renderer)
                depth = ndimage.distance_transform_cdt(np.pad(free, 1))[1:-1, 1:-1]
                if depth.max(initial=0) >= ALL_INSIDE:
                    deepest = probes[depth == depth.max()]
                    place = deepest[len(deepest) // 2]
                    self.set_position(tuple(ax.transAxes.inverted().transform(place)))
                    return True
        self.set(text=self._names[0], rotation=0)
        return False

    def draw(self, renderer: Any) -> None:
        self.is_shown = isinstance(self.axes, Axes) and self._settle(self.axes, renderer)
        if self.is_shown:
            super().draw(renderer)
        self.stale = False


def name_region(ax: Axes, edges: Sequence[np.ndarray], inside: np.ndarray, name: str) -> None:
    """`inside` has a row for each y. "period 8" may be cut to "8"."""
    if inside.mean() >= LEAST_SHARE:
        last = name.rpartition(" ")[2]
        text = RegionName([name, last] if last.isdigit() else [name], edges, inside)
        text.set_transform(ax.transAxes)
        ax.add_artist(text)
