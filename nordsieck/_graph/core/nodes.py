"""The graph: operations on doubles, of which equal ones are merged as they are recorded.

A constant is a plain Python number, and an operation on constants is done at once. A truth value
counts as 0 or 1 wherever a number is needed.
"""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from .limits import MOST_OPERATIONS, too_many

Real = Any  # a `Node` or a constant

# What a node depends on, as bits.
TIME, STATE, PARAMETERS = 1, 2, 4


class Shape(Enum):
    """What interval arithmetic needs to know of a function of one variable."""

    UNKNOWN = auto()
    MONOTONE = auto()
    EVEN = auto()  # and monotone on either side of zero
    STAIRCASE = auto()


@dataclass(eq=False, slots=True)
class Operation:
    name: str  # of an instruction of `_native.graphs.machine_code`, or else of a C function
    evaluate: Callable[..., Any]  # on NumPy's doubles
    #: From the result and the operands to the derivative, or to a tuple with one for each operand.
    partials: Callable[..., Any] | None = None
    shape: Shape = Shape.UNKNOWN
    gives_truth: bool = False

    def __call__(self, *operands: Real) -> Real:
        for operand in operands:
            if type(operand) is Node:
                return operand.graph.node(self, operands)
        result = self.evaluate(*map(np.float64, operands))
        return bool(result) if self.gives_truth else float(result)


class Column(NamedTuple):
    """Doubles in an array that the function has read, whose address is one of the reads."""

    slot: int
    offset: int  # in bytes
    stride: int
    length: int


class Node:
    """Its operators are for our own formulas: they drop a term with a constant factor of zero."""

    __slots__ = "depends", "detail", "graph", "index", "op", "operands"
    depends: int
    detail: Any  # what is fixed about it besides the operation: an index, or a `Column`
    graph: "Graph"
    index: int  # its operands' are lower
    op: Operation
    operands: tuple[Real, ...]

    def __add__(self, other: Real) -> Real:
        if type(other) is not Node and not isinstance(other, float | int):
            return NotImplemented
        return self if other == 0 else self.graph.node(add, (self, other))

    def __mul__(self, other: Real) -> Real:
        if type(other) is not Node:
            if not isinstance(other, float | int):
                return NotImplemented
            if other == 0 or abs(other) == 1:
                return 0.0 if other == 0 else self if other > 0 else -self
        return self.graph.node(multiply, (self, other))

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Real) -> Real:
        if type(other) is not Node and not isinstance(other, float | int):
            return NotImplemented
        return self if other == 0 else self.graph.node(subtract, (self, other))

    def __rsub__(self, other: float) -> Real:
        return -self if other == 0 else subtract(other, self)

    def __truediv__(self, other: Real) -> Real:
        if type(other) is not Node and not isinstance(other, float | int):
            return NotImplemented
        return self if other == 1 else divide(self, other)

    def __rtruediv__(self, other: float) -> Real:
        return divide(other, self)

    def __neg__(self) -> Real:
        return self.operands[0] if self.op is negative else negative(self)

    def __abs__(self) -> Real:
        return absolute(self)

    def __lt__(self, other: Real) -> Real:
        return less(self, other)

    def __le__(self, other: Real) -> Real:
        return less_equal(self, other)

    def __gt__(self, other: Real) -> Real:
        return less(other, self)

    def __ge__(self, other: Real) -> Real:
        return less_equal(other, self)

    def __bool__(self) -> bool:
        raise TypeError("the truth of a value that varies is needed")

    def conjugate(self) -> "Node":
        return self


class Graph:
    def __init__(self) -> None:
        self.nodes: dict[tuple[Any, ...], Node] = {}
        self.limit = MOST_OPERATIONS

    def node(
        self, op: Operation, operands: tuple[Real, ...], detail: Any = None, depends: int = 0
    ) -> Node:
        key = op, operands, detail
        node = self.nodes.get(key)
        if node is None:
            if len(self.nodes) >= self.limit:
                raise too_many("operations", self.limit)
            for operand in operands:
                if type(operand) is Node:
                    depends |= operand.depends
            node = Node()
            node.graph, node.op, node.operands, node.detail = self, op, operands, detail
            node.depends, node.index = depends, len(self.nodes)
            self.nodes[key] = node
        return node

    def leaf(self, op: Operation, detail: Any = None) -> Node:
        return self.node(
            op, (), detail, TIME if op is time else STATE if op is state else PARAMETERS
        )


def needed_for(results: Iterable[Real]) -> list[Node]:
    """These and all that they are computed from, operands first."""
    found = {result for result in results if type(result) is Node}
    waiting = list(found)
    while waiting:
        for operand in waiting.pop().operands:
            if type(operand) is Node and operand not in found:
                found.add(operand)
                waiting.append(operand)
    return sorted(found, key=operator.attrgetter("index"))


def varies(value: Real, on: int = TIME | STATE) -> bool:
    return type(value) is Node and bool(value.depends & on)


def flat(result: Real, *operands: Real) -> tuple[float, ...]:
    """The partial derivatives of a function that is piecewise constant."""
    return (0.0,) * len(operands)


def _test(name: str, evaluate: Callable[..., Any]) -> Operation:
    return Operation(name, evaluate, flat, gives_truth=True)


# The leaves. A scalar has the index of a read as its detail; an element has a slot and an offset.
time, state, scalar, element = (Operation(n, float) for n in ("time", "state", "scalar", "element"))

add = Operation("add", operator.add, lambda r, a, b: (1.0, 1.0))
subtract = Operation("subtract", operator.sub, lambda r, a, b: (1.0, -1.0))
multiply = Operation("multiply", operator.mul, lambda r, a, b: (b, a))
divide: Operation = Operation("divide", operator.truediv, lambda r, a, b: (divide(1.0, b), -r / b))
negative = Operation("negative", operator.neg, lambda r, x: -1.0, Shape.MONOTONE)
absolute = Operation("absolute", abs, lambda r, x: select(x < 0.0, -1.0, 1.0), Shape.EVEN)
less, less_equal = _test("less", operator.lt), _test("less_equal", operator.le)
equal = _test("equal", operator.eq)
negation = _test("negation", np.logical_not)
conjunction, disjunction = _test("conjunction", np.logical_and), _test("disjunction", np.logical_or)
selection = Operation("selection", lambda test, yes, no: yes if test else no)


def truth(x: Real) -> Real:
    if type(x) is not Node:
        return bool(x)
    return x if x.op.gives_truth else negation(equal(x, 0.0))


def negate(x: Real) -> Real:
    x = truth(x)
    return x.operands[0] if type(x) is Node and x.op is negation else negation(x)


def both(a: Real, b: Real) -> Real:
    a, b = truth(a), truth(b)
    if a is False or b is False:
        return False
    return b if a is True or a is b else a if b is True else conjunction(a, b)


def either(a: Real, b: Real) -> Real:
    a, b = truth(a), truth(b)
    if a is True or b is True:
        return True
    return b if a is False or a is b else a if b is False else disjunction(a, b)


def _is_truth(x: Real) -> bool:
    return x.op.gives_truth if type(x) is Node else type(x) is bool


def select(test: Real, yes: Real, no: Real) -> Real:
    test = truth(test)
    if type(test) is not Node:
        return yes if test else no
    if test.op is negation:
        test, yes, no = test.operands[0], no, yes
    if type(yes) is Node and yes.op is selection and yes.operands[0] is test:
        yes = yes.operands[1]
    if type(no) is Node and no.op is selection and no.operands[0] is test:
        no = no.operands[2]
    if yes == no:
        return yes
    if _is_truth(yes) and _is_truth(no):
        if yes is True or no is True:
            return either(test, no) if yes is True else either(negate(test), yes)
        return either(both(test, yes), both(negate(test), no))
    return selection(test, yes, no)
