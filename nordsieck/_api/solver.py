"""The solver as an object that its owner steps."""

import copy
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._engine.core.codes import Family
from .._engine.core.state import NO_EVENT
from .._host.diagnosis import IntegrationError
from .._host.input import checks, combinations
from .._host.input.checks import COMPLEX
from .._host.input.docstrings import with_options
from .._host.input.entry_points import SOLVER, SolverOptions
from .._host.input.options import method_name, parse
from .._host.input.problem import Problem, specs
from .._host.input.shapes import describe
from .._host.integrator import ONE_STEP, Integrator
from .._host.output import pickling
from .._host.output.results import Plan, Stats
from .._native.claim import Claim
from .._native.numba_guard import numba_internals
from . import solver_pickles
from .claims import when_idle_or_in_callback
from .solver_settings import refuse_if_setting


@with_options(SOLVER)
class Solver:
    """Integrate y' = fun(t, y) one step, or one stretch, at a time.

    Parameters
    ----------
    fun : callable
        The right-hand side ``fun(t, y, *args)``, in any of the forms that `solve_ivp` takes.
    t0 : float
        The initial time.
    y0 : array_like
        The initial state, real or complex, and of any shape. Callbacks and `y` have that shape.
    t_bound : float, optional
        The solver lands on this time and never evaluates beyond it. Below `t0`, it runs backward.
    yp0 : array_like, optional
        With this guess of y', `fun` is a residual ``fun(t, y, yp, *args)``, as for `solve_dae`.
    method : {"auto", "adams", "bdf", "mebdf"}, optional
        The default switches between the other two as the problem requires.
    events : callable or sequence of callables, optional
        As for `solve_ivp`. A terminal event stops `step` and `advance` at its root.
    args : iterable, optional
        Further arguments for all callbacks.
    **options
        Those of `solve_ivp`, except ``progress`` and ``trace``. ``step_limit`` and ``timeout``
        count from the last `reset`.

    Notes
    -----
    A solver can be pickled or copied in mid-run, and continues bit for bit. One with compiled
    callbacks and a 1-D state can be passed into an ``@njit`` function, where `reset`, `step`,
    `advance`, `t`, `y` and `event` work.

    While one thread is using a solver, any other gets a RuntimeError. Its settings cannot be
    assigned to: `reset` changes the time, the state, the end and the arguments.

    Examples
    --------
    >>> solver = Solver(lambda t, y: -y, 0.0, [1.0], rtol=1e-8, atol=1e-10)
    >>> solver.advance(1.0).round(6)
    array([0.367879])
    """

    __module__ = "nordsieck"
    _addresses: tuple[int, int]  # for compiled code

    def __init__(
        self,
        fun: Any,
        t0: float,
        y0: ArrayLike,
        t_bound: float = math.inf,
        *,
        yp0: ArrayLike | None = None,
        method: str = "auto",
        events: Callable[..., Any] | Sequence[Callable[..., Any]] | None = None,
        args: Iterable[Any] = (),
        **options: Unpack[SolverOptions],
    ) -> None:
        t0, t_bound = checks.finite("t0", t0), checks.number("t_bound", t_bound)
        state, parsed = checks.initial_state(y0), parse(options, SOLVER)
        slope = None if yp0 is None else checks.initial_slope(yp0, state)
        kind = method_name(method), parsed, specs(events), slope is not None
        self._claim = Claim()
        self._set_up(Problem(SOLVER, fun, state, *kind), t0, state, t_bound, checks.arguments(args))
        self._assembly.guess_slope(slope)
        if self._needs_completing:
            self._integrator.run(t0)

    def _set_up(
        self,
        problem: Problem,
        t0: float,
        y0: np.ndarray,
        t_bound: float,
        args: tuple[Any, ...],
        captures: bool = True,
    ) -> None:
        self._integrator = Integrator(problem, t0, y0, t_bound, args, captures)
        self._problem = problem
        self._assembly, self._state = self._integrator.assembly, self._integrator.state
        self._history = self._state.history
        self._shape = problem.shape
        # These keep copies of what the user may have changed in place.
        self._remakes_stops = combinations.MADE_SCHEDULE in problem.features
        self._rereads_args = problem.options.jit or self._assembly.parameters or self._remakes_stops
        self._needs_completing = self._state.is_incomplete

    if not TYPE_CHECKING:  # which would take it to mean that any name may be assigned to

        def __setattr__(self, name: str, value: Any) -> None:
            # A subclass may note its arguments as it is made.
            is_noting = type(self) is not Solver and sys._getframe(1).f_code.co_name == "__init__"
            if not (is_noting or name.startswith("_")):
                refuse_if_setting(self, name)
            object.__setattr__(self, name, value)

    @property
    def t(self) -> float:
        """The end of the last step, or the root of a terminal event in it."""
        return self._state.reached

    @property
    @when_idle_or_in_callback
    def y(self) -> np.ndarray:
        """The state at `t`, as a new array."""
        return self._assembly.interpolate(self._state.reached)

    @property
    @when_idle_or_in_callback
    def yp(self) -> np.ndarray:
        """For a residual: the derivative at `t`."""
        if not self._problem.is_residual:
            raise AttributeError("`yp` needs a residual; use `interpolate(t, derivative=1)`.")
        return self._assembly.interpolate(self._state.reached, 1)

    @property
    @when_idle_or_in_callback
    def dy_dp(self) -> np.ndarray:
        """With ``sensitivity="p"``: ∂y/∂p at `t`, shaped ``(*y.shape, parameters)``."""
        return self._part("dy_dp", self.t)

    @property
    @when_idle_or_in_callback
    def dy_dy0(self) -> np.ndarray:
        """With ``sensitivity="y0"``: ∂y/∂y0 at `t`, shaped ``(*y.shape, *y.shape)``."""
        return self._part("dy_dy0", self.t)

    def _part(self, name: str, t: float) -> np.ndarray:
        if name.removeprefix("dy_d") not in self._assembly.blocks.wanted:
            raise AttributeError(f"`{name}` was not asked for with the option `sensitivity`.")
        return self._integrator.interpolate_blocks(t)[name]

    @property
    def event(self) -> int | None:
        """The index of the event that stopped the last call of `step` or `advance`, or None."""
        index = self._state.stopped_by
        return None if index == NO_EVENT else index

    @property
    def order(self) -> int:
        """The order of the last step."""
        return self._history.order + (self._history.family == Family.MEBDF)

    @property
    def step_size(self) -> float | None:
        """The length of the last step, which is positive; None before the first."""
        return abs(self._history.t - self._history.t_old) or None

    @property
    def family(self) -> str:
        """Whether the last step was taken by "adams", "bdf" or "mebdf"."""
        return Family(self._history.family).name.lower()

    @property
    def stats(self) -> Stats[int]:
        """The counts of work since the last reset."""
        return self._assembly.stats

    @property
    def plan(self) -> Plan:
        """What has been used since the last reset."""
        return self._assembly.plan(self.stats)

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this whenever it is given a solver, and only then is it imported here."""
        with numba_internals():
            from .solver_in_njit import first_type_of
        return first_type_of(self)

    def __dir__(self) -> list[str]:
        """Asking for the type prepares the solver for compiled code, which a debugger must not."""
        return [name for name in super().__dir__() if name != "_numba_type_"]

    def __repr__(self) -> str:
        extent = f"size {self._shape[0]}" if len(self._shape) == 1 else f"shape {self._shape}"
        return (
            f"<Solver of {extent} at t = {self.t:g}, after {self.stats.steps} steps: "
            f"{self.family} of order {self.order}>"
        )

    def step(self) -> None:
        """Take one accepted step.

        Raises
        ------
        IntegrationError
            If no step can be taken.
        RuntimeError
            If the solver is already at `t_bound`.
        """
        claim, state = self._claim, self._state
        claim.take()
        try:
            if state.reached == state.t_end and state.halt == NO_EVENT:
                raise RuntimeError("The solver has reached `t_bound`; call `reset` to go on.")
            self._run(ONE_STEP)
        finally:
            claim.is_free = True

    def advance(self, t: float) -> np.ndarray:
        """Step to `t` or past it, and interpolate there.

        Parameters
        ----------
        t : float
            A time between the start of the last step and `t_bound`. It has no effect on the steps.

        Returns
        -------
        numpy.ndarray
            The state at `t`; or, if `event` is set afterwards, at that event's root.

        Raises
        ------
        IntegrationError
            If the solver fails on the way.
        """
        if type(t) is not float:
            t = checks.number("t", t)
        claim = self._claim
        claim.take()
        try:
            first, last = self._history.t_old, self._state.t_end
            if not (first <= t <= last or last <= t <= first):
                raise ValueError(
                    f"`t` = {t!r} must lie between the start of the last step, {first!r}, "
                    f"and `t_bound`, {last!r}."
                )
            return self._run(t)
        finally:
            claim.is_free = True

    def _run(self, goal: float) -> np.ndarray:
        integrator = self._integrator
        if self._assembly.is_moved_by_writes:
            self._assembly.notice_writes()
        y = None if integrator.failure or self._state.failed else integrator.run(goal)
        if y is None:
            raise IntegrationError(str(integrator.explain()), self.t, self.y)
        return y

    @when_idle_or_in_callback
    def interpolate(self, t: ArrayLike, derivative: int = 0, *, of: str = "y") -> np.ndarray:
        """Evaluate the solution within the last step.

        Parameters
        ----------
        t : float or array_like, shape (k,)
            One time or several.
        derivative : int, optional
            Which derivative to take. Each costs an order of accuracy; beyond `order` it is zero.
        of : {"y", "dy_dp", "dy_dy0"}, optional
            What to evaluate. The sensitivities have no derivatives here.

        Returns
        -------
        numpy.ndarray
            Shaped as the attribute that `of` names; for k times, with a last axis of length k.
        """
        times, derivative = checks.numbers("t", t), checks.integer("derivative", derivative, 0)
        first, last = sorted((self._history.t_old, self._history.t))
        slack = 4 * math.ulp(max(abs(first), abs(last)))  # as in t − step_size
        if times.ndim > 1 or not ((first - slack <= times) & (times <= last + slack)).all():
            raise ValueError(f"`t` must lie within the last step, from {first!r} to {last!r}.")
        if first == last and derivative:
            raise ValueError("There is no `derivative` before the first step.")
        assembly = self._assembly
        if of != "y":
            if derivative or of not in ("dy_dp", "dy_dy0"):
                raise ValueError('`of` must be "y"; or "dy_dp" or "dy_dy0", with no `derivative`.')
            parts = np.stack([self._part(of, time) for time in times.ravel().tolist()], axis=-1)
            return parts if times.ndim else parts[..., 0].copy()
        if times.ndim == 0:
            return assembly.interpolate(times.item(), derivative)
        values = np.empty((*self._shape, times.size), assembly.dtype)
        for k, time in enumerate(times.tolist()):
            values[..., k] = assembly.interpolate(time, derivative)
        return values

    def reset(
        self,
        t0: float,
        y0: ArrayLike,
        t_bound: float | None = None,
        args: Iterable[Any] | None = None,
        *,
        yp0: ArrayLike | None = None,
    ) -> None:
        """Start again, exactly as a new solver would, but in the same memory.

        Parameters
        ----------
        t0 : float
            The new initial time.
        y0 : array_like
            The new initial state, of the same shape as before.
        t_bound : float, optional
            The new end. None keeps the old one.
        args : iterable, optional
            The new arguments. None keeps the old ones. Only new types need compiling.
        yp0 : array_like, optional
            For a residual: the new guess of y'. None keeps the old one.
        """
        integrator = self._integrator
        if type(t0) is not float or t0 - t0 != 0.0:
            t0 = checks.finite("t0", t0)
        is_plain = type(y0) is np.ndarray and y0.dtype is integrator.dtype
        state: Any = y0
        if not (is_plain and state.shape == self._shape and state.flags.carray):
            state = self._fitted(y0)
        t_end = None if t_bound is None else checks.number("t_bound", t_bound)
        values = None if args is None else checks.arguments(args)
        slope = None if yp0 is None else self._fitted_slope(yp0, state)
        claim = self._claim
        claim.take()
        try:
            self._state.is_detached = False
            integrator.reset(t0, state, self._state.t_end if t_end is None else t_end)
            if values is not None or self._rereads_args:
                self._set_args(values)
                if self._assembly.has_lost_captures:  # numba may take what is now refused
                    old = self._assembly
                    self._set_up(self._problem, t0, state, self._state.t_end, old.given_args)
                    self._assembly.guess_slope(old.guessed_slope)
                elif self._remakes_stops:
                    integrator.reset(t0, state, self._state.t_end)
            if self._needs_completing:
                self._assembly.guess_slope(slope)
                self._integrator.run(t0)
        finally:
            claim.is_free = True

    def _set_args(self, values: tuple[Any, ...] | None) -> None:
        assembly = self._assembly
        if values is None and assembly.is_all_captured and not assembly.derivatives.bindings:
            assembly.reread()
            return
        if self._claim.loan is not None:  # compiled code must not write to the old ones
            self._claim.loan.args_code = 0
        self._integrator.set_args(assembly.given_args if values is None else values)

    def _fitted(self, y0: ArrayLike) -> np.ndarray:
        state = checks.initial_state(y0)
        if state.shape != self._shape:
            given = f"{state.size} components" if state.ndim == 1 else f"shape {state.shape}"
            raise ValueError(f"`y0` has {given}; this solver has {describe(self._shape)}.")
        if state.dtype == COMPLEX != self._integrator.dtype:
            raise TypeError("`y0` is complex, but this solver was made for a real state.")
        return state.astype(self._integrator.dtype, copy=False)

    def _fitted_slope(self, yp0: ArrayLike, y0: np.ndarray) -> np.ndarray:
        if not self._problem.is_residual:
            raise TypeError("`yp0` is only for a solver that was made with one.")
        return checks.initial_slope(yp0, y0)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickling.reduce("solver", solver_pickles.fields_of(self))

    def __copy__(self) -> "Solver":
        return _restore(solver_pickles.fields_of(self) | {"is_circular": False})

    def __deepcopy__(self, memo: dict[int, Any]) -> "Solver":
        if not callable(fun := self._problem.fun):  # a C function cannot be copied, and need not be
            memo[id(fun)] = fun
        fields = copy.deepcopy(solver_pickles.fields_of(self), memo)
        return memo.get(id(self)) or _restore(fields)  # a model that holds it has made the copy


class _Waiting(Solver):
    """A copy that is yet to be set up. It then becomes a `Solver`: `__getattr__` slows a step."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") and not name.startswith("__"):
            solver_pickles.finish(self, Solver)
        return object.__getattribute__(self, name)


_restore = partial(solver_pickles.from_fields, Solver, _Waiting)
pickling.register("solver", _restore)
