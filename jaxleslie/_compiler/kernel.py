"""A JAX function of one cell, as machine code that runs over NumPy arrays of cells."""

import ctypes
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from . import llvm_ir, machine
from .arrays import Stored, Value, checked
from .dataflow import Dataflow
from .program import Buffer, Unsupported
from .scalarise import Scalariser

# LLVM's time grows faster than the code. At this size it takes about as long as XLA would.
MAX_INSTRUCTIONS = 150_000
MAX_REGISTERS = 4


class Tuning(NamedTuple):
    """Each is a size of code up to which a longer wait is accepted for a quicker kernel."""

    unrolled: int  # nodes in one unrolled loop
    widened: int  # nodes × (registers to a vector)²; several hide each other's latency
    optimised: int  # instructions for which LLVM does its best, for about 1.5 times the speed


class Stopped(Exception):
    """The caller raised the flag while the kernel ran."""


@np.errstate(all="ignore")  # constants are folded as IEEE arithmetic has it
def source(traced: Any, varying: int, tuning: Tuning, target: machine.Target) -> llvm_ir.Source:
    """The jaxpr's first `varying` arguments differ between cells, and the rest are shared."""
    program = Scalariser(tuning.unrolled)
    arguments: list[Value] = [
        program.inputs(aval, number)
        if number < varying
        else Stored(Buffer(checked(aval), aval.size, program.root, number), aval.shape)
        for number, aval in enumerate(traced.in_avals)
    ]
    outputs = [program.nodes(value) for value in program.call(traced, arguments)]
    flow, registers = Dataflow(program, [n for array in outputs for n in array.flat]), MAX_REGISTERS
    while registers > 1 and registers**2 * len(flow.varying) > tuning.widened:
        registers //= 2
    rendered = llvm_ir.render(flow, len(arguments), outputs, registers * target.register_lanes)
    if rendered.text.count("\n") > MAX_INSTRUCTIONS:
        raise Unsupported("it has too many operations")
    return rendered


class FusedKernel:
    """Raises `Unsupported` if the function or the machine is beyond the compiler."""

    def __init__(self, traced: Any, varying: int, tuning: Tuning) -> None:
        target = machine.host()
        text, self.width, self._scratch_bytes = source(traced, varying, tuning, target)
        self._code = machine.MachineCode(text, target, 2 * (text.count("\n") <= tuning.optimised))
        avals = [(aval.shape, aval.dtype) for aval in (*traced.in_avals, *traced.out_avals)]
        self._varying, self._shared = avals[:varying], avals[varying : len(traced.in_avals)]
        self._outputs = avals[len(traced.in_avals) :]

    def __call__(
        self,
        count: int,
        varying: Sequence[np.ndarray],
        shared: Sequence[np.ndarray],
        into: Sequence[np.ndarray | None] = (),
        stop: ctypes.c_bool | None = None,
    ) -> list[np.ndarray]:
        """Arrays have one row for each cell. Those `into` are filled if they are laid out right."""
        room = max(count, self.width)
        inputs = [
            _laid_out(x, count, room, *aval) for x, aval in zip(varying, self._varying, strict=True)
        ]
        outputs = [
            given if given is not None and _fits(given, room, *aval) else _blank(room, *aval)
            for given, aval in zip(into or [None] * len(self._outputs), self._outputs, strict=True)
        ]
        common = [
            np.ascontiguousarray(x, dtype).reshape(shape)
            for x, (shape, dtype) in zip(shared, self._shared, strict=True)
        ]
        if count:
            self._run([*inputs, *common, *outputs], room, ctypes.c_bool() if stop is None else stop)
        return outputs if count == room else [array[:count] for array in outputs]

    def _run(self, arrays: list[np.ndarray], count: int, stop: ctypes.c_bool) -> None:
        table = np.array([(x.ctypes.data, _stride(x)) for x in arrays], np.int64)
        scratch = np.empty(self._scratch_bytes + llvm_ir.ALIGNMENT, np.uint8)
        aligned = -(-scratch.ctypes.data // llvm_ir.ALIGNMENT) * llvm_ir.ALIGNMENT
        outcome = self._code.call(table.ctypes.data, count, aligned, ctypes.addressof(stop))
        if outcome == llvm_ir.STOPPED:
            raise Stopped
        if outcome == llvm_ir.ENDLESS:
            raise ValueError(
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


def _blank(count: int, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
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


def _laid_out(
    array: np.ndarray, count: int, room: int, shape: tuple[int, ...], dtype: np.dtype
) -> np.ndarray:
    if array.shape != (count, *shape):
        raise ValueError(f"The kernel needs shape {(count, *shape)}, not {array.shape}.")
    if _fits(array, room, shape, dtype):
        return array
    copy = _blank(room, shape, dtype)
    if count:
        # Repeating a real cell keeps the padding from holding up any loop.
        copy[:count], copy[count:] = array, array[-1]
    return copy
