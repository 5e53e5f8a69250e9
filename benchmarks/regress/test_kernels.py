"""The kernels, each reached through the shortest public call that it dominates."""

import math
from typing import Any

import numba
import numpy as np
import pytest
from scipy import sparse

import nordsieck

from .. import brusselator

STEPS = 40
COUPLING = 100.0


@numba.njit
def _rotations(t: float, y: np.ndarray, dy: np.ndarray) -> None:
    for k in range(0, y.size, 2):
        dy[k], dy[k + 1] = y[k + 1], -y[k]


def _rotating(n: int, method: str) -> nordsieck.Solver:
    y0 = np.tile([0.0, 1.0], n // 2)
    return nordsieck.Solver(_rotations, 0.0, y0, method=method, inplace=True, rtol=1e-9, atol=1e-9)


def _structure(linear_solver: str, n: int) -> dict[str, Any]:
    if linear_solver == "banded":
        return {"lband": 2, "uband": 2}
    if linear_solver == "sparse":
        return {"jac_sparsity": sparse.diags([1.0] * 5, range(-2, 3), shape=(n, n))}
    return {}


@pytest.mark.benchmark(group="steps")
@pytest.mark.parametrize("n", [2, 16, 128])
@pytest.mark.parametrize("method", ["adams", "bdf"])
def test_steps(benchmark: Any, method: str, n: int) -> None:
    """With an f this cheap, the time is that of predicting, correcting and choosing the step."""
    solver, end = _rotating(n, method), 100.0
    y0 = solver.y

    def run() -> np.ndarray:
        solver.reset(0.0, y0)
        return solver.advance(end)

    run()
    assert benchmark(run)[0] == pytest.approx(math.sin(end), abs=1e-4)


@pytest.mark.benchmark(group="linear solvers")
@pytest.mark.parametrize(
    ("linear_solver", "n"),
    [("dense", 24), ("dense", 200), ("banded", 2000), ("sparse", 2000), ("gmres", 2000)],
)
def test_linear_solver(benchmark: Any, linear_solver: str, n: int) -> None:
    """The step grows quickly at the start, so these steps factor often."""
    y0 = brusselator.line_state(n)
    solver = nordsieck.Solver(
        brusselator.on_line, 0.0, y0, method="bdf", args=(COUPLING,), inplace=True, rtol=1e-6,
        linear_solver=linear_solver, **_structure(linear_solver, n),
    )  # fmt: skip

    def run() -> None:
        solver.reset(0.0, y0)
        for _ in range(STEPS):
            solver.step()

    run()
    benchmark(run)
    assert solver.stats.steps == STEPS


@pytest.mark.benchmark(group="single calls")
def test_one_step(benchmark: Any) -> None:
    solver = _rotating(2, "adams")
    solver.advance(1.0)
    benchmark(solver.step)
    assert math.hypot(*solver.y) == pytest.approx(1.0, rel=1e-2)


@pytest.mark.benchmark(group="single calls")
def test_interpolate(benchmark: Any) -> None:
    solver = _rotating(2, "adams")
    solver.advance(1.0)
    solver.interpolate(1.0)
    assert benchmark(solver.interpolate, 1.0)[0] == pytest.approx(math.sin(1.0))


@pytest.mark.benchmark(group="single calls")
def test_dense_output(benchmark: Any) -> None:
    options = {"inplace": True, "dense_output": True, "rtol": 1e-9, "atol": 1e-9}
    solution = nordsieck.solve_ivp(_rotations, (0.0, 100.0), [0.0, 1.0], **options).sol
    times = np.linspace(0.0, 100.0, 10_000)
    solution(times)
    np.testing.assert_allclose(benchmark(solution, times)[0], np.sin(times), atol=1e-5)
