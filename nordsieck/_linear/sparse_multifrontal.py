"""The multifrontal method, for factors that fill in.

Consecutive columns with the same rows below them form a supernode, or *node*. Each node gathers its
entries and its children's update matrices into a dense front, eliminates its own unknowns, and
leaves the rest on a stack as its own update matrix.
"""

from .._equations.matrix import iteration_entry
from .._native.datatypes import Doubles, Ints, Pack, Packs
from .._native.kernels import entry_point, kernel
from .._native.simd import ZERO, total
from .sparse_fronts import eliminate, subtract_multiple
from .sparse_lu import Sparse, is_safe

LANES = Pack.lanes


class Multifrontal(Sparse):
    nodes: int
    first_pivot: Ints  # of each node
    children: Ints  # how many
    below_starts: Ints
    below: Ints  # the later rows and columns that a node touches
    entry_starts: Ints
    entries: Ints  # for each of a node's entries: its index in values, and its place in the front
    factor_starts: Ints
    factors: Doubles  # for each node: its columns of the front, then the rest of its rows
    front: Doubles
    stack: Doubles
    waiting: Ints  # the nodes whose update matrices are on the stack
    place: Ints  # in the present front, of each row
    gemm_address: int


@kernel
def _shape(system: Multifrontal, node: int) -> tuple[int, int, int, Ints]:
    """Its first pivot, its number of pivots, the number of rows below them, and those rows."""
    first, start = system.first_pivot[node], system.below_starts[node]
    rest = system.below_starts[node + 1] - start
    return first, system.first_pivot[node + 1] - first, rest, system.below + start


@kernel
def _open_front(system: Multifrontal, node: int) -> None:
    first, pivots, rest, below = _shape(system, node)
    for i in range((pivots + rest) ** 2):
        system.front[i] = 0.0
    for i in range(pivots):
        system.place[first + i] = i
    for i in range(rest):
        system.place[below[i]] = pivots + i
    for p in range(system.entry_starts[node], system.entry_starts[node + 1]):
        entry = iteration_entry(system.jacobian, system.gamma, system.entries[2 * p], False)
        system.front[system.entries[2 * p + 1]] = entry


@kernel
def _extend_add(system: Multifrontal, child: int, size: int, top: int) -> int:
    """Take the child's update matrix off the stack, and return the new top."""
    _, _, rest, below = _shape(system, child)
    top -= rest * rest
    for j in range(rest):
        column, update = system.front + system.place[below[j]] * size, system.stack + top + j * rest
        for i in range(rest):
            column[system.place[below[i]]] += update[i]
    return top


@kernel
def _close_front(system: Multifrontal, node: int, top: int) -> int:
    _, pivots, rest, _ = _shape(system, node)
    size, kept = pivots + rest, system.factors + system.factor_starts[node]
    for i in range(size * pivots):
        kept[i] = system.front[i]
    for j in range(rest):
        column = system.front + (pivots + j) * size
        for k in range(pivots):
            kept[size * pivots + k * rest + j] = column[k]
        for i in range(rest):
            system.stack[top + j * rest + i] = column[pivots + i]
    return top + rest * rest


@kernel
def _largest_entry(system: Multifrontal) -> float:
    largest = 0.0
    for p in range(system.jacobian.starts[system.n]):
        largest = max(largest, abs(iteration_entry(system.jacobian, system.gamma, p, False)))
    return largest


@kernel
def _largest_pivot(front: Doubles, size: int, pivots: int) -> float:
    least_reciprocal = abs(front[0])
    for k in range(1, pivots):
        least_reciprocal = min(least_reciprocal, abs(front[k * (size + 1)]))
    return 1.0 / least_reciprocal


@entry_point
def refactor(system: Multifrontal, is_fresh: bool) -> bool:
    top = waiting = 0
    largest = _largest_entry(system)
    for node in range(system.nodes):
        _, pivots, rest, _ = _shape(system, node)
        _open_front(system, node)
        for _child in range(system.children[node]):
            waiting -= 1
            top = _extend_add(system, system.waiting[waiting], pivots + rest, top)
        growth = eliminate(system.front, pivots + rest, pivots, system.gemm_address)
        growth += _largest_pivot(system.front, pivots + rest, pivots) / largest
        if not is_safe(growth, is_fresh):
            return False
        top = _close_front(system, node, top)
        system.waiting[waiting] = node
        waiting += 1
    return True


@kernel
def _dot(a: Doubles, b: Doubles, count: int) -> float:
    whole, products = count // LANES, ZERO
    for i in range(whole):
        products += a.packs[i] * b.packs[i]
    result = total(products)
    for i in range(whole * LANES, count):
        result += a[i] * b[i]
    return result


@kernel
def _forward(system: Multifrontal, node: int) -> None:
    first, pivots, rest, below = _shape(system, node)
    size, kept = pivots + rest, system.factors + system.factor_starts[node]
    own, change = system.work + first, system.front
    for k in range(pivots):
        for i in range(k + 1, pivots):
            own[i] -= kept[k * size + i] * own[k]
    for i in range(rest):
        change[i] = kept[pivots + i] * -own[0]
    for k in range(1, pivots):
        subtract_multiple(change, kept + (k * size + pivots), own[k], rest)
    for i in range(rest):
        system.work[below[i]] += change[i]


@kernel
def _backward(system: Multifrontal, node: int) -> None:
    first, pivots, rest, below = _shape(system, node)
    size, kept = pivots + rest, system.factors + system.factor_starts[node]
    own, known = system.work + first, system.front
    for i in range(rest):
        known[i] = system.work[below[i]]
    for k in range(pivots):
        own[k] -= _dot(kept + (size * pivots + k * rest), known, rest)
    for k in range(pivots - 1, -1, -1):
        value = own[k] = own[k] * kept[k * size + k]
        for i in range(k):
            own[i] -= kept[k * size + i] * value


@entry_point
def solve(system: Multifrontal, b: Packs, x: Packs) -> bool:
    for i in range(system.n):
        system.work[system.row_position[i]] = b.scalars[i]
    for node in range(system.nodes):
        _forward(system, node)
    for node in range(system.nodes - 1, -1, -1):
        _backward(system, node)
    for j in range(system.n):
        x.scalars[j] = system.work[system.column_position[j]]
    return True
