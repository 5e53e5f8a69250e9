"""Numba as people set it up and use it, and as it may change."""

import importlib
import pickle
import sys

import numba
import numpy as np
import pytest
from installs import output
from numba.extending import overload
from numpy.testing import assert_allclose

from nordsieck import Solver, solve_ivp
from nordsieck._native import numba_guard

TIGHT = {"rtol": 1e-8, "atol": 1e-10}
RECORD = np.array([(2.0, 7)], dtype=[("k", "f8"), ("j", "i4")])


def roundabout(y):
    return 2 * pickle.loads(pickle.dumps(y))


def decays_at_two(fun, **options):
    result = solve_ivp(fun, (0, 1), [1.0], **TIGHT, **options)
    assert_allclose(result.y[0, -1], np.exp(-2), rtol=1e-6)
    return result.plan


def test_with_the_jit_disabled_everything_runs_as_python():
    program = """
import numba, nordsieck, json
@numba.njit
def march(solver):
    return solver.advance(1.0)[0]
def opaque(t, y):
    return [-json.loads(repr(float(y[0])))]
solver = nordsieck.Solver(numba.njit(lambda t, y: -y), 0, [1.0], rtol=1e-8)
result = nordsieck.solve_ivp(opaque, (0, 1), [1.0], jit=True, rtol=1e-8)
print(f"{march(solver):.4f} {result.y[0, -1]:.4f}", solver.plan.fun, result.plan.fun)
print(result.plan.reason)
"""
    printed = output(program, NUMBA_DISABLE_JIT="1")
    assert printed.startswith("0.3679 0.3679 python python")
    assert "NUMBA_DISABLE_JIT" in printed


def test_indices_are_checked_even_if_numba_is_told_not_to(monkeypatch):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 0)
    table = np.ones(3)

    def fun(t, y):
        return -y * table[int(t)] + 0 * np.random.random()  # noqa: NPY002 (so it is not captured)

    assert solve_ivp(fun, (0, 2), [1.0], jit=True).plan.fun == "numba"
    with pytest.raises(IndexError):
        solve_ivp(fun, (0, 5), [1.0], jit=True)
    assert numba.config.BOUNDSCHECK == 0


def test_a_parallel_function_in_sweeps_on_the_workqueue():
    program = """
import numba, numpy as np, nordsieck
from concurrent.futures import ThreadPoolExecutor
@numba.njit(parallel=True)
def fun(t, y, dy, p):
    for i in numba.prange(len(y)):
        dy[i] = -p[0] * y[i]
rates = np.linspace(1, 2, 64)
for executor in None, ThreadPoolExecutor(3):
    sweep = nordsieck.solve_ensemble(
        fun, (0, 1), np.ones(50), rates, workers=3, executor=executor, inplace=True, rtol=1e-6
    )
    assert np.allclose(sweep.y[:, 0, 0], np.exp(-rates), 1e-4)
    print("workqueue" in sweep.plan.reason)
def plain(t, y, dy, p):
    fun(t, y, dy, p)
    dy[0] += 0 * np.random.random()  # so that it is not captured
sweep = nordsieck.solve_ensemble(
    plain, (0, 1), np.ones(50), rates, executor=ThreadPoolExecutor(3), inplace=True, jit=True
)
assert sweep.success.all() and sweep.plan.fun == "numba"
"""
    assert output(program, NUMBA_THREADING_LAYER="workqueue") == "True\nTrue\n"


@pytest.mark.parametrize("jit", [False, True])
def test_object_mode(jit):
    fun = numba.jit(forceobj=True)(lambda t, y: -roundabout(y))
    assert decays_at_two(fun, jit=jit).fun == "python"


def test_records_in_args():
    assert decays_at_two(numba.njit(lambda t, y, r: -r.k * y), args=(RECORD[0],)).fun == "numba"
    nested = numba.njit(lambda t, y, pair, flag: -pair[1].k * y * flag)
    decays_at_two(nested, args=((1, RECORD.copy()[0]), True))
    decays_at_two(lambda t, y, r: -r["k"] * y, args=(RECORD[0],), jit=True)


def test_compiled_code_cannot_swap_in_a_record():
    solver = Solver(numba.njit(lambda t, y, r: -r.k * y), 0, [1.0], args=(RECORD[0],))
    with pytest.raises(numba.TypingError, match="hold a record"):
        numba.njit(lambda s, r: s.reset(0.0, s.y, None, (r,)))(solver, RECORD[0])


def missing(y):
    raise NotImplementedError


@pytest.mark.parametrize("helper", [missing, roundabout])
def test_helpers_with_an_overload(helper):
    overload(helper)(lambda y: lambda y: 2 * y)
    assert decays_at_two(lambda t, y: -helper(y), jit=True).fun == "numba"


def test_a_cached_function_is_compiled_again_for_another_release(tmp_path, monkeypatch):
    from nordsieck._api import solver_in_njit

    source = "import numba\n@numba.njit(cache=True)\ndef time(solver):\n    return solver.t\n"
    (tmp_path / "reads_the_time.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    solver = Solver(numba.njit(lambda t, y: -y), 3.0, [1.0])

    def is_loaded():
        sys.modules.pop("reads_the_time", None)
        time = importlib.import_module("reads_the_time").time
        assert time(solver) == 3.0
        return bool(time.stats.cache_hits)

    assert [is_loaded(), is_loaded()] == [False, True]
    monkeypatch.setattr(solver_in_njit, "_STAMP", "another")
    assert [is_loaded(), is_loaded()] == [False, True]


def test_the_classes_that_the_first_release_left_in_numbas_caches_can_be_named():
    names = "_native.embedding\nHandleType", "_native.datatypes\nStructType", "_engine.state\nState"
    stored = "(" + "".join(f"cnordsieck.{name}\n" for name in names) + "t."
    assert len(pickle.loads(pickle.dumps(pickle.loads(stored.encode())))) == 3


def test_looking_a_solver_over_does_not_prepare_it_for_numba():
    solver = Solver(lambda t, y, k: -k * y, 0, [1.0], args=(1.0,), jit=True)
    assert all(getattr(solver, name, None) is not NotImplemented for name in dir(solver))
    assert solver.plan.fun == "captured"


def test_a_moved_interface_is_one_line_that_names_the_versions():
    program = """
import numba.core.compiler, nordsieck
nordsieck.solve_ivp(lambda t, y: -y, (0, 1), [1.0])
fun = numba.njit("f8[::1](f8, f8[::1])")(lambda t, y: -y)
del numba.core.compiler.DefaultPassBuilder
try:
    nordsieck.solve_ivp(fun, (0, 1), [1.0])
except ImportError as error:
    print(error, error.__suppress_context__)
"""
    [line] = output(program).splitlines()
    assert line.startswith("nordsieck works with numba 0.61 to 0.")
    assert line.endswith("True")


def test_an_error_in_a_users_code_is_not_blamed_on_numba():
    with pytest.raises(AttributeError), numba_guard.numba_internals():
        sys.no_such_thing  # noqa: B018
