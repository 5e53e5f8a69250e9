"""The integrators "vode", "zvode" and "lsoda": our methods, with the manners of those."""

import math
from typing import Any

from ..._engine.core.codes import Family
from ..._host.input import checks
from ..._host.input.option_checks import warn
from ..._native.calling.calls import WrongShape
from ..._native.claim import Claim
from .. import odepack
from ..odepack import SUCCESS, renamed
from .course import Course
from .integer_work import IntegerWork
from .options import Setup
from .script import Model, Point, Script, initial_state

OWN_NAMES = {"fun": "f", "func": "f", "y0": "y", "step_limit": "nsteps"}


class Multistep:
    iwork = IntegerWork()
    _model: Model
    _course: Course

    def __init__(self, setup: Setup, is_complex: bool) -> None:
        self.is_complex, self._setup = is_complex, setup
        self.code: int | None = None
        self.is_successful = True
        self._is_lsoda = setup.name == "lsoda"
        self._may_be_too_fine = odepack.is_below_roundoff(setup.options.rtol)
        self._claim = Claim()
        self._has_model = self._has_course = False
        self._t = math.nan  # of the last result

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts afresh from the script's point."""
        outcome = {"code": self.code, "is_successful": self.is_successful}
        return Multistep, (self._setup, self.is_complex), outcome

    def start_afresh(self) -> None:
        self._has_course, self.is_successful = False, True

    def integrate(self, script: Script, goal: float, step: bool, relax: bool) -> Point:
        goal = float(goal) if isinstance(goal, float) and goal == goal else checks.number("t", goal)
        if self._is_lsoda:  # as in SciPy
            step = relax = False
        claim = self._claim
        claim.take()
        try:
            if not (self._has_course and self._model.is_current(script)):
                self._catch_up(script, step)
            course = self._course
            if course.low <= goal <= course.high and not (step or relax) and self.code == SUCCESS:
                self._t = goal
                return course.integrator.run(goal), goal  # type: ignore[return-value]
            point, code, reason = self._move(goal, step, relax)
            self._t = point[1]
        except BaseException as error:
            self._has_model = self._has_course = False  # it may have been left in mid-step
            if type(error) in (TypeError, WrongShape) and "`func`" in str(error):
                error.args = (renamed(str(error), OWN_NAMES),)
            raise
        finally:
            claim.is_free = True
        if not code == self.code == SUCCESS:
            self._report(code, reason)
        return point

    def _catch_up(self, script: Script, step: bool) -> None:
        """With what the script has done since the last call."""
        has_changed = self._has_model and self._model.has_other_equations(script)
        if self._has_course and (script.t == self._t or not has_changed):
            origin = self._course.point_at(self._t)
        else:
            origin = initial_state(script, self.is_complex), checks.finite("t", script.t)
            self._t = origin[1]
        fits = self._has_model and self._model.integrator.n == origin[0].size
        if not (fits and self._model.follow(script, has_changed)):
            self._model = Model(self._setup, script, origin[0])
            self._has_model, self._has_course = True, False
        integrator = self._model.integrator
        # A restart before every single step would keep them all tiny.
        may_go_on = not has_changed or (step and self._t == integrator.state.reached)
        if not (self._has_course and may_go_on):
            self._course, self._has_course = Course(integrator, origin), True
        elif has_changed:
            self._course.origin = origin

    def _move(self, goal: float, step: bool, relax: bool) -> tuple[Point, int, str | None]:
        course, integrator = self._course, self._course.integrator
        if self._may_be_too_fine and self._setup.is_too_fine_for(course.origin[0]):
            return course.point_at(self._t), odepack.ILLEGAL_INPUT, odepack.TOO_FINE
        if integrator.assembly.captured:  # a change that was missed must not stay unread
            integrator.assembly.refresh()
        family = integrator.state.history.family if self._setup.prints_switches else None
        point = course.step(goal) if step else course.go_to(goal, relax)
        self._model.inputs.forget_changed()
        if family is not None:
            self._print_switch(family)
        if integrator.failure:
            return point, *self._take_failure()
        if self._may_be_too_fine and self._setup.is_too_fine_for(point[0]):
            return point, odepack.EXCESS_ACCURACY, odepack.TOO_FINE
        return point, SUCCESS, None

    def _print_switch(self, earlier_family: int) -> None:
        state = self._course.integrator.state
        if state.history.family != earlier_family:
            family = "Adams" if state.history.family == Family.ADAMS else "BDF"
            print(f"lsoda: switched to {family} at t = {state.switch.t}")

    def _take_failure(self) -> tuple[int, str | None]:
        """Excess work needs no reason. Scripts go on from it, and a varying text would repeat."""
        integrator = self._course.integrator
        code = odepack.failure_code(integrator.state)
        if code == odepack.EXCESS_WORK:
            self._course.forgive_step_limit()
            return code, None
        self._has_course = False
        return code, integrator.failure

    def _report(self, code: int, reason: str | None) -> None:
        self.code = code
        if code == SUCCESS:
            self.is_successful |= self._is_lsoda  # SciPy's VODE remembers a failure
            return
        self.is_successful = False
        messages = odepack.LSODA_MESSAGES if self._is_lsoda else odepack.VODE_MESSAGES
        message = f"{self._setup.name}: {messages[code]}"
        warn(f"{message} {renamed(reason, OWN_NAMES)}" if reason else message)
