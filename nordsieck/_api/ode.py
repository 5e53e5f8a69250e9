"""`ode` and `complex_ode`, with SciPy's interface."""

import copy
from collections.abc import Callable
from types import GenericAlias
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from .._host.input import checks, combinations, option_checks
from .._host.input.option_checks import warn
from .ode_classes.handed_on import HandedOn
from .ode_classes.multistep import Multistep
from .ode_classes.options import HANDED_ON, NAMES, first_match, read_setup


class ode:
    """Integrate y' = f(t, y) from one time to the next, as `scipy.integrate.ode` does.

    Parameters
    ----------
    f : callable
        The right-hand side ``f(t, y, *f_params)``. A function under ``numba.njit`` runs natively.
    jac : callable, optional
        The Jacobian ``jac(t, y, *jac_params)``; packed if `lband` or `uband` is given.
    jit : bool or "auto", optional
        Whether to compile `f` and `jac`, as for `solve_ivp`. SciPy has no such argument.

    Attributes
    ----------
    t : float
        The time that has been reached.
    y : numpy.ndarray
        The state at `t`.

    Notes
    -----
    A change in the parameters, or in a variable that `f` reads, takes effect from `t` on.
    Any number of these objects can take turns.

    Examples
    --------
    >>> solver = ode(lambda t, y, rate: -rate * y).set_integrator("vode", rtol=1e-9)
    >>> solver.set_initial_value(1.0).set_f_params(2.0).integrate(0.5).round(6)
    array([0.367879])
    """

    __module__ = "nordsieck"
    __class_getitem__ = classmethod(GenericAlias)  # type: ignore[var-annotated]
    _is_complex: ClassVar[bool] = False
    _no_solout: ClassVar[type[Exception]] = ValueError

    def __init__(
        self,
        f: Callable[..., Any],
        jac: Callable[..., Any] | None = None,
        *,
        jit: bool | Literal["auto"] = False,
    ) -> None:
        self.f, self.jac = f, jac
        self.f_params: tuple[Any, ...] = ()
        self.jac_params: tuple[Any, ...] = ()
        self.t = 0.0
        self._y = np.zeros(1, complex if self._is_complex else float)
        self._jit = option_checks.jit("jit", jit)
        self._integrator = self._new_integrator("vode", {}, self._jit)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _integrator=copy.copy(self._integrator))
        return twin

    @property
    def y(self) -> np.ndarray:
        """The state at `t`."""
        return self._y

    def set_initial_value(self, y: ArrayLike, t: float = 0.0) -> Self:
        """Start afresh from the state `y`, a number or a vector, at the time `t`."""
        state = np.atleast_1d(checks.numbers("y", y, allow_complex=True))
        if state.size != len(state):
            raise ValueError(f"`y` must be a vector, but has shape {state.shape}.")
        checks.finite("t", t)
        self._y, self.t = state.astype(complex) if self._integrator.is_complex else state, t
        self._integrator.start_afresh()
        return self

    def set_integrator(
        self, name: str, *, jit: bool | Literal["auto"] | None = None, **integrator_params: Any
    ) -> Self:
        """Choose the integrator and its options, and start afresh from the present point.

        Parameters
        ----------
        name : {"vode", "zvode", "lsoda", "dopri5", "dop853"}
            Or the start of one, in either case. The first three run nordsieck's methods, "zvode"
            on a complex state. The last two are SciPy's, and take SciPy's options. Any other name
            gives a warning, and changes nothing.
        jit : bool or "auto", optional
            Takes the place of the constructor's, for this integrator.
        rtol, atol : float or array_like, optional
            The tolerances, 1e-6 and 1e-12 by default.
        method : {"adams", "bdf"}, optional
            The default, "adams", changes to BDF while the problem is stiff. So does "lsoda".
        lband, uband : int, optional
            The bandwidths of the Jacobian. `jac` then puts entry (i, j) at ``[i - j + uband, j]``.
        nsteps : int, optional
            The most steps in one call of `integrate`, 500 by default.
        first_step, min_step, max_step : float, optional
            The first step, the shortest and the longest. Zero asks for the default.
        order : int, optional
            The highest order, for "vode" and "zvode".
        max_order_ns, max_order_s : int, optional
            The highest orders of Adams and of BDF, for "lsoda".
        ixpr : bool, optional
            Whether "lsoda" prints the switches that show at the ends of the calls.
        with_jacobian, max_hnil : optional
            Without effect: BDF always has a Jacobian, and short steps need no warning.

        Returns
        -------
        ode
            This object.
        """
        known = first_match("name", name, NAMES)
        if known is None:
            warn(f"No integrator name match with {name!r} or is not available.")
        else:
            chosen_jit = self._jit if jit is None else option_checks.jit("jit", jit)
            self._integrator = self._new_integrator(known, integrator_params, chosen_jit)
        return self

    def _new_integrator(
        self, name: str, options: dict[str, Any], jit: bool | str
    ) -> Multistep | HandedOn:
        if name in HANDED_ON:
            if jit is True:
                combinations.refuse_conflicts({combinations.SCIPY_METHOD, "`jit`"}, name)
            return HandedOn(name, options, self._is_complex)
        if name == "zvode" and self._is_complex:
            raise ValueError("zvode must be used with ode, not complex_ode")
        return Multistep(read_setup(name, options, jit), self._is_complex or name == "zvode")

    def set_f_params(self, *args: Any) -> Self:
        """Set the further arguments of `f`, from the present time on."""
        self.f_params = args
        return self

    def set_jac_params(self, *args: Any) -> Self:
        """Set the further arguments of `jac`, from the present time on."""
        self.jac_params = args
        return self

    def set_solout(self, solout: Callable[[float, np.ndarray], int | None] | None) -> None:
        """Have "dopri5" or "dop853" call ``solout(t, y)`` after each step. It stops them by -1."""
        if not isinstance(self._integrator, HandedOn):
            raise self._no_solout("selected integrator does not support solout, choose another one")
        self._integrator.set_solout(solout)

    def integrate(self, t: float, step: bool = False, relax: bool = False) -> np.ndarray:
        """Go on to the time `t`.

        Parameters
        ----------
        t : float
            The time to reach, in either direction.
        step : bool, optional
            For "vode" and "zvode": take one step instead, which may pass `t`.
        relax : bool, optional
            For the same two: stop at the end of the first step that reaches `t`.

        Returns
        -------
        numpy.ndarray
            The new `y`. After a failure, which gives a ``UserWarning``, it is the last one reached.
        """
        y, self.t = self._integrator.integrate(self, t, step, relax)
        self._y = y if self._y.ndim == 1 else y.reshape(self._y.shape)
        return self._y

    def successful(self) -> bool:
        """Whether no call has failed since the start; for "lsoda", whether the last has not."""
        return self._integrator.is_successful

    def get_return_code(self) -> int | None:
        """Tell how the last call of `integrate` ended.

        Returns
        -------
        int or None
            None before the first call. "dopri5" and "dop853" have SciPy's codes; the others, these:

            ==  ==========================================================
            2   success
            -1  `nsteps` steps were taken; another call goes on from there
            -2  the tolerances have become finer than the spacing of `y`
            -3  they were so from the start
            -4  no step passes the error test
            -5  Newton's iteration does not converge
            ==  ==========================================================
        """
        return self._integrator.code


class complex_ode(ode):
    """An `ode` whose state is complex with every integrator, as in `scipy.integrate.complex_ode`.

    The parameters and attributes are those of `ode`. The name "zvode" is refused.
    """

    __module__ = "nordsieck"
    _is_complex = True
    _no_solout = TypeError
