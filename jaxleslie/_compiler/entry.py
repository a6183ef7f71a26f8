"""A jaxpr of one cell as a whole module of LLVM IR, with a loop over vectors of cells."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .arrays import Stored, Value, checked
from .dataflow import Dataflow
from .instructions import element_type
from .llvm_ir import Function, in_memory
from .program import Buffer, Node, Unsupported
from .scalarise import Scalariser

FINISHED, STOPPED, ENDLESS = range(3)
MAX_REGISTERS = 4  # to a vector; with more, values spill and nothing is gained
# The loader keeps the addresses of C functions in writable memory, but reserves none for them.
# One writable byte makes it reserve a page.
ROOM_FOR_ADDRESSES = "@writable = global i8 1"


class Tuning(NamedTuple):
    """Sizes of code up to which a longer wait is accepted for a quicker kernel."""

    unrolled: int  # nodes in one unrolled loop
    widened: int  # nodes × (registers to a vector)²; several hide each other's latency
    optimised: int  # instructions for which LLVM does its best, for about 1.5 times the speed
    # LLVM's time grows faster than the code. At this size it takes about as long as XLA would.
    instructions: int = 150_000
    limits_loops: bool = True  # a search can send a model's own `while_loop` round for ever


class Lowered(NamedTuple):
    """The jaxpr's scalar program. An output that is written in place has no nodes."""

    flow: Dataflow
    varying: int
    inputs: int
    outputs: list[np.ndarray]
    avals: list[
        tuple[tuple[int, ...], np.dtype]
    ]  # shapes and types of the inputs, and then of the outputs
    tuning: Tuning


class Source(NamedTuple):
    text: str
    width: int
    scratch_bytes: int


@np.errstate(all="ignore")  # constants are folded as IEEE arithmetic has it
def lower(traced: Any, varying: int, tuning: Tuning) -> Lowered:
    """The jaxpr's first `varying` arguments differ between cells, and the rest are shared."""
    program, outputs = Scalariser(tuning.unrolled), []
    arguments: list[Value] = [
        program.inputs(aval, number)
        if number < varying
        else Stored(Buffer(checked(aval), aval.size, program.root, number), aval.shape)
        for number, aval in enumerate(traced.in_avals)
    ]
    for number, value in enumerate(program.call(traced, arguments), len(arguments)):
        if isinstance(value, Stored) and not value.buffer.is_shared and value.buffer.output is None:
            value.buffer.output, value = number, np.empty(0, object)
        outputs.append(program.nodes(value))
    flow = Dataflow(program, [node for array in outputs for node in array.flat])
    if len(flow.uses) > tuning.instructions:
        raise Unsupported("it has too many operations")
    avals = [(aval.shape, aval.dtype) for aval in (*traced.in_avals, *traced.out_avals)]
    return Lowered(flow, varying, len(arguments), outputs, avals, tuning)


def write_cell(function: Function, lowered: Lowered, place: Callable[[int], str]) -> None:
    """Read the inputs, compute, and write the outputs. `place` is the cell's in an argument."""
    emit, width = function.emit, function.width
    read = [n for n in lowered.flow.root.nodes if n.op == "input" and n in lowered.flow.uses]
    used = {node.detail[0] for node in read} | set(range(lowered.inputs, len(lowered.avals)))
    for k in sorted(used):
        kind, at = element_type(in_memory(lowered.avals[k][1])), place(k)
        function.lines.append(f"%own{k} = getelementptr {kind}, ptr %address{k}, i64 {at}")

    def address(argument: int, entry: int) -> str:
        row = emit(f"mul i64 %stride{argument}, {entry}")
        return emit(f"getelementptr i8, ptr %own{argument}, i64 {row}")

    node: Node
    for node in read:
        function.names[node] = function.read(node.dtype, width, address(*node.detail))
    function.block(lowered.flow.root)
    for argument, array in enumerate(lowered.outputs, lowered.inputs):
        for entry, node in enumerate(array.flat):
            value = function.value(node, width)
            function.write(node.dtype, address(argument, entry), value)
    if len(function.lines) > lowered.tuning.instructions:
        raise Unsupported("it has too many operations")


def for_processor(lowered: Lowered, register_lanes: int) -> Source:
    """`i32 kernel(arguments, cells, scratch, stop)`, for at least `width` cells.

    `arguments` holds an address and a stride in bytes for each input and then each output. The
    cells of one entry lie side by side, and entries a stride apart.
    """
    registers = MAX_REGISTERS
    while registers > 1 and registers**2 * len(lowered.flow.varying) > lowered.tuning.widened:
        registers //= 2
    width = registers * register_lanes
    function = Function(lowered.flow, width, lowered.tuning.limits_loops)
    lines = function.lines
    for argument in range(len(lowered.avals)):
        for place, (name, kind) in enumerate((("address", "ptr"), ("stride", "i64"))):
            slot = function.emit(f"getelementptr i64, ptr %arguments, i64 {2 * argument + place}")
            lines.append(f"%{name}{argument} = load {kind}, ptr {slot}")
    lines += [f"%last = sub i64 %cells, {width}", "br label %vector"]
    function.begin("vector")
    lines.append("%first = phi i64 [0, %start], [%next, %again]")
    # The last vector overlaps the one before, so no lane ever lies outside the arrays.
    lines.append("%is_last = icmp sge i64 %first, %last")
    lines.append("%cell = select i1 %is_last, i64 %last, i64 %first")
    write_cell(function, lowered, lambda _: "%cell")
    function.leave_if("%is_last", "finished")
    function.look_for_stop()
    lines += ["br label %again", "again:", f"%next = add i64 %first, {width}", "br label %vector"]
    for label, code in (("finished", FINISHED), ("stopped", STOPPED), ("endless", ENDLESS)):
        lines += [f"{label}:", f"ret i32 {code}"]
    signature = "ptr %arguments, i64 %cells, ptr noalias %scratch, ptr %stop"
    text = [ROOM_FOR_ADDRESSES, *function.library()]
    text += [f"define i32 @kernel({signature}) {function.attributes} {{", "start:", *lines, "}"]
    return Source("\n".join(text), width, function.scratch_bytes)
