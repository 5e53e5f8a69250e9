"""Whole calls of `solve_ivp` with `jit=True`, beside pydiffsol."""

from functools import partial
from importlib import metadata
from typing import Any

import nordsieck

from ..problem import Problem
from ..problems import PROBLEMS
from ..racing import diffsol, head_to_head
from ..racing.entrant import Entrant, Solve
from ..request import Request


def _own(problem: Problem, rtol: float) -> Solve:
    given, options = (problem.f, problem.t_span, problem.y0), problem.options(rtol)
    options |= {"t_eval": problem.t_span[1:], "inplace": True, "jit": True}
    return lambda: nordsieck.solve_ivp(*given, **options).y[:, -1]


PEER = Entrant(
    "pydiffsol",
    diffsol.prepare,
    lambda problem: True,
    lambda: f"version {metadata.version('pydiffsol')}",
    "Run `.venv-bench/bin/pip install pydiffsol`.",
)
RACE = head_to_head.race_of(
    "captured", Entrant("nordsieck", _own, lambda problem: True, str), PEER, per_decade=3
)
RECORDS = head_to_head.RECORDS
figures = partial(head_to_head.figures, RACE)
render = partial(head_to_head.render, has_calls=False)  # neither side's can be counted


def measure(request: Request) -> list[Any]:
    suited = [p for p in PROBLEMS.values() if p.structure == "dense" and p.name != "e5"]
    problems = [p for p in suited if p.name in (request.problems or PROBLEMS)]
    return head_to_head.run(RACE._replace(per_decade=1) if request.quick else RACE, problems)
