"""Each pair of features, entry points among them, gives the right answer or is refused by name."""

import ctypes
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pytest
from conftest import CLASSES
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from models import event
from numba import njit
from numpy.testing import assert_allclose
from scipy import LowLevelCallable, integrate, sparse

import nordsieck
from nordsieck._host.input import combinations as table
from nordsieck._host.input import entry_points as entries
from nordsieck._host.input.options import RULES

RATE, END, N = 0.7, 2.0, 4
JUMP_AT, ACTION_AT = 0.5, 0.9
ONES, EYE = np.ones(N), np.eye(N)
UNDER_NJIT, IN_LANES = "a function under `njit`", "a sweep that can run in lanes"


class Form(NamedTuple):
    """M·y' = (C − p·B)(y − rest), in which y − rest decays like exp(−p·t) along the mode."""

    M: np.ndarray
    B: np.ndarray
    C: np.ndarray
    rest: np.ndarray = ONES
    mode: np.ndarray = ONES


REGULAR, SINGULAR = 3 * EYE + np.eye(N, k=1), np.diag([1.0, 0, 1, 1])
BETWEEN, ACROSS = np.outer(EYE[1], [1, -2, 1, 0]), np.outer(EYE[1], [1, 0, -1, 0])
SPRINGS = np.eye(N, k=2) + RATE**2 * np.eye(N, k=-2)
FORMS = {
    "explicit": Form(EYE, EYE, BETWEEN),
    "regular": Form(REGULAR, REGULAR, BETWEEN),
    "index 1": Form(SINGULAR, SINGULAR, BETWEEN),
    "index 2": Form(SINGULAR, SINGULAR[:, [0, 2, 1, 3]], ACROSS),
    "second order": Form(EYE, 0 * EYE, SPRINGS, np.repeat([1.0, 0], 2), np.repeat([1, -RATE], 2)),
}


@cache
def right_hand_side(form, signature, inplace, compiled):
    """Written without matrix products, so that Python, capture and numba all take it."""
    M, B, C, rest, _ = FORMS[form]
    decorate = njit if compiled else lambda function: function

    def explicit(t, y, p=(RATE,)):
        return ((C - p[0] * B) * (y.ravel() - rest)).sum(axis=1).reshape(y.shape)

    f = decorate(explicit)

    def residual(t, y, yp, p=(RATE,)):
        return (M * yp.ravel()).sum(axis=1).reshape(y.shape) - f(t, y, p)

    def acceleration(t, q, v, p=(RATE,)):
        return p[0] ** 2 * (q - 1)

    def growing(t, y, p=(RATE,)):  # for a mass that grows likewise
        return (1 + t) * f(t, y, p)

    others = {"growing": growing, "residual": residual, "acceleration": acceleration}
    g = f if signature == "explicit" else decorate(others[signature])

    def filling(t, y, out, p=(RATE,)):
        out[...] = g(t, y, p)

    def filling_with_two(t, y, other, out, p=(RATE,)):
        out[...] = g(t, y, other, p)

    return (
        decorate(filling if signature in ("explicit", "growing") else filling_with_two)
        if inplace
        else g
    )


def in_c(fun, dtype):
    doubles = ctypes.POINTER(ctypes.c_double)

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_double, doubles, doubles, ctypes.c_void_p)
    def wrapper(t, y, dy, data):
        size = N * np.dtype(dtype).itemsize // 8
        y, dy = (np.ctypeslib.as_array(array, (size,)).view(dtype) for array in (y, dy))
        dy[:] = fun(t, y)
        return 0

    return LowLevelCallable(wrapper)


# Each feature, under its name in the table if it has one. A value that depends on the form of the
# equations is a label here, or `...`, and `Case.options` supplies it.
FEATURES = {
    entries.SOLVER: {"entry": entries.SOLVER},
    entries.CLASSES: {"entry": entries.CLASSES},
    entries.ENSEMBLE: {"entry": entries.ENSEMBLE},
    entries.ADJOINT: {"entry": entries.ADJOINT},
    entries.STEADY_STATE: {"entry": entries.STEADY_STATE},
    entries.SOLVE_DAE: {"entry": entries.SOLVE_DAE, "signature": "residual"},
    entries.SECOND_ORDER: {"entry": entries.SECOND_ORDER, "signature": "acceleration"},
    table.RESIDUAL: {"entry": entries.SOLVER, "signature": "residual"},
    table.SCIPY_ARGS: {"entry": entries.CLASSES, "args": ...},
    table.ADAMS: {"method": "adams"},
    table.MEBDF: {"method": "mebdf"},
    table.COMPLEX_STATE: {"amplitude": 1 + 2j},
    table.SHAPED_STATE: {"shape": (2, 2)},
    table.C_FUNCTION: {"language": "c"},
    UNDER_NJIT: {"language": "numba"},
    "`jit`": {"jit": True},
    '`jit="auto"`': {"jit": "auto"},
    "`inplace`": {"inplace": True},
    "`vectorized`": {"vectorized": True},
    "tolerances for each component": {"rtol": 1e-8 * ONES, "atol": 1e-10 * ONES},
    "limits on the step": {"first_step": 1e-5, "min_step": 1e-13, "max_step": 0.5, "max_order": 4},
    "limits on the run": {"step_limit": 100_000, "timeout": 1000},
    "`jac`": {"jac": "function"},
    "a constant `jac`": {"jac": "constant"},
    "bands": {"lband": 2, "uband": 2},
    "`jac_sparsity`": {"jac_sparsity": ...},
    table.DENSE: {"linear_solver": "dense"},
    table.BANDED: {"linear_solver": "banded"},
    table.SPARSE: {"linear_solver": "sparse"},
    table.GMRES: {"linear_solver": "gmres"},
    "`preconditioner`": {"preconditioner": ...},
    "`tstops`": {"tstops": [0.2]},
    "`jumps`": {"jumps": "array"},
    "a function in `jumps`": {"jumps": "function"},
    table.MADE_SCHEDULE: {"jumps": "schedule", "tstops": lambda *args: [0.2]},
    "an event": {"events": "passive"},
    table.ACTION: {"events": "active"},
    "`nonnegative`": {"nonnegative": True},
    "a regular `mass`": {"mass": "regular"},
    table.SINGULAR_MASS: {"mass": "index 1"},
    table.VARYING_MASS: {"mass": "varying"},
    table.HIGHER_INDEX: {"index": [1, 2, 1, 1]},
    "`sensitivity`": {"sensitivity": "p"},
    '`sensitivity="y0"`': {"sensitivity": "y0"},
    "`dy0_dp`": {"dy0_dp": ...},
    "`progress`": {"progress": lambda done: None},
    "`trace`": {"trace": True},
    "`lanes`": {"lanes": True},
    IN_LANES: {"entry": entries.ENSEMBLE, "jit": True, "lanes": True},
}

# The arguments that an entry point does not have, of those that are not options.
LACKED = {
    entries.SOLVER: {"vectorized"},
    entries.ENSEMBLE: {"vectorized"},
    entries.ADJOINT: {"vectorized"},
    entries.STEADY_STATE: {"vectorized", "events"},
    entries.SOLVE_DAE: {"vectorized", "method"},
    entries.SECOND_ORDER: {"vectorized", "method"},
}


class Case:
    """A problem with the given features, and its solution."""

    def __init__(self, names, method):
        self.names = set(names)
        given = {"rtol": 1e-8, "atol": 1e-10}
        for name in names:
            given |= FEATURES[name]
        self.entry = given.pop("entry", entries.SOLVE_IVP)
        if "method" not in LACKED.get(self.entry, ()):
            given.setdefault("method", method)
        self.signature = given.pop("signature", "explicit")
        self.shape, self.amplitude = given.pop("shape", (N,)), given.pop("amplitude", 1.0)
        self.language, self.given = given.pop("language", "python"), given
        self.has_parameters = given.get("sensitivity") == "p" or self.entry == entries.ADJOINT
        self.has_args = self.has_parameters or self.language != "c"
        self.form_name = self._form_name()
        self.form = FORMS[self.form_name]

    def _form_name(self):
        mass = self.given.get("mass", "index 1" if self.signature == "residual" else "explicit")
        if self.signature == "acceleration":
            return "second order"
        if "index" in self.given and mass != "regular":
            return "index 2"
        return "regular" if mass == "varying" else mass

    def features(self):
        """As the table names them."""
        given, options = self.given, self.options()
        is_singular = self.form.M is SINGULAR
        facts = {
            table.RESIDUAL: self.signature == "residual",
            table.SINGULAR_MASS: is_singular and "mass" in options,
            table.NO_CONSTRAINTS: not is_singular,
            table.NO_PARAMETERS: not self.has_parameters,
            table.PLAIN_GMRES: table.GMRES in self.names and "preconditioner" not in given,
        }
        found = [name for name, is_so in facts.items() if is_so]
        return {self.entry, *self.names, *table.named(*options), *found}

    def fun(self):
        form, inplace = self.form_name, "inplace" in self.given
        if self.language == "c":
            return in_c(right_hand_side(form, "explicit", False, False), type(self.amplitude))
        is_growing = self.given.get("mass") == "varying" and self.signature == "explicit"
        signature = "growing" if is_growing else self.signature
        return right_hand_side(form, signature, inplace, self.language == "numba")

    def options(self):
        M, B, C, _, mode = self.form
        given, J, dose = self.given, C - RATE * B, mode.reshape(self.shape)
        matrices = (-J, M) if self.signature == "residual" else J

        def dosed(t, y, *args):
            return y + dose

        def preconditioner(t, y, gamma, *args):
            return lambda v: np.linalg.solve(M - gamma * J, v.ravel()).reshape(v.shape)

        def alarm(t, y, *args):
            return t - ACTION_AT

        values = {
            "args": {...: (np.array([RATE]),)},
            "dy0_dp": {...: dose[..., None]},
            "jac": {"constant": matrices, "function": lambda *arguments: matrices},
            "jac_sparsity": {...: sparse.csr_array((J != 0) | (M != 0))},
            "preconditioner": {...: preconditioner},
            "mass": {"regular": M, "index 1": M, "varying": lambda t, y, *args: (1 + t) * M},
            "events": {"passive": alarm, "active": event(lambda *a: alarm(*a), action=dosed)},
            "jumps": {
                "array": [(JUMP_AT, dose)],
                "function": [(JUMP_AT, dosed)],
                "schedule": lambda *args: [(JUMP_AT, dose)],
            },
        }
        needed = {"mass": M} if self.form_name == "index 2" and self.signature == "explicit" else {}
        return needed | {k: values[k][v] if k in values else v for k, v in given.items()}

    def solve(self):
        """The fields of the result, at the end."""
        fun, options, span = self.fun(), self.options(), (0, END)
        y0 = (self.form.rest + self.amplitude * self.form.mode).reshape(self.shape)
        params = [[RATE]] if self.has_args else None
        with_args = {"args": (np.array([RATE]),) if self.has_args else ()} | options
        match self.entry:
            case entries.SOLVE_IVP:
                return last(nordsieck.solve_ivp(fun, span, y0, **with_args))
            case entries.CLASSES:
                options["method"] = CLASSES[options["method"]]
                return last(integrate.solve_ivp(fun, span, y0, **options))
            case entries.ENSEMBLE:
                return last(nordsieck.solve_ensemble(fun, span, y0[None], params, **options))
            case entries.SOLVE_DAE:
                return last(nordsieck.solve_dae(fun, span, y0, **with_args))
            case entries.SECOND_ORDER:
                return last(nordsieck.solve_second_order(fun, span, *np.split(y0, 2), **with_args))
            case entries.STEADY_STATE:
                return nordsieck.steady_state(fun, y0, **with_args)
            case entries.ADJOINT:
                result, pullback = nordsieck.solve_adjoint(fun, span, y0, t_eval=[END], **with_args)
                dL_dp, dL_dy0 = pullback(np.ones_like(result.y) / N)
                return last(result) | {"dy_dp": dL_dp, "dy_dy0": np.tile(np.ravel(dL_dy0), N)}
        guess = {"yp0": 0.0} if self.signature == "residual" else {}
        solver = nordsieck.Solver(fun, 0, y0, END, **with_args, **guess)
        solver.advance(END)
        return {name: getattr(solver, name) for name in (*FIELDS, "plan") if hasattr(solver, name)}

    def check_that_nothing_was_dropped(self, found):
        given, plan = self.given, found.get("plan")  # SciPy's own results have none
        if "events" in given and "t_events" in found:
            assert_allclose(found["t_events"][0], [ACTION_AT])
        if "trace" in given:
            assert found["trace"].accepted.sum() == found["stats"].steps
        if plan and "jit" in given and self.language == "python":
            assert plan.fun == "captured"
        if plan and given.get("method") in ("bdf", "mebdf") and IN_LANES not in self.names:
            assert plan.linear_solver == given.get("linear_solver", plan.linear_solver) is not None
            assert (plan.jacobian == "given") == ("jac" in given)
        if self.names == {IN_LANES}:
            assert plan.reason is None

    def check(self, found):
        self.check_that_nothing_was_dropped(found)
        given, end = self.given, 1000 if self.entry == entries.STEADY_STATE else END
        doses = {0: self.amplitude}
        doses |= {JUMP_AT: 1} if "jumps" in given else {}
        doses |= {ACTION_AT: 1} if given.get("events") == "active" else {}
        ages = end - np.array([*doses])
        left = [*doses.values()] * np.exp(-RATE * ages)
        expected = self.form.rest + left.sum() * self.form.mode
        assert_allclose(np.ravel(found["y"]), expected, atol=1e-5)
        if self.has_parameters:
            seeded = np.exp(-RATE * end) * ("dy0_dp" in given)
            assert_allclose(found["dy_dp"], seeded - ages @ left, atol=1e-4)
        if self.entry == entries.ADJOINT or given.get("sensitivity") == "y0":
            along_mode = np.reshape(found["dy_dy0"], (N, N)) @ ONES
            assert_allclose(along_mode, np.exp(-RATE * end), atol=1e-4)


FIELDS = "y", "dy_dp", "dy_dy0"


def last(result):
    assert np.all(result.success), result.message
    return {**result, **{k: result[k][..., -1] for k in FIELDS if result.get(k) is not None}}


def can_meet(names):
    """Not if two of them set one argument, or if SciPy's own loop would deal with one."""
    arguments = [key for name in names for key in FEATURES[name]]
    is_in_scipy = {entries.CLASSES, table.SCIPY_ARGS} & names
    is_scipys_affair = {table.SHAPED_STATE, table.ACTION} & names or (
        {table.SCIPY_ARGS, table.C_FUNCTION} <= names
    )
    return len(set(arguments)) == len(arguments) and not (is_in_scipy and is_scipys_affair)


def try_out(names, method):
    case = Case(names, method)
    features, lacked = case.features(), LACKED.get(case.entry, set()) & case.given.keys()
    if any(row.feature in features and features & set(row.others) for row in table.REFUSALS):
        with pytest.raises((ValueError, TypeError)) as caught:
            case.solve()
        assert lacked or caught.traceback[-1].name == "refuse_conflicts", caught.value
        assert "`" in str(caught.value) or any(name in str(caught.value) for name in features)
    elif lacked:
        with pytest.raises(TypeError, match=f"{case.entry} has no option .*`{lacked.pop()}`"):
            case.solve()
    elif case.has_args and case.language == "c":
        with pytest.raises(ValueError, match="LowLevelCallable takes no `args`"):
            case.solve()
    else:
        case.check(case.solve())


def test_every_option_and_entry_point_is_among_the_features():
    assert RULES.keys() <= {key for feature in FEATURES.values() for key in feature}
    assert entries.TAKEN_BY.keys() - FEATURES.keys() == {entries.SOLVE_IVP}  # which is the default


@pytest.mark.parametrize("first", FEATURES)
def test_each_pair(first):
    """The problem is not stiff, so only BDF brings in the options for linear algebra."""
    names = list(FEATURES)
    for second, method in product(names[: names.index(first) + 1], ["auto", "bdf"]):
        if can_meet({first, second}):
            try_out({first, second}, method)


@settings(max_examples=300)
@given(
    st.sets(st.sampled_from([n for n in FEATURES if n != UNDER_NJIT]), min_size=3, max_size=6),
    st.sampled_from(["auto", "bdf"]),
)
def test_several_at_random(names, method):
    assume(can_meet(names))
    try_out(names, method)
