"""Arithmetic on lanes. Each has its own order and its own fate, so every choice is a selection."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ..._engine.control.step_and_order import log_from_bits
from ..core import nodes
from ..core.nodes import Operation, Real, either, select


def _high_bits(x: Any) -> Any:
    return x.view(np.uint64) >> np.uint64(12)


high_bits = Operation("high_bits", _high_bits)  # all but the last 12, as a whole number
power_of_two = Operation("power_of_two", np.exp2)  # for a whole number in the normal range
# Forms that are never fused into a multiply-add. On some processors either side could start one.
ROUNDED = {
    nodes.add: Operation("rounded_sum", np.add),
    nodes.subtract: Operation("rounded_difference", np.subtract),
    nodes.multiply: Operation("rounded_product", np.multiply),
}


def larger(a: Real, b: Real) -> Real:
    """``b`` where either is NaN."""
    return select(a > b, a, b)


def smaller(a: Real, b: Real) -> Real:
    """``b`` where either is NaN."""
    return select(a < b, a, b)


def any_of(tests: Iterable[Real]) -> Real:
    return reduce(either, tests, False)


def pick(order: Real, values: Sequence[Real]) -> Real:
    """The first of the values is for order 1, and the last for any order from its own up."""
    chosen = values[0]
    for k, value in enumerate(values[1:], 2):
        chosen = select(order >= k, value, chosen)
    return chosen


def moved(y: Sequence[Real], factor: Real, change: Sequence[Real]) -> list[Real]:
    return [a + factor * b for a, b in zip(y, change, strict=True)]


def inner(a: Sequence[Real], b: Sequence[Real]) -> Real:
    return sum(x * y for x, y in zip(a, b, strict=True))


def log_of_root(squared: Real) -> Real:
    return log_from_bits(high_bits(squared), 2.0**12)
