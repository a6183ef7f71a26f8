"""A scalar program as LLVM IR, in which each value is a vector of cells.

A loop runs until its last cell is done, and a mask keeps what the others ended with. Values
that all cells share, such as counters and fixed parameters, stay scalars. At a width of 0 all
values are scalars, and the function is that of one cell, as a thread of a GPU runs it.
"""

from functools import cache
from typing import Any

import jax
import numpy as np

from .dataflow import Dataflow
from .elementary import FUNCTIONS
from .instructions import Writer, literal
from .program import BOOL, INDEX, Block, Buffer, Loop, Node
from .scalarise import Scalariser
from .schedule import scheduled

FLOAT64, LONG, BYTE = np.dtype(np.float64), np.dtype(np.int64), np.dtype(np.uint8)
ALIGNMENT = 64  # bytes: a cache line, and the widest register
# A loop that goes on for longer is taken never to end.
MAX_ROUNDS = 2**24
# On a stack that is not aligned, spilt vectors straddle cache lines and cost a quarter more.
ATTRIBUTES = (
    'nounwind alignstack(64) "stackrealign" "min-legal-vector-width"="512" '
    '"probe-stack"="inline-asm"'
)


def in_memory(dtype: np.dtype) -> np.dtype:
    return BYTE if dtype == BOOL else dtype


class Function(Writer):
    """It uses `%scratch`, `%stop`, the labels `stopped` and `endless`, and for each argument
    `%address` and `%stride`, or `%own` for this vector's part of it. `entry` provides them.
    """

    attributes = ATTRIBUTES

    def __init__(self, flow: Dataflow, width: int, limits_loops: bool = True) -> None:
        super().__init__()
        self.flow, self.width, self.label = flow, width, "start"
        self.limits_loops = limits_loops
        self.names: dict[Node, str] = {}
        self.called: set[tuple[str, int]] = set()
        self.is_library, self.scratch_bytes = False, 0
        self._masks: dict[Block, str | None] = {flow.root: None}
        self._addresses: dict[Buffer, str] = {}
        self._nearby: dict[tuple[Node, Any], str] = {}

    def begin(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.label = label
        self._nearby.clear()

    def lanes(self, node: Node) -> int:
        return self.width if node in self.flow.varying else 0

    def value(self, node: Node, lanes: int) -> str:
        if node.value is not None:
            is_coefficient = self.is_library and lanes and node.dtype == FLOAT64 and node.value
            return (self._tabled if is_coefficient else self.constant)(node.value, lanes)
        if node in self.names and lanes == self.lanes(node):
            return self.names[node]
        # Shared numbers are fetched where they are used, which spares them a register.
        if (node, lanes) not in self._nearby:
            scalar = self.names.get(node) or self._load(node)
            self._nearby[node, lanes] = self.splat(node.dtype, lanes, scalar) if lanes else scalar
        return self._nearby[node, lanes]

    def _tabled(self, value: Any, lanes: int) -> str:
        """A whole vector in memory is an operand as it is. A splat would need a register."""
        name, kind = f"@c{lanes}_{literal(value)}", self.type(FLOAT64, lanes)
        splat = self.constant(value, lanes)
        self.declarations.add(f"{name} = private constant {kind} {splat}, align {ALIGNMENT}")
        return self.emit(f"load {kind}, ptr {name}, align {ALIGNMENT}")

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
                (self._branch if node.detail.is_branch else self._loop)(node.detail)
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
                self.names[node] = self.call(node, lanes)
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

    def call(self, node: Node, lanes: int) -> str:
        """float32 goes through float64."""
        self.called.add((node.op, lanes))
        kind = self.type(FLOAT64, lanes)
        wide = [self.convert(node.dtype, FLOAT64, lanes, self.value(a, lanes)) for a in node.args]
        arguments = ", ".join(f"{kind} {x}" for x in wide)
        result = self.emit(f"call {kind} @{node.op}_of_{lanes}({arguments})")
        self._nearby.clear()
        return self.convert(FLOAT64, node.dtype, lanes, result)

    def library(self) -> list[str]:
        """All that must stand before this function in its module."""
        writer: Any = type(self)
        parts = [_elementary(writer, *called) for called in sorted(self.called)]
        declarations = self.declarations.union(*(needs for _, needs in parts))
        return [*sorted(declarations), *(definition for definition, _ in parts)]

    def _enter(self, loop: Loop) -> tuple[str, str | None, dict[Node, Node], list[str]]:
        """Its label, the mask around it, and each live carried node's next and first value."""
        carried = {
            node: following
            for node, following in zip(loop.carried, loop.following, strict=True)
            if node in self.flow.uses
        }
        assert loop.block.parent
        assert loop.test
        name, mask = f"loop{len(self.lines)}", self._masks[loop.block.parent]
        self.names[loop.test], self._masks[loop.block] = name, mask
        return name, mask, carried, [self.value(n.args[0], self.lanes(n)) for n in carried]

    def _branch(self, loop: Loop) -> None:
        """With no jump back, so that LLVM hoists none of its work to where every cell pays."""
        assert loop.test
        name, mask, carried, first = self._enter(loop)
        self.names |= dict(zip(carried, first, strict=True))
        before, diverges = self.label, self.lanes(loop.test)
        if diverges:
            everyone, kind = self.constant(np.True_, self.width), self.type(BOOL, self.width)
            self.lines.append(f"%{name}.active = and {kind} {mask or everyone}, {everyone}")
        self.block(loop.block)
        phis = []
        for (node, following), start in zip(carried.items(), first, strict=True):
            lanes = self.lanes(node)
            later = self.value(following, lanes)
            if diverges and node in self.flow.kept:
                later = self.select(node.dtype, lanes, f"%{name}.on", later, start)
            kind = self.type(node.dtype, lanes)
            phis.append(f"phi {kind} [{start}, %{before}], [{later}, %{self.label}]")
        self.lines.append(f"br label %{name}.end")
        self.begin(f"{name}.end")
        self.names |= {node: self.emit(phi) for node, phi in zip(carried, phis, strict=True)}

    def _loop(self, loop: Loop) -> None:
        assert loop.test
        name, mask, carried, first = self._enter(loop)
        self.lines.append(f"br label %{name}")
        before = self.label
        self.begin(name)
        top = len(self.lines)
        self.lines += [""] * (len(carried) + 2)
        self.names |= {node: f"%{name}.{k}" for k, node in enumerate(carried)}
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
        if loop.may_never_end and self.limits_loops:
            rounds = self.emit(f"add i32 %{name}.rounds, 1")
            phis.append((f"%{name}.rounds", "i32", "0", rounds))
            self.leave_if(self.emit(f"icmp ugt i32 {rounds}, {MAX_ROUNDS}"), "endless")
        if not loop.is_brief:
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
        held = in_memory(dtype)
        value = self.emit(f"load {self.type(held, lanes)}, ptr {address}, align {held.itemsize}")
        return self.convert(held, dtype, lanes, value)

    def write(self, dtype: np.dtype, address: str, value: str) -> None:
        held = in_memory(dtype)
        value, kind = self.convert(dtype, held, self.width, value), self.type(held, self.width)
        self.lines.append(f"store {kind} {value}, ptr {address}, align {held.itemsize}")

    def _address(self, node: Node) -> tuple[str, int]:
        """Of a load or store: one address, or one for each lane if the index varies."""
        (buffer, offset), index = node.detail, node.args[0]
        lanes, size = self.lanes(index), buffer.dtype.itemsize
        pitch: Any = size if buffer.is_shared else size * max(self.width, 1)
        if buffer.output is not None:
            base, pitch = f"%own{buffer.output}", f"%stride{buffer.output}"
            moved: Any = self.emit(f"mul i64 {pitch}, {offset}")
        else:
            if buffer not in self._addresses:
                self._addresses[buffer] = self._allocate(buffer, pitch)
            base, _, start = self._addresses[buffer].partition("+")
            moved = int(start or 0) + offset * pitch
        if index.value is None:
            if (key := (index, f"by {pitch} {size}")) not in self._nearby:
                self._nearby[key] = self._byte_offset(index, pitch, size, lanes)
            kind = self.type(LONG, lanes)
            base = self.emit(f"getelementptr i8, ptr {base}, {kind} {self._nearby[key]}")
        pointer = f"<{lanes} x ptr>" if lanes and index.value is None else "ptr"
        return self.emit(f"getelementptr i8, {pointer} {base}, i64 {moved}"), lanes

    def _byte_offset(self, index: Node, pitch: Any, size: int, lanes: int) -> str:
        kind = self.type(LONG, lanes)
        wide = self.convert(INDEX, LONG, lanes, self.value(index, lanes))
        offset = self.emit(
            f"mul {kind} {wide}, {self.splat(LONG, lanes, pitch) if lanes else pitch}"
        )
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
        held, width = in_memory(dtype), self.width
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
def _traced(name: str) -> Any:
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
        return jax.make_jaxpr(FUNCTIONS[name])(*[np.float64(0)] * (1 + (name in ("pow", "atan2"))))


@cache
def _elementary(writer: Any, name: str, width: int) -> tuple[str, set[str]]:
    """The definition of one function, and the declarations that it needs."""
    program, traced = Scalariser(0), _traced(name)
    inputs = [program.inputs(aval) for aval in traced.in_avals]
    result = program.node(program.call(traced, inputs)[0])
    function = writer(Dataflow(program, [result]), width)
    function.is_library, kind = True, function.type(FLOAT64, width)
    function.names |= {nodes.item(): f"%x{k}" for k, nodes in enumerate(inputs)}
    function.block(program.root)
    arguments = ", ".join(f"{kind} %x{k}" for k in range(len(inputs)))
    lines = [f"define internal {kind} @{name}_of_{width}({arguments}) {writer.attributes} {{"]
    lines += ["start:", *function.lines, f"ret {kind} {function.names[result]}", "}"]
    return "\n".join(lines), function.declarations
