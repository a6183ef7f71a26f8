"""What passes between the engine and an analysis: a batch of cells in, named arrays out."""

import ctypes
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, cast

import numpy as np

Arrays = dict[str, np.ndarray]


class Cancelled(Exception):
    """The sweep was interrupted, so a worker drops what it is doing."""


class Flag:
    """Like `threading.Event`, but machine code can look at it too."""

    def __init__(self) -> None:
        self.raised = ctypes.c_bool(False)

    def set(self) -> None:
        self.raised.value = True

    def is_set(self) -> bool:
        return self.raised.value


class Backends(dict[str, str]):
    """The paths that have run, "fused" and "xla", with the reason for XLA."""

    def fall_back(self, asked_for: str, reason: str) -> None:
        if asked_for == "fused":
            raise ValueError(
                f"This sweep cannot run as fused kernels, because {reason}. "
                "Leave `backend` at 'auto', which then uses XLA."
            )
        self.setdefault("xla", reason)

    @classmethod
    def of(cls, attrs: Mapping[str, Any]) -> Self:
        names, reason = attrs["backend"].split("+"), attrs.get("backend_reason", "")
        return cls({name: reason if name == "xla" else "" for name in names if name})

    @property
    def attrs(self) -> dict[str, str]:
        reason = {"backend_reason": self["xla"]} if "xla" in self else {}
        return {"backend": "+".join(sorted(self)), **reason}


@dataclass(frozen=True)
class Hardware:
    """Where and how kernels run."""

    device: Any
    dtype: Any = np.float64
    tile: int | None = None
    backend: str = "auto"
    backends: Backends = field(default_factory=Backends)
    cancelled: Flag = field(default_factory=Flag)

    @property
    def is_accelerator(self) -> bool:
        return bool(self.device.platform != "cpu")


def _at(cells: range, rows: Any) -> np.ndarray:
    rows = np.asarray(rows)
    return cells.start + (np.flatnonzero(rows) if rows.dtype == bool else rows)


@dataclass(frozen=True)
class Cycled:
    """An array with a row for each cell: each row of `axis` for `dwell` cells, round and round.

    A card finds a cell's value from its number, so the host need never write them out.
    """

    axis: np.ndarray
    dwell: int
    cells: range

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.cells), *self.axis.shape[1:])

    @property
    def dtype(self) -> np.dtype:
        return self.axis.dtype

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, slice):
            return replace(self, cells=self.cells[rows])
        return self.axis[_at(self.cells, rows) // self.dwell % len(self.axis)]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        """Far quicker than indexing."""
        values, dwell, cells = self.axis, self.dwell, self.cells
        if not cells:
            return values[:0]
        first, last = cells.start // dwell, (cells.stop - 1) // dwell
        count, rest = last - first + 1, values[first % len(values) :]
        if len(rest) < count:
            laps, part = divmod(count - len(rest), len(values))
            whole = np.broadcast_to(values, (laps, *values.shape)).reshape(-1, *values.shape[1:])
            rest = np.concatenate([rest, whole, values[:part]])
        if dwell == 1:
            return np.array(rest[:count], dtype, copy=copy)
        times = np.full(count, dwell)
        times[0] -= cells.start - first * dwell
        times[-1] -= (last + 1) * dwell - cells.stop
        return np.repeat(rest[:count], times, axis=0)


@dataclass(frozen=True)
class Cells:
    """Points in parameter space. `swept` arrays have one row for each; `fixed` are shared."""

    index: np.ndarray | range  # each cell's place in the flattened grid
    swept: dict[str, Any]  # arrays, or on an accelerator `Cycled` ones
    fixed: Arrays
    hardware: Hardware
    # Where the results will go. An analysis may fill these itself, to spare a large copy.
    into: Arrays = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.index)

    def take(self, rows: Any) -> Self:
        swept = {name: values[rows] for name, values in self.swept.items()}
        is_listed = isinstance(self.index, np.ndarray) or isinstance(rows, slice)
        index = self.index[rows] if is_listed else _at(cast(range, self.index), rows)
        return replace(self, index=index, swept=swept, into={})

    @property
    def numbers(self) -> np.ndarray:
        return (
            np.arange(self.index.start, self.index.stop)
            if isinstance(self.index, range)
            else self.index
        )

    def repeat(self, times: int) -> Self:
        return self.take(np.repeat(np.arange(len(self)), times))

    def varying(self, name: str, values: np.ndarray) -> Self:
        fixed = {key: value for key, value in self.fixed.items() if key != name}
        return replace(self, swept={**self.swept, name: values}, fixed=fixed, into={})

    def with_defaults(self, defaults: Arrays) -> Self:
        missing = {name: value for name, value in defaults.items() if name not in self.swept}
        return replace(self, fixed=missing | self.fixed)

    def only(self, names: Container[str]) -> Self:
        """The same cells, without entries that are not among these names."""
        swept, fixed = (
            {k: v for k, v in d.items() if k in names} for d in (self.swept, self.fixed)
        )
        return replace(self, swept=swept, fixed=fixed, into={})

    def in_float64(self) -> Self:
        return replace(self, hardware=replace(self.hardware, dtype=np.float64))

    @property
    def is_float32(self) -> bool:
        return bool(self.hardware.dtype == np.float32)


@dataclass(frozen=True)
class Output:
    """One variable of a result; `dims` are those beyond the grid's."""

    long_name: str
    dims: tuple[str, ...] = ()
    dtype: Any = float  # plain `float` follows the sweep's precision
    attrs: Mapping[str, Any] = field(default_factory=dict)
    cells_last: bool = False  # held with the cells adjacent in memory, as kernels write them
    fill: Any = None  # what an unfinished cell holds; NaN or zero by default


@dataclass(frozen=True)
class Analysis:
    """A function of a batch of cells, with the names and meanings of what it returns.

    `run` returns one row for each cell in every output, and a count for each of `tallies`,
    which are summed into the result's attributes. `batch` cells should take it a fraction of
    a second, and `tile` is the fewest worth handing to a worker. Under `cheap` cells, a worker's
    share is not split further, since each task has its fixed cost.
    """

    name: str
    run: Callable[[Cells], Mapping[str, Any]]
    outputs: Mapping[str, Output]
    batch: int
    tile: int = 1
    coords: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    tallies: tuple[str, ...] = ()
    defaults: Arrays = field(default_factory=dict)  # for what the grid does not set
    cheap: int = 0
