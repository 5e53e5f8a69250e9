"""The solution between the steps."""

import pickle
import tracemalloc

import numpy as np
import pytest
from conftest import through_scipy
from models import TIGHT, compiled_oscillator, oscillator
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

from nordsieck import solve_ivp


@pytest.mark.parametrize("front", [solve_ivp, through_scipy])
@pytest.mark.parametrize("end", [7, -7])
def test_dense_output_is_accurate_continuous_and_exact_at_steps(front, method, end):
    result = front(oscillator, (0, end), [0, 1], method, dense_output=True, **TIGHT)
    t = np.random.default_rng(0).uniform(min(end, 0), max(end, 0), 300)
    assert isinstance(result.sol, integrate.OdeSolution)
    assert_allclose(result.sol(t), [np.sin(t), np.cos(t)], atol=1e-6)
    assert_array_equal(result.sol(result.t), result.y)
    assert_allclose(result.sol(np.nextafter(result.t, 2 * end)), result.y, atol=1e-14)
    assert_array_equal(result.sol.interpolants[3](result.t[3:5]), result.y[:, 3:5])
    assert_array_equal(pickle.loads(pickle.dumps(result)).sol(t), result.sol(t))


def test_long_output_grows():
    result = solve_ivp(compiled_oscillator, (0, 2000), [0, 1], dense_output=True, **TIGHT)
    assert len(result.t) > 5000
    assert_array_equal(result.sol(result.t), result.y)


def test_t_eval_changes_no_step_and_costs_no_memory_per_step():
    t = np.linspace(0, 3e4, 7)
    plain = solve_ivp(compiled_oscillator, (0, 3e4), [0, 1], dense_output=True, **TIGHT)
    tracemalloc.start()
    result = solve_ivp(compiled_oscillator, (0, 3e4), [0, 1], t_eval=t, **TIGHT)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < result.stats.steps == plain.stats.steps
    assert_array_equal(result.y, plain.sol(t))


@pytest.mark.parametrize("t_eval", [None, [0, 1], [0.5]])
@pytest.mark.parametrize("jumps", [None, [(0, [1, 0])], [(0, lambda t, y: 2 * y)]])
def test_a_dae_starts_from_its_consistent_state_before_any_jump(jumps, t_eval):
    options = {"mass": np.diag([1, 0]), "jumps": jumps, "t_eval": t_eval, **TIGHT}
    problem = (lambda t, y: [-y[0], y[1] - 3 * y[0]]), (0, 1), [1, 7]
    result = solve_ivp(*problem, dense_output=True, **options)
    assert_allclose(result.sol(0), [1, 3])
    assert_allclose(result.sol(1e-12), [2, 6] if jumps else [1, 3])
    assert result.sol.n_segments == result.stats.steps + bool(jumps)
    assert_array_equal(result.y, solve_ivp(*problem, **options).y)


@pytest.mark.parametrize("y0", [1.0, 1j])
def test_damage_to_stored_dense_output_is_noticed(y0):
    solution = solve_ivp(lambda t, y: -y, (0, 9), [y0], dense_output=True).sol
    for stored in solution, solution.interpolants[3]:
        data = pickle.dumps(stored)
        assert pickle.loads(data)(0.5) == stored(0.5)
        place = data.index(stored._steps.fields()["rows"].tobytes()) + 11
        with pytest.raises(ValueError, match="damaged"):
            pickle.loads(data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :])
