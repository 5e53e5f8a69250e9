import math
import multiprocessing
import os
import signal
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from models import TIGHT, compiled_oscillator, event
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal

from nordsieck import solve_ensemble, solve_ivp


def kinetics(t, y, p):
    slow, back, fast = p[0] * y[0], p[1] * y[1] * y[2], 3e7 * y[1] * y[1]
    return back - slow, slow - back - fast, fast


compiled = njit(kinetics)
half = event(njit(lambda t, y, p: y[0] - 0.5), terminal=True)
RATES = np.array([0.04, 1e4]) * np.random.default_rng(0).uniform(0.2, 5, (150, 2))
SWEEP = (0, 100), [1, 0, 0], RATES
T_EVAL = [0, 1, 30, 100]


@pytest.mark.parametrize(("fun", "workers"), [(kinetics, 2), (compiled, 1), (compiled, 5)])
def test_each_member_is_as_if_alone(fun, workers):
    result = solve_ensemble(fun, *SWEEP, t_eval=T_EVAL, events=half, workers=workers)
    assert set(result.status) == {0, 1}
    for k, p in enumerate(RATES):
        alone = solve_ivp(fun, *SWEEP[:2], t_eval=T_EVAL, events=half, args=[p])
        assert_array_equal(result.y[k, :, : len(alone.t)], alone.y)
        assert np.isnan(result.y[k, :, len(alone.t) :]).all()
        assert (result.status[k], result.message[k]) == (alone.status, alone.message)
        assert {name: counts[k] for name, counts in result.stats.items()} == dict(alone.stats)


@pytest.mark.parametrize("fun", [njit(lambda t, y: y * y), lambda t, y: [math.pow(y[0], 40)]])
def test_a_diverging_member_fails_alone(fun):
    result = solve_ensemble(fun, (0, 2), [[0.25], [3], [0]], t_eval=[0, 2])
    assert_array_equal(result.success, [True, False, True])
    assert_array_equal(np.isnan(result.y[:, 0]), [[0, 0], [0, 1], [0, 0]])
    assert "t = " in result.message[1]


def test_shapes_complex_states_and_models():
    rates = np.array([1.0, 2.0])
    result = solve_ensemble(lambda t, y, p: 1j * p[0] * y, (0, 1), [1, 1j], rates, **TIGHT)
    assert_array_equal(result.t, [1])
    assert_allclose(result.y[:, :, 0], np.outer(np.exp(1j * rates), [1, 1j]), rtol=1e-6)
    result = solve_ensemble(lambda t, y, p: 0, (0, 2), [0], rates, jumps=[(1, lambda t, y, p: p)])
    assert_array_equal(result.y[:, 0, 0], rates)
    assert solve_ensemble(compiled, (0, 1), [1, 0, 0], RATES[:0]).y.shape == (0, 3, 1)
    with pytest.raises(ValueError, match="rows"):
        solve_ensemble(compiled, (0, 1), np.ones((3, 3)), RATES)
    with pytest.raises(TypeError, match="no option"):
        solve_ensemble(compiled, *SWEEP, dense_output=True)


@pytest.mark.parametrize("limit", [{"step_limit": 500}, {"timeout": 0.05}])
def test_limits_apply_to_each_member(limit):
    result = solve_ensemble(
        compiled_oscillator, (0, 1e15), [[0, 0], [0, 1], [0, 0]], **TIGHT, **limit
    )
    assert_array_equal(result.status, [0, -1, 0])
    assert next(iter(limit)) in result.message[1]


@njit
def faulty(t, y):
    if y[0] == 7:
        raise KeyError("mine")
    return y


def test_a_fault_in_the_program_is_raised():
    with pytest.raises(KeyError, match="mine"):
        solve_ensemble(faulty, (0, 1), np.arange(50.0)[:, None], workers=3)


def test_progress_and_ctrl_c():
    seen = []
    solve_ensemble(compiled, *SWEEP, progress=seen.append)
    assert (seen, seen[-1]) == (sorted(seen), 1)
    result = solve_ensemble(compiled, *SWEEP, progress=lambda done: done > 0.3, workers=1)
    assert 40 < result.success.sum() < 60
    assert "`progress`" in result.message[-1]
    assert np.isnan(result.y[-1]).all()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve_ensemble(
                compiled_oscillator, (0, 1e15), np.ones((4, 2)), workers=2, **TIGHT,
                progress=lambda done: signal.raise_signal(signal.SIGINT),
            )  # fmt: skip
    finally:
        signal.signal(signal.SIGINT, previous)


def test_memory_beyond_the_result_does_not_grow():
    def excess(members):
        rates = np.tile(RATES[0], (members, 1))
        tracemalloc.start()
        result = solve_ensemble(
            compiled, (0, 1e-4), [1, 0, 0], rates, t_eval=np.linspace(0, 1e-4, 9)
        )
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert result.success.all()
        return peak - kept

    excess(1)
    assert excess(40_000) < excess(400) + 40_000


@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_executors(kind):
    context = multiprocessing.get_context("spawn")
    with ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(1, context) as pool:
        result = solve_ensemble(compiled, *SWEEP, t_eval=T_EVAL, events=half, executor=pool)
    expected = solve_ensemble(compiled, *SWEEP, t_eval=T_EVAL, events=half)
    assert_array_equal(result.y, expected.y)
    assert_array_equal(result.stats.calls, expected.stats.calls)
    assert result.message == expected.message


@pytest.mark.filterwarnings("ignore")
def test_dask_cluster_that_loses_a_worker(tmp_path):
    from distributed import Client, LocalCluster

    marker, sent = tmp_path / "died", []

    class Counted:
        """It notes each time that this process sends it."""

        def __reduce__(self):
            sent.append(1)
            return int, ()

    def mortal(t, y, p, baggage=Counted()):  # noqa: B008
        if p[0] == 20 and not marker.exists():
            marker.touch()
            os._exit(1)
        return -0.1 * p[0] * y

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
        worker_dashboard_address=None, local_directory=str(tmp_path), silence_logs=50,
    )  # fmt: skip
    with cluster, Client(cluster) as client:
        result = solve_ensemble(mortal, (0, 1), [1], np.arange(40), executor=client, **TIGHT)
    assert marker.exists()
    assert len(sent) < 5  # and not with each of the 40 chunks
    assert_allclose(result.y[:, 0, 0], np.exp(-0.1 * np.arange(40)), rtol=1e-6)


def test_members_report_where_they_ended():
    floor = event(lambda t, y, p: y[0] - 0.5, terminal=True)
    ceiling = event(lambda t, y, p: y[0] - 2.0, terminal=True)
    result = solve_ensemble(
        lambda t, y, p: p[0] * y, (0, 1), [1], [-1, 0.1, 1], events=[floor, ceiling], **TIGHT
    )
    assert_array_equal(result.event, [0, -1, 1])
    assert_allclose(result.y_reached[:, 0], [0.5, np.exp(0.1), 2], rtol=1e-6)
    assert_allclose(result.t_reached, [np.log(2), 1, np.log(2)], rtol=1e-6)


def test_an_error_in_the_progress_function_is_raised():
    with pytest.raises(ZeroDivisionError):
        solve_ensemble(
            lambda t, y, p: -p[0] * y, (0, 1), [1], np.linspace(1, 2, 1000),
            progress=lambda done: done > 0.3 and 1 / 0,
        )  # fmt: skip


@pytest.mark.parametrize("params", [[np.nan, 1], [1, np.inf]])
def test_derivatives_need_finite_parameters_in_whichever_member(params):
    with pytest.raises(ValueError, match="finite `params`"):
        solve_ensemble(lambda t, y, p: -p * y, (0, 1), [1], params, sensitivity="p")
