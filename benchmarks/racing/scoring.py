"""From runs at equal tolerance to work at equal error."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from .entrant import Race
from .measure import Run, targets

MEASURES = "seconds", "calls"


class Work(NamedTuple):
    seconds: float
    calls: float
    floor: float


class Duel(NamedTuple):
    """nordsieck and one peer at one accuracy. The work is None for one that does not reach it."""

    problem: str
    digits: int
    peer: str
    ours: Work | None
    theirs: Work | None

    def ratio(self, measure: str) -> float | None:
        """The peer's work over ours."""
        if self.ours is None or self.theirs is None:
            return None
        return getattr(self.theirs, measure) / getattr(self.ours, measure)

    def is_lost(self, measure: str) -> bool:
        ratio = self.ratio(measure)
        return self.theirs is not None and (ratio is None or ratio < 1)


def usable(runs: Iterable[Run]) -> list[Run]:
    """Those that got anything right, from the loosest tolerance to the tightest."""
    return sorted((run for run in runs if run.digits > 0), key=lambda run: -run.rtol)


def work_at(runs: Iterable[Run], digits: float) -> Work | None:
    """Interpolate between the two runs around this accuracy, and never extrapolate.

    The error does not fall steadily with the tolerance. The digits are first made monotone, so
    that one lucky run does not decide.
    """
    ladder = usable(runs)
    reached = isotonic_regression([run.digits for run in ladder]).x if ladder else []
    first = next((k for k, value in enumerate(reached) if value >= digits), None)
    if first is None:
        return None
    near = slice(max(first - 1, 0), first + 1)
    logarithms = np.log([(run.seconds, run.calls, run.floor) for run in ladder[near]])
    return Work(*(float(np.exp(np.interp(digits, reached[near], log))) for log in logarithms.T))


def by_problem_and_solver(race: Race, runs: Iterable[Run]) -> dict[str, dict[str, list[Run]]]:
    grouped: dict[str, dict[str, list[Run]]] = {}
    for run in runs:
        if run.race == race.name:
            grouped.setdefault(run.problem, defaultdict(list))[run.solver].append(run)
    return grouped


def duels(race: Race, runs: Iterable[Run]) -> list[Duel]:
    found = []
    for problem, solvers in by_problem_and_solver(race, runs).items():
        for digits in targets(problem):
            works = {name: work_at(ladder, digits) for name, ladder in solvers.items()}
            ours = works.pop(race.ours.name, None)
            found += [Duel(problem, digits, peer, ours, work) for peer, work in works.items()]
    return found


def mean_ratio(fought: Sequence[Duel], measure: str) -> float | None:
    """The geometric mean over the duels in which both reached the accuracy."""
    ratios = [ratio for duel in fought if (ratio := duel.ratio(measure)) is not None]
    return geometric_mean(ratios) if ratios else None
