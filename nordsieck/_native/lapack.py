"""SciPy's LAPACK, reached through addresses that Python looks up at run time."""

from functools import cache
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import get_cython_function_address

from .datatypes import ADDRESS, BYTE, INT, INT32, Doubles, Ints
from .registry import instruction


@cache
def lapack_address(name: str) -> int:
    return int(get_cython_function_address("scipy.linalg.cython_lapack", name))


def _call_fortran(builder: Any, address: Any, *arguments: Any) -> Any:
    """Pass everything by reference, with a last argument for ``info``, and return that."""

    def reference(value: Any) -> Any:
        if value.type == ADDRESS:
            return value
        narrowed = builder.trunc(value, INT32) if value.type == INT else value
        return builder.bitcast(cgutils.alloca_once_value(builder, narrowed), ADDRESS)

    info = cgutils.alloca_once_value(builder, INT32(0))
    references = [*map(reference, arguments), builder.bitcast(info, ADDRESS)]
    kind = ir.FunctionType(ir.VoidType(), [ADDRESS] * len(references))
    builder.call(builder.inttoptr(address, kind.as_pointer()), references)
    return builder.sext(builder.load(info), INT)


@instruction
def getrf(builder: Any, address: int, n: int, a: Doubles, stride: int, pivots: Ints) -> int:
    """Factor in place; not zero if the matrix is singular."""
    return _call_fortran(builder, address, n, n, a, stride, pivots)


@instruction
def getrs(
    builder: Any, address: int, n: int, a: Doubles, stride: int, pivots: Ints, x: Doubles
) -> int:
    """Solve in place."""
    return _call_fortran(builder, address, BYTE(ord("N")), n, INT(1), a, stride, pivots, x, stride)
