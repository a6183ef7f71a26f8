"""The LLVM instruction for each operation of a scalar program. None carries a fast-math flag."""

import struct
from typing import Any

import numpy as np

from .program import BOOL, Node, Unsupported

# For floats, signed integers, and unsigned ones or booleans.
BINARY = {
    "add": ("fadd", "add", "add"),
    "sub": ("fsub", "sub", "sub"),
    "mul": ("fmul", "mul", "mul"),
    "div": ("fdiv", "sdiv", "udiv"),
    "rem": ("frem", "srem", "urem"),
    "eq": ("fcmp oeq", "icmp eq", "icmp eq"),
    "ne": ("fcmp une", "icmp ne", "icmp ne"),
    **{op: (f"fcmp o{op}", f"icmp s{op}", f"icmp u{op}") for op in ("lt", "le", "gt", "ge")},
    **{op: (op, op, op) for op in ("and", "or", "xor")},
    "shift_left": ("", "shl", "shl"),
    "shift_right_logical": ("", "lshr", "lshr"),
    "shift_right_arithmetic": ("", "ashr", "ashr"),
}
INTRINSICS = {"abs": "fabs"} | {
    op: op for op in ("sqrt", "floor", "ceil", "rint", "round", "sin", "cos", "tan")
}


def element_type(dtype: np.dtype) -> str:
    if dtype.kind == "f":
        return "double" if dtype.itemsize == 8 else "float"
    return "i1" if dtype == BOOL else f"i{8 * dtype.itemsize}"


def literal(value: Any) -> str:
    if value.dtype.kind == "f":
        return f"0x{struct.pack('>d', value).hex()}"
    return str(int(value if value.dtype == BOOL else value.view(f"i{value.itemsize}")))


class Writer:
    """Lines of IR. A count of `lanes` is that of a vector, or 0 for a scalar."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.declarations: set[str] = set()

    def emit(self, instruction: str) -> str:
        self.lines.append(f"%v{len(self.lines)} = {instruction}")
        return f"%v{len(self.lines) - 1}"

    @staticmethod
    def type(dtype: np.dtype, lanes: int) -> str:
        return f"<{lanes} x {element_type(dtype)}>" if lanes else element_type(dtype)

    @staticmethod
    def constant(value: Any, lanes: int) -> str:
        return f"splat ({element_type(value.dtype)} {literal(value)})" if lanes else literal(value)

    @staticmethod
    def suffix(dtype: np.dtype, lanes: int) -> str:
        name = f"f{8 * dtype.itemsize}" if dtype.kind == "f" else element_type(dtype)
        return f"v{lanes}{name}" if lanes else name

    def intrinsic(self, name: str, result: str, *operands: tuple[str, str]) -> str:
        types = ", ".join(kind for kind, _ in operands)
        self.declarations.add(f"declare {result} @llvm.{name}({types})")
        call = f"call {result} @llvm.{name}({', '.join(map(' '.join, operands))})"
        if result != "void":
            return self.emit(call)
        self.lines.append(call)
        return ""

    def overloaded(self, name: str, dtype: np.dtype, lanes: int, *values: str) -> str:
        kind = self.type(dtype, lanes)
        return self.intrinsic(
            f"{name}.{self.suffix(dtype, lanes)}", kind, *((kind, v) for v in values)
        )

    def select(self, dtype: np.dtype, lanes: int, condition: str, one: str, other: str) -> str:
        kind = self.type(dtype, lanes)
        return self.emit(
            f"select {self.type(BOOL, lanes)} {condition}, {kind} {one}, {kind} {other}"
        )

    def splat(self, dtype: np.dtype, lanes: int, value: str) -> str:
        kind = self.type(dtype, lanes)
        first = self.emit(f"insertelement {kind} poison, {element_type(dtype)} {value}, i32 0")
        return self.emit(
            f"shufflevector {kind} {first}, {kind} poison, <{lanes} x i32> zeroinitializer"
        )

    def convert(self, old: np.dtype, new: np.dtype, lanes: int, value: str) -> str:
        before, after = self.type(old, lanes), self.type(new, lanes)
        if before == after:
            return value
        if new == BOOL:
            test = "fcmp une" if old.kind == "f" else "icmp ne"
            return self.emit(f"{test} {before} {value}, {self.constant(old.type(0), lanes)}")
        if old.kind == "f" and new.kind != "f":
            name = f"fpto{'s' if new.kind == 'i' else 'u'}i.sat.{self.suffix(new, lanes)}"
            return self.intrinsic(f"{name}.{self.suffix(old, lanes)}", after, (before, value))
        if old.kind == "f":
            op = "fpext" if new.itemsize > old.itemsize else "fptrunc"
        elif new.kind == "f":
            op = "sitofp" if old.kind == "i" else "uitofp"
        elif new.itemsize < old.itemsize:
            op = "trunc"
        else:
            op = "sext" if old.kind == "i" else "zext"
        return self.emit(f"{op} {before} {value} to {after}")

    def instruction(self, node: Node, lanes: int, values: list[str]) -> str:
        op, dtype = node.op, node.args[-1].dtype
        kind, is_float, x = self.type(dtype, lanes), dtype.kind == "f", values[0]
        if op in BINARY:
            name = BINARY[op][0 if is_float else 1 if dtype.kind == "i" else 2]
            return self.emit(f"{name} {kind} {x}, {values[1]}")
        match op:
            case "select":
                return self.select(dtype, lanes, *values)
            case "convert":
                return self.convert(dtype, node.dtype, lanes, x)
            case "bitcast":
                return self.emit(f"bitcast {kind} {x} to {self.type(node.dtype, lanes)}")
            case "neg":
                return self.emit(
                    f"fneg {kind} {x}" if is_float else f"sub {kind} zeroinitializer, {x}"
                )
            case "not":
                return self.emit(f"xor {kind} {x}, {self.constant(~dtype.type(0), lanes)}")
            case "max" | "min" if is_float:
                return self._extreme(node, lanes, values)
            case "max" | "min":
                return self.overloaded(
                    ("s" if dtype.kind == "i" else "u") + op, dtype, lanes, *values
                )
            case "abs" if not is_float:
                negative = self.emit(f"sub {kind} zeroinitializer, {x}")
                return self.overloaded("smax", dtype, lanes, x, negative)
            case _ if op in INTRINSICS:
                return self.overloaded(INTRINSICS[op], dtype, lanes, x)
        raise Unsupported(f"it uses the operation {op!r}")

    def _extreme(self, node: Node, lanes: int, values: list[str]) -> str:
        """NaN wins, as in XLA. A comparison keeps one in `y`, so only `x` needs a check."""
        order = 1 if node.args[1].value is None else -1
        (x, y), known, kind = (
            values[::order],
            node.args[::order][0].value,
            self.type(node.dtype, lanes),
        )
        beats = self.emit(f"fcmp {'ogt' if node.op == 'max' else 'olt'} {kind} {x}, {y}")
        best = self.select(node.dtype, lanes, beats, x, y)
        if known is not None and not np.isnan(known):
            return best
        return self.select(node.dtype, lanes, self.emit(f"fcmp uno {kind} {x}, {x}"), x, best)
