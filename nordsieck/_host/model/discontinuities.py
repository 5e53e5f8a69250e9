"""Carrying derivatives across jumps, actions and switches, when the engine has come to one."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ..._engine.core.state import State
from ..._engine.sensitivity import discontinuities as engine
from ..._engine.sensitivity.discontinuities import Cause
from ..._graph.core.linearisation import Variables
from ..._native.loading.loader import build
from ..._native.memory import NULL, address_of
from ..callbacks.binding import call_aside, hook
from ..callbacks.captured_binding import CapturedBinding, Runner
from ..equations.description import Description
from ..equations.partials import partials
from ..input.option_checks import warn
from .consistent_start import Unsolvable
from .events import EventFunctions
from .jumps import Schedule
from .slopes import Slopes
from .switches import NOT_DERIVED, NoDerivative, Point, captured_switches, check_hidden_switch
from .transitions import Transition, crossing_delay

ROUTINES = (
    engine.reach_stop, engine.leave_stop, engine.before_actions,
    engine.after_failure, engine.after_step, engine.cross_switch,
)  # fmt: skip
OFF_ROOT = 1e-4  # of the run: if g would need longer than this to reach zero, it has jumped there

ROOT_AT_REST = "an event with an `action` only touches zero, or jumps across it"
AT_ONCE = "two changes of y come at once, which a small change would part"
STAIRS = "`fun` rounds y into more steps than can be followed"
NOT_FINITE = "a jump, an action or a switch has no derivative there, or the jumps change places"


class Discontinuities:
    """``log`` may be given a list, to which each `Transition` is then added with its time."""

    def __init__(
        self,
        state: State,
        equations: Description,
        slopes: Slopes,
        parameters: np.ndarray,
        schedule: Schedule | None,
        events: EventFunctions | None,
        mixtures: np.ndarray | None,
    ) -> None:
        """``mixtures`` has the change in the parameters for each block, unless it is the usual."""
        self._mixtures = mixtures
        self._state, self._equations, self._slopes = state, equations, slopes
        self._parameters, self._schedule, self._events = parameters, schedule, events
        self._variables = Variables(state.n, parameters.size, has_time=True)
        self.log: list[tuple[float, Transition]] | None = None
        self.struct = struct = engine.Discontinuities(fun=address_of(equations.binding.struct))
        equations.workspace.provide(struct)
        self._hook = hook(self._cross, state.n)
        struct.hook = address_of(self._hook.struct)
        for routine in ROUTINES:
            setattr(struct, routine.__name__, build(routine).address)
        state.discontinuities = address_of(struct)
        struct.has_moving_jumps = bool(schedule and (schedule.may_move or state.lower_bounds))
        self.follow_captures()

    def follow_captures(self) -> None:
        struct, binding = self.struct, self._equations.binding
        struct.is_opaque, struct.branches = True, NULL
        if isinstance(binding, CapturedBinding) and binding.capture:
            struct.is_opaque = False
            if program := binding.capture.branch_program(self._variables):
                self._branches = Runner(binding.reads)
                self._branches.load(program)
                struct.branches = address_of(self._branches.struct)

    def _cross(self, t: float, unused: np.ndarray) -> bool:
        struct, blocks = self.struct, self._equations.workspace.blocks(self.struct.row)
        causes = self._jumps, self._actions, self._switches, self._crowd, self._hidden_switch
        try:
            with np.errstate(all="ignore"):
                for transition in causes[Cause(struct.cause)](t, blocks[0].copy()):
                    if not np.isfinite(transition.shift.sum() + transition.delay.sum()):
                        raise NoDerivative(NOT_FINITE)
                    transition.push(blocks[1:], self._mixtures)
                    if self.log is not None:
                        self.log.append((t, transition))
        except NoDerivative as cause:
            if not struct.has_warned:
                struct.has_warned = True
                warn(f"The derivatives may be wrong after t = {t!r}: {cause}.")
        except Unsolvable:
            pass  # the run is about to fail, and will say why
        return True

    def _sides(self) -> tuple[Point, Point]:
        struct, vector = self.struct, self._equations.workspace.vector
        before, after = vector(struct.y_before).copy(), vector(struct.y_after).copy()
        return (struct.t_before, before), (struct.t_after, after)

    def _switches(self, t: float, y: np.ndarray) -> Iterator[Transition]:
        binding: Any = self._equations.binding
        if self.struct.is_due:  # a step across the switch lifts what it releases a little too early
            y = np.minimum(y, self._equations.workspace.vector(self._state.history.y_old))
        sides = self._sides()
        for transition in captured_switches(binding, self._slopes, *sides, self._variables, y):
            if not binding.capture.linearisation(self._variables._replace(has_time=False)):
                warn(f"The derivatives may be wrong after a switch: {NOT_DERIVED}.")
            yield transition

    def _hidden_switch(self, t: float, y: np.ndarray) -> Iterator[Transition]:
        check_hidden_switch(self._slopes, *self._sides(), self._parameters)
        yield from ()

    def _crowd(self, t: float, y: np.ndarray) -> Iterator[Transition]:
        if self._equations.binding.capture.rounds_state:  # type: ignore[attr-defined]
            raise NoDerivative(STAIRS)
        yield from ()

    def _jumps(self, t: float, y: np.ndarray) -> Iterator[Transition]:
        """f is taken as it is before the stop. If it switches there, that comes afterwards."""
        assert self._schedule
        inside = min(max(self.struct.t_before, self._state.stops.low), self._state.stops.high)
        jumps = list(self._schedule.linearised(y, self._parameters))
        for k, (after, matrix, by_parameters) in enumerate(jumps, 1):
            before, later = (self._slopes.at(inside, side, is_before=True) for side in (y, after))
            own = self._projected(matrix, after) if k == len(jumps) else matrix
            yield Transition.of_map(own, before, later, np.r_[0.0 * y, by_parameters])
            y = after
        delays = [by_parameters for _, _, by_parameters in jumps]
        order_matters = self._schedule.has_function_at_stop or (self._slopes.feasible(y) != y).any()
        if order_matters and not np.allclose(delays, delays[:1], 1e-6, 1e-9):
            raise NoDerivative(AT_ONCE)

    def _actions(self, t: float, y: np.ndarray) -> Iterator[Transition]:
        struct, events = self.struct, self._events
        assert events
        arriving = self._slopes.at(*self._sides()[0], is_before=True)
        due = [k for k, member in enumerate(events.members) if member.is_due]
        delay, *others = [self._delay(k, t, y, arriving) for k in due]
        matrix = None
        for action in filter(None, [events.actions[k] for k in due]):
            own = partials(action, t, y, self._parameters)
            matrix = own if matrix is None else own @ sparse.vstack([matrix, self._kept_rows()])
            y = call_aside(action.struct, t, y)[: y.size]
        yield Transition.of_map(
            self._projected(matrix, y), arriving, self._slope_after(t, y), delay
        )
        if others and not np.allclose(others, delay, 1e-6, 1e-9 * abs(delay).max()):
            raise NoDerivative(AT_ONCE)
        if struct.is_opaque:
            sides = (struct.t_before, y), (struct.t_after, y)
            check_hidden_switch(self._slopes, *sides, self._parameters)

    def _kept_rows(self) -> Any:
        """The derivatives of p and t themselves."""
        n, columns = self._variables.n, self._variables.columns
        return sparse.eye_array(columns - n, columns, k=n)

    def _delay(self, k: int, t: float, y: np.ndarray, slope: np.ndarray) -> np.ndarray:
        assert self._events
        gradient = partials(self._events.functions[k], t, y, self._parameters).toarray().ravel()
        delay, rate = crossing_delay(gradient, slope)
        age = max(abs(t), abs(t - self._state.t_start))
        if gradient[:-1].any() and not (
            rate and abs(self._events.members[k].g / rate) <= OFF_ROOT * age
        ):
            raise NoDerivative(ROOT_AT_REST)
        return delay

    def _slope_after(self, t: float, y: np.ndarray) -> np.ndarray:
        """On the side of any switch for which y sets out. One in an opaque f is taken as fixed."""
        struct = self.struct
        moved = y + (struct.t_after - t) * self._slopes.at(t, y)
        return self._slopes.at(struct.t_before if struct.is_opaque else struct.t_after, moved)

    def _projected(self, matrix: Any, y: np.ndarray) -> Any:
        """The derivatives of a map to y, where what is raised to its bound stays there."""
        is_free = self._slopes.feasible(y) == y
        return matrix if is_free.all() else sparse.diags_array(1.0 * is_free) @ matrix
