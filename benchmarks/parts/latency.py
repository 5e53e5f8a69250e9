"""What a small solve costs, and what a new process costs."""

import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from scipy import integrate

import nordsieck

from ..console import progress
from ..problems import PROBLEMS
from ..report import at_least, at_most, defeats, duration, paragraphs, ratio, table, write_csv
from ..request import Request
from ..timing import best_times, timed

RTOL = 1e-6
JIT_GOAL, TRIVIAL_GOAL = 12.0, 1.5
WARM_LIMIT, COLD_LIMIT = 1.3, 5.0
ROUNDS, PROCESS_ROUNDS = 200, 5

_IMPORTS = "import numba, scipy.integrate"
_STIFF_SOLVE = """
import nordsieck
van_der_pol = lambda t, y: [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]]
result = nordsieck.solve_ivp(van_der_pol, (0, 3000), [2.0, 0.0])
assert result.success and result.stats.jacobians
"""


class Timing(NamedTuple):
    case: str
    seconds: float
    baseline: str
    baseline_seconds: float
    goal: float  # for the ratio: the least for a call, the most for a process


def _robertson(t: float, y: np.ndarray) -> list[float]:
    slow, back, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] * y[1]
    return [back - slow, slow - back - fast, fast]


def _decay(t: float, y: np.ndarray) -> np.ndarray:
    return -y


def _repeated_solve() -> list[Timing]:
    problem = PROBLEMS["rober"]
    span, y0, options = problem.t_span, problem.y0, problem.options(RTOL)
    solves = {
        "ours": lambda: nordsieck.solve_ivp(_robertson, span, y0, jit=True, **options).y[:, -1],
        "theirs": lambda: integrate.odeint(
            _robertson, y0, span, tfirst=True, mxstep=10**5, **options
        )[-1],
    }
    digits = {who: f"{problem.correct_digits(f()):.1f} digits" for who, f in solves.items()}
    case = f"rober at rtol {RTOL:g} with `jit=True` ({digits['ours']})"
    return [_in_turns(case, f"`odeint` ({digits['theirs']})", *solves.values(), JIT_GOAL)]


def _trivial_calls() -> list[Timing]:
    arguments = _decay, (0.0, 1.0), [1.0]
    ours = partial(nordsieck.solve_ivp, *arguments)
    return [
        _in_turns(
            "y' = −y on [0, 1], in Python",
            f"`solve_ivp`, {method}",
            ours,
            partial(integrate.solve_ivp, *arguments, method),
            TRIVIAL_GOAL,
        )
        for method in ("RK45", "LSODA")
    ]


def _in_turns(case: str, baseline: str, ours: Callable, theirs: Callable, goal: float) -> Timing:
    seconds = best_times({"ours": ours, "theirs": theirs}, ROUNDS)
    return Timing(case, seconds["ours"], baseline, seconds["theirs"], goal)


def _start_python(*arguments: str, folder: str, cache: str = "") -> None:
    done = subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": ""},
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=900,
    )
    if done.returncode:
        raise RuntimeError(f"A new process failed:\n{done.stderr}")


def _start_up() -> list[Timing]:
    checkout = str(Path(nordsieck.__file__).parent.parent)
    with TemporaryDirectory() as site:
        run = partial(_start_python, folder=site, cache=f"{site}/cache")
        run("-m", "pip", "install", "--no-deps", "--target", site, checkout)
        solve, imports = (partial(run, "-c", code) for code in (_STIFF_SOLVE, _IMPORTS))
        firsts = [timed(partial(solve, cache=f"{site}/{k}"))[1] for k in range(PROCESS_ROUNDS)]
        best = best_times({"warm": solve, "imports": imports}, PROCESS_ROUNDS)
    return [
        Timing("first after installing", min(firsts), "imports", best["imports"], COLD_LIMIT),
        Timing("later", best["warm"], "imports", best["imports"], WARM_LIMIT),
    ]


def _calls_table(timings: list[Timing]) -> str:
    rows, gains = [], {}
    for case, seconds, baseline, theirs, goal in timings:
        gains[f"to {baseline} on {case}"] = gain = theirs / seconds
        times = duration(seconds), duration(theirs)
        rows.append([case, baseline, *times, ratio(gain), at_least(gain, goal)])
    header = ["`nordsieck.solve_ivp` on", "Beside SciPy's", "nordsieck", "SciPy", "Ratio", "Goal"]
    return paragraphs(table(header, rows, text_columns=2), defeats(gains))


def _start_up_table(timings: list[Timing]) -> str:
    rows = []
    for case, seconds, _, imports, limit in timings:
        cost = seconds / imports
        times = duration(seconds), duration(imports)
        rows.append([case, *times, f"{cost:.2f}", at_most(cost, limit)])
    return table(["Start-up", "Import and solve", "Imports alone", "Times as long", "Limit"], rows)


def run(request: Request) -> str:
    cases = {"jit": _repeated_solve, "trivial": _trivial_calls, "start-up": _start_up}
    repeated, trivial, start_up = (cases[name]() for name in progress("latency", list(cases)))
    write_csv("latency", repeated + trivial + start_up)
    return paragraphs(
        "## Small solves and start-up",
        "Both sides get the same plain function and the same tolerances. A time is that of the\n"
        f"whole call, the best of {ROUNDS}.",
        _calls_table(repeated + trivial),
        "Start-up is a cost that the peers in C and Fortran do not have. A new process imports\n"
        "nordsieck and solves a stiff problem; another only imports numba and `scipy.integrate`.\n"
        "The package is installed by pip, and a first solve has an empty cache.",
        _start_up_table(start_up),
    )
