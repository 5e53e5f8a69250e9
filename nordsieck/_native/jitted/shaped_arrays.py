"""States that are not vectors, as a compiled callback is given them and as it returns them.

Only the number of axes is compiled in. Their lengths are data, so one adaptor serves any grid.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic, overload
from numba.np.arrayobj import populate_array

from ..datatypes import INT


@intrinsic
def shaped_view(typing: Any, data: Any, lengths: Any, kind: Any) -> Any:
    """A C-ordered array of this kind on this memory. It takes as many ``lengths`` as it needs."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array_type = signature.return_type
        array = context.make_array(array_type)(context, builder)
        first = builder.bitcast(values[1], INT.as_pointer())
        shape = [builder.load(builder.gep(first, [INT(k)])) for k in range(array_type.ndim)]
        itemsize = INT(array_type.dtype.bitwidth // 8)
        strides = [itemsize]
        for length in reversed(shape):
            strides.insert(0, builder.mul(length, strides[0]))
        pointer = builder.bitcast(values[0], array.data.type)
        populate_array(array, pointer, shape, strides[1:], itemsize, meminfo=None)
        return array._getvalue()

    return kind.instance_type(data, lengths, kind), emit


def depth(result: Any) -> int:
    """The number of axes in a type of number, array or nested sequence."""
    if isinstance(result, types.Array):
        return int(result.ndim)
    if isinstance(result, types.BaseTuple):
        return 1 + max(map(depth, result), default=0)
    return 1 + depth(result.dtype) if isinstance(result, types.List | types.ListType) else 0


def fill(out: Any, result: Any) -> bool:
    """Copy an array or a nested sequence into an array. False unless it has just that shape."""
    raise NotImplementedError


@overload(fill, strict=False)
def _fill_for(out: Any, result: Any) -> Callable[..., bool]:
    def from_array(out: Any, result: Any) -> bool:
        if result.shape != out.shape:
            return False
        for i, value in enumerate(result.flat):
            out.flat[i] = value
        return True

    def from_numbers(out: Any, result: Any) -> bool:
        if len(result) != len(out):
            return False
        for i in range(len(out)):
            out[i] = result[i]
        return True

    def from_rows(out: Any, result: Any) -> bool:
        fits = len(result) == len(out)
        for i in range(len(out)):
            fits = fits and fill(out[i], result[i])
        return fits

    def from_mixed(out: Any, result: Any) -> bool:
        return len(result) == len(out) and fill(out[:1], result[:1]) and fill(out[1:], result[1:])

    if depth(result) != out.ndim:
        return lambda out, result: False
    if isinstance(result, types.Array):
        return from_array
    if isinstance(result, types.Tuple | types.NamedTuple):
        return from_mixed if len(result) else lambda out, result: False
    return from_numbers if out.ndim == 1 else from_rows


def shape_of(result: Any) -> Any:
    """That of an array; None for a sequence, which may have none."""


@overload(shape_of, strict=False)
def _shape_for(result: Any) -> Callable[..., Any]:
    return (lambda result: result.shape) if isinstance(result, types.Array) else lambda result: None
