"""A numba type that holds a number for each of `WIDTH` lanes, in the processor's vectors.

Its arithmetic is that of `Lanes`, so no lane can affect another. A `Block` is an array with a
column for each lane, whose rows are read and written as vectors.
"""

import math
import operator
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, register_model

from leishsim.engine import lanes
from leishsim.engine.lanes import Lanes
from leishsim.model.frozen import Floats

WIDTH = 16
Vector = Any  # in annotations: reals or truths, one for each lane
Block = Floats


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, element: Any) -> None:
        super().__init__(name)
        self.llvm = ir.VectorType(element, WIDTH)


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, kind.llvm)


REALS, TRUTHS = _VectorType("reals", ir.DoubleType()), _VectorType("truths", ir.IntType(1))


def new_block(*shape: int) -> Block:
    """Zeros, with the lanes as a last axis. Each row starts a line of the processor's cache."""
    size = math.prod(shape) * WIDTH
    room = np.zeros(size + 8)
    return room[-room.ctypes.data // 8 % 8 :][:size].reshape(*shape, WIDTH)


def on_lanes(returns: Any) -> Callable[[Callable[..., Any]], Any]:
    """Let compiled code call a function of `Lanes`. A plain number is put in every lane."""

    def decorate(function: Callable[..., Any]) -> Any:
        def stand_in(*_arguments: Vector) -> Vector:
            raise NotImplementedError("only compiled code can call this")

        _register(stand_in, function, returns, types.VarArg(types.Any))
        return stand_in

    return decorate


def _register(called: Any, function: Callable[..., Any], returns: Any, *kinds: Any) -> None:
    """Its instructions are written in place, so numba has no further function to compile."""

    class Typing(templates.AbstractTemplate):  # type: ignore[misc]
        key = called

        def generic(self, given: Any, _keywords: Any) -> Any:
            is_ours = len(kinds) == 1 or all(map(isinstance, given, kinds))
            return returns(*given) if is_ours else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.width = WIDTH
        given = zip(values, signature.args, strict=True)
        found = function(*(_as_lanes(context, builder, *each) for each in given))
        if isinstance(found, tuple):
            return context.make_tuple(builder, returns, [x.value for x in found])
        return found.value if isinstance(found, Lanes) else found

    templates.infer_global(called, types.Function(templates.infer(Typing)))
    lower_builtin(called, *kinds)(emit)


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Lanes:
    if isinstance(kind, _VectorType):
        return Lanes(builder, value)
    number, index = context.cast(builder, value, kind, types.float64), ir.IntType(32)
    first = builder.insert_element(REALS.llvm(ir.Undefined), number, index(0))
    return Lanes(builder, builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None)))


def _define(operation: Callable[..., Any], returns: Any, *in_place: Callable[..., Any]) -> None:
    for called in (operation, *in_place):
        for kinds in product((_VectorType, types.Number), repeat=2):
            if _VectorType in kinds:
                _register(called, operation, returns, *kinds)


_define(operator.add, REALS, operator.iadd)
_define(operator.sub, REALS)
_define(operator.mul, REALS)
_define(operator.truediv, REALS)
_define(operator.and_, TRUTHS)
_define(operator.or_, TRUTHS, operator.ior)
for _comparison in (operator.lt, operator.le, operator.gt, operator.ge):
    _define(_comparison, TRUTHS)

filled = on_lanes(REALS)(lambda number: number)
where = on_lanes(REALS)(lanes.where)
in_any = on_lanes(types.boolean)(Lanes.any)
but_not = on_lanes(TRUTHS)(lambda truths, others: truths & ~others)
at_least = on_lanes(REALS)(lambda a, b: lanes.where(a > b, a, b))
at_most = on_lanes(REALS)(lambda a, b: lanes.where(a < b, a, b))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(start, REALS.llvm.as_pointer()), [row])


@intrinsic  # type: ignore[untyped-decorator]
def read(_typing: Any, block: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return REALS(block, row), emit


@intrinsic  # type: ignore[untyped-decorator]
def gather(_typing: Any, values: Any, positions: Any, row: Any) -> Any:
    """`values[positions[row]]`, where `positions` has a column for each lane."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        numbers, places = (
            context.make_array(signature.args[at])(context, builder, given[at]).data
            for at in (0, 1)
        )
        first = builder.mul(
            context.cast(builder, given[2], row, types.int64), ir.IntType(64)(WIDTH)
        )
        found = REALS.llvm(ir.Undefined)
        for lane in range(WIDTH):
            at = builder.load(builder.gep(places, [builder.add(first, first.type(lane))]))
            number = builder.load(builder.gep(numbers, [at]))
            found = builder.insert_element(found, number, ir.IntType(32)(lane))
        return found

    return REALS(values, positions, row), emit


@intrinsic  # type: ignore[untyped-decorator]
def write(_typing: Any, block: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _as_lanes(context, builder, values[2], signature.args[2]).value
        builder.store(vector, _address(context, builder, signature, values), align=8)

    return types.void(block, row, value), emit


@intrinsic  # type: ignore[untyped-decorator]
def add(_typing: Any, block: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        builder.store(builder.fadd(builder.load(address, align=8), values[2]), address, align=8)

    return types.void(block, row, value), emit
