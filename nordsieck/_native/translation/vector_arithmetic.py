"""The operators and the constants of `Vector`s."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.imputils import lower_constant
from numba.extending import typeof_impl

from ..datatypes import DOUBLE, Vector
from ..simd import FUSABLE, broadcast
from .definitions import define
from .numba_types import VectorType


def _arithmetic(opcode: str) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = signature.return_type.lanes
        left, right = (broadcast(builder, v, lanes) if v.type == DOUBLE else v for v in values)
        return getattr(builder, opcode)(left, right, flags=FUSABLE)

    return emit


def _type_arithmetic(*operands: types.Type) -> Any:
    vector = next(operand for operand in operands if isinstance(operand, VectorType))
    return vector(*(vector if operand == vector else types.float64 for operand in operands))


for _opcode, _operators in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv, operator.itruediv),
}.items():
    for _operator in _operators:
        for _pair in (
            (VectorType, VectorType),
            (VectorType, types.Number),
            (types.Number, VectorType),
        ):
            define(_operator, _type_arithmetic, _arithmetic(_opcode), *_pair)


@typeof_impl.register(Vector)
def _type_of_vector(vector: Vector, context: Any) -> VectorType:
    return VectorType(vector.lanes)


@lower_constant(VectorType)
def _vector_constant(context: Any, builder: Any, kind: VectorType, vector: Vector) -> Any:
    return ir.Constant(context.get_value_type(kind), [DOUBLE(value) for value in vector.values])
