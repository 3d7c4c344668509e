"""Arrays of zeros that cost no time to compile. `np.zeros` takes three functions for each shape and type."""

from typing import Any

from numba.core import cgutils, imputils, types
from numba.extending import intrinsic


def _cleared(typing: Any, array: Any) -> Any:
    """Fill a contiguous array with zeros, and return it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        fields = context.make_array(array)(context, builder, arguments[0])
        cgutils.memset(builder, fields.data, builder.mul(fields.itemsize, fields.nitems), 0)
        return imputils.impl_ret_borrowed(context, builder, array, arguments[0])

    return (array(array), emit) if isinstance(array, types.Array) and array.layout == "C" else None


cleared: Any = intrinsic(_cleared)
