"""Writes names beside lines and points, where they cover the least."""

from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.textpath import TextPath

from . import wording

SIZE, GAP = 8, 4  # points
SIDES = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
SHRINKAGE = 0.9  # the axes may yet narrow, for a title or a neighbour's legend
FORBIDDEN = 1000  # the cost of leaving the axes or covering a name, in points of line covered


class Labels:
    """Make it once the axes have their limits, lines and legend. It measures in points."""

    def __init__(self, ax: Axes) -> None:
        self._ax, self._boxes = ax, np.zeros((0, 4))
        figure = cast(Figure, ax.get_figure(root=True))
        if (layout := figure.get_layout_engine()) is not None:
            layout.execute(figure)
        self._size = SHRINKAGE * np.array(ax.bbox.size) * 72 / figure.dpi
        lines = [self._on_page(np.asarray(line.get_xydata())) for line in ax.lines]
        self._ink = np.vstack([np.zeros((0, 2)), *map(evenly, lines)])

    def _on_page(self, places: np.ndarray) -> np.ndarray:
        return (self._ax.transScale + self._ax.transLimits).transform(places) * self._size

    def length(self, places: np.ndarray) -> float:
        return len(evenly(self._on_page(places)))

    def keep_clear(self, places: np.ndarray) -> None:
        """A name near one of these would pass for the point's own."""
        centres = self._on_page(places)
        self._boxes = np.vstack([self._boxes, np.hstack([centres - 2 * SIZE, centres + 2 * SIZE])])

    def grouped(self, places: dict[str, np.ndarray]) -> list[tuple[list[str], np.ndarray]]:
        """Points that would be taken for one share a name, in their order from the left."""
        groups: list[tuple[list[str], np.ndarray]] = []
        for text, place in sorted(places.items(), key=lambda item: item[1][0, 0]):
            if (
                groups
                and np.linalg.norm(self._on_page(place) - self._on_page(groups[-1][1])) < 1.5 * SIZE
            ):
                groups[-1][0].append(text)
            else:
                groups.append(([text], place))
        return groups

    def add(
        self, text: str, places: np.ndarray, must: bool = False, card: bool = True, **look: Any
    ) -> None:
        """Beside whichever of these places suits, the first if any will do; or else not at all."""
        half = np.array([TextPath((0, 0), text, size=SIZE).get_extents().width, SIZE]) / 2 + 1
        centres = self._on_page(places)[:, None] + SIDES * (half + GAP)
        low, high = (centres - half)[..., None, :], (centres + half)[..., None, :]
        covered = ((self._ink > low) & (self._ink < high)).all(axis=-1).sum(axis=-1)
        clashes = (
            ((low < self._boxes[:, 2:]) & (high > self._boxes[:, :2])).all(axis=-1).any(axis=-1)
        )
        cost = covered + FORBIDDEN * (
            clashes | ((low < 0) | (high > self._size)).any(axis=(-2, -1))
        )
        place, side = np.unravel_index(np.argmin(cost), cost.shape)
        if cost[place, side] < FORBIDDEN or must:
            self._boxes = np.vstack([self._boxes, np.append(low[place, side], high[place, side])])
            across, up = SIDES[side]
            self._ax.annotate(
                text,
                places[place],
                (GAP * across, GAP * up),
                textcoords="offset points",
                ha=("center", "left", "right")[across],
                va=("center", "bottom", "top")[up],
                fontsize=SIZE,
                bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.85 * card, "pad": 0.8},
                annotation_clip=False,
                in_layout=False,
                zorder=5,
                **wording.look(text),
                **look,
            )


def evenly(line: np.ndarray) -> np.ndarray:
    """A point for each unit of its length."""
    line = line[np.isfinite(line).all(axis=1)]
    if len(line) < 2:
        return line
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1)))
    at = np.linspace(0, along[-1], int(min(along[-1], 10_000)) + 1)
    return np.column_stack([np.interp(at, along, column) for column in line.T])
