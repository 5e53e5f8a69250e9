"""The figures of a race: each duel's ratios, and their averages over the problems."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from statistics import geometric_mean, median
from typing import NamedTuple

from ..report import Contest
from .scoring import Duel, Work

Case = tuple[str, int, str]  # a problem, the digits and a peer


class Score(NamedTuple):
    """The peer's work over ours: 0 if only the peer gets there, and None if it does not."""

    time: float | None
    calls: float | None
    ours: Work | None
    theirs: Work | None


class Average(NamedTuple):
    """Over the problems, of the duels in which both got there."""

    mean: float  # geometric
    median: float


class Averages(NamedTuple):
    time: Average
    calls: Average


def _ratio(duel: Duel, measure: str) -> float | None:
    return None if duel.theirs is None else duel.ratio(measure) or 0.0


def scores(fought: Iterable[Duel]) -> dict[Case, Score]:
    return {
        (duel.problem, duel.digits, duel.peer): Score(
            _ratio(duel, "seconds"), _ratio(duel, "calls"), duel.ours, duel.theirs
        )
        for duel in fought
    }


def _average(fought: Sequence[Duel], measure: str) -> Average:
    """For the median, a problem counts once, with the geometric mean of its accuracies."""
    problems: dict[str, list[float]] = {}
    for duel in fought:
        problems.setdefault(duel.problem, []).append(duel.ratio(measure))
    mean = geometric_mean(duel.ratio(measure) for duel in fought)
    return Average(mean, median(map(geometric_mean, problems.values())))


def averages(fought: Iterable[Duel]) -> dict[str, Averages]:
    """For each peer."""
    peers: dict[str, list[Duel]] = {}
    for duel in fought:
        if duel.ours and duel.theirs:
            peers.setdefault(duel.peer, []).append(duel)
    return {
        peer: Averages(_average(own, "seconds"), _average(own, "calls"))
        for peer, own in peers.items()
    }


def contests(
    scored: Mapping[Case, Score], race: str = "", measures: Sequence[str] = ("time", "calls")
) -> Iterator[Contest]:
    for measure in measures:
        for (problem, digits, peer), score in scored.items():
            if (ratio := getattr(score, measure)) is not None:
                rival = f"{peer} ({race})" if race else peer
                yield Contest(rival, measure, problem, ratio, f"at {digits}")
