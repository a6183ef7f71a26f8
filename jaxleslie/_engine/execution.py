"""The options that every sweep takes, checked in one place."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypedDict

import numpy as np

from .._common.checks import check_count, check_name, unknown_name
from .._common.paths import check_writable
from .cells import Backends, Hardware
from .devices import choose_devices, default_threads, host_device


class Options(TypedDict, total=False):
    """How a sweep runs. Only `precision` affects the numbers beyond rounding."""

    precision: Literal["float64", "float32"]
    backend: Literal["auto", "fused", "xla"]
    device: Any
    store: str | os.PathLike[str] | None
    client: Any
    progress: bool | None
    threads: int | None
    tile: int | None


@dataclass(frozen=True)
class Execution:
    precision: str
    backend: str
    device: Any  # as asked for; the workers of a cluster look it up for themselves
    devices: list[Any]
    store: Path | None
    client: Any
    progress: bool | None
    threads: int
    tile: int | None
    backends: Backends = field(default_factory=Backends)

    @property
    def dtype(self) -> Any:
        return np.dtype(self.precision).type

    @property
    def hardware(self) -> Hardware:
        """For preparing a sweep, which is always done here and in float64."""
        return Hardware(self.devices[0], np.float64, self.tile, self.backend, self.backends)


def read_options(options: Mapping[str, Any]) -> Execution:
    for name in options.keys() - Options.__annotations__.keys():
        unknown = unknown_name(name, Options.__annotations__, "option")
        if name == "initial":
            raise TypeError(f"{unknown} To set the initial state, use model.replace(initial=...).")
        raise TypeError(f"{unknown} The function's own options are in its help.")
    precision, client = options.get("precision", "float64"), options.get("client")
    check_name(precision, ("float64", "float32"), "precision")
    check_name(backend := options.get("backend", "auto"), ("auto", "fused", "xla"), "backend")
    if client is not None and not hasattr(client, "scheduler_info"):
        raise TypeError(f"client must be a dask.distributed.Client, not {client!r:.60}.")
    device, store = options.get("device"), options.get("store")
    if store is not None:
        check_writable(Path(store).expanduser(), is_folder=True)
    devices = choose_devices(device) if client is None else [host_device()]
    threads, tile = options.get("threads"), options.get("tile")
    return Execution(
        precision,
        backend,
        device,
        devices,
        None if store is None else Path(store).expanduser(),
        client,
        options.get("progress"),
        default_threads(devices) if threads is None else check_count(threads, "threads", 1, 4096),
        None if tile is None else check_count(tile, "tile", 2, 2**24),
    )
