"""A jaxpr's arrays in a scalar program: arrays of nodes, or buffers for computed indices."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .program import INDEX, Buffer, Node, Program, Unsupported

MAX_ARRAY_SIZE = 300_000  # entries, each a node: a matrix of some 500 classes
DTYPES = frozenset(map(np.dtype, "? f4 f8 i1 i2 i4 i8 u1 u2 u4 u8".split()))  # noqa: SIM905


class Stored(NamedTuple):
    """An array that lies in a buffer, in C order."""

    buffer: Buffer
    shape: tuple[int, ...]


Value = np.ndarray | Stored


def checked(aval: Any) -> np.dtype:
    """The type of an array that the compiler can take."""
    if getattr(aval, "dtype", None) not in DTYPES:
        raise Unsupported(f"it uses numbers of the type {getattr(aval, 'dtype', aval)}")
    if math.prod(aval.shape) > MAX_ARRAY_SIZE:
        raise Unsupported("it has too large an array")
    return aval.dtype


def as_array(nodes: Any, shape: tuple[int, ...] = ()) -> np.ndarray:
    array = np.empty(math.prod(shape), dtype=object)
    array[:] = nodes
    return array.reshape(shape)


def each(function: Callable[..., Node], *arrays: Any) -> np.ndarray:
    """Apply a function to corresponding entries, with broadcasting."""
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


class Arrays(Program):
    """A program that can be built an array at a time."""

    def __init__(self) -> None:
        super().__init__()
        self._spilt: dict[tuple[Node, ...], Buffer] = {}

    def index(self, value: int) -> Node:
        return self.constant(value, INDEX)

    def constants(self, values: Any, dtype: np.dtype) -> np.ndarray:
        array = np.asarray(values).astype(dtype)
        if not array.ndim:
            return as_array(self.constant(array, dtype))
        bits, places = np.unique(array.ravel().view(f"u{array.itemsize}"), return_inverse=True)
        distinct = [self.constant(value, dtype) for value in bits.view(dtype)]
        return as_array(distinct, bits.shape)[places].reshape(array.shape)

    def nodes(self, value: Value) -> np.ndarray:
        if not isinstance(value, Stored):
            return value
        return self.take(value, self.index(0), np.arange(value.buffer.size).reshape(value.shape))

    def node(self, value: Value) -> Node:
        """Of an array with one entry."""
        return self.nodes(value).item()

    def take(self, value: Value, start: Node, offsets: np.ndarray) -> np.ndarray:
        """The entries at `start + offsets` in C order, which must exist."""
        if start.value is not None and not isinstance(value, Stored):
            return np.asarray(value.ravel()[offsets + start.value], dtype=object)
        buffer = self.readable(value).buffer
        loads = [self.load(buffer, start, offset) for offset in offsets.ravel().tolist()]
        return as_array(loads, offsets.shape)

    def put(self, target: Stored, start: Node, offsets: np.ndarray, nodes: np.ndarray) -> None:
        for offset, node in zip(offsets.ravel().tolist(), nodes.flat, strict=True):
            self.store(target.buffer, start, offset, node)

    def readable(self, value: Value) -> Stored:
        """The array in a buffer that nothing may write to."""
        if isinstance(value, Stored):
            return value
        nodes = tuple(value.flat)
        buffer = self._spilt.get(nodes)
        if buffer is None or not buffer.block.is_open:
            buffer = self._spilt[nodes] = Buffer(nodes[0].dtype, len(nodes), self.outermost(nodes))
            if all(node.value is not None for node in nodes):
                buffer.constant = np.array([node.value for node in nodes])
            else:
                for offset, node in enumerate(nodes):
                    self.store(buffer, self.index(0), offset, node, buffer.block)
        return Stored(buffer, value.shape)

    def blank(self, dtype: np.dtype, shape: tuple[int, ...]) -> Stored:
        return Stored(Buffer(dtype, math.prod(shape), self.block), shape)

    def copied(self, value: Value) -> Stored:
        dtype = value.buffer.dtype if isinstance(value, Stored) else value.flat[0].dtype
        self.assign(copy := self.blank(dtype, value.shape), value)
        return copy

    def assign(self, target: Stored, value: Value) -> None:
        size, here = target.buffer.size, np.zeros((), int)
        if isinstance(value, Stored) or all(node.value is not None for node in value.flat):
            source = self.readable(value)
            with self.loop([self.index(0)], is_brief=True) as loop:
                count = loop.carried[0]
                self.go_on_while(loop, self.apply("lt", count, self.index(size)))
                self.put(target, count, here, self.take(source, count, here))
                loop.following = [self.apply("add", count, self.index(1))]
        else:
            self.put(target, self.index(0), np.arange(size), value)
