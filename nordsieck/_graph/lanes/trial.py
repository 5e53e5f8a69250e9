"""What the two families share in an attempt: its place in time, the prediction and the norm."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

from ..._engine.core.clock import STRETCH
from ..._engine.core.codes import Family
from ..._engine.core.polynomials import expand, extrapolate
from ..._engine.core.weights import PEAK_SHARE, SIGNIFICANCE
from ..._engine.lanes.slots import FIRST_AGE, Row, Slot, first_slot
from ..._native.datatypes import Pack, Table
from ..core import nodes
from ..core.nodes import Graph, Real, select
from .values import inner, larger, pick, smaller

Changes = dict[int, Real]  # the new values of slots


class Form(NamedTuple):
    """All that the code of a step depends on, besides f."""

    family: Family
    highest: int  # order
    direction: float


class Trial:
    def __init__(self, graph: Graph, form: Form, n: int) -> None:
        self._graph, self.n = graph, n
        self.family, self.highest, self.direction = form
        self.order = self[Slot.ORDER]
        q = self.order
        common = 1.0 / (q * (q + 1.0) * (q + 2.0))  # a division takes as long as thirty products
        #: Entry k is 1/(q + k).
        self.reciprocals = [common * (q + a) * (q + b) for a, b in ((1, 2), (0, 2), (0, 1))]
        #: For each component, z_0 to z_highest.
        self.columns = [*zip(*(self.row(Row.Z + j) for j in range(form.highest + 1)), strict=True)]
        self._place()
        past = (self[FIRST_AGE + i] + self.h for i in range(1, form.highest + 2))
        self.ages = [0.0, self.h, *past]  # as the history will have them
        self._inverse_xi = [1.0, *(self.h / age for age in self.ages[2:])]

    def __getitem__(self, slot: int) -> Real:
        return self._graph.leaf(nodes.state, int(slot))

    def row(self, row: int) -> list[Real]:
        return [self[first_slot(row, self.n) + k] for k in range(self.n)]

    def _place(self) -> None:
        """On the stop; or halfway to it, rather than leave a sliver."""
        t, longest = self[Slot.T], self[Slot.MAX_STEP]
        h, remaining = smaller(self[Slot.PLANNED], longest), abs(self[Slot.STOP] - t)
        self.lands = remaining <= smaller(STRETCH * h, longest)
        short_of_it = t + self.direction * smaller(h, 0.5 * remaining)
        self.t = select(self.lands, self[Slot.STOP], short_of_it)
        self.t_inside = smaller(larger(self.t, self[Slot.EARLIEST]), self[Slot.LATEST])
        self.h = self.t - t
        self.length, self.ratio = self.direction * self.h, self.h / self[Slot.H]

    def look_up(self, table: Table, order: Real) -> Real:
        return pick(order, table.values[1 : self.highest + 1])

    def inverse_xi(self, beyond: int) -> Real:
        """1/ξ_k for k = q + ``beyond``, or zero if that is 0."""
        return pick(self.order, [0.0, *self._inverse_xi][beyond + 1 :][: self.highest])

    def polynomial(self, lower_by: int) -> list[Real]:
        """Q_k for k = q − ``lower_by``, or 1 if that is negative."""
        factors = enumerate(self._inverse_xi[: max(self.highest - lower_by, 0)], 1 + lower_by)
        return expand(select(self.order >= least, factor, 0.0) for least, factor in factors)

    def predict(self) -> None:
        self.predicted, self.slope, self.weights = [], [], []
        tolerances = map(self.row, (Row.RTOL, Row.ATOL, Row.LEAST_ATOL))
        for column, *own in zip(self.columns, *tolerances, strict=True):
            z: Any = column
            value: Any = {}
            slope: Any = {}
            extrapolate(z, 1, self.ratio, value, slope, self.highest)
            self.predicted.append(value[0])
            self.slope.append(slope[0])
            self.weights.append(self._weight(column[0], value[0], *own))

    def _weight(self, y: Real, y_next: Real, rtol: Real, atol: Real, least_atol: Real) -> Real:
        """With the engine's safeguard for the signs of small components."""
        size = larger(abs(y_next), abs(y))
        own = select(y * y_next < 0.0, abs(y), size)
        guarded = smaller(larger(SIGNIFICANCE * own, least_atol), atol)
        return (1.0 / math.sqrt(self.n)) / (rtol * size + select(own > 0.0, guarded, atol))

    def weighted(self, vector: Sequence[Real]) -> list[Real]:
        return [x * weight for x, weight in zip(vector, self.weights, strict=True)]

    def norm_squared(self, vector: Sequence[Real]) -> Real:
        return inner(self.weighted(vector), self.weighted(vector))

    def error(self, constant: Real, vector: Sequence[Real]) -> tuple[Real, Real]:
        """Its square; and the factor in that which keeps one component from hiding among many."""
        mean, factor = self.norm_squared(vector), 1.0
        if self.n > Pack.lanes:
            peak = reduce(larger, map(abs, self.weighted(vector)))
            factor = larger(PEAK_SHARE.values[self.family] * self.n * peak * peak / mean, 1.0)
        return constant * constant * mean * factor, factor


class Coefficients(NamedTuple):
    """The names here and in `Attempt` are those of the engine's own `Trial`."""

    l: list[Real]
    l_top: Real  # l_q
    error_constant: Real
    lower_constant: Real
    higher_constant: Real
    to_derivative: Real
    per_step: Real  # turns a difference of estimates of D_{q+1} into one of D_{q+2}
    # The polynomials for a change of order, each with its leading coefficient.
    lowering: tuple[list[Real], Real]
    raising: tuple[list[Real], Real]
    longest: list[Real]  # the next step, at orders q − 1, q and q + 1


class Attempt(NamedTuple):
    coefficients: Coefficients
    y: list[Real]
    correction: list[Real]
    error_squared: Real
    peak_factor: Real
    is_doubtful: Real  # whatever its error
    is_hint: Real  # that the other family would be better
    damping: Real = 0.0  # −hλ, for Adams
