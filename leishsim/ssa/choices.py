"""Random choices among many places: by weights that change, and by weights that are fixed."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray
from scipy import sparse

from leishsim.engine.machine_code import compiled, inlined, inner
from leishsim.model.frozen import Floats

FAN = 16  # the numbers that are compared at once, and so the branches of a node
ALIAS = np.dtype([("threshold", "f8"), ("own", "i4"), ("other", "i4")], align=True)


def tree_levels(leaves: int) -> NDArray[np.int64]:
    """Where each level of a tree of sums starts, from the root to the leaves, and then its end.

    A tree has two rows: each node's weight, and the sum of its elder siblings' weights. The root
    has no siblings, and counts the tree's changes there.
    """
    sizes = [leaves]
    while len(sizes) == 1 or sizes[0] > 1:
        sizes.insert(0, -(-sizes[0] // FAN))
    return np.cumsum([0, *(size + -size % FAN for size in sizes)], dtype=np.int64)


def empty_tree(levels: NDArray[np.int64]) -> Floats:
    return np.zeros((2, levels[-1]))


@inner
def reweigh(tree: Floats, levels: NDArray[np.int64], leaf: int, weight: float) -> None:
    """Each sum above the leaf is made again from its terms, so no rounding error builds up."""
    node = leaf
    for level in range(len(levels) - 2, 0, -1):
        tree[0, levels[level] + node] = weight
        node, weight = node // FAN, 0.0
        first = np.uint64(levels[level] + node * FAN)
        for sibling in range(FAN):
            tree[1, first + np.uint64(sibling)] = weight
            weight += tree[0, first + np.uint64(sibling)]
    tree[0, 0], tree[1, 0] = weight, tree[1, 0] + 1


@inlined
def find_leaf(tree: Floats, levels: NDArray[np.int64], point: float) -> tuple[int, float]:
    """The leaf at a point of the total weight, and how far into it. -1 if rounding passes all."""
    node = 0
    for level in range(1, len(levels) - 1):
        first = levels[level] + node * FAN
        if first >= levels[level + 1]:
            return -1, point
        branch = count_reached(tree[1], first, point) - 1
        point -= tree[1, np.uint64(first + branch)]
        node = node * FAN + branch
    return node, point


@intrinsic  # type: ignore[untyped-decorator]
def count_reached(_typing: Any, values: Any, first: Any, point: Any) -> Any:
    """How many of the `FAN` values from `first` on are at or below the point."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), FAN)
        start = builder.gep(context.make_array(values)(context, builder, args[0]).data, [args[1]])
        loaded = builder.load(builder.bitcast(start, vector.as_pointer()), align=8)
        one = builder.insert_element(vector(ir.Undefined), args[2], ir.IntType(32)(0))
        points = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), FAN)([0] * FAN))
        bits = builder.bitcast(builder.fcmp_ordered("<=", loaded, points), ir.IntType(FAN))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return types.int64(values, types.int64, types.float64), emit


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_typing: Any, values: Any, position: Any) -> Any:
    """Start to bring a value into the processor's cache. Any position is safe."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        start = builder.gep(context.make_array(values)(context, builder, args[0]).data, [args[1]])
        flags = [ir.IntType(32)(flag) for flag in (0, 3, 1)]  # to read, to keep near, data
        kind = ir.FunctionType(ir.VoidType(), [start.type, *(flag.type for flag in flags)])
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind), [start, *flags]
        )

    return types.void(values, types.int64), emit


class AliasTables(NamedTuple):
    """Walker's table for each row of some matrices, from `starts[matrix, row]` to the next row's.

    The field `own` of those cells also lists the row's columns. A matrix `is_even` if each row has
    one weight for all the others. A draw then reads no cell, which would seldom be in the cache.
    """

    starts: NDArray[np.int64]
    cells: NDArray[np.void]
    is_even: NDArray[np.bool_]


def alias_tables(matrices: Sequence[sparse.csr_array], rows: int) -> AliasTables:
    ends = np.cumsum([0, *(matrix.nnz for matrix in matrices)])
    starts, cells = np.zeros((len(matrices), rows + 1), np.int64), np.zeros(ends[-1], ALIAS)
    for at, matrix in enumerate(matrices):
        starts[at], part = ends[at] + matrix.indptr, cells[ends[at] : ends[at + 1]]
        part["threshold"], part["own"], part["other"] = matrix.data, matrix.indices, matrix.indices
        _pair_cells(cells, starts[at], np.zeros(rows, np.int64))
    is_even = [x.nnz == rows * (rows - 1) > 0 and np.ptp(x.data) == 0 for x in matrices]
    return AliasTables(starts, cells, np.array(is_even, bool))


@compiled
def _pair_cells(cells: Any, starts: NDArray[np.int64], stacks: NDArray[np.int64]) -> None:
    """Vose's method. `stacks` has the light cells at its start, and the heavy ones at its end."""
    for origin in range(len(starts) - 1):
        own, total = cells[starts[origin] : starts[origin + 1]], 0.0
        for cell in own:
            total += cell["threshold"]
        light, heavy = 0, len(own)
        for at in range(len(own)):
            own[at]["threshold"] = own[at]["threshold"] / total * len(own)
            if own[at]["threshold"] < 1:
                stacks[light], light = at, light + 1
            else:
                stacks[heavy - 1], heavy = at, heavy - 1
        while light and heavy < len(own):
            filled, giver = own[stacks[light - 1]], own[stacks[heavy]]
            filled["other"] = giver["own"]
            giver["threshold"] = (giver["threshold"] + filled["threshold"]) - 1
            if giver["threshold"] < 1:
                stacks[light - 1], heavy = stacks[heavy], heavy + 1
            else:
                light -= 1


@inlined
def draw_column(tables: AliasTables, matrix: int, origin: int, uniform: float) -> Any:
    """In proportion to the weights of a row, which must have some."""
    first, end = cells_of(tables, matrix, origin)
    point = uniform * (end - first)
    if tables.is_even[matrix]:
        return int(point) + (int(point) >= origin)
    cell = tables.cells[first + int(point)]
    return np.int64(cell["own"] if point - int(point) < cell["threshold"] else cell["other"])


@inlined
def cells_of(tables: AliasTables, matrix: int, origin: int) -> tuple[int, int]:
    """The first, and the one after the last."""
    return tables.starts[matrix, origin], tables.starts[matrix, origin + 1]
