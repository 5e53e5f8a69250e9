"""A component must not cross zero where f does not carry it across.

When a substrate runs out, the equations often have a smooth solution that goes on below zero, and
no error test can tell it from the true one, which turns a corner. So the first time that a
component changes sign, f is evaluated with that component just short of zero.

The state keeps an interval for each component: around zero until it has a sign, then unbounded on
that side, and on both once f has carried it across.
"""

import math

from ..._equations.interface import times_mass
from ..._native.datatypes import Doubles, Packs
from ..._native.kernels import cold_kernel, kernel
from ..._native.simd import ZERO, larger, largest
from ..._native.vectors import copy, irregular, norm
from ..core.codes import Family, Verdict
from ..core.history import row
from ..core.rhs import evaluate_aside
from ..core.state import State
from ..methods.branches import has_changed_branch, is_check_due

# f is asked this part of the motion short of zero. Any nearer, x/(exp(x) − 1) could raise an error.
BESIDE_ZERO = 1e-9
LEAST_MOTION = 1e3  # times atol, is what a shorter motion counts as
FURTHER = 4.0  # times as far from zero, f is asked again
LEVEL = 0.9  # the part of that f which remains, unless it is falling to zero with the component
CARRYING = 1e-3  # the least part of its motion that f must give a component at zero
SINGULAR, RISING = 1e4, 3.5  # at a pole: h·f there, over the step's motion; and over that other f
ROUNDS = 3  # of questions in a step, since one component may carry the next
SAME = 1e-6  # a relative difference
CLIPPED = 2.0  # times its atol, is the most by which a component is put back to zero


@kernel
def _is_outside(s: State, y: Doubles, k: int) -> bool:
    return y[k] < s.signs.low.scalars[k] or y[k] > s.signs.high.scalars[k]


@kernel
def _set_interval(s: State, k: int, low: float, high: float) -> None:
    s.signs.low.scalars[k], s.signs.high.scalars[k] = low, high


@kernel
def _adopt_sign(s: State, k: int, y: float, noise: float) -> None:
    _set_interval(s, k, -math.inf if y < -noise else -noise, math.inf if y > noise else noise)


@kernel
def _count_crossings(s: State) -> int:
    """Leave outside their intervals only the components that have lost a sign that they had."""
    last, y, count = row(s, 0).scalars, s.trial.y.scalars, 0
    for k in range(s.n):
        noise = s.history.least_atol.scalars[k]
        if _is_outside(s, last, k):  # it was put there, at the start or by a jump
            _adopt_sign(s, k, last[k], noise)
        if _is_outside(s, y, k) and s.signs.high.scalars[k] - s.signs.low.scalars[k] < math.inf:
            _adopt_sign(s, k, y[k], noise)
        count += _is_outside(s, y, k)
    return count


@kernel
def _solve_lone_rows(s: State, f: Doubles) -> None:
    """With constraints, f gives y_k' only where row k of M has no other entry. Zero says nothing.

    Two products with M show such rows: each multiplies both vectors by the same number.
    """
    vector, diagonal, implicit = s.trial.update, s.trial.projected.scalars, s.equations.implicit
    for turn in range(2):
        for k in range(s.n):
            vector.scalars[k] = (2.0 + irregular(k + turn * s.n)) / s.history.weights.scalars[k]
        product = times_mass(s.equations, vector).scalars
        for k in range(s.n):
            ratio = product[k] / vector.scalars[k]
            is_lone = turn == 0 or abs(ratio - diagonal[k]) < SAME * abs(ratio)
            diagonal[k] = ratio if is_lone and s.history.algebraic.scalars[k] == 0.0 else 0.0
    for k in range(s.n):
        held = implicit.slope_at_point.scalars[k] if implicit else 0.0
        f[k] = held + f[k] / diagonal[k] if diagonal[k] != 0.0 else 0.0


@kernel
def _slope_beside_zero(s: State, multiple: float) -> Packs:
    """With all those components just short of zero."""
    trial, last, y = s.trial, row(s, 0).scalars, s.trial.y.scalars
    copy(trial.y, trial.argument, s.block_packs)
    for k in range(s.n):
        if _is_outside(s, y, k):
            small = LEAST_MOTION * s.settings.atol.scalars[k]
            distance = multiple * BESIDE_ZERO * max(abs(y[k] - last[k]), small)
            trial.argument.scalars[k] = -math.copysign(distance, y[k])
    slope = evaluate_aside(s, trial.t, True)
    if s.equations.has_constraints:
        _solve_lone_rows(s, slope.scalars)
    return slope


@kernel
def _is_singular(s: State, slope: Doubles, k: int, motion: float) -> bool:
    return abs(s.trial.h * slope[k]) * s.history.weights.scalars[k] > SINGULAR * motion


@kernel
def _release_carried(s: State) -> int:
    """Return how many of them f carries across, or −1 if it has a pole there in another one."""
    trial, last, y = s.trial, row(s, 0).scalars, s.trial.y.scalars
    copy(_slope_beside_zero(s, 1.0), trial.residual, s.block_packs)
    near, motion = trial.residual.scalars, 1.0 + norm(trial.slope, s.history.weights, s.block_packs)
    doubts = released = 0  # there are none if those slopes do not depend on those components
    for k in range(s.n):
        is_outside = _is_outside(s, y, k)
        doubts += near[k] != trial.f.scalars[k] if is_outside else _is_singular(s, near, k, motion)
    far = _slope_beside_zero(s, FURTHER).scalars if doubts > 0 else near
    for k in range(s.n):
        is_rising = abs(near[k]) > RISING * abs(far[k]) and _is_singular(s, near, k, motion)
        if is_rising and not _is_outside(s, y, k):
            return -1
    for k in range(s.n):
        onward = trial.h * near[k] * math.copysign(1.0, y[k])
        is_held = onward <= CARRYING * abs(y[k] - last[k]) or abs(near[k]) < LEVEL * abs(far[k])
        is_resolved = 0.0 < abs(far[k]) < math.inf
        if _is_outside(s, y, k) and not (is_held and is_resolved):
            _set_interval(s, k, -math.inf, math.inf)
            released += 1
    return released


@kernel
def _release_all(s: State) -> None:
    for k in range(s.n):
        if _is_outside(s, s.trial.y.scalars, k):
            _set_interval(s, k, -math.inf, math.inf)


@kernel
def _judge_uncarried(s: State) -> Verdict:
    """Within its atol a component may stray, which keeps sums conserved; beyond, it is stopped."""
    trial, last, y, atol = s.trial, row(s, 0).scalars, s.trial.y.scalars, s.settings.atol.scalars
    trial.crossing = math.inf
    for k in range(s.n):
        if _is_outside(s, y, k):
            had_crossed = last[k] * math.copysign(1.0, y[k]) >= 0.0
            allowed = math.copysign(CLIPPED * atol[k] if had_crossed else atol[k], y[k])
            if abs(y[k]) > abs(allowed):
                trial.crossing = min(trial.crossing, (allowed - last[k]) / (y[k] - last[k]))
    if trial.crossing < math.inf:
        return Verdict.CROSSED
    for k in range(s.n):
        if _is_outside(s, y, k) and abs(y[k]) <= atol[k]:
            _adopt_sign(s, k, -math.copysign(math.inf, y[k]), atol[k])
        elif _is_outside(s, y, k) and s.equations.has_constraints:  # which a clip would break
            _set_interval(s, k, -math.inf, math.inf)
        elif _is_outside(s, y, k):  # from exactly zero, f alone decides which way it goes
            if s.history.family != Family.ADAMS:
                trial.correction.scalars[k] -= y[k]
            y[k], s.control.started = 0.0, False
            _adopt_sign(s, k, 0.0, atol[k])
    return Verdict.PASSED


@kernel
def _may_have_changed_branch(s: State) -> bool:
    """Roots often lie on either side of zero."""
    crossed = 0
    for k in range(s.n):
        crossed += _is_outside(s, s.trial.y.scalars, k) and s.history.algebraic.scalars[k] != 0.0
    return crossed > 0 or is_check_due(s)


@cold_kernel
def _examine(s: State) -> Verdict:
    remaining = _count_crossings(s)
    is_due = s.equations.has_constraints and _may_have_changed_branch(s)
    if is_due and has_changed_branch(s, s.trial.y):
        return Verdict.OFF_BRANCH
    for _ in range(ROUNDS):
        if remaining == 0:
            break
        released = _release_carried(s)
        if released <= 0:
            return Verdict.AT_POLE if released < 0 else _judge_uncarried(s)
        remaining -= released
    _release_all(s)
    return Verdict.PASSED


@kernel
def check(s: State) -> Verdict:
    """For a trial step that has passed its other tests."""
    excess, y = ZERO, s.trial.y
    for i in range(s.block_packs):
        excess = larger(larger(s.signs.low[i] - y[i], y[i] - s.signs.high[i]), excess)
    is_due = largest(excess) > 0.0 or (s.equations.has_constraints and is_check_due(s))
    return _examine(s) if is_due else Verdict.PASSED
