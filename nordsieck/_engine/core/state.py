"""The state of one solver.

Notation throughout the engine: x = (t − t_n)/h, and the history array holds the polynomial
π(x) = Σ z_j x^j of degree q, with z_j ≈ D_j = h^j y^(j)/j!. The past points lie at x = −ξ_i,
P_k(x) = (x + ξ_1)…(x + ξ_k), and Q_k = P_k/P_k(0). Errors are in units of the tolerance.

This is the only list of the state. `_native.fields` says how the workspace, the reset and the
checkpoint follow from it. A new heuristic needs only a field with a starting value.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

from ..._equations.interface import Equations
from ..._linear.system import LinearSystem
from ..._native.datatypes import Doubles, Isolated, Packs, Pointer, Poly, Ref, Struct
from ..._native.fields import Block, Essential, Row, Rows, Terms, filled
from .codes import Family, Status, Verdict

MAX_ADAMS_ORDER = 12
MAX_BDF_ORDER = 5
LEAST_ATOL = 1e-300  # stands in for zero
NO_EVENT = -1
SPARE_ROWS = 2  # above z_q, for the estimates of D_{q+1} and D_{q+2}


class Settings(Struct):
    rtol: Row
    atol: Essential[Row]  # that of the sensitivities changes from step to step
    first_step: float  # zero to choose it
    min_step: float
    max_step: float
    bdf_target: float  # log2 of the error aimed at
    max_adams_order: int
    max_bdf_order: int
    max_mebdf_order: int
    step_limit: int  # zero for none
    first_family: Family
    may_switch: bool  # between Adams and the others
    may_extend: bool  # from BDF to MEBDF, and back
    is_complex: bool
    may_end_early: bool  # by an event, the clock or the progress function
    root_mean: float  # 1/√n; in the weights, it turns sums of squares into means


class History(Struct):
    """The last accepted step."""

    z: Essential[Rows]  # the Nordsieck array; row j starts at j * packs
    order: Essential[int] = 1
    family: Essential[Family]
    t: Essential[float]
    t_fraction: Essential[float] = 0.0  # progress beyond t, by steps too short to move it
    h: Essential[float] = 0.0  # the scale of z; signed
    ages: Essential[Terms[Pointer[Poly]]]  # lane i: t_n − t_{n−i}, or that for the oldest point
    weights: Essential[Row]  # the error weights, 1/(rtol·|y| + atol), times root_mean
    least_atol: Row = filled(math.inf)  # how far the atol of a small component may follow it
    algebraic: Block = filled(0.0)  # one for each component that the constraints move
    t_old: Essential[float]
    y_old: Essential[Row]
    last_prediction: Essential[Row]  # a point at t where f is known to be finite
    clipped: Row = filled(0.0)  # f of the components on an active bound, as fun gave it


class Control(Struct):
    """What the controller has planned, and what it remembers."""

    started: Essential[bool] = False
    h: Essential[float] = 0.0  # for the next attempt; positive
    order: Essential[int] = 1
    family: Essential[Family]
    wait: int = 0  # steps until the order may change
    log_error: float = 0.0  # of the last step, to base 2
    verdict: Verdict = Verdict.PASSED  # of the last attempt that failed
    failures: int = 0  # since t last moved
    first_step_limit: float = math.inf  # for the coming restart
    least_first_step: float = 0.0  # of a DAE: a γ at which γJ is not lost beside a singular M
    has_resting: bool = False  # components whose slope has been exactly zero since the restart
    last_jump: float = math.nan  # of the constraints, that no stop had declared
    jumps_in_a_run: int = 0
    substeps: int = 0  # accepted steps since t last moved
    pushes: int = 0  # attempts that ended far below a bound, since one needed no lifting
    # For a direct step of q'' = f.
    contraction: float = math.inf  # the part of the residual that a second evaluation would change
    single_evaluations: int = 0  # steps in a row that have gone without one


class Newton(Struct):
    gamma: float = 0.0  # of the factors; zero when there are none
    has_jacobian: bool = False
    age: int = 0  # of J, in steps
    elapsed: float = 0.0  # the time since J was formed, and a head start
    rate_growth: float = 0.0  # the rate of convergence is taken to be this times elapsed
    misses: float = 0.0  # failures of a given J, less those that the steps since have made up for
    next_check: int = 0  # the step count at which a DAE is next checked for its branch
    checks_due: int = 0  # steps that must measure that rate
    fold_at: float = math.nan  # where an attempt last ended on another branch of the constraints
    extra_iterations: float = 0.0  # since J was formed, that a new one would have saved
    linear_until: int = 0  # a step count, up to which a residual is taken to be linear in y'
    usual_residual: Block = filled(0.0)  # of each row of a DAE, at the latest predictions
    searches: int = 0  # for couplings that the pattern lacks
    next_search: int = 0  # a count of Jacobians
    has_left_gmres: bool = False
    spread_to_second: float = 0.0  # c·e, for the variables of index 2 and an e of one tolerance
    spread_to_third: float = 0.0
    # In Newton iterations, from operation counts.
    jacobian_cost: float
    factor_cost: float
    jacobian_life: float  # in steps
    max_gamma_ratio: float  # refactor when γ has changed by this factor
    small_gamma_change: float  # a smaller relative change is not worth a second solve


class Switch(Struct):
    """Stiffness detection."""

    # In Adams steps, from operation counts.
    setup_cost: float  # of a Jacobian and its factors
    step_cost: float  # of a BDF step, with its share of that
    expected_setup_cost: float  # the same, until BDF is first wanted and its solver is chosen
    expected_step_cost: float
    knows_costs: bool = False
    limited_steps: int = 0  # recent Adams steps that were limited by stability
    votes: int = 0  # consecutive verdicts for the other family
    next_review: int = 0  # the step count at which BDF next considers Adams
    dwell: int = 0  # the least steps that BDF takes after a switch
    patience: int = 1  # doubled whenever MEBDF is left
    held_step: float = 0.0  # that of BDF, when MEBDF took over; zero once that has paid
    switched_at: int = 0  # a step count
    t: Essential[float]  # of the last switch


class StabilityLimit(Struct):
    """Stability-limit detection. Decay is counted in e-foldings."""

    next_check: int = 0  # a step count
    # For BDF and MEBDF: the weakly damped modes that have been seen to grow.
    suspect: float = 0.0  # the frequency that the last check found
    modes: int = 0  # how many
    frequencies: Terms[Doubles] = filled(0.0)  # the latest last
    dampings: Terms[Doubles] = filled(0.0)  # the ratio of decay rate to frequency
    next_search: int = 0  # the step count at which to ask whether they are still there
    is_holding: bool = (
        False  # they have shortened a step, or kept an order out, since the last check
    )
    held_steps: int = 0  # in a row
    # For Adams.
    longest_step: float = math.inf  # finite while the step is held down
    held_for: float = 0.0  # the time that this is still to last
    is_weak: bool = False  # the damping of the mode that it is held for
    holds: int = 0  # how often it has been; or how often BDF has doubted its modes
    expected_decay: float = 0.0  # since the step last grew
    grown_to: float = 0.0  # that step, as the mean between two checks
    grown_at: int = 0  # a step count
    t: float = 0.0  # at the last check
    steps: int = -1
    bend: float = 0.0  # the peak of ‖y''‖/2 since the step grew


class TimeScales(Struct):
    """What the run has shown of f, and the limit that this puts on the step."""

    longest_step: float = 0.0  # as last worked out; it need not be again until the step exceeds it
    is_forced: bool = False  # f has been seen to depend on t
    next_test: float = 0.0  # the age of the run at which to look for that again
    # The latest run of failed attempts that may be at a kink.
    failures: int = 0
    first_step: float = 0.0  # the length of the first of them
    failed_at: float = 0.0  # where the last of them ended
    extent: float = 0.0  # a failure this near beyond that belongs to the same run
    is_confirmed: bool = False
    least_constant: float = 0.0  # of the error, for the steps up to there
    is_rough: bool = False  # there has been a run of more than one
    # The kinks that such runs have confirmed.
    kinks: int = 0
    last_kink: float = 0.0
    is_sharp: bool = False  # it may be the edge of a pulse
    kink_before: float = 0.0  # or the start
    shortest_gap: float = math.inf  # between the kinks before that; both fade
    longest_gap: float = 0.0
    last_sign: float = 0.0  # the time of the last kink that failed a step, or raised its error
    # At the last step that the limit held back.
    held_at: int = 0  # the step count
    jacobians: int = 0  # and that of these
    recent_error: float = 1.0  # the fading peak of its square


class Signs(Struct):
    """Each component may move between these without a question to f."""

    low: Block = filled(0.0)
    high: Block = filled(0.0)


class Stalls(Struct):
    """The samples by which a stalled run is recognised."""

    next_sample: int = 0
    samples: int = 0
    nearly_linear: int = 0  # how many of them
    t: float = 0.0  # at the first sample
    step_limit: Essential[int]  # the step count at which the run fails; zero for none


class Counts(Struct):
    steps: Essential[int] = 0
    rejected: int = 0
    jacobians: int = 0
    factorizations: int = 0
    switches: int = 0


class Trial(Struct):
    """The step being attempted. Nothing here outlives it, except to explain a failure."""

    t: float
    t_fraction: float
    h: float
    ratio: float  # η = h over the history's h
    inverse_xi: Terms[Pointer[Poly]]  # lane i: 1/ξ_{i+1}
    l: Terms[Doubles]  # z_j gains l_j·correction
    xi: Terms[Pointer[Poly]]  # lane i: ξ_i of the last step, for a change of order
    order_change: Terms[Doubles]  # the polynomial that such a change adds
    gamma_ratio: float  # γ over that of the factors
    to_derivative: float  # the correction times this estimates D_{q+1}
    lower_constant: float  # C_{q−1}
    higher_constant: float  # C_{q+1}
    error_squared: float  # E_q²
    peak_factor: float  # the factor in it that is due to a few large components
    stiffness_squared: float  # (h·L)², with L the Lipschitz constant that Adams saw
    damping: float  # the part of h·L that opposes the change in y: −hλ for a real mode
    predicted: Row  # z_0 and z_1 of the prediction
    slope: Row
    correction: Row
    y: Row
    f: Row
    argument: Row  # the same array as the equations' own
    residual: Row
    last_residual: Block
    first_residual: Block
    slow_iterations: Block  # through which each row of it has hardly fallen
    update: Row
    spare: Row
    clipped: Row  # as in the history
    culprit: int  # the component of f that has a pole
    crossing: float  # the part of the step after which a component crossed zero
    longest_next: float  # the longest next step that follows the clipped slopes
    projected: Row  # the prediction, raised to the lower bounds


class Stops(Struct):
    """Times to land on and restart from, and the interval between two of them."""

    times: Doubles  # ascending
    count: int
    next: Essential[int]  # the index of the first that has not been crossed
    t: Essential[float]  # where the interval ends: a stop, or the end of the span
    low: Essential[float]  # fun is given no time outside these two
    high: Essential[float]
    # The stops that a captured f shows by itself.
    next_breakpoint: float = math.nan
    last_breakpoint: float = math.nan
    last_gap: float = 0.0  # between them
    gap_before: float = 0.0
    crowd: int = 0  # how many in a row have been needless
    plain_crowd: int = 0  # how many plain ones in a row have been very close
    doubt: int = 0  # recent tests in the search for them
    longest_step: float = math.inf  # up to the next
    may_have_moved: bool = False  # since the last search
    # Reading long tables ahead.
    read_from: float = math.nan  # where that last began
    knots_read: int = 0
    lively_from: float = math.nan  # between these two, every knot is landed on
    lively_until: float = math.nan


class RecorderBase(Isolated):
    """What records a run."""

    record: Callable[..., Status]  # (output, state): everything up to ``reached``
    next_time: float  # up to which there is nothing more to record; NaN if every step is wanted


class EventsBase(Isolated):
    """What looks for events."""

    scan: Callable[..., Status]  # (events, state): move ``reached`` on through the last step
    begin: Callable[..., None]  # (events, state): at a start or a restart
    act: Callable[..., Status]  # (events, state): apply the actions that are due
    culprit: int  # the event that accumulates


class JumpsBase(Struct):
    """What makes the state jump at stops."""

    apply: Callable[..., Status]  # (jumps, state)


class BreakpointsBase(Isolated):
    """What finds the times at which f is not smooth."""

    find: Callable[..., None]  # (finder, state): shorten the interval up to the next stop


class StartFinderBase(Isolated):
    """What finds consistent initial conditions."""

    find: Callable[..., bool]  # (finder, state): at the history's t, y into z_0 and y' into z_1


class HigherIndex(Struct):
    """The variables whose differentiation index is above 1."""

    index: Block  # of each variable
    highest: int
    iteration_share: float  # of the usual tolerance, that Newton's iteration tries to reach
    first_share: float  # of the solution's time scale, that the first step is


class ExtensionBase(Isolated):
    """What turns a step of BDF into one of MEBDF."""

    extend: Callable[..., None]  # (extension, state)


class SensitivityCorrector(Struct):
    """What carries the blocks of sensitivities along with y."""

    begin: Callable[..., None]  # (state): at the start
    complete_slope: Callable[..., None]  # (state, t, y, f, is_again): for Adams, and at starts
    correct: Callable[..., Verdict]  # (state, beta, error_constant): for BDF
    seeds: Doubles  # ∂y0/∂p, by parameter; null for zero


class DiscontinuitiesBase(Isolated):
    """What carries derivatives across jumps. Each routine is given this and the state."""

    reach_stop: Callable[..., None]
    leave_stop: Callable[..., None]
    before_actions: Callable[..., None]  # and the row that they are to change
    after_failure: Callable[..., None]
    after_step: Callable[..., None]
    cross_switch: Callable[..., None]
    is_due: bool = False  # the last step has been cut off at a switch, which is yet to be crossed
    t_fixed: float = math.nan  # the last jump in the values of f that has been looked at
    has_warned: bool = False


class TraceBuffer(Struct):
    rows: Doubles  # the columns of `Attempted`, for each attempt
    count: int
    capacity: int


class State(Isolated):
    known: ClassVar[dict[str, Any]] = {"is_direct": False}

    engine: Callable[..., Status]  # the driver's `run`
    take_steps: Callable[..., Status]
    reset: Callable[..., bool]
    n: int
    blocks: int  # the state, and then its sensitivities
    block_packs: int
    packs: int  # in a row of all the blocks
    is_small: bool  # whether `SmallState` describes it
    positions: int  # m, if y is (q, v) of q'' = f with m doubles in each; otherwise zero
    is_direct: bool  # only ever a known field: whether this version of the step uses that
    is_matrix_free: bool
    reviews_each_run: bool  # the choice of the linear solver depends on the run
    is_detached: bool  # it is run by compiled code, which cannot return to Python for a review
    t_start: Essential[float]
    t_end: Essential[float]
    direction: Essential[float]
    reached: Essential[float]  # the solution is final up to the last step's end, or a root in it
    unrecorded: bool = True
    halt: Essential[int] = NO_EVENT  # the event that ends the run at ``reached``
    stopped_by: Essential[int] = NO_EVENT  # the same, once the caller has been told
    is_incomplete: Essential[bool]  # y has been given, and the rest has yet to follow from it
    has_begun: bool = False  # the first y has been completed
    actions_due: Essential[bool] = False  # at ``reached``
    failed: Essential[Status] = Status.OK
    pause_at: int  # the driver returns when the count of calls gets here
    equations: Equations
    linear: Ref[LinearSystem]  # null until BDF first needs it
    extension: Ref[ExtensionBase]  # null until MEBDF first needs it
    output: Ref[RecorderBase]  # null to record nothing
    events: Ref[EventsBase]  # null if there are none
    jumps: Ref[JumpsBase]  # likewise
    breakpoints: Ref[BreakpointsBase]  # null unless f is known to have conditions on t
    trace: Ref[TraceBuffer]  # null unless it is wanted
    sensitivity: Ref[SensitivityCorrector]  # likewise
    discontinuities: Ref[DiscontinuitiesBase]  # null along with it
    lower_bounds: Packs  # zero or minus infinity; null unless some component must not be negative
    inverse_mass: Ref[LinearSystem]  # null unless there is a regular M
    start_finder: Ref[StartFinderBase]  # null unless there are constraints
    higher_index: Ref[HigherIndex]  # null unless some variable has one
    stops: Stops
    settings: Settings
    history: History
    control: Control
    newton: Newton
    switch: Switch
    stability: StabilityLimit
    scales: TimeScales
    signs: Signs
    stalls: Stalls
    counts: Counts
    trial: Trial


class ExplicitEquations(Equations):
    known: ClassVar[dict[str, Any]] = {"mass": None, "implicit": None, "has_constraints": False}


class SmallState(State):
    """One pack, a dense J, and no option that changes the equations.

    Loops and tests are a fifth of so short a step, so it is compiled once more without them.
    """

    known: ClassVar[dict[str, Any]] = {
        "is_small": True, "is_matrix_free": False, "packs": 1, "block_packs": 1, "blocks": 1,
        "equations": ExplicitEquations, "inverse_mass": None, "lower_bounds": None,
        "sensitivity": None, "higher_index": None, "is_direct": False,
    }  # fmt: skip


class SecondOrderState(State):
    """That of q'' = f, which Adams integrates twice directly."""

    known: ClassVar[dict[str, Any]] = {
        "is_direct": True, "blocks": 1, "equations": ExplicitEquations, "inverse_mass": None,
        "lower_bounds": None, "sensitivity": None, "higher_index": None,
    }  # fmt: skip


class SmallSecondOrderState(SecondOrderState):
    known: ClassVar[dict[str, Any]] = SmallState.known | SecondOrderState.known
