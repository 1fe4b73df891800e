"""Vectors with one lane for each replicate. Arithmetic on them writes LLVM instructions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import add, and_, ge, gt, mul, neg, or_
from typing import Any

from llvmlite import ir

from leishsim.model.arithmetic import ROUNDING_ERROR, folded
from leishsim.model.expression import Algebra


class Builder(ir.IRBuilder):  # type: ignore[misc]
    """Writes a function on vectors of `width` lanes."""

    def __init__(self, block: Any, width: int) -> None:
        super().__init__(block)
        self.width = width


@dataclass(frozen=True, eq=False)
class Lanes:
    """Doubles, 64-bit words or truths. A plain number beside one is put in every lane.

    The compiler may not fuse or reorder anything, so every processor gives the same bits.
    """

    builder: Any
    value: Any

    @property
    def is_real(self) -> bool:
        return bool(self.value.type.element == ir.DoubleType())

    def like(self, other: Lanes | float) -> Lanes:
        if isinstance(other, Lanes):
            return other
        number = float(other) if self.is_real else other
        return Lanes(self.builder, ir.Constant(self.value.type, [number] * self.builder.width))

    def _emit(self, instruction: str, other: Lanes | float, *leading: str) -> Lanes:
        emit = getattr(self.builder, instruction)
        return Lanes(self.builder, emit(*leading, self.value, self.like(other).value))

    def __add__(self, other: Lanes | float) -> Lanes:
        return self._emit("fadd" if self.is_real else "add", other)

    def __sub__(self, other: Lanes | float) -> Lanes:
        return self._emit("fsub" if self.is_real else "sub", other)

    def __mul__(self, other: Lanes | float) -> Lanes:
        return self._emit("fmul", other)

    def __truediv__(self, other: Lanes | float) -> Lanes:
        return self._emit("fdiv", other)

    def __neg__(self) -> Lanes:
        return Lanes(self.builder, self.builder.fneg(self.value))

    def __lt__(self, other: Lanes | float) -> Lanes:
        return self._emit("fcmp_ordered", other, "<")

    def __le__(self, other: Lanes | float) -> Lanes:
        return self._emit("fcmp_ordered", other, "<=")

    def __gt__(self, other: Lanes | float) -> Lanes:
        return self._emit("fcmp_ordered", other, ">")

    def __ge__(self, other: Lanes | float) -> Lanes:
        return self._emit("fcmp_ordered", other, ">=")

    def equals(self, other: Lanes | float) -> Lanes:
        return self._emit("fcmp_ordered", other, "==")

    def __and__(self, other: Lanes | int) -> Lanes:
        return self._emit("and_", other)

    def __or__(self, other: Lanes | int) -> Lanes:
        return self._emit("or_", other)

    def __xor__(self, other: Lanes | int) -> Lanes:
        return self._emit("xor", other)

    def __invert__(self) -> Lanes:
        return self ^ 1  # of truths only

    def __lshift__(self, places: int) -> Lanes:
        return self._emit("shl", places)

    def __rshift__(self, places: int) -> Lanes:
        return self._emit("lshr", places)

    def as_reals(self) -> Lanes:
        """The same bits, read as doubles."""
        return self._read_as(ir.DoubleType())

    def as_words(self) -> Lanes:
        return self._read_as(ir.IntType(64))

    def _read_as(self, element: Any) -> Lanes:
        kind = ir.VectorType(element, self.builder.width)
        return Lanes(self.builder, self.builder.bitcast(self.value, kind))

    def any(self) -> Any:
        packed = self.builder.bitcast(self.value, ir.IntType(self.builder.width))
        return self.builder.icmp_unsigned("!=", packed, packed.type(0))


def words(builder: Any, bits: int) -> Lanes:
    return Lanes(
        builder, ir.Constant(ir.VectorType(ir.IntType(64), builder.width), [bits] * builder.width)
    )


def reals(builder: Any, number: float) -> Lanes:
    kind = ir.VectorType(ir.DoubleType(), builder.width)
    return Lanes(builder, ir.Constant(kind, [float(number)] * builder.width))


def where(truths: Lanes, if_true: Lanes | float, if_false: Lanes | float) -> Lanes:
    builder = truths.builder
    first, second = (x if isinstance(x, Lanes) else reals(builder, x) for x in (if_true, if_false))
    return Lanes(builder, builder.select(truths.value, first.value, second.value))


def _intrinsic(name: str) -> Callable[..., Lanes]:
    def call(*operands: Lanes) -> Lanes:
        builder, kind = operands[0].builder, operands[0].value.type
        full_name = f"llvm.{name}.v{builder.width}f64"
        function = builder.module.globals.get(full_name) or ir.Function(
            builder.module, ir.FunctionType(kind, [kind] * len(operands)), full_name
        )
        return Lanes(builder, builder.call(function, [operand.value for operand in operands]))

    return call


square_root, nearest = _intrinsic("sqrt"), _intrinsic("rint")


def multiply_add(first: Lanes, second: Lanes | float, addend: Lanes | float) -> Lanes:
    """With one rounding. A processor that has no such instruction computes the same, slowly."""
    return _intrinsic("fma")(first, first.like(second), first.like(addend))


def lane_algebra(builder: Any) -> Algebra[Lanes]:
    """The rules of `leishsim.model.arithmetic`, for lanes."""
    return Algebra(
        lambda number: reals(builder, number),
        {
            "+": folded(add),
            "*": folded(mul),
            "/": lambda top, bottom: where(top.equals(0), 0, top / bottom),
            "neg": neg,
            "^": _intrinsic("pow"),
            **{name: _intrinsic(name) for name in ("exp", "log", "sqrt", "sin", "cos")},
            "min": folded(lambda a, b: where((a <= b) | ~a.equals(a), a, b)),
            "max": folded(lambda a, b: where((a >= b) | ~a.equals(a), a, b)),
            "each": lambda count, rate: where(count.equals(0), 0, rate),
            "checked": lambda rate: where(
                rate >= 0, rate, where(rate >= -ROUNDING_ERROR, 0, math.nan)
            ),
            ">=": ge,
            ">": gt,
            "and": folded(and_),
            "or": folded(or_),
        },
    )


class Workspace:
    """Rows of lanes, inside a new function that takes their address."""

    def __init__(self, module: Any, name: str, width: int) -> None:
        rows = ir.VectorType(ir.DoubleType(), width).as_pointer()
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), [rows]), name)
        self.builder = Builder(function.append_basic_block(), width)
        self._alignment = min(8 * width, 64)
        self.algebra = lane_algebra(self.builder)
        self._start = function.args[0]

    def __getitem__(self, position: int) -> Lanes:
        return Lanes(
            self.builder, self.builder.load(self._address(position), align=self._alignment)
        )

    def __setitem__(self, position: int, lanes: Lanes) -> None:
        self.builder.store(lanes.as_reals().value, self._address(position), align=self._alignment)

    def named(self, names: Sequence[str], first: int) -> dict[str, Lanes]:
        return {name: self[first + offset] for offset, name in enumerate(names)}

    def _address(self, position: int) -> Any:
        return self.builder.gep(self._start, [ir.IntType(64)(position)])
