"""The scalar program: operations on single numbers, buffers for computed indices, and one loop.

Building it also optimises it. Equal operations become one node, constants are folded, and a
node moves out of every loop that it does not depend on. One rule goes beyond IEEE arithmetic: a
constant zero is structural, so its product with anything, even NaN, is zero. That is what makes
a sparse matrix cost only its entries.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

BOOL, INDEX = np.dtype(bool), np.dtype(np.int32)
# Building gives up here, after about a second.
MAX_NODES = 200_000

COMPARISONS = {
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
}
FOLDS: dict[str, Callable[..., Any]] = {
    **COMPARISONS,
    **{
        name: getattr(np, name)
        for name in ("abs", "add", "ceil", "exp", "floor", "log", "rint", "sqrt")
    },
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "max": np.maximum,
    "min": np.minimum,
    "rem": np.fmod,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "not": np.invert,
}


class Unsupported(Exception):
    """The function has no scalar form, or none of a useful size. The message says why."""


@dataclass(eq=False, slots=True)
class Block:
    """Nodes in the order that they run: the whole program, or the inside of a loop."""

    parent: "Block | None" = None
    depth: int = 0
    nodes: list["Node"] = field(default_factory=list)
    is_open: bool = True


@dataclass(eq=False, slots=True, repr=False)
class Node:
    """One number in each cell. `value` is None unless it is a constant."""

    op: str
    dtype: np.dtype
    block: Block
    args: tuple["Node", ...] = ()
    detail: Any = None
    value: Any = None


@dataclass(eq=False)
class Buffer:
    """An array in memory. Each cell has its own, unless it is an argument or a constant."""

    dtype: np.dtype
    size: int
    block: Block
    argument: int | None = None
    constant: np.ndarray | None = None
    output: int | None = None  # the result in which it lies, so that it need not be copied there

    @property
    def is_shared(self) -> bool:
        return self.argument is not None or self.constant is not None


@dataclass(eq=False)
class Loop:
    """Its block runs as far as the `test` node, and goes on and round again while that holds.

    A carried node's one argument is its first value, and `following` holds the later ones.
    """

    block: Block
    carried: list[Node]
    is_brief: bool  # too short to need a look for Ctrl-C
    may_never_end: bool
    following: list[Node] = field(default_factory=list)
    test: Node | None = None

    @property
    def is_branch(self) -> bool:
        """Whether it only tests a flag that its first round clears."""
        first = self.block.nodes[0]
        pairs = zip(self.carried, self.following, strict=True)
        return first is self.test and any(n is first.args[0] and f.value == 0 for n, f in pairs)


def _simplified(op: str, args: tuple[Node, ...]) -> Node | None:
    """The operand that an operation comes to, if it does."""
    first, last = args[0], args[-1]
    if op == "select":
        if first.value is not None:
            return args[1] if first.value else last
        return last if args[1] is last else None
    if op in ("and", "or") and first.dtype == BOOL:
        for this, other in (args, args[::-1]):
            if this.value is not None:
                return other if this.value == (op == "and") else this
    elif op in ("add", "mul"):
        for this, other in (args, args[::-1]):
            if this.value == (op == "mul"):
                return other
            if this.value == 0:
                return this
    elif op == "sub":
        return first if last.value == 0 else None
    elif op == "div" and first.dtype.kind == "f":
        return first if first.value == 0 or last.value == 1 else None
    return None


def _folded(op: str, dtype: np.dtype, args: tuple[Node, ...]) -> Any:
    values = [arg.value for arg in args]
    if op in FOLDS:
        return FOLDS[op](*values)
    if op == "div":
        x, y = values
        return x / y if dtype.kind == "f" else (x - np.fmod(x, y)) // y
    # NumPy and XLA disagree about floats that no integer can hold.
    if op == "convert" and not (args[0].dtype.kind == "f" and dtype.kind in "iu"):
        return values[0].astype(dtype)
    return None


class Program:
    def __init__(self) -> None:
        self.root = self.block = self._floor = Block()
        self.size = 0
        self._known: dict[Any, Node] = {}

    def constant(self, value: Any, dtype: np.dtype) -> Node:
        value = dtype.type(value)
        key = (dtype, value.tobytes())
        if key not in self._known:
            self._known[key] = Node("constant", dtype, self.root, value=value)
        return self._known[key]

    def input(self, dtype: np.dtype, detail: Any = None) -> Node:
        return self._add(Node("input", dtype, self.root, detail=detail))

    def apply(self, op: str, *args: Node, dtype: np.dtype | None = None) -> Node:
        """An operation without side effects, named as in `jax.lax`."""
        node = self._known.get(key := (op, args, dtype))
        if node is None or not node.block.is_open:
            node = self._known[key] = self._new(op, args, dtype)
        return node

    def _new(self, op: str, args: tuple[Node, ...], dtype: np.dtype | None) -> Node:
        if dtype is None:
            dtype = BOOL if op in COMPARISONS else args[-1].dtype
        elif dtype == args[0].dtype:
            return args[0]
        constants = len(args) - [arg.value is None for arg in args].count(True)
        if constants == len(args) and (value := _folded(op, dtype, args)) is not None:
            return self.constant(value, dtype)
        if (constants or op == "select") and (same := _simplified(op, args)):
            return same
        return self._add(Node(op, dtype, self.outermost(args), args))

    def outermost(self, nodes: Sequence[Node]) -> Block:
        """The block furthest out in which work on these nodes may be done."""
        block = self._floor
        for node in nodes:
            if node.block.depth > block.depth:
                block = node.block
        return block

    def _add(self, node: Node) -> Node:
        self.size += 1
        if self.size > MAX_NODES:
            raise Unsupported("it has too many operations")
        node.block.nodes.append(node)
        return node

    def _place(self, index: Node, offset: int) -> tuple[Node, int]:
        """A constant index is always zero, with its value in the offset."""
        if index.value is None:
            return index, offset
        return self.constant(0, INDEX), offset + int(index.value)

    def load(self, buffer: Buffer, index: Node, offset: int) -> Node:
        """The caller vouches that `index + offset` lies within the buffer."""
        index, offset = self._place(index, offset)
        if index.value is not None and buffer.constant is not None:
            return self.constant(buffer.constant[offset], buffer.dtype)
        if not buffer.is_shared:
            return self._add(Node("load", buffer.dtype, self.block, (index,), (buffer, offset)))
        node = self._known.get(key := (buffer, index, offset))
        if node is None or not node.block.is_open:
            node = Node("load", buffer.dtype, index.block, (index,), (buffer, offset))
            self._known[key] = self._add(node)
        return node

    def store(
        self, buffer: Buffer, index: Node, offset: int, value: Node, block: Block | None = None
    ) -> None:
        index, offset = self._place(index, offset)
        self._add(
            Node("store", buffer.dtype, block or self.block, (index, value), (buffer, offset))
        )

    def distinct(self, node: Node) -> Node:
        """The same number as a node of its own, which no other is ever merged with."""
        if node.value is not None:
            return node
        return self._add(Node("copy", node.dtype, node.block, (node,)))

    @contextmanager
    def loop(
        self,
        first: Sequence[Node],
        *,
        is_brief: bool,
        may_never_end: bool = False,
        lazy: bool = False,
    ) -> Iterator[Loop]:
        """Build inside it, calling `go_on_while` and then setting `following`.

        Nothing moves out of a `lazy` loop, since it may well not run at all.
        """
        outer, floor, inner = self.block, self._floor, Block(self.block, self.block.depth + 1)
        loop = Loop(inner, [], is_brief, may_never_end)
        loop.carried = [Node("carried", node.dtype, inner, (node,), loop) for node in first]
        self.block, self._floor = inner, inner if lazy else floor
        yield loop
        self.block, self._floor, inner.is_open = outer, floor, False
        self._add(Node("loop", BOOL, outer, detail=loop))

    def go_on_while(self, loop: Loop, condition: Node) -> None:
        loop.test = self._add(Node("test", BOOL, loop.block, (condition,), loop))

    def results(self, loop: Loop) -> list[Node]:
        """What a finished loop carried when its test failed."""
        return [self._add(Node("result", n.dtype, self.block, (n,), loop)) for n in loop.carried]
