"""Arithmetic on vectors, and on the bits of a double.

LLVM does not vectorise loops of 2 to 30 elements usefully, so the kernels spell the vectors
out. They lower to whatever registers the processor has. A product may fuse with a sum; nothing
is reassociated, and infinities and NaN keep their meaning.
"""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from llvmlite import ir

from .datatypes import DOUBLE, INT, INT32, Pack, Packs, Vector
from .emitting import call_symbol
from .kernels import instruction

V = TypeVar("V", bound=Vector)

FUSABLE = ("contract",)
ZERO = Pack()


def _lanes(vector: Any) -> int:
    return int(vector.type.count)


def _shuffle(builder: Any, vector: Any, lanes: Iterable[int]) -> Any:
    """Pick lanes by index; indices past the end pick zero."""
    picked = [INT32(lane) for lane in lanes]
    mask = ir.Constant(ir.VectorType(INT32, len(picked)), picked)
    return builder.shuffle_vector(vector, vector.type(None), mask)


def broadcast(builder: Any, scalar: Any, lanes: int) -> Any:
    single = builder.insert_element(ir.VectorType(scalar.type, lanes)(None), scalar, INT32(0))
    return _shuffle(builder, single, [0] * lanes)


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    while (half := _lanes(vector) // 2) > 0:
        low, high = (_shuffle(builder, vector, range(k, k + half)) for k in (0, half))
        vector = combine(low, high)
    return builder.extract_element(vector, INT32(0))


@instruction
def total(builder: Any, vector: V) -> float:
    """The sum of the lanes, added pairwise."""
    return _fold(builder, vector, builder.fadd)


@instruction
def largest(builder: Any, vector: V) -> float:
    return _fold(
        builder, vector, lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
    )


@instruction
def square(builder: Any, pack: Pack) -> Pack:
    return builder.fmul(pack, pack, flags=FUSABLE)


@instruction
def magnitude(builder: Any, pack: Pack) -> Pack:
    return call_symbol(builder, "llvm.fabs.v4f64", ir.VectorType(DOUBLE, Pack.lanes), pack)


@instruction
def larger(builder: Any, a: V, b: V) -> V:
    """Lane by lane; ``b`` where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@instruction
def smaller(builder: Any, a: V, b: V) -> V:
    """Lane by lane; ``b`` where either is NaN."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@instruction
def where_negative(builder: Any, test: Pack, chosen: Pack, otherwise: Pack) -> Pack:
    zero = broadcast(builder, DOUBLE(0.0), Pack.lanes)
    return builder.select(builder.fcmp_ordered("<", test, zero), chosen, otherwise)


@instruction
def swap_pairs(builder: Any, pack: Pack) -> Pack:
    """Exchange the real and imaginary parts of two complex numbers."""
    return _shuffle(builder, pack, [1, 0, 3, 2])


@instruction
def with_lane(builder: Any, pack: Pack, lane: int, value: float) -> Pack:
    """Replace one lane; a lane outside the pack replaces none."""
    numbers = ir.Constant(ir.VectorType(INT, Pack.lanes), [INT(k) for k in range(Pack.lanes)])
    chosen = builder.icmp_signed("==", numbers, broadcast(builder, lane, Pack.lanes))
    return builder.select(chosen, broadcast(builder, value, Pack.lanes), pack)


@instruction
def move_up(builder: Any, pack: Pack) -> Pack:
    """Move every lane up by one, and put zero in the first."""
    return _shuffle(builder, pack, [Pack.lanes, *range(Pack.lanes - 1)])


@instruction
def bits_of(builder: Any, number: float) -> int:
    return builder.bitcast(number, INT)


@instruction
def from_bits(builder: Any, bits: int) -> float:
    return builder.bitcast(bits, DOUBLE)


@instruction
def power_of_two_below(builder: Any, number: float) -> float:
    """The greatest that does not exceed a positive number."""
    return builder.bitcast(builder.and_(builder.bitcast(number, INT), INT(0x7FF << 52)), DOUBLE)


@instruction
def gather(builder: Any, vector: Packs, i: int) -> Pack:
    """Load a pack one lane at a time, as a user's function has just stored it.

    The processor forwards a store to a load that lies within it. A load that spans several
    must wait until they, and everything before them, have finished.
    """
    pack = ir.VectorType(DOUBLE, Pack.lanes)(None)
    scalars = builder.bitcast(vector, DOUBLE.as_pointer())
    for lane in range(Pack.lanes):
        address = builder.gep(scalars, [builder.add(builder.mul(i, INT(Pack.lanes)), INT(lane))])
        # An atomic load is an ordinary one that LLVM will not merge with its neighbours.
        pack = builder.insert_element(
            pack, builder.load_atomic(address, "unordered", 8), INT32(lane)
        )
    return pack
