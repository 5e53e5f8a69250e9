"""``python -m benchmarks.tune.trial FILE``: count the work of the nordsieck that is on the path."""

import math
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import nordsieck

from .. import records
from ..problem import Problem
from ..problems import PROBLEMS
from ..racing.callbacks import in_python
from ..racing.measure import MARGIN, targets
from ..waves import WAVES

RTOLS = np.logspace(-2, -12, 31).tolist()
STEP_LIMIT = 100_000  # in place of a limit on time, which would not give the same result twice


class Count(NamedTuple):
    problem: str
    rtol: float
    digits: float  # −inf if the solve failed
    calls: int
    steps: int  # with those that were rejected
    factorizations: int


def _solve(problem: Problem, rtol: float) -> Count:
    options = problem.options(rtol) | {"t_eval": problem.t_span[1:], "step_limit": STEP_LIMIT}
    with warnings.catch_warnings(action="ignore"):
        result = nordsieck.solve_ivp(in_python(problem), problem.t_span, problem.y0, **options)
    digits = problem.correct_digits(result.y[:, -1]) if result.success else -math.inf
    stats = result.stats
    steps = stats.steps + stats.rejected
    return Count(problem.name, rtol, digits, stats.calls, steps, stats.factorizations)


def _ladder(problem: Problem) -> Iterator[Count]:
    """As in the races, it ends once it has been past the last accuracy twice running."""
    enough, streak = max(targets(problem.name)) + MARGIN, 0
    for rtol in RTOLS:
        count = _solve(problem, rtol)
        yield count
        streak = streak + 1 if count.digits > enough else 0
        if streak == 2:
            return


if __name__ == "__main__":
    problems = *PROBLEMS.values(), *WAVES
    records.save(Path(sys.argv[1]), [count for problem in problems for count in _ladder(problem)])
