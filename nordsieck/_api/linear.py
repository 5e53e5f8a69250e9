"""Choosing a linear solver, pricing it, and allocating it when BDF first needs it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba.extending import is_jitted
from scipy import sparse

from .._engine.state import State
from .._linear import banded, dense
from .._linear.system import LinearSystem, form_in_python, keep_jacobian
from .._native.adaptors import WrongShape
from .._native.compiler import build
from .._native.memory import address_of
from . import checks, memory
from .backends import Backend, Banded, Dense, Krylov, Work, unpack
from .callbacks import Binding, PythonBinding, bind, hook, weakly
from .options import Options
from .roles import COMPLEX, NO_ARGUMENTS, Arguments, Role
from .sparse_backend import Sparse

ALWAYS_DENSE = 32  # unknowns up to which a sparse J is simply filled in
BAND_WASTE = 4.0  # a pattern is a narrow band if the band has at most this many times its entries
TYPICAL_ENTRIES = 10  # per row, of a J that has not been seen yet

# In multiply-adds. The cost of fun is not known, so it is taken to be typical.
OVERHEAD = 150.0
CALL = 15.0  # per component
UPDATE = 10.0  # per component, for the vector operations around a call
STEPS_PER_SETUP = 40.0  # that BDF can be expected to get from a Jacobian and its factors
HOPELESS_SETUP = 200.0  # Adams steps; the price of a solver that will be refused

# When γ drifts from that of the factors, a second solve makes up for it. But where solves are
# the main cost and a factorisation costs only a few of them, it is cheaper to refactor early.
FEW_SOLVES = 6.0
TIGHT_DRIFT, LOOSE_DRIFT, SLIGHT_DRIFT = 1.2, 1.55, 0.02

TOO_LARGE = (
    "The linear solver does not fit in memory: {}. Describe the Jacobian with `jac_sparsity` or "
    'with the bands `lband` and `uband`, or use GMRES with `linear_solver="gmres"`.'
)


def real_view(matrix: Any) -> Any:
    """The real matrix of twice the size, in which a + ib is the block [[a, −b], [b, a]]."""
    kron = partial(sparse.kron, format="csc") if sparse.issparse(matrix) else np.kron
    return kron(matrix.real, np.eye(2)) + kron(matrix.imag, np.array([[0.0, -1.0], [1.0, 0.0]]))


def _bands_of(pattern: Any) -> tuple[int, int, int]:
    """The lower and upper bandwidths, and the number of entries."""
    entries = sparse.coo_array(pattern)
    offsets = entries.row.astype(np.int64) - entries.col
    return int(offsets.max(initial=0)), -int(offsets.min(initial=0)), entries.nnz


class LinearSolver:
    def __init__(
        self, state: State, fun: Role, options: Options, args: Arguments, mass: Any
    ) -> None:
        self._mass = mass
        self._state, self._fun, self._options, self.args = state, fun, options, args
        self._is_complex, self._kind = fun.dtype == COMPLEX, options.linear_solver
        self.backend: Backend | None = None
        self.bindings: list[Binding] = []
        self._hooks: list[Binding] = []
        self._bands = None  # as the user gave them
        if options.lband is not None or options.uband is not None:
            self._bands = options.lband or 0, options.uband or 0
            if max(self._bands) >= max(fun.n, 1):
                raise ValueError(f"`lband` and `uband` must be less than the {fun.n} components.")
        self._jac, self._constant = options.jac, None
        state.newton.is_given = options.jac is not None
        if self._jac is not None and not callable(self._jac):
            self._constant, self._jac = self._as_matrix(self._jac), None
            state.newton.constant_jacobian = True
            if not _is_finite(self._constant):
                raise ValueError("`jac` must be finite.")
        self._pattern = None if options.jac_sparsity is None else self._read_pattern()
        self._check_kind()
        self._make, work = self._choose(self._pattern if self._constant is None else self._constant)
        self._price(work)

    @property
    def pattern(self) -> Any:
        """Where J may have entries, if the user has said."""
        if self._bands:
            lower, upper = self._real_bands()
            return unpack(np.ones((lower + upper + 1, self._state.n)), lower, upper)
        return self._pattern if self._constant is None else sparse.csc_array(self._constant)

    def _real_bands(self) -> list[int]:
        return [2 * band + 1 if self._is_complex else band for band in self._bands or ()]

    def _read_pattern(self) -> Any:
        given, n = self._options.jac_sparsity, self._fun.n
        pattern = given if sparse.issparse(given) else checks.numbers("jac_sparsity", given, True)
        if pattern.shape != (n, n):
            raise ValueError(f"`jac_sparsity` must have shape {(n, n)}, not {pattern.shape}.")
        pattern = sparse.csc_array(pattern != 0)
        return sparse.kron(pattern, np.ones((2, 2)), "csc") if self._is_complex else pattern

    def _check_kind(self) -> None:
        options = self._options
        if options.preconditioner is not None and self._kind == "auto":
            self._kind = "gmres"
        if options.preconditioner is not None and self._kind != "gmres":
            raise ValueError('`preconditioner` is only for `linear_solver="gmres"`.')
        if self._kind == "gmres" and options.jac is not None:
            raise ValueError('`linear_solver="gmres"` takes differences of `fun`, and no `jac`.')
        is_described = self._bands or self._pattern is not None or options.jac is not None
        if self._kind in ("banded", "sparse") and not is_described:
            raise ValueError(
                f'`linear_solver="{self._kind}"` needs the bands, `jac_sparsity` or `jac`.'
            )

    def _as_matrix(self, given: Any) -> Any:
        """What the user gave as J, as a real square matrix, dense or sparse."""
        n = self._fun.n
        if not sparse.issparse(given):
            given = np.atleast_2d(checks.numbers("jac", given, allow_complex=True))
            if self._bands:
                lower, upper = self._bands
                if given.shape in ((lower + upper + 1, n), (2 * lower + upper + 1, n)):
                    given = unpack(given, lower, upper)
                elif given.shape != (n, n):
                    shape = lower + upper + 1, n
                    raise WrongShape(f"A banded `jac` must have shape {shape}, not {given.shape}.")
        if given.shape != (n, n):
            raise WrongShape(f"`jac` must have shape {(n, n)}, not {given.shape}.")
        if self._is_complex:
            return real_view(given)
        if given.dtype.kind == "c":
            raise self._fun.sibling("jac", ()).refuse_complex()
        return sparse.csc_array(given, dtype=float) if sparse.issparse(given) else given

    def _choose(self, example: Any) -> tuple[Callable[[], Backend] | None, Work]:
        """How to make the backend for J like this example; None until one has been seen."""
        state, kind, n = self._state, self._kind, self._state.n
        if kind == "gmres":
            return partial(Krylov, state, self._mass), Krylov.estimate(n)
        if self._bands and kind != "dense":
            lower, upper = self._real_bands()
            if kind != "sparse":
                return partial(Banded, state, lower, upper, self._mass), Banded.estimate(
                    n, lower, upper
                )
            example = self.pattern
        is_small = kind == "auto" and n <= ALWAYS_DENSE
        if kind != "dense" and example is None and self._jac is not None and not is_small:
            return None, Sparse.estimate(n, TYPICAL_ENTRIES * n)
        is_full = not sparse.issparse(example) or (is_small and self._options.jac is not None)
        if kind == "dense" or (kind == "auto" and is_full):
            return partial(Dense, state, self._mass), Dense.estimate(n)
        both = example if self._mass is None else abs(self._mass) + abs(example)
        lower, upper, entries = _bands_of(both)
        is_narrow = (lower + upper + 1) * n <= BAND_WASTE * max(entries, n)
        if kind == "banded" or (kind == "auto" and is_narrow):
            return partial(Banded, state, lower, upper, self._mass), Banded.estimate(
                n, lower, upper
            )
        return partial(Sparse, state, example, self._mass), Sparse.estimate(n, entries)

    def _price(self, work: Work) -> None:
        """Tell the engine what things cost, from counts and not the clock, so runs repeat."""
        n, newton, switch = self._state.n, self._state.newton, self._state.switch
        iteration = OVERHEAD + (CALL + UPDATE) * n + work.solve
        forming = work.calls * CALL * n if self._options.jac is None else work.solve
        newton.form_cost = 1.0 + forming / iteration
        newton.factor_cost = 1.0 + work.factor / iteration
        if work.solve > max(work.factor / FEW_SOLVES, CALL * n):
            newton.most_drift, newton.slight_drift = TIGHT_DRIFT, TIGHT_DRIFT - 1.0
        else:
            newton.most_drift, newton.slight_drift = LOOSE_DRIFT, SLIGHT_DRIFT
        adams_step = 2.0 * (OVERHEAD + (CALL + UPDATE) * n)
        setup = (forming + work.factor) / adams_step
        step = 1.5 * iteration / adams_step
        if not memory.fits(work.size):
            setup, step = HOPELESS_SETUP, 1.0
        switch.setup_cost, switch.step_cost = setup, max(step + setup / STEPS_PER_SETUP, 1.0)

    def allocate(self) -> None:
        """Raises MemoryError, with advice, before allocating what would not fit."""
        try:
            self._install(self._make() if self._make else Backend(LinearSystem(), self._state))
        except MemoryError as error:
            raise MemoryError(TOO_LARGE.format(error)) from None

    def _install(self, backend: Backend) -> None:
        form: Callable[..., bool] = keep_jacobian
        if isinstance(backend, Krylov):
            self._install_preconditioner(backend)
        elif self._constant is not None:
            self._load(backend, self._constant)
        elif self._jac is not None:
            form = self._install_jac(backend)
        else:
            form = backend.form_by_differences
            if isinstance(backend, Sparse):
                backend.group_columns()
        backend.struct.form = build(form).address
        # The engine may be in the middle of a call of the old one.
        self._retired, self.backend = self.backend, backend
        self._state.linear = address_of(backend.struct)

    def _install_jac(self, backend: Backend) -> Callable[..., bool]:
        """Have the engine call jac directly if it gives just what the backend stores."""
        n, is_compiled = self._fun.n, self._fun.jit or is_jitted(self._jac)
        direct: Any = None
        if isinstance(backend, Dense) and not self._bands:
            direct = dense.form_from_jac, (n, n)
        elif isinstance(backend, Banded) and self._bands and is_compiled:
            direct = banded.form_from_jac, backend.packed.shape
        if direct and not self._is_complex and self._make:
            role = self._fun.sibling("jac", direct[1])
            role.spare_rows = self._bands[0] if self._bands else 0
            self.bindings[:] = [bind(self._jac, role, self.args)]
            backend.struct.jac = address_of(self.bindings[0].struct)
            return direct[0]
        if not self._hooks:
            self._hooks = [hook(self._renew_in_python, self._state)]
        backend.struct.jac = address_of(self._hooks[0].struct)
        return form_in_python

    def _renew_in_python(self, t: float, y: np.ndarray) -> bool:
        y = y.view(self._fun.dtype)
        leading = (y, t) if self._fun.state_first else (t, y)
        matrix = self._as_matrix(self._jac(*leading, *self.args.values))
        if not _is_finite(matrix):
            return False
        self.adopt(matrix)
        return True

    def adopt(self, matrix: Any) -> None:
        """Take this as J, changing to a backend that suits it if the present one does not."""
        backend = self.backend
        if backend is None or not backend.load(matrix):
            make, _ = self._choose(matrix)
            try:
                self._install(backend := make())  # type: ignore[misc]
            except MemoryError as error:
                raise MemoryError(TOO_LARGE.format(error)) from None
            self._load(backend, matrix)

    def _load(self, backend: Backend, matrix: Any) -> None:
        if not backend.load(matrix):
            raise ValueError("`jac` has entries outside the band of `lband` and `uband`.")

    @property
    def needs_python(self) -> bool:
        is_python = bool(self._hooks) or not all(binding.is_native for binding in self.bindings)
        return is_python or isinstance(self.backend, Sparse)

    def save(self) -> dict[str, Any]:
        """What `restore` needs to make the present factors again."""
        backend, newton, fields = self.backend, self._state.newton, {}
        if isinstance(backend, Krylov):
            return {"set_up_at": self._set_up_at} if self._hooks and newton.gamma else {}
        if backend and newton.has_jacobian and self._constant is None:
            fields["jacobian"] = backend.jacobian
        if isinstance(backend, Sparse) and backend.order and not backend.struct.forgets_order:
            fields |= {"order": np.array(backend.order), "own_order": backend.struct.has_own_order}
        if isinstance(backend, Banded):
            fields["bands"] = np.array([backend.struct.lower, backend.struct.upper])
        return fields

    def restore(self, fields: dict[str, Any]) -> None:
        state = self._state
        if not state.newton.has_jacobian:
            state.newton.gamma = 0.0
            return
        if self._make is None and "bands" in fields:
            lower, upper = np.clip(fields["bands"], 0, state.n).tolist()
            self._install(Banded(state, lower, upper, self._mass))
        elif self._make is None and "order" in fields:
            self._install(Sparse(state, fields["jacobian"], self._mass))
        elif self.backend is None:
            self.allocate()
        if "jacobian" in fields:
            self.adopt(fields["jacobian"])
        backend = self.backend
        assert backend is not None
        system = backend.struct
        if isinstance(backend, Sparse) and "order" in fields:
            if not (np.sort(fields["order"]) == np.arange(state.n)).all():
                raise ValueError("its order of pivots is not a permutation")
            backend.use_order(*np.array(fields["order"], np.int64))
            system.has_own_order = fields["own_order"]
        system.gamma, system.y = state.newton.gamma, state.history.z
        if "set_up_at" in fields:
            self._set_up_preconditioner(float(fields["set_up_at"][0]), fields["set_up_at"][1:])
        elif state.newton.gamma:
            backend.factor()

    def _install_preconditioner(self, backend: Krylov) -> None:
        if self._options.preconditioner is not None:
            role = Role("preconditioner", self._fun.n, self._fun.dtype, (self._fun.n,))
            apply = PythonBinding(weakly(self._precondition), role, NO_ARGUMENTS)
            self._hooks = [hook(self._set_up_preconditioner, self._state), apply]
            backend.struct.set_up, backend.struct.precondition = (
                address_of(binding.struct) for binding in self._hooks
            )

    def _set_up_preconditioner(self, t: float, y: np.ndarray) -> bool:
        assert self.backend is not None
        gamma = self.backend.struct.gamma
        made = self._options.preconditioner(
            t, y.copy().view(self._fun.dtype), gamma, *self.args.values
        )
        if not callable(made):
            raise TypeError(
                "`preconditioner(t, y, gamma, *args)` must return a callable or a LinearOperator, "
                f"not {type(made).__name__}."
            )
        self._preconditioner, self._set_up_at = made, np.r_[t, y]
        return True

    def _precondition(self, t: float, vector: np.ndarray) -> Any:
        return self._preconditioner(vector)


def _is_finite(matrix: Any) -> bool:
    return bool(np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all())
