"""Stiffness detection, and switching between the families. A switch keeps the history array."""

import math

from ..._native.datatypes import Table
from ..._native.kernels import cold_kernel, kernel, shared_kernel
from ..._native.vectors import inner, irregular, norm_squared
from ..core.codes import Family, Verdict
from ..core.history import row, set_order
from ..core.rhs import evaluate_aside
from ..core.state import MAX_ADAMS_ORDER, State
from ..methods.jacobian import forget_jacobian, solve_again
from . import stability_limit
from .step_and_order import DEEPEST_CUT, max_order

# Adams of order q is stable for real λ while −hλ is below entry q, on even steps: it is the
# limit of the pair of Adams-Bashforth of order q and Adams-Moulton of order q + 1, as PECE.
STABLE_RANGE = Table([0.0, 2.0, 2.4, 1.93, 1.41, 1.04, 0.77, 0.58, 0.44, 0.34, 0.26, 0.21, 0.062])
NEAR_THE_LIMIT = 0.4  # a step beyond this part of the range counts as limited by stability
STABLE_SHARE = 0.95  # the next step is kept within this part of it
PLAINLY_STIFF = 2.2  # −hλ
SETUP_SHARE = 0.05  # the part of the cost of a set-up that Adams spends before one is made
SLIGHT_GAIN_SHARE = 4.0  # the same, where the steps of BDF would be longer but hardly cheaper
DAMPED = 0.25  # −hλ
TEST_INTERVAL = 4  # steps
PROBE_INTERVAL = 8  # rejections, between measurements of −hλ at a step that failed
PROBE = 1e-4  # of its correction
VOTES = 2  # consecutive verdicts for BDF that it takes to switch
# What the parasitic solution of a barely stable Adams method puts into z_2 and z_3, in tolerances.
PARASITIC = Table(min(2.0, 2.0 * 0.6 ** (q - 2)) for q in range(MAX_ADAMS_ORDER + 1))
BDF5_CONSTANT = 52.6  # C_5 = 5!/(1 + 1/2 + … + 1/5)
NOMINAL_ERROR = 0.1  # for comparing steps; ADVANTAGE allows for BDF aiming lower
ADVANTAGE = 2.7  # BDF must promise steps this much longer, beyond what they cost more
# BDF can pay only while log2(‖z_2‖⁵/‖z_1‖⁴) is below this.
LOG_PAYING_ERROR = -math.log2(BDF5_CONSTANT / NOMINAL_ERROR * ADVANTAGE**6)
LONGEST_WAIT = 500.0  # steps
FEWEST_REMAINING = 5.0  # Adams steps

LEAST_DWELL = 15  # steps of BDF before Adams is reconsidered; doubled by each short stay
AFTER_HOLD = 200  # the same, if Adams has had to let an oscillation decay
SHORT_STAY = 20  # steps
REVIEW_INTERVAL = 8
LONGEST_REVIEW_INTERVAL = 30
POWER_ITERATIONS = 3
EASY_CALLS = 3  # of fun, in a solve by GMRES; a problem that needs more is stiff
VERY_STIFF = 10.0  # |hλ| beyond which reviews are rare
NONSTIFF = 0.4  # Adams takes over when |hλ| is below this

HELD_STEPS = 30  # of BDF, before MEBDF is tried
FEWEST_FOR_MEBDF = 150  # such steps must remain
MEBDF_TRIAL = 400  # steps, within which it must have damped the oscillation
A_STABLE_BDF, A_STABLE_MEBDF = 2, 3  # past values
MEBDF_COST = 2.0  # of a step, in those of BDF


@kernel
def _size_above_parasitic(s: State, j: int) -> float:
    return max(
        math.sqrt(norm_squared(row(s, j), s.history.weights, s.packs)) - PARASITIC[s.history.order],
        0.0,
    )


@kernel
def _bdf_error(s: State) -> float:
    """The error that BDF of order 5 would make at this step, over the nominal one.

    At Adams's stability limit, a parasitic solution swamps the high derivatives. So D_6 is
    extrapolated from the low ones, as a geometric sequence.
    """
    first, second = _size_above_parasitic(s, 1), _size_above_parasitic(s, 2)
    if second == 0.0:
        return 0.0
    decay = second / (first + PARASITIC[s.history.order])
    if s.history.order >= 2:
        decay = max(decay, _size_above_parasitic(s, 3) / (second + PARASITIC[s.history.order]))
    return BDF5_CONSTANT / NOMINAL_ERROR * second * decay**4


@kernel
def _allows(error: float, ratio: float) -> bool:
    """Whether BDF could take steps this much longer. Its error grows with their sixth power."""
    return error * ratio**6 < 1.0


@kernel
def _setup_cost(s: State) -> float:
    return s.switch.setup_cost if s.switch.knows_costs else s.switch.expected_setup_cost


@kernel
def _step_cost(s: State) -> float:
    return s.switch.step_cost if s.switch.knows_costs else s.switch.expected_step_cost


@kernel
def learn_costs(s: State) -> None:
    """The linear solver has been chosen. If it is dearer than expected, the switch must wait."""
    switch = s.switch
    switch.knows_costs = True
    if switch.setup_cost > switch.expected_setup_cost:
        s.control.family = s.history.family


@kernel
def _bdf_would_pay(s: State) -> bool:
    """Weigh the longer steps against the linear algebra."""
    history = s.history
    setup = _setup_cost(s)
    remaining = abs((s.t_end - history.t) / history.h)
    if remaining < FEWEST_REMAINING + setup:
        return False
    error = _bdf_error(s)
    if _allows(error, ADVANTAGE * _step_cost(s)):
        # How long the stiffness will last is unknown: wait until it has cost a share of a set-up.
        return s.switch.limited_steps >= min(SETUP_SHARE * setup, LONGEST_WAIT)
    return _allows(error, ADVANTAGE) and s.switch.limited_steps >= SLIGHT_GAIN_SHARE * setup


@kernel
def _is_plainly_stiff(s: State) -> bool:
    """Whether an Adams step went far beyond its stable range, which settles the matter."""
    return s.settings.may_switch and s.trial.damping > PLAINLY_STIFF * _step_cost(s)


@kernel
def _measure_damping(s: State) -> None:
    """At the prediction, in the direction of the correction."""
    trial, weights, packs = s.trial, s.history.weights, s.block_packs
    for i in range(packs):
        trial.argument[i] = trial.predicted[i] + PROBE * trial.correction[i]
    slope = evaluate_aside(s, trial.t, True)
    for i in range(packs):
        slope[i] -= trial.f[i]
    along = inner(slope, trial.correction, weights, packs)
    trial.damping = -trial.h * along / (PROBE * norm_squared(trial.correction, weights, packs))


@cold_kernel
def failed_by_stiffness(s: State, verdict: Verdict) -> bool:
    """Where f is stiff on one side of a kink only, the steps that pass never see it."""
    is_due = s.counts.rejected % PROBE_INTERVAL == 0
    if verdict == Verdict.INACCURATE and s.history.family == Family.ADAMS and is_due:
        if s.settings.may_switch:
            _measure_damping(s)
        return _is_plainly_stiff(s)
    return verdict == Verdict.UNSTABLE and _is_plainly_stiff(s)


@cold_kernel
def _test_stiffness(s: State) -> None:
    control, switch, damping = s.control, s.switch, s.trial.damping
    stable = STABLE_SHARE * STABLE_RANGE[control.order] * abs(s.history.h)
    if control.h * damping > stable:
        control.h = max(stable / damping, DEEPEST_CUT * abs(s.history.h))
    if s.settings.may_switch:
        switch.votes = switch.votes + 1 if _bdf_would_pay(s) else 0
        if switch.votes >= VOTES or _is_plainly_stiff(s):
            control.family = Family.BDF


@kernel
def _review_adams(s: State) -> None:
    switch = s.switch
    limit = NEAR_THE_LIMIT * STABLE_RANGE[s.history.order]
    if not s.trial.stiffness_squared > limit * limit:
        switch.limited_steps = (3 * switch.limited_steps) // 4  # the count fades
        switch.votes = 0
        return
    switch.limited_steps += 1
    # The high orders are so often near their narrow limits that they are tested less often.
    if s.trial.damping > max(limit, DAMPED) or switch.limited_steps % TEST_INTERVAL == 0:
        _test_stiffness(s)


@kernel
def _spectral_radius(s: State) -> float:
    """Estimate the largest |λ| of J, with nothing but solves.

    If (I − γJ)x = v then v − x = −γJx, so repeating v ← v − x is a power iteration. It brings
    out the largest |γλ| below 1, and finds some value above 1 if there is one.
    """
    trial, linear, weights = s.trial, s.linear, s.history.weights
    v, x = trial.residual, trial.update
    for k in range(s.n):
        v.scalars[k] = irregular(k) / weights.scalars[k]
    growth = before = 0.0
    for _ in range(POWER_ITERATIONS):
        solve_again(s, v, x)
        for i in range(s.block_packs):
            v[i] -= x[i]
        image = norm_squared(v, weights, s.block_packs)
        if image == 0.0:
            return 0.0
        before, growth = growth, math.sqrt(image / norm_squared(x, weights, s.block_packs))
    # An oscillation trades positions for velocities, so its growth alternates about the true one.
    return max(growth, math.sqrt(growth * before)) / abs(linear.gamma)


@cold_kernel
def _review_bdf(s: State) -> None:
    # If GMRES finds its solves hard, then so would these be.
    is_hard = s.linear.calls > EASY_CALLS or s.stability.modes > 0
    stiffness = math.inf if is_hard else s.control.h * _spectral_radius(s)
    interval = REVIEW_INTERVAL if stiffness < VERY_STIFF else LONGEST_REVIEW_INTERVAL
    s.switch.next_review = s.counts.steps + interval
    if stiffness < NONSTIFF:
        s.control.family = Family.ADAMS


@cold_kernel
def _review_extension(s: State) -> None:
    """MEBDF takes over from a BDF that is being held back, for as long as it gains on that."""
    switch, limit, h = s.switch, s.stability, abs(s.history.h)
    stay = s.counts.steps - switch.switched_at
    if s.history.family == Family.BDF:
        is_far = abs(s.t_end - s.history.t) > FEWEST_FOR_MEBDF * h
        if limit.held_steps >= HELD_STEPS * switch.patience and is_far:
            s.control.family = Family.MEBDF
            switch.held_step = h if s.history.order > A_STABLE_BDF else 0.0  # that is no rival
        return
    if h > MEBDF_COST * switch.held_step:
        switch.held_step = 0.0
    if limit.modes == 0 or (switch.held_step > 0.0 and stay > MEBDF_TRIAL * switch.patience):
        s.control.family, switch.patience = Family.BDF, 2 * switch.patience


@shared_kernel
def review(s: State) -> None:
    """After an accepted step, plan a change of family if one is called for."""
    if s.history.family == Family.ADAMS:
        _review_adams(s)
        return
    if s.settings.may_extend and (s.stability.held_steps > 0 or s.history.family == Family.MEBDF):
        _review_extension(s)
    if s.settings.may_switch and s.counts.steps >= s.switch.next_review:
        _review_bdf(s)


@kernel
def hasten_verdict(s: State, hints: int) -> None:
    """So many steps without a review have favoured the other family. One more may settle it."""
    s.switch.votes, s.switch.next_review = VOTES - 1, 0
    s.switch.limited_steps = TEST_INTERVAL * (hints // TEST_INTERVAL + 1) - 1


@cold_kernel
def change_family(s: State) -> None:
    control, switch, steps = s.control, s.switch, s.counts.steps
    if s.history.family == Family.ADAMS:
        came_straight_back = s.counts.switches > 0 and steps - switch.switched_at < SHORT_STAY
        switch.dwell = 2 * switch.dwell if came_straight_back else LEAST_DWELL
        switch.dwell = max(switch.dwell, AFTER_HOLD * s.stability.is_weak)
        switch.next_review = steps + switch.dwell
        forget_jacobian(s)
    if s.history.family == Family.ADAMS or control.family == Family.ADAMS:
        stability_limit.forget(s)
    control.order = min(s.history.order, max_order(s, control.family))
    if control.family == Family.MEBDF:
        control.order = min(control.order, A_STABLE_MEBDF)
    set_order(s, control.order)
    s.history.family, control.wait, s.stability.held_steps = control.family, 2, 0
    switch.limited_steps = switch.votes = 0
    switch.switched_at, switch.t = steps, s.history.t
    s.counts.switches += 1
