"""Checkpoints, solvers inside compiled code, progress and traces."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from conftest import through_scipy
from models import (
    TIGHT,
    compiled_oscillator,
    compiled_robertson,
    decay,
    event,
    oscillator,
    robertson,
    van_der_pol,
)
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import nordsieck
from nordsieck import Solver, solve_ivp

CHAIN = sparse.diags([400.0, -900.0, 500.0], [-1, 0, 1], (40, 40), format="csr")


def chain(t, y):
    return CHAIN @ y - y**3 + np.sin(t)


def chain_jacobian(t, y):
    return CHAIN - sparse.diags(3 * y**2)


def jacobi(t, y, gamma):
    return lambda v: v / (1 + gamma * (900 + 3 * y**2))


wall = event(njit(lambda t, y: y[0] - 0.5), direction=1, action=njit(lambda t, y: (y[0], -y[1])))
ON_CHAIN = chain, np.ones(40)
RUNS = {
    "switching": (van_der_pol, [2, 0], {"args": [30.0]}),
    "complex": (decay, [1j, 2], {"method": "bdf"}),
    "model": (compiled_oscillator, [0, 1], {"events": wall, "jumps": [(7, [-1, 0])]}),
    "bounded": (robertson, [1, 0, 0], {"nonnegative": True, "tstops": [3]}),
    "dense": (*ON_CHAIN, {}),
    "banded": (*ON_CHAIN, {"lband": 1, "uband": 1}),
    "sparse": (*ON_CHAIN, {"jac_sparsity": CHAIN, "linear_solver": "sparse"}),
    "found": (*ON_CHAIN, {"jac": chain_jacobian}),
    "found sparse": (*ON_CHAIN, {"jac": chain_jacobian, "linear_solver": "sparse"}),
    "constant": (*ON_CHAIN, {"jac": CHAIN}),
    "gmres": (*ON_CHAIN, {"preconditioner": jacobi}),
}


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize(
    "clone", [lambda s: pickle.loads(pickle.dumps(s)), copy.copy, copy.deepcopy]
)
def test_a_clone_continues_bit_for_bit(name, clone):
    fun, y0, options = RUNS[name]
    original, relay = (Solver(fun, 0, y0, 30, rtol=1e-5, **options) for _ in range(2))
    while original.t < 30:
        relay = clone(relay) if original.stats.steps % 3 == 0 else relay
        original.step()
        relay.step()
        assert (relay.t, relay.stats) == (original.t, original.stats)
        assert_array_equal(relay.y, original.y)


def test_what_was_stored_in_format_1_opens():
    solver, result = pickle.loads(
        (Path(__file__).parent / "stored" / "format1.pickle").read_bytes()
    )
    assert (solver.family, solver.t > 10) == ("bdf", True)
    assert_allclose(solver.advance(40), [0.71582707, 9.185535e-6, 0.28416375], rtol=2e-6)
    assert_allclose(result.sol(1.0), [np.sin(1), np.cos(1)], rtol=1e-6)
    assert result.stats.steps == len(result.t) - 1 == result.trace.accepted.sum()


def test_newer_and_damaged_checkpoints():
    solver = Solver(decay, 0, [1])
    solver.advance(1)
    restore, (kind, version, fields) = solver.__reduce__()
    with pytest.raises(ValueError, match="newer release"):
        restore(kind, version + 1, fields)
    with pytest.raises(ValueError, match="damaged"):
        restore(kind, version, fields | {"size": 2})
    fields["state"]["fields"]["history.z"][0] += 1
    with pytest.raises(ValueError, match="damaged"):
        restore(kind, version, fields)


@njit
def relax(t, y, dy, target):
    dy[0] = 1e4 * (target - y[0])
    dy[1] = y[1] * y[1]


@njit
def react(solver, cells, targets, dt):
    for k in range(cells.shape[1]):
        solver.reset(0.0, cells[:, k], t_bound=dt, args=(targets[k],))
        solver.step()
        solver.advance(max(solver.t, dt))
        cells[:, k] = solver.y


def test_solver_inside_a_compiled_function():
    solver = Solver(relax, 0, [0, 0], args=(0.0,), inplace=True, **TIGHT)
    cells, targets = np.array([[0, 0, 0], [0.5, -1, 0]]), np.array([1.0, 2, 3])
    react(solver, cells, targets, 1.0)
    assert_allclose(cells, [targets, [1, -0.5, 0]], rtol=1e-6)
    again = copy.copy(solver)
    again.reset(0, [0, 0])
    assert_array_equal(again.advance(1), cells[:, 2])
    with pytest.raises(nordsieck.IntegrationError) as caught:
        react(solver, cells, targets, 5.0)
    assert_allclose(caught.value.t, 1, rtol=1e-5)
    with pytest.raises(nordsieck.IntegrationError, match="blows up"):
        solver.step()


def test_what_needs_python_is_refused_inside_compiled_code():
    step = njit(lambda solver: solver.step())
    for fun, options in [
        (robertson, {}),
        (compiled_robertson, {"jac_sparsity": np.ones((3, 3)), "linear_solver": "sparse"}),
    ]:
        with pytest.raises(TypeError, match="needs Python"):
            step(Solver(fun, 0, [1, 0, 0], **options))


@pytest.mark.parametrize("front", [solve_ivp, through_scipy])
def test_progress_is_reported_and_may_stop_the_run(front, capsys):
    seen = []
    result = front(oscillator, (0, -50), [0, 1], progress=seen.append)
    assert_array_equal(result.y, front(oscillator, (0, -50), [0, 1]).y)
    assert seen == sorted(seen)
    assert len(seen) > 20
    assert seen[-1] == 1
    result = front(oscillator, (0, 50), [0, 1], progress=lambda done: done > 0.5)
    assert (result.status, 24 < result.t[-1] < 28) == (-1, True)
    assert "`progress`" in result.message
    front(oscillator, (0, 50), [0, 1], progress=True)
    assert "100%" in capsys.readouterr().err


def test_trace_has_every_attempt_and_can_be_drawn():
    from matplotlib.figure import Figure

    from nordsieck import plot

    result = solve_ivp(van_der_pol, (0, 3000), [2, 0], trace=True)
    trace, stats = result.trace, result.stats
    assert_array_equal(result.y, solve_ivp(van_der_pol, (0, 3000), [2, 0]).y)
    assert_array_equal(trace.t[trace.accepted], result.t[1:])
    assert_allclose(trace.step_size[trace.accepted], np.diff(result.t))
    assert np.count_nonzero(~trace.accepted) == stats.rejected > 0
    assert np.count_nonzero(trace.family[1:] != trace.family[:-1]) == stats.switches
    assert trace.order[trace.family == "bdf"].max() <= 5
    assert all(axes.has_data() for axes in plot.trace(result, Figure().subplots(3)))
