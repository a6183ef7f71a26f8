"""A JAX function of one cell, as machine code that runs over NumPy arrays of cells."""

import ctypes
from collections.abc import Callable, Sequence

import numpy as np

from . import entry, llvm_ir, machine


class Stopped(Exception):
    """The caller raised the flag while the kernel ran."""


class EndlessLoop(ValueError):
    pass


class FusedKernel:
    """Raises `Unsupported` if the function or the machine is beyond the compiler."""

    def __init__(self, lowered: entry.Lowered) -> None:
        target, avals = machine.host(), lowered.avals
        text, self.width, self._scratch_bytes = entry.for_processor(lowered, target.register_lanes)
        effort = 2 * (text.count("\n") <= lowered.tuning.optimised)
        self._code = machine.MachineCode(text, target, effort)
        self._varying = avals[: lowered.varying]
        self._shared, self.outputs = (
            avals[lowered.varying : lowered.inputs],
            avals[lowered.inputs :],
        )

    def __call__(
        self,
        count: int,
        varying: Sequence[np.ndarray],
        shared: Sequence[np.ndarray],
        into: Sequence[np.ndarray | None] = (),
        stop: ctypes.c_bool | None = None,
    ) -> list[np.ndarray]:
        """Arrays have one row for each cell. Those `into` are filled if they are laid out right."""
        return self.bound(count, varying, shared, into, stop)()

    def bound(
        self,
        count: int,
        varying: Sequence[np.ndarray],
        shared: Sequence[np.ndarray],
        into: Sequence[np.ndarray | None] = (),
        stop: ctypes.c_bool | None = None,
    ) -> Callable[[], list[np.ndarray]]:
        """A call to repeat. It rereads each contiguous `shared` array, and reuses its outputs."""
        room = max(count, self.width)
        inputs = [
            laid_out(x, count, room, *aval) for x, aval in zip(varying, self._varying, strict=True)
        ]
        outputs = [
            given if given is not None and _fits(given, room, *aval) else blank(room, *aval)
            for given, aval in zip(into or [None] * len(self.outputs), self.outputs, strict=True)
        ]
        common = [
            np.ascontiguousarray(x, dtype).reshape(shape)
            for x, (shape, dtype) in zip(shared, self._shared, strict=True)
        ]
        arrays, flag = [*inputs, *common, *outputs], ctypes.c_bool() if stop is None else stop
        table = np.array([(x.ctypes.data, _stride(x)) for x in arrays], np.int64)
        scratch = np.empty(self._scratch_bytes + llvm_ir.ALIGNMENT, np.uint8)
        aligned = -(-scratch.ctypes.data // llvm_ir.ALIGNMENT) * llvm_ir.ALIGNMENT
        addresses = (table.ctypes.data, room, aligned, ctypes.addressof(flag))

        def run(_alive: object = (arrays, table, scratch, flag)) -> list[np.ndarray]:
            if count:
                _check(self._code.call(*addresses))
            return outputs if count == room else [array[:count] for array in outputs]

        return run


def _check(outcome: int) -> None:
    if outcome == entry.STOPPED:
        raise Stopped
    if outcome == entry.ENDLESS:
        raise EndlessLoop(
            f"A loop was still running after {llvm_ir.MAX_ROUNDS:,} rounds. Give each "
            "lax.while_loop in the model a limit on its rounds: the search for an equilibrium "
            "tries states that are huge, tiny or NaN."
        )


def _stride(array: np.ndarray) -> int:
    """Between one entry of a cell and the next."""
    steps = [
        step for step, size in zip(array.strides[1:], array.shape[1:], strict=True) if size > 1
    ]
    return steps[-1] if steps else 0


def blank(count: int, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    return np.empty((*shape, count), dtype).transpose(-1, *range(len(shape)))


def _fits(array: np.ndarray, count: int, shape: tuple[int, ...], dtype: np.dtype) -> bool:
    """Whether its cells lie side by side, and its entries evenly spaced."""
    if array.shape != (count, *shape) or array.dtype != dtype or not array.flags.aligned:
        return False
    expected = _stride(array)
    for step, size in zip(array.strides[:0:-1], shape[::-1], strict=True):
        if size > 1 and step != expected:
            return False
        expected *= size
    return array.strides[0] == dtype.itemsize


def laid_out(
    array: np.ndarray, count: int, room: int, shape: tuple[int, ...], dtype: np.dtype
) -> np.ndarray:
    if array.shape != (count, *shape):
        raise ValueError(f"The kernel needs shape {(count, *shape)}, not {array.shape}.")
    if _fits(array, room, shape, dtype):
        return array
    copy = blank(room, shape, dtype)
    if count:
        # Repeating a real cell keeps the padding from holding up any loop.
        copy[:count], copy[count:] = array, array[-1]
    return copy
