"""SciPy's LAPACK, reached through addresses that Python looks up at run time."""

from functools import cache
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import get_cython_function_address

from .datatypes import ADDRESS, BYTE, DOUBLE, INT, INT32, Doubles, Ints
from .registry import instruction

_PLAIN = BYTE(ord("N"))  # not transposed


@cache
def lapack_address(name: str) -> int:
    module = "cython_blas" if name == "dgemm" else "cython_lapack"
    return int(get_cython_function_address(f"scipy.linalg.{module}", name))


def _call_fortran(builder: Any, address: Any, *arguments: Any) -> None:
    """Pass everything by reference."""

    def reference(value: Any) -> Any:
        if value.type == ADDRESS:
            return value
        narrowed = builder.trunc(value, INT32) if value.type == INT else value
        return builder.bitcast(cgutils.alloca_once_value(builder, narrowed), ADDRESS)

    kind = ir.FunctionType(ir.VoidType(), [ADDRESS] * len(arguments))
    builder.call(builder.inttoptr(address, kind.as_pointer()), [*map(reference, arguments)])


def _call_lapack(builder: Any, address: Any, *arguments: Any) -> Any:
    """Add the last argument, ``info``, and return it."""
    info = cgutils.alloca_once_value(builder, INT32(0))
    _call_fortran(builder, address, *arguments, builder.bitcast(info, ADDRESS))
    return builder.sext(builder.load(info), INT)


@instruction
def getrf(builder: Any, address: int, n: int, a: Doubles, stride: int, pivots: Ints) -> int:
    """Factor in place; not zero if the matrix is singular."""
    return _call_lapack(builder, address, n, n, a, stride, pivots)


@instruction
def getrs(
    builder: Any, address: int, n: int, a: Doubles, stride: int, pivots: Ints, x: Doubles
) -> int:
    """Solve in place."""
    return _call_lapack(builder, address, _PLAIN, n, INT(1), a, stride, pivots, x, stride)


def _band_stride(builder: Any, lower: Any, upper: Any) -> Any:
    return builder.add(builder.add(lower, lower), builder.add(upper, INT(1)))


@instruction
def gbtrf(
    builder: Any, address: int, n: int, lower: int, upper: int, a: Doubles, pivots: Ints
) -> int:
    """Factor a band in place; not zero if it is singular."""
    stride = _band_stride(builder, lower, upper)
    return _call_lapack(builder, address, n, n, lower, upper, a, stride, pivots)


@instruction
def gbtrs(
    builder: Any, address: int, n: int, lower: int, upper: int, a: Doubles, pivots: Ints, x: Doubles
) -> int:
    """Solve with a band's factors, in place."""
    stride = _band_stride(builder, lower, upper)
    return _call_lapack(builder, address, _PLAIN, n, lower, upper, INT(1), a, stride, pivots, x, n)


@instruction
def subtract_product(
    builder: Any, address: int, n: int, k: int, a: Doubles, b: Doubles, c: Doubles, stride: int
) -> None:
    """c −= a·b by ``dgemm``, where c is n by n and a is n by k."""
    product = _PLAIN, _PLAIN, n, n, k, DOUBLE(-1.0), a, stride, b, stride
    _call_fortran(builder, address, *product, DOUBLE(1.0), c, stride)
