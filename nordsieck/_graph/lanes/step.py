"""One attempt in every lane: predict, correct, test, accept, choose.

A lane takes only plain steps. It accepts, or it shortens a step that has failed once by a little.
In any other case it changes nothing and asks for the engine, which makes the attempt again.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ..._engine.control.poles import MOST_SPACINGS
from ..._engine.control.time_scales import SURPRISE
from ..._engine.core.codes import Family
from ..._engine.core.rhs import HEADROOM
from ..._engine.lanes.slots import FIRST_AGE, Row, Slot, first_slot
from ..._engine.step import SHORTEST_STEP
from ..._native.vectors import ROUNDOFF
from ..core import functions as f
from ..core.nodes import Graph, Real, both, either, negate, select
from ..core.program import Program
from . import adams, bdf
from .control import Controller
from .history import Update
from .model import Model
from .trial import Attempt, Changes, Form, Trial
from .values import any_of, larger

MOST_OPERATIONS = 25_000  # beyond this, the engine is as quick


class Step(NamedTuple):
    program: Program  # from the slots to their new values; its trap asks for attention
    output: Program  # likewise; its trap says that the output is due
    constants: Program  # of a member, for the last slots
    slots: int
    highest: int  # order
    is_forced: bool


def _has_lost_a_sign(trial: Trial, y: list[Real]) -> Iterator[Real]:
    """Then the engine asks whether f carries that component across zero."""
    for value, low, high in zip(y, trial.row(Row.LOW), trial.row(Row.HIGH), strict=True):
        yield both(either(value < low, value > high), negate(high - low < math.inf))


def _is_doubtful(trial: Trial, attempt: Attempt, model: Model) -> Real:
    shortest = larger(MOST_SPACINGS * ROUNDOFF * abs(trial.t), trial[Slot.MIN_STEP] + SHORTEST_STEP)
    is_finite = f.is_finite(attempt.error_squared + HEADROOM * sum(map(abs, attempt.y)))
    faults = attempt.is_doubtful, model.is_trapped, negate(is_finite), trial.length <= shortest
    has_crossed = both(attempt.error_squared <= 1.0, any_of(_has_lost_a_sign(trial, attempt.y)))
    return any_of([*faults, has_crossed])


def _is_plain_failure(trial: Trial, controller: Controller) -> Real:
    """Any other may be at a kink."""
    is_watched = trial.direction * trial.t <= trial.direction * trial[Slot.WATCHED_UNTIL]
    return negate(any_of([trial[Slot.FAILED] > 0.0, controller.trend > SURPRISE, is_watched]))


def _accept_and_choose(
    trial: Trial, attempt: Attempt, controller: Controller, accepts: Real
) -> Changes:
    update = Update(trial, attempt, accepts)
    top, beyond = (attempt.peak_factor * trial.norm_squared(x) for x in (update.top, update.beyond))
    choice = controller.choose(top, beyond, accepts)
    order = trial.order + choice.among(-1.0, 0.0, 1.0)
    numbers: Changes = {
        Slot.T_OLD: trial[Slot.T],
        Slot.T: trial.t,
        Slot.H: trial.h,
        Slot.FAILED: 0.0,
        Slot.PLANNED: controller.limited(choice.h, order),
        Slot.LOG_ERROR: choice.log_error,
        Slot.WAIT: controller.wait(choice, order),
        Slot.STEPS: trial[Slot.STEPS] + 1.0,
        Slot.HINTS: select(attempt.is_hint, trial[Slot.HINTS] + 1.0, trial[Slot.HINTS]),
    }
    numbers |= dict(enumerate(trial.ages[1 : trial.highest + 2], FIRST_AGE + 1))
    changes = {slot: select(accepts, value, trial[slot]) for slot, value in numbers.items()}
    return changes | {Slot.ORDER: order} | dict(update.changes(choice, order))


def _step(trial: Trial, model: Model) -> Changes:
    attempt = (adams if trial.family == Family.ADAMS else bdf).attempt(trial, model)
    controller = Controller(trial, attempt, model.is_forced)
    is_sound = negate(_is_doubtful(trial, attempt, model))
    accepts = both(is_sound, attempt.error_squared <= 1.0)
    rejects = both(both(is_sound, negate(accepts)), _is_plain_failure(trial, controller))

    new = _accept_and_choose(trial, attempt, controller, accepts)
    new[Slot.PLANNED] = select(rejects, controller.shorter_step(), new[Slot.PLANNED])
    new[Slot.FAILED] = select(rejects, trial.length, new[Slot.FAILED])
    new[Slot.REJECTED] = select(rejects, trial[Slot.REJECTED] + 1.0, trial[Slot.REJECTED])
    is_due = either(
        new[Slot.STEPS] >= trial[Slot.NEXT_VISIT], new[Slot.HINTS] >= trial[Slot.PATIENCE]
    )
    new[Slot.NEEDS_ENGINE] = select(accepts, either(trial.lands, is_due), negate(rejects))
    return new


def _interpolation(trial: Trial) -> Changes:
    """In the last step, by the engine's y_n + x·(y_n − y_{n−1}) + x·(x + 1)·R(x)."""
    t = trial[Slot.T]
    x, values = (trial[Slot.NEXT_OUTPUT] - t) / (t - trial[Slot.T_OLD]), []
    for z, y_old in zip(trial.columns, trial.row(Row.Y_OLD), strict=True):
        coefficient = quotient = 0.0
        for z_j in z[:1:-1]:
            coefficient = z_j - coefficient
            quotient = quotient * x + coefficient
        values.append(z[0] + x * ((z[0] - y_old) + (x + 1.0) * quotient))
    return dict(enumerate(values, first_slot(Row.OUTPUT, trial.n)))


def _program(trial: Trial, changes: Changes, needs_engine: Real = False) -> Program:
    t: Real = changes.get(Slot.T, trial[Slot.T])
    has_output = trial.direction * t >= trial.direction * trial[Slot.NEXT_OUTPUT]
    results = [changes.get(slot, trial[slot]) for slot in range(max(changes) + 1)]
    return Program(results, either(needs_engine, has_output))


def lane_step(model: Model, form: Form) -> Step:
    """Raises `Exhausted` if it would be too large."""
    graph, first_constant = Graph(), first_slot(Row.Z + form.highest + 1, model.n)
    graph.limit = MOST_OPERATIONS
    model.read_from(graph, first_constant)
    trial = Trial(graph, form, model.n)
    new = _step(trial, model)
    return Step(
        program=_program(trial, new, new[Slot.NEEDS_ENGINE]),
        output=_program(trial, _interpolation(trial)),
        constants=Program(model.constants),
        slots=first_constant + len(model.constants),
        highest=form.highest,
        is_forced=model.is_forced,
    )
