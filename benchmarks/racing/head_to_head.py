"""One function of nordsieck against a compiled peer and against others of its own."""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from ..console import progress
from ..problem import Problem
from ..records import of_type
from ..report import Section, paragraphs, prose
from . import outcomes, tables
from .admission import Standing, examine
from .entrant import Entrant, Race, Solve, tolerances
from .measure import Run, measure
from .scoring import duels

RECORDS = Run, Standing


def own_entrant(
    name: str, solver: Callable[..., Any], arguments_for: Callable[..., Any]
) -> Entrant:
    """For a function like `solve_ivp`, with an in-place callback."""

    def prepare(problem: Problem, rtol: float) -> Solve:
        arguments = arguments_for(problem)
        options = tolerances(problem, rtol) | {"t_eval": problem.t_span[1:], "inplace": True}

        def solve() -> np.ndarray | None:
            result = solver(*arguments, **options)
            return result.y[:, -1] if result.success else None

        return solve

    return Entrant(name, prepare, lambda problem: True, str)


def race_of(name: str, ours: Entrant, *rivals: Entrant, per_decade: int) -> Race:
    """The first rival is the peer, which may be missing."""
    return Race(name, name.capitalize(), ours, rivals, lambda problem: math.nan, per_decade)


def run(race: Race, problems: Sequence[Problem]) -> list[Run | Standing]:
    standing = examine(race.peers[0])
    race = race if standing.is_admitted else race._replace(peers=race.peers[1:])
    shown = progress(race.name, problems if race.peers else [], attrgetter("name"))
    return [standing, *(result for problem in shown for result in measure(race, problem))]


def figures(race: Race, records: Sequence[Run | Standing]) -> dict[str, Any]:
    fought = duels(race, of_type(Run, records))
    return {
        "peers": {standing.name: standing for standing in of_type(Standing, records)},
        "scores": outcomes.scores(fought),
        "averages": outcomes.averages(fought),
    }


def render(found: dict[str, Any], has_calls: bool = True) -> Section:
    standings, scored = found["peers"].values(), found["scores"]
    measures = ("time", "calls") if has_calls else ("time",)
    said = (tables.in_words(rival, own, measures) for rival, own in found["averages"].items())
    return Section(
        prose(*said, tables.peers(standings)),
        paragraphs(tables.READING_CASES, tables.each_case(scored, has_calls)),
        list(outcomes.contests(scored, measures=measures)),
    )
