"""SciPy's LAPACK, reached through addresses that Python looks up at run time.

Its integers have 32 bits or 64, as SciPy was built. One code serves both: an integer is passed as
the address of 64 bits, whose low half comes first. The pivots have that room too.
"""

from functools import cache
from typing import Any

from llvmlite import ir
from scipy.linalg import cython_blas, cython_lapack

from ..datatypes import BYTE, DOUBLE, INT, Doubles, Ints
from ..emitting import on_stack
from ..kernels import instruction, kernel
from .capsules import capsule_pointer

_PLAIN = BYTE(ord("N"))  # not transposed


@cache
def lapack_address(name: str) -> int:
    return capsule_pointer((cython_blas if name == "dgemm" else cython_lapack).__pyx_capi__[name])


def _reference(builder: Any, value: Any) -> Any:
    builder.store(value, place := on_stack(builder, value.type))
    return place


def _call_fortran(builder: Any, address: Any, *arguments: Any) -> None:
    """Pass everything by reference."""
    places = [
        a if isinstance(a.type, ir.PointerType) else _reference(builder, a) for a in arguments
    ]
    kind = ir.FunctionType(ir.VoidType(), [place.type for place in places])
    builder.call(builder.inttoptr(address, kind.as_pointer()), places)


def _call_lapack(builder: Any, address: Any, *arguments: Any) -> Any:
    """Add the last argument, ``info``, and return it."""
    info = _reference(builder, INT(0))
    _call_fortran(builder, address, *arguments, info)
    return builder.load(info)


@instruction
def getrf(builder: Any, address: int, n: int, a: Doubles, stride: int, pivots: Ints) -> int:
    """Factor in place; not zero if the matrix is singular."""
    return _call_lapack(builder, address, n, n, a, stride, pivots)


@kernel
def pivot_row(pivots: Ints, k: int) -> int:
    """With which `getrf` exchanged row k, of at least two.

    It counts from 1, so the high half of the first 64 bits is zero only if its integers have 64.
    """
    if pivots[0] >> 32 == 0:
        return pivots[k] - 1
    return (pivots[k >> 1] >> (32 * (k & 1)) & 0xFFFFFFFF) - 1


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
