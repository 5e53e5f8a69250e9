"""From runs at equal tolerance to work at equal error."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from .entrant import Race
from .measure import Run, targets

MEASURES = "seconds", "calls"
MOST_SURPLUS = 2.0  # digits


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


def steady_digits(ladder: Sequence[Run]) -> list[float]:
    """The digits of usable runs made monotone, so that one lucky run does not decide."""
    return isotonic_regression([run.digits for run in ladder]).x.tolist() if ladder else []


def costs_at(runs: Iterable[Run], digits: float, fields: Sequence[str]) -> list[float] | None:
    """Interpolate between the two runs around this accuracy, and never extrapolate."""
    ladder = usable(runs)
    reached = steady_digits(ladder)
    first = next((k for k, value in enumerate(reached) if value >= digits), None)
    if first is None:
        return None
    near = slice(max(first - 1, 0), first + 1)
    # A count of zero, as of calls that cannot be counted, has no logarithm and is taken as one.
    logarithms = np.log([[getattr(run, field) or 1 for run in ladder[near]] for field in fields])
    return [float(np.exp(np.interp(digits, reached[near], log))) for log in logarithms]


def work_at(runs: Iterable[Run], digits: float) -> Work | None:
    costs = costs_at(runs, digits, Work._fields)
    return None if costs is None else Work(*costs)


def by_problem_and_solver(race: str, runs: Iterable[Run]) -> dict[str, dict[str, list[Run]]]:
    grouped: dict[str, dict[str, list[Run]]] = {}
    for run in runs:
        if run.race == race:
            grouped.setdefault(run.problem, defaultdict(list))[run.solver].append(run)
    return grouped


def _flatters_us(duel: Duel, peer_runs: Iterable[Run]) -> bool:
    """A peer that works only at tight tolerances is far more accurate: beating it says little."""
    least = min(steady_digits(usable(peer_runs)), default=0.0)
    return least > duel.digits + MOST_SURPLUS and not any(map(duel.is_lost, MEASURES))


def duels(race: Race, runs: Iterable[Run]) -> list[Duel]:
    found, grouped = [], by_problem_and_solver(race.name, runs)
    for problem, solvers in grouped.items():
        for digits in targets(problem):
            works = {name: work_at(ladder, digits) for name, ladder in solvers.items()}
            ours = works.pop(race.ours.name, None)
            found += [Duel(problem, digits, peer, ours, work) for peer, work in works.items()]
    return [duel for duel in found if not _flatters_us(duel, grouped[duel.problem][duel.peer])]
