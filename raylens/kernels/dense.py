"""A dense layer with ReLU, for matrices so small that BLAS spends as long on packing as on arithmetic.

At the policy's sizes, np.dot and a ReLU in Numba take 1.5 times as long (benchmarks/own_code.py).
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from raylens.kernels.jit import kernel

LANES = 16  # LLVM splits a vector of them where the processor's are shorter
ROWS = 6  # their running sums fit in the registers of AVX2 and of NEON


@intrinsic
def _tile(
    typing: Any, weights: Any, bias: Any, inputs: Any, out: Any, row: Any, column: Any, floor: Any
) -> Any:
    """ROWS × LANES of the layer's output. Written in LLVM's terms, as Numba keeps no array in registers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kinds, vector = signature.args, ir.VectorType(ir.FloatType(), LANES)
        arrays = [context.make_array(kinds[n])(context, builder, arguments[n]) for n in range(4)]
        height, depth = cgutils.unpack_tuple(builder, arrays[0].shape)
        top, left, least = arguments[4:]
        last, zero = builder.sub(height, height.type(1)), vector(None)

        def place(array: int, *index: Any) -> Any:
            return cgutils.get_item_pointer(context, builder, kinds[array], arrays[array], index)

        def lanes(array: int, index: Any) -> Any:
            return builder.bitcast(place(array, index, left), vector.as_pointer())

        def repeated(value: Any) -> Any:
            one = builder.insert_element(zero, value, ir.IntType(32)(0))
            return builder.shuffle_vector(one, zero, ir.VectorType(ir.IntType(32), LANES)(None))

        def spread(array: int, *index: Any) -> Any:
            return repeated(builder.load(place(array, *index)))

        wanted = [builder.add(top, top.type(n)) for n in range(ROWS)]
        rows = [builder.select(builder.icmp_signed("<", j, last), j, last) for j in wanted]
        starts = [spread(1, j) if kinds[1].ndim == 1 else builder.load(lanes(1, j), align=4) for j in rows]
        sums = [cgutils.alloca_once_value(builder, start) for start in starts]
        with cgutils.for_range(builder, depth) as loop:
            values = builder.load(lanes(2, loop.index), align=4)
            for j, total in zip(rows, sums, strict=True):
                product = builder.fmul(spread(0, j, loop.index), values, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        for j, total in zip(rows, sums, strict=True):
            unit, lowest = builder.load(total), repeated(least)
            unit = builder.select(builder.fcmp_ordered(">", unit, lowest), unit, lowest)
            builder.store(unit, lanes(3, j), align=4)

    if all(array.dtype == types.float32 and array.layout == "C" for array in (weights, bias, inputs, out)):
        return types.void(weights, bias, inputs, out, types.intp, types.intp, types.float32), emit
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
