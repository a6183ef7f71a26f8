"""A scalar program as LLVM IR, in which each value is a vector of cells.

A loop runs until its last cell is done, and a mask keeps what the others ended with. Values
that all cells share, such as counters and fixed parameters, stay scalars.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from .dataflow import Dataflow
from .elementary import FUNCTIONS
from .instructions import Writer, element_type
from .program import BOOL, INDEX, Block, Buffer, Loop, Node
from .scalarise import Scalariser
from .schedule import scheduled

FLOAT64, BYTE = np.dtype(np.float64), np.dtype(np.uint8)
ALIGNMENT = 64
# A loop that goes on for longer is taken never to end.
MAX_ROUNDS = 2**24
FINISHED, STOPPED, ENDLESS = range(3)
# The loader keeps the addresses of C functions in writable memory, but reserves none for them.
# One writable byte makes it reserve a page.
ROOM_FOR_ADDRESSES = "@writable = global i8 1"
ATTRIBUTES = 'nounwind "min-legal-vector-width"="512" "probe-stack"="inline-asm"'


class Source(NamedTuple):
    """`i32 kernel(arguments, cells, scratch, stop)`, for at least `width` cells.

    `arguments` holds an address and a stride in bytes for each input and then each output. The
    cells of one entry lie side by side, and entries a stride apart.
    """

    text: str
    width: int
    scratch_bytes: int


def _in_memory(dtype: np.dtype) -> np.dtype:
    return BYTE if dtype == BOOL else dtype


class _Function(Writer):
    def __init__(self, flow: Dataflow, width: int) -> None:
        super().__init__()
        self.flow, self.width, self.label = flow, width, "start"
        self.names: dict[Node, str] = {}
        self.called: set[str] = set()
        self.is_library, self.scratch_bytes = False, 0
        self._masks: dict[Block, str | None] = {flow.root: None}
        self._addresses: dict[Buffer, str] = {}
        self._nearby: dict[tuple[Node, int], str] = {}
        self._products: set[Node] = set()

    def begin(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.label = label
        self._nearby.clear()

    def lanes(self, node: Node) -> int:
        return self.width if node in self.flow.varying else 0

    def value(self, node: Node, lanes: int) -> str:
        if node.value is not None:
            return self.constant(node.value, lanes)
        if node in self.names and lanes == self.lanes(node):
            return self.names[node]
        # Shared numbers are fetched where they are used, which spares them a register.
        if (node, lanes) not in self._nearby:
            scalar = self.names.get(node) or self._load(node)
            self._nearby[node, lanes] = self.splat(node.dtype, lanes, scalar) if lanes else scalar
        return self._nearby[node, lanes]

    def block(self, block: Block) -> None:
        live = [
            n for n in block.nodes if (n.detail.test if n.op == "loop" else n) in self.flow.uses
        ]
        fused = {n: p for n in live if n.op in ("add", "sub") and (p := self._lone_product(n))}
        skipped = set(fused.values())
        for node in scheduled(live, self.flow.uses):
            lanes = self.lanes(node)
            if node in fused:
                self.names[node] = self._multiply_add(node, fused[node], lanes)
            elif node.op == "loop":
                self._loop(node.detail)
            elif node.op == "test":
                self._test(node.detail, node)
            elif node.op == "store":
                self._store(node)
            elif node.op == "result":
                self.names[node] = self.names[node.args[0]]
            elif node.op == "load":
                if lanes or node.args[0].value is None:
                    self.names[node] = self._load(node)
            elif node.op in FUNCTIONS and not self.is_library:
                self.names[node] = self._call(node, lanes)
            elif node.op != "input" and node not in skipped:
                values = [self.value(arg, lanes) for arg in node.args]
                self.names[node] = self.instruction(node, lanes, values)

    def _lone_product(self, total: Node) -> Node | None:
        for arg in total.args[::-1] if total.dtype.kind == "f" else ():
            if arg.op == "mul" and arg.block is total.block and self.flow.uses[arg] == 1:
                return arg
        return None

    def _multiply_add(self, total: Node, product: Node, lanes: int) -> str:
        """Chosen here and not by LLVM, so that rounding is the same at any width or effort."""
        is_second = product is total.args[1]
        values = [self.value(node, lanes) for node in (*product.args, total.args[not is_second])]
        if total.op == "sub":
            at = 0 if is_second else 2
            values[at] = self.emit(f"fneg {self.type(total.dtype, lanes)} {values[at]}")
        return self.overloaded("fmuladd", total.dtype, lanes, *values)

    def _call(self, node: Node, lanes: int) -> str:
        """float32 goes through float64, and a scalar through a vector."""
        self.called.add(node.op)
        kind, width = self.type(FLOAT64, self.width), self.width
        wide = [self.convert(node.dtype, FLOAT64, width, self.value(a, width)) for a in node.args]
        result = self.emit(f"call {kind} @wide_{node.op}({', '.join(f'{kind} {x}' for x in wide)})")
        self._nearby.clear()
        if not lanes:
            result = self.emit(f"extractelement {kind} {result}, i32 0")
        return self.convert(FLOAT64, node.dtype, lanes, result)

    def _loop(self, loop: Loop) -> None:
        carried = {
            node: following
            for node, following in zip(loop.carried, loop.following, strict=True)
            if node in self.flow.uses
        }
        assert loop.block.parent
        assert loop.test
        name, mask = f"loop{len(self.lines)}", self._masks[loop.block.parent]
        first = [self.value(node.args[0], self.lanes(node)) for node in carried]
        self.lines.append(f"br label %{name}")
        before = self.label
        self.begin(name)
        top = len(self.lines)
        self.lines += [""] * (len(carried) + 2)
        self.names |= {node: f"%{name}.{k}" for k, node in enumerate(carried)}
        self.names[loop.test], self._masks[loop.block] = name, mask
        self.block(loop.block)

        phis, diverges = [], self.lanes(loop.test)
        for (node, following), start in zip(carried.items(), first, strict=True):
            lanes, own = self.lanes(node), self.names[node]
            later = self.value(following, lanes)
            if diverges and node in self.flow.kept:
                later = self.select(node.dtype, lanes, f"%{name}.on", later, own)
            phis.append((own, self.type(node.dtype, lanes), start, later))
        if diverges:
            everyone = self.constant(np.True_, self.width)
            kind = self.type(BOOL, self.width)
            phis.append((f"%{name}.active", kind, mask or everyone, f"%{name}.on"))
        if not loop.is_bounded:
            rounds = self.emit(f"add i32 %{name}.rounds, 1")
            phis.append((f"%{name}.rounds", "i32", "0", rounds))
            self.leave_if(self.emit(f"icmp ugt i32 {rounds}, {MAX_ROUNDS}"), "endless")
            self.look_for_stop()
        self.lines.append(f"br label %{name}")
        self.lines[top : top + len(phis)] = [
            f"{own} = phi {kind} [{start}, %{before}], [{later}, %{self.label}]"
            for own, kind, start, later in phis
        ]
        self.begin(f"{name}.end")

    def _test(self, loop: Loop, test: Node) -> None:
        name, lanes = self.names[test], self.lanes(test)
        goes_on = self.value(test.args[0], lanes)
        if lanes:
            kind = self.type(BOOL, lanes)
            self.lines.append(f"%{name}.on = and {kind} %{name}.active, {goes_on}")
            self._masks[loop.block] = f"%{name}.on"
            as_number = self.emit(f"bitcast {kind} %{name}.on to i{lanes}")
            goes_on = self.emit(f"icmp ne i{lanes} {as_number}, 0")
        self.lines.append(f"br i1 {goes_on}, label %{name}.body, label %{name}.end")
        self.begin(f"{name}.body")

    def leave_if(self, condition: str, label: str) -> None:
        onwards = f"on{len(self.lines)}"
        self.lines.append(f"br i1 {condition}, label %{label}, label %{onwards}")
        self.begin(onwards)

    def look_for_stop(self) -> None:
        flag = self.emit("load volatile i8, ptr %stop")
        self.leave_if(self.emit(f"icmp ne i8 {flag}, 0"), "stopped")

    def read(self, dtype: np.dtype, lanes: int, address: str) -> str:
        held = _in_memory(dtype)
        value = self.emit(f"load {self.type(held, lanes)}, ptr {address}, align {held.itemsize}")
        return self.convert(held, dtype, lanes, value)

    def write(self, dtype: np.dtype, address: str, value: str) -> None:
        held = _in_memory(dtype)
        value, kind = self.convert(dtype, held, self.width, value), self.type(held, self.width)
        self.lines.append(f"store {kind} {value}, ptr {address}, align {held.itemsize}")

    def _address(self, node: Node) -> tuple[str, int]:
        """Of a load or store: one address, or one for each lane if the index varies."""
        (buffer, offset), index = node.detail, node.args[0]
        lanes, size = self.lanes(index), buffer.dtype.itemsize
        pitch = size if buffer.is_shared else size * self.width
        if buffer not in self._addresses:
            self._addresses[buffer] = self._allocate(buffer, pitch)
        base, _, start = self._addresses[buffer].partition("+")
        if index.value is None:
            if (key := (index, -pitch)) not in self._nearby:
                self._nearby[key] = self._byte_offset(index, pitch, size, lanes)
            kind = self.type(np.dtype(np.int64), lanes)
            base = self.emit(f"getelementptr i8, ptr {base}, {kind} {self._nearby[key]}")
        pointer = f"<{lanes} x ptr>" if lanes and index.value is None else "ptr"
        moved = int(start or 0) + offset * pitch
        return self.emit(f"getelementptr i8, {pointer} {base}, i64 {moved}"), lanes

    def _byte_offset(self, index: Node, pitch: int, size: int, lanes: int) -> str:
        long = np.dtype(np.int64)
        kind, wide = (
            self.type(long, lanes),
            self.convert(INDEX, long, lanes, self.value(index, lanes)),
        )
        offset = self.emit(f"mul {kind} {wide}, {self.constant(np.int64(pitch), lanes)}")
        if not lanes or pitch == size:
            return offset
        own = ", ".join(f"i64 {lane * size}" for lane in range(lanes))
        return self.emit(f"add {kind} {offset}, <{own}>")

    def _allocate(self, buffer: Buffer, pitch: int) -> str:
        if buffer.argument is not None:
            return f"%address{buffer.argument}"
        if buffer.constant is not None:
            name, data = f"@table{len(self._addresses)}", buffer.constant.tobytes()
            escaped = "\\" + data.hex("\\")
            self.declarations.add(
                f'{name} = private constant [{len(data)} x i8] c"{escaped}", align 8'
            )
            return name
        start = self.scratch_bytes
        self.scratch_bytes += -(-buffer.size * pitch // ALIGNMENT) * ALIGNMENT
        return f"%scratch+{start}"

    def _scattered(self, name: str, dtype: np.dtype, address: str, mask: str, value: str) -> str:
        held, width = _in_memory(dtype), self.width
        kind, name = self.type(held, width), f"masked.{name}.{self.suffix(held, width)}.v{width}p0"
        where = [(f"<{width} x ptr>", address), ("i32", "1"), (self.type(BOOL, width), mask)]
        if "gather" in name:
            return self.convert(
                held, dtype, width, self.intrinsic(name, kind, *where, (kind, value))
            )
        return self.intrinsic(name, "void", (kind, self.convert(dtype, held, width, value)), *where)

    def _load(self, node: Node) -> str:
        address, lanes = self._address(node)
        if not lanes:
            return self.read(node.dtype, self.lanes(node), address)
        everyone = self.constant(np.True_, lanes)
        return self._scattered("gather", node.dtype, address, everyone, "zeroinitializer")

    def _store(self, node: Node) -> None:
        (address, lanes), value = self._address(node), self.value(node.args[1], self.width)
        mask = self._masks[node.block]
        if lanes:
            self._scattered("scatter", node.dtype, address, mask or "splat (i1 1)", value)
            return
        if mask and mask != self._masks[node.detail[0].block]:
            old = self.read(node.dtype, self.width, address)
            value = self.select(node.dtype, self.width, mask, value, old)
        self.write(node.dtype, address, value)


@cache
def _elementary(name: str, width: int) -> tuple[str, set[str]]:
    """The definition of one function, and the declarations that it needs."""
    count = 2 if name in ("pow", "atan2") else 1
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
        traced = jax.make_jaxpr(FUNCTIONS[name])(*[np.float64(0)] * count)
    program = Scalariser(0)
    inputs = [program.inputs(aval) for aval in traced.in_avals]
    result = program.node(program.call(traced, inputs)[0])
    function = _Function(Dataflow(program, [result]), width)
    function.is_library, kind = True, function.type(FLOAT64, width)
    function.names |= {nodes.item(): f"%x{k}" for k, nodes in enumerate(inputs)}
    function.block(program.root)
    arguments = ", ".join(f"{kind} %x{k}" for k in range(count))
    lines = [f"define internal {kind} @wide_{name}({arguments}) {ATTRIBUTES} {{", "start:"]
    lines += [*function.lines, f"ret {kind} {function.names[result]}", "}"]
    return "\n".join(lines), function.declarations


def render(flow: Dataflow, inputs: int, outputs: Sequence[np.ndarray], width: int) -> Source:
    function = _Function(flow, width)
    emit, lines = function.emit, function.lines

    def address(argument: int, entry: int, dtype: np.dtype) -> str:
        row = emit(f"mul i64 %stride{argument}, {entry}")
        start = emit(f"getelementptr i8, ptr %address{argument}, i64 {row}")
        return emit(f"getelementptr {element_type(_in_memory(dtype))}, ptr {start}, i64 %cell")

    for argument in range(inputs + len(outputs)):
        for place, (name, kind) in enumerate((("address", "ptr"), ("stride", "i64"))):
            slot = emit(f"getelementptr i64, ptr %arguments, i64 {2 * argument + place}")
            lines.append(f"%{name}{argument} = load {kind}, ptr {slot}")
    lines += [f"%last = sub i64 %cells, {width}", "br label %vector"]
    function.begin("vector")
    lines.append("%first = phi i64 [0, %start], [%next, %again]")
    # The last vector overlaps the one before, so no lane ever lies outside the arrays.
    lines.append("%is_last = icmp sge i64 %first, %last")
    lines.append("%cell = select i1 %is_last, i64 %last, i64 %first")
    for node in flow.root.nodes:
        if node.op == "input" and node in function.flow.uses:
            argument, entry = node.detail
            function.names[node] = function.read(
                node.dtype, width, address(argument, entry, node.dtype)
            )
    function.block(flow.root)
    for argument, array in enumerate(outputs, inputs):
        for entry, node in enumerate(array.flat):
            value = function.value(node, width)
            function.write(node.dtype, address(argument, entry, node.dtype), value)
    function.leave_if("%is_last", "finished")
    function.look_for_stop()
    lines += ["br label %again", "again:", f"%next = add i64 %first, {width}", "br label %vector"]
    for label, code in (("finished", FINISHED), ("stopped", STOPPED), ("endless", ENDLESS)):
        lines += [f"{label}:", f"ret i32 {code}"]

    library = [_elementary(name, width) for name in sorted(function.called)]
    declarations = function.declarations.union(*(needs for _, needs in library))
    signature = "ptr %arguments, i64 %cells, ptr noalias %scratch, ptr %stop"
    text = [ROOM_FOR_ADDRESSES, *sorted(declarations), *(definition for definition, _ in library)]
    text += [f"define i32 @kernel({signature}) {ATTRIBUTES} {{", "start:", *lines, "}"]
    return Source("\n".join(text), width, function.scratch_bytes)
