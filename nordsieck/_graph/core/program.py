"""A graph as a list of instructions and a table of constants, and as the code that runs them."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._native.graphs.lane_code import LaneWriter
from ..._native.graphs.machine_code import Code, Listing, Writer, machine_code
from .nodes import Node, Real, needed_for


class Program:
    """``trap`` is true where the results cannot be used, and Python must be asked."""

    def __init__(self, results: Sequence[Real], trap: Real = False) -> None:
        nodes = needed_for([*results, trap])
        places = {node: k for k, node in enumerate(nodes)}
        constants: dict[tuple[float, float], int] = {}

        def place(x: Real) -> int:
            if type(x) is Node:
                return places[x]
            return ~constants.setdefault((x, math.copysign(1.0, x)), len(constants))

        steps = tuple([(x.op.name, x.detail, *map(place, x.operands)) for x in nodes])
        self.has_trap, self.size = trap is not False, len(results)
        self._listing = Listing(
            steps, tuple(map(place, results)), place(trap) if self.has_trap else None
        )
        self.operations = len(steps)
        self.constants = np.array([value for value, _ in constants], float)

    @cached_property
    def code(self) -> Code:
        return machine_code(Writer, self._listing)

    @cached_property
    def lane_code(self) -> Code:
        return machine_code(LaneWriter, self._listing, self.constants.tobytes())
