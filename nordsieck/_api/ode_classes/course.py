"""Steering an `Integrator` that is told its end only one call at a time."""

import math

import numpy as np

from ..._engine.core.codes import Status
from ..._host.integrator import ONE_STEP, Integrator
from .script import Point

REACH = 2.0  # the span is taken to be this many times the part that has been asked for
FEWEST_STEPS_TO_LAND = 5.0  # of fewer, a shortened one would be a large part of the work


class Course:
    """A run from an *origin*, since which the equations have stayed the same.

    Its moves return where they ended, also after a failure.
    """

    def __init__(self, integrator: Integrator, origin: Point) -> None:
        self.integrator, self.origin = integrator, origin
        self._state = state = integrator.state
        self._stops, self._stalls, self._history = state.stops, state.stalls, state.history
        self._counts, self._control = state.counts, state.control
        self._max_step, self._step_limit = state.settings.max_step, state.settings.step_limit
        self._set_out(origin[1])

    def _set_out(self, end: float) -> None:
        y0, self._t0 = self.origin
        self.integrator.reset(self._t0, y0, end)
        self._direction = self._state.direction
        self.low = self.high = self._t0  # between these, y needs no further step
        self._is_under_way = end != self._t0

    def go_to(self, goal: float, must_end_a_step: bool) -> Point:
        """A time behind the last step is reached from the origin, since going back is unstable."""
        if self.low <= goal <= self.high:
            return self.point_at(self._state.reached if must_end_a_step else goal)
        ahead, steps = (goal - self._history.t) * self._direction, self._step_limit
        end = self._horizon(goal)
        if self._is_under_way and ahead > 0.0:
            is_far = ahead >= FEWEST_STEPS_TO_LAND * min(self._control.h, self._max_step)
            self._move_end(end, goal if is_far and not must_end_a_step else end)
        else:
            steps += self._counts.steps
            self._set_out(end if must_end_a_step else goal)
        y = self._run(goal, steps)
        return self.point_at(self._state.reached) if y is None or must_end_a_step else (y, goal)

    def step(self, goal: float) -> Point:
        """Scripts name a time that is merely far enough, which says little about the span."""
        if self._is_under_way:
            self._move_end(self._direction * math.inf, self._direction * math.inf)
        elif goal == self._t0:
            return self.point_at(goal)
        else:
            span = min(REACH * abs(goal - self._t0), max(abs(self._t0), 1.0))
            self._set_out(self._t0 + math.copysign(span, goal - self._t0))
        y, t = self._run(ONE_STEP, self._step_limit), self._state.reached
        return self.point_at(t) if y is None else (y, t)

    def point_at(self, t: float) -> Point:
        """Within the last step."""
        return self.integrator.assembly.interpolate(t), t

    def _run(self, goal: float, steps: int) -> np.ndarray | None:
        self._stalls.next_sample = self._stalls.step_limit = self._counts.steps + steps
        y = self.integrator.run(goal)
        first, last = self._history.t_old, self._history.t
        if y is None:
            first = last
        self.low, self.high = (first, last) if first < last else (last, first)
        return y

    def forgive_step_limit(self) -> None:
        self.integrator.failure, self._state.failed = None, Status.OK

    def _horizon(self, goal: float) -> float:
        return self._t0 + REACH * (goal - self._t0)

    def _move_end(self, end: float, stop: float) -> None:
        """f is not evaluated beyond the stop, which the engine would pass only by a restart."""
        state, stops = self._state, self._stops
        if state.breakpoints:
            self._widen_search(end)
        elif self._direction > 0.0:
            state.t_end, stops.t, stops.high = end, stop, stop
        else:
            state.t_end, stops.t, stops.low = end, stop, stop

    def _widen_search(self, end: float) -> None:
        """The engine places its own stops at the switches of f, and should seldom look again."""
        if (end - self._state.t_end) * self._direction > 0.0:
            self._state.t_end, self._stops.may_have_moved = self._horizon(end), True
