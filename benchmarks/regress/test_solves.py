"""Whole solves, through each entry point. A fast wrong answer fails."""

from functools import partial
from typing import Any

import numpy as np
import pytest

import nordsieck

from ..problems import PROBLEMS
from ..racing import with_numba, with_python
from ..racing.callbacks import in_python

RTOL, LEAST_DIGITS = 1e-8, 3
ENTRY_POINTS = {
    "solve_ivp": with_python.own_solve_ivp,
    "class": partial(with_python.scipy_solve_ivp, nordsieck.Auto),
}


def _check(benchmark: Any, name: str, solve: Any) -> None:
    solve()  # compiles
    assert PROBLEMS[name].correct_digits(benchmark(solve)) > LEAST_DIGITS


@pytest.mark.benchmark(group="solves with a compiled f")
@pytest.mark.parametrize("name", PROBLEMS)
def test_compiled(benchmark: Any, name: str) -> None:
    _check(benchmark, name, with_numba.own_solver(PROBLEMS[name], RTOL))


@pytest.mark.benchmark(group="solves with a Python f")
@pytest.mark.parametrize("name", ["hires", "arenstorf"])
@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
def test_python(benchmark: Any, entry_point: str, name: str) -> None:
    _check(benchmark, name, ENTRY_POINTS[entry_point](PROBLEMS[name], RTOL))


@pytest.mark.benchmark(group="solves with a Python f")
def test_odeint(benchmark: Any) -> None:
    problem = PROBLEMS["hires"]
    arguments = in_python(problem), problem.y0, np.linspace(*problem.t_span, 100)
    options = problem.options(RTOL)
    _check(benchmark, "hires", lambda: nordsieck.odeint(*arguments, tfirst=True, **options)[-1])


@pytest.mark.benchmark(group="trivial calls")
@pytest.mark.parametrize("jit", [False, True])
def test_trivial_call(benchmark: Any, jit: bool) -> None:
    solve = partial(nordsieck.solve_ivp, lambda t, y: -y, (0.0, 1.0), [1.0], jit=jit)
    solve()
    assert benchmark(solve).y[0, -1] == pytest.approx(np.exp(-1.0), rel=1e-2)
