"""Telling the user why a run failed: what happened, where, and what to try."""

import math
from typing import Any, cast

import numpy as np

from .._engine.control.stalls import BEYOND_REACH
from .._engine.core.codes import Status, Verdict
from .._engine.core.state import EventsBase, State
from .._native.calling.c_calls import UNSET_BITS
from .input.shapes import Shape, component_name
from .memory.workspace import Workspace
from .output import pickling
from .output.recorder import Recording

BLOW_UP = 1e6  # growth within the last spacing of t, to which a failure is put down
NEAR_ROUNDING = 1e-10  # an rtol that may itself be why no step passes
SUSPECT_MISSES = 5  # failures of Newton's iteration with a given J
HUGE = 1e290
SINGULARITY_ERROR = 4.0  # times rtol times the time taken


class IntegrationError(RuntimeError):
    """A `Solver` cannot go on. It can be used again after ``reset``.

    Attributes
    ----------
    reason : str
        What happened, where, and what to try; also the exception's text.
    t : float
        The last time that was reached.
    y : numpy.ndarray
        The state there.
    """

    __module__ = "nordsieck"

    def __init__(self, reason: str, t: float, y: np.ndarray) -> None:
        super().__init__(reason)
        self.reason, self.t, self.y = reason, t, y

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.reduce("error", {"reason": self.reason, "t": self.t, "y": self.y})


pickling.register("error", lambda fields: IntegrationError(**fields))


class Diagnosis:
    """Reads the cause of a failure from what the last attempt left in the workspace."""

    def __init__(self, state: State, workspace: Workspace, shape: Shape) -> None:
        self._state, self._vector, self._shape = state, workspace.vector, shape
        self._at = f"t = {state.reached!r}"

    def _name(self, index: Any) -> str:
        return component_name(int(index) // (1 + self._state.settings.is_complex), self._shape)

    def worst(self) -> int:
        """The component with the largest error."""
        state = self._state
        with np.errstate(all="ignore"):
            errors = abs(self._vector(state.trial.correction) * self._vector(state.history.weights))
        return int(np.argmax(errors))

    def _worst(self) -> str:
        return self._name(self.worst())

    def _not_finite(self) -> str | None:
        for pointer in self._state.trial.f, self._state.trial.spare:
            values = self._vector(pointer)
            for index in np.flatnonzero(values.view(np.int64) == UNSET_BITS):
                raise ValueError(
                    f"`fun` left {self._name(index)} of `dy` unset near {self._at}. An in-place "
                    "function must assign every component on every call, as in `dy[:] = ...`."
                )
            for index in np.flatnonzero(~np.isfinite(values)):
                return (
                    f"`fun` returned a value that is not finite ({values[index]}) in "
                    f"{self._name(index)} at {self._at}, and no shorter step avoids it. "
                    "Check its domain and parameters there."
                )
        return None

    def exploding(self) -> int | None:
        """The component that grows without bound, if one does."""
        history = self._state.history
        now, before = abs(self._vector(history.z)), abs(self._vector(history.y_old))
        scale = before + self._vector(self._state.settings.atol)
        growing = np.flatnonzero((now / BLOW_UP > scale) | (now > HUGE))
        return int(growing[0]) if growing.size else None

    def cut_before_singularity(self, recording: Recording) -> str:
        """Drop the end of a blow-up, where the true solution may not exist, and say so."""
        state, (t, y), index = self._state, recording.points(), self.exploding()
        if index is None:
            return ""
        share = min(SINGULARITY_ERROR * self._vector(state.settings.rtol)[index], 0.1)
        error = share * abs(state.reached - state.t_start)
        size, kept = abs(y[index // (1 + state.settings.is_complex)]), t.size
        while (
            kept > 1
            and abs(state.reached - t[kept - 1]) < error
            and size[kept - 1] > size[kept - 2]
        ):
            kept -= 1
        if kept == t.size:
            return ""
        end = recording.cut(kept, state.direction)
        return f" That time is uncertain by about {error:.1g}, so the output ends at t = {end!r}."

    def _blow_up(self) -> str | None:
        if (index := self.exploding()) is not None and not self._state.counts.steps:
            return f"At {self._at}, {self._name(index)} is too near overflow. Rescale it."
        if index is not None:
            return (
                f"The solution blows up at {self._at}: {self._name(index)} grows without bound, "
                "and the required step size is less than the spacing between numbers. Check the "
                "model's signs, tighten the tolerances, or end the span earlier with a terminal "
                "event."
            )
        return None

    def _pole(self, where: str) -> str:
        return (
            f"`fun` has a pole at {self._at}, in {where}, and the solution does not go on past it. "
            "Check the model, or end the span earlier with a terminal event."
        )

    def _newton_failure(self, verdict: Verdict) -> str | None:
        state, at = self._state, self._at
        suspects = ["`jac`"] * state.equations.is_jacobian_given
        if verdict == Verdict.JACOBIAN_NOT_FINITE:
            suspects.append("whether `fun` is defined on both sides of the solution")
            cause = f"The Jacobian is not finite at {at}, and no shorter step avoids it"
        elif verdict == Verdict.SINGULAR:
            suspects.append("any bands or `jac_sparsity`")
            cause = f"The iteration matrix is singular at {at} for every step"
        elif verdict == Verdict.DIVERGED:
            suspects += "any bands or `jac_sparsity`", "whether `fun` jumps there"
            cause = (
                f"Newton's iteration does not converge at {at}, least of all in {self._worst()}, "
                "however short the step"
            )
        else:
            return None
        if state.equations.has_constraints:
            suspects += (
                "`index`" if state.higher_index else "whether the index is still 1",
                "whether `atol` is finer than rounding allows",
            )
        return f"{cause}. Check {'; '.join(suspects)}."

    def _step_too_small(self) -> str:
        state = self._state
        verdict = state.control.verdict if state.control.failures else Verdict.PASSED
        if message := self._blow_up() or (verdict == Verdict.NOT_FINITE and self._not_finite()):
            return message
        if message := self._newton_failure(verdict):
            return message
        if verdict == Verdict.AT_POLE:
            return self._pole("a component that reaches zero")
        if verdict == Verdict.NEGATIVE:
            return (
                f"No step from {self._at} keeps {self._worst()} from going negative. "
                "Check the model, or what `nonnegative` names."
            )
        start = f"The required step size is less than the spacing between numbers at {self._at}"
        if state.control.h >= state.settings.max_step:
            return f"{start}, because `max_step` is {state.settings.max_step:g}. Raise it."
        cure = "tighten the tolerances, in case an earlier error led it astray"
        if self._vector(state.settings.rtol).min() < NEAR_ROUNDING:
            cure = "loosen the tolerances, or measure time from a nearer origin"
        return (
            f"{start}, because of {self._worst()}. The solution may be singular there; if it is "
            f"not, {cure}."
        )

    def message(self, status: Status) -> str:
        is_endless = math.isinf(self._state.t_end) and status in (Status.STALLED, Status.TOO_STIFF)
        return (
            self._cause(status) + is_endless * " The span is infinite, and no event has ended it."
        )

    def blame_on_jac(self) -> str:
        """What to add to any message, if the given Jacobian has been holding the steps back."""
        is_suspect = self._state.newton.misses > SUSPECT_MISSES
        return is_suspect * " Newton's iteration keeps failing with `jac`, which may be wrong."

    def _cause(self, status: Status) -> str:
        state, at = self._state, self._at
        step = f"{abs(state.history.h):.2g}"
        match status:
            case Status.NOT_FINITE:
                return self._not_finite() or self._step_too_small()
            case Status.MIN_STEP:
                return (
                    f"At {at}, {self._worst()} needs a step shorter than `min_step` = "
                    f"{state.settings.min_step:g}. Lower `min_step`, or loosen the tolerances."
                )
            case Status.STALLED if state.lower_bounds and state.control.verdict == Verdict.NEGATIVE:
                return (
                    f"The integration stalled at {at}: no step of any use keeps the solution from "
                    "going negative. Check the model, or what `nonnegative` names."
                )
            case Status.STALLED:
                return (
                    f"The integration stalled at {at}: {self._worst()} holds the step near {step} "
                    "at low order, so the end is out of reach. `fun` is probably discontinuous or "
                    "noisy there. Smooth it or handle the switch with an event; to go on anyway, "
                    "set `step_limit`."
                ) + state.equations.is_jacobian_given * " A wrong `jac` has the same effect."
            case Status.TOO_STIFF:
                cure = "give `jac_sparsity` or bands" if state.settings.may_switch else 'use "auto"'
                return (
                    f"The integration stalled at {at}: stability holds the Adams step near {step}, "
                    f"so the end is out of reach. Either {self._worst()} is stiff ({cure}) or "
                    "`fun` is discontinuous there. To go on anyway, set `step_limit`."
                )
            case Status.STEP_LIMIT:
                return (
                    f"The `step_limit` of {state.settings.step_limit} steps was reached at {at}. "
                    "Raise it, or loosen the tolerances."
                )
            case Status.BAD_CHANGE:
                index = np.argmin(np.isfinite(self._vector(state.trial.y)))
                return (
                    f"A jump or an action at {at} gave a value that is not finite in "
                    f"{self._name(index)}. Check what it returns."
                )
            case Status.ACCUMULATING:
                culprit = EventsBase.from_address(cast(Any, state.events)).culprit
                return (
                    f"Events accumulate at {at}: event {culprit} fires at "
                    "ever shorter intervals, so time cannot pass that point. Make the model come "
                    "to rest there, or give the event a `terminal` count."
                )
            case Status.POLE:
                return self._pole(self._name(state.trial.culprit))
            case Status.OUT_OF_REACH:
                return (
                    f"At {at}, the end is more than {BEYOND_REACH:.0e} steps away, because "
                    f"`max_step` is {state.settings.max_step:g}. Raise it; to go on anyway, set "
                    "`step_limit`."
                )
            case Status.ENDLESS:
                return (
                    f"The span is infinite, and no terminal event had occurred after "
                    f"{state.counts.steps} steps, at {at}. Check the events, or give the span an "
                    "end; to go on anyway, set `step_limit`."
                )
            case Status.OUT_OF_TIMES:
                return (
                    f"The span is infinite, and no terminal event had occurred when time ran out "
                    f"of finite numbers at {at}. Check the events, or give the span an end."
                )
        return self._step_too_small()
