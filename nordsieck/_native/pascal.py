"""The Pascal triangle of a Nordsieck step, unrolled for each order and held in registers."""

from typing import Any

from llvmlite import ir

from .datatypes import DOUBLE, INT, Doubles, Pack, Packs
from .memory import element_address, load, store
from .registry import instruction
from .simd import FUSABLE, broadcast

HIGHEST_ORDER = 12

_PACK = ir.VectorType(DOUBLE, Pack.lanes)


@instruction
def shift_column(
    builder: Any, column: Packs, stride: int, order: int, powers: Doubles, l: Doubles, delta: Pack
) -> None:
    """Set z_j ← Σ_k binom(k, j)·powers[k]·z_k + l[j]·delta for j = 1..order, in one pack.

    z_j is ``column[j * stride]``.
    """

    def coefficient(table: Any, j: int) -> Any:
        scalar = load(builder, element_address(builder, table, DOUBLE, INT(j)), DOUBLE)
        return broadcast(builder, scalar, Pack.lanes)

    done = builder.append_basic_block("shifted")
    orders = builder.switch(order, done)
    for q in range(1, HIGHEST_ORDER + 1):
        block = builder.append_basic_block(f"order{q}")
        orders.add_case(INT(q), block)
        builder.position_at_end(block)
        rows = {
            j: element_address(builder, column, _PACK, builder.mul(stride, INT(j)))
            for j in range(1, q + 1)
        }
        z = {j: builder.fmul(load(builder, rows[j], _PACK), coefficient(powers, j)) for j in rows}
        for lowest in range(q):
            for j in range(q - 1, max(lowest, 1) - 1, -1):
                z[j] = builder.fadd(z[j], z[j + 1])
        for j in rows:
            change = builder.fmul(coefficient(l, j), delta, flags=FUSABLE)
            store(builder, rows[j], builder.fadd(z[j], change, flags=FUSABLE))
        builder.branch(done)
    builder.position_at_end(done)
