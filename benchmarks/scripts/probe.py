"""``python probe.py SCRIPT PACKAGE FUNCTION OUTPUT``: run a script, and time its solves.

It is run as a file, beside an installed nordsieck, so it imports nothing of the benchmark.
"""

import runpy
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np

# A script that solves once has its call repeated, this often or for this long.
REPEATS, BUDGET = 20, 0.2


def _probe(script: str, package: str, function: str, output: str) -> None:
    module = import_module(package)
    solver, calls, seconds, results = getattr(module, function), [], [], []

    def timed(call: Callable[[], Any]) -> Any:
        began = perf_counter()
        result = call()
        seconds.append(perf_counter() - began)
        return result

    def watched(*arguments: Any, **options: Any) -> Any:
        calls.append(partial(solver, *arguments, **options))
        results.append(timed(calls[-1]))
        return results[-1]

    setattr(module, function, watched)
    runpy.run_path(script, run_name="__main__")
    while len(seconds) <= REPEATS and sum(seconds[1:]) < BUDGET:
        timed(calls[-1])
    states = [result if function == "odeint" else result.y.T for result in results]
    np.savez(output, seconds=seconds, states=states)


if __name__ == "__main__":
    _probe(*sys.argv[1:])
