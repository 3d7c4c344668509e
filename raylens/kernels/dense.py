"""Dense layers and products, for matrices so small that BLAS spends as long on packing as on arithmetic.

At the policy's sizes, np.dot and a ReLU in Numba take 1.5 times as long (benchmarks/own_code.py).
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from raylens.kernels.jit import kernel

LANES = 16  # of float32. LLVM splits a vector of them where the processor's are shorter
DOUBLE_LANES = LANES // 2  # of float64
ROWS = 6  # their running sums fit in the registers of AVX2 and of NEON


@intrinsic
def _tile(
    typing: Any, weights: Any, bias: Any, inputs: Any, out: Any, row: Any, column: Any, floor: Any
) -> Any:
    """ROWS vectors of the layer's output. Written in LLVM's terms, as Numba keeps no array in registers.

    The bias and the floor may be None.
    """
    number, width = out.dtype, LANES if out.dtype == types.float32 else DOUBLE_LANES
    biased, floored = bias != types.none, floor != types.none

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kinds, vector = signature.args, ir.VectorType(context.get_value_type(number), width)
        given = (0, 1, 2, 3) if biased else (0, 2, 3)
        arrays = {n: context.make_array(kinds[n])(context, builder, arguments[n]) for n in given}
        height, depth = cgutils.unpack_tuple(builder, arrays[0].shape)
        top, left, least = arguments[4:]
        last, zero = builder.sub(height, height.type(1)), vector(None)

        def place(array: int, *index: Any) -> Any:
            return cgutils.get_item_pointer(context, builder, kinds[array], arrays[array], index)

        def lanes(array: int, index: Any) -> Any:
            return builder.bitcast(place(array, index, left), vector.as_pointer())

        def repeated(value: Any) -> Any:
            one = builder.insert_element(zero, value, ir.IntType(32)(0))
            return builder.shuffle_vector(one, zero, ir.VectorType(ir.IntType(32), width)(None))

        def spread(array: int, *index: Any) -> Any:
            return repeated(builder.load(place(array, *index)))

        def start(row: Any) -> Any:
            if not biased:
                return zero
            return spread(1, row) if bias.ndim == 1 else builder.load(lanes(1, row), align=4)

        wanted = [builder.add(top, top.type(n)) for n in range(ROWS)]
        rows = [builder.select(builder.icmp_signed("<", j, last), j, last) for j in wanted]
        sums = [cgutils.alloca_once_value(builder, start(j)) for j in rows]
        with cgutils.for_range(builder, depth) as loop:
            values = builder.load(lanes(2, loop.index), align=4)
            for j, total in zip(rows, sums, strict=True):
                product = builder.fmul(spread(0, j, loop.index), values, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for j, total in zip(rows, sums, strict=True):
            unit = builder.load(total)
            if floored:
                lowest = repeated(least)
                unit = builder.select(builder.fcmp_ordered(">", unit, lowest), unit, lowest)
            builder.store(unit, lanes(3, j), align=4)

    by_rows = (inputs, out, bias) if biased else (inputs, out)
    alike = all(array.dtype == number for array in (weights, *by_rows))
    if alike and isinstance(number, types.Float) and all(array.layout == "C" for array in by_rows):
        floor = number if floored else floor
        return types.void(weights, bias, inputs, out, types.intp, types.intp, floor), emit
    return None


@kernel
def _layer(weights: np.ndarray, bias: np.ndarray, inputs: np.ndarray, out: np.ndarray, floor: float) -> None:
    for row in range(0, len(weights), ROWS):
        for column in range(0, out.shape[1], LANES):
            _tile(weights, bias, inputs, out, row, column, floor)  # type: ignore[call-arg]


@kernel
def dense(weights: np.ndarray, bias: np.ndarray, inputs: np.ndarray, out: np.ndarray) -> None:
    """out = max(weights @ inputs + bias, 0), in float32.

    The number of columns is a multiple of LANES. The bias is one column, or has the shape of `out`.
    """
    _layer(weights, bias, inputs, out, 0.0)


@kernel
def linear(weights: np.ndarray, bias: np.ndarray, inputs: np.ndarray, out: np.ndarray) -> None:
    """`dense` without the ReLU."""
    _layer(weights, bias, inputs, out, -np.inf)


@kernel
def real_product(a: np.ndarray, b: np.ndarray, out: np.ndarray, upper: bool) -> None:
    """out = a @ b, in float64 and of any size. With `upper`, entries below the diagonal may be left out."""
    columns = out.shape[1]
    if columns < DOUBLE_LANES:
        for i in range(len(out)):
            for k in range(columns):
                total = 0.0
                for j in range(len(b)):
                    total += a[i, j] * b[j, k]
                out[i, k] = total
        return
    for row in range(0, len(out), ROWS):
        for column in range(row if upper else 0, columns, DOUBLE_LANES):
            left = min(column, columns - DOUBLE_LANES)  # the last tile may overlap the one before
            _tile(a, None, b, out, row, left, None)  # type: ignore[call-arg]


@kernel
def product_on_columns(a: np.ndarray, b: np.ndarray, out: np.ndarray, first: int, end: int) -> None:
    """out = a @ b from the column `first` to `end`. Both b and out have DOUBLE_LANES spare columns there."""
    for row in range(0, len(a), ROWS):
        for column in range(first, end, DOUBLE_LANES):
            _tile(a, None, b, out, row, column, None)  # type: ignore[call-arg]
