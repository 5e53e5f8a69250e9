"""The results of races as Markdown."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from ..problem import Problem
from ..report import BLANK, duration, prose, ratio, table, time_taken
from .admission import Standing
from .measure import Run
from .outcomes import Averages, Case, Score

AVERAGES = "Time, mean", "Time, median", "Calls, mean", "Calls, median"
READING_CASES = prose(
    "Time and Calls are nordsieck's. A peer's column has its time over nordsieck's and, after the",
    "slash, the same ratio for calls. A time there is the peer's, where only it gets that far.",
)


def average_cells(averages: Averages | None) -> list[str]:
    if averages is None:
        return [BLANK] * len(AVERAGES)
    return [ratio(value) for average in averages for value in average]


def in_words(rival: str, averages: Averages, measures: Sequence[str]) -> str:
    each = ((measure, *map(ratio, getattr(averages, measure))) for measure in measures)
    return f"Against {rival}: {'; '.join('{} {}, median {}'.format(*own) for own in each)}."


def _peer_cell(score: Score | None, has_calls: bool) -> str:
    if score is None:
        return BLANK
    if score.time is None:
        return "not reached"
    if not score.time:
        return f"**{duration(score.theirs.seconds)}**"
    return f"{ratio(score.time)} / {ratio(score.calls)}" if has_calls else ratio(score.time)


def _own_cells(score: Score) -> list[str]:
    if score.ours is None:
        return ["**not reached**", BLANK, BLANK]
    seconds, calls, floor = score.ours
    return [time_taken(seconds), f"{calls:.0f}", duration(floor)]


def each_case(scored: Mapping[Case, Score], has_calls: bool = True, has_floor: bool = False) -> str:
    peers = list(dict.fromkeys(peer for *_, peer in scored))
    own = ["Time", "Calls", "Floor"][: 1 + has_calls + has_floor]
    rows = [
        [*case, *_own_cells(score)[: len(own)]]
        + [_peer_cell(scored.get((*case, peer)), has_calls) for peer in peers]
        for case, score in {case[:2]: score for case, score in scored.items()}.items()
    ]
    return table(["Problem", "Digits", *own, *peers], rows)


def count_failures(runs: Iterable[Run]) -> dict[tuple[str, str], dict[str, int]]:
    """For a race and a solver, the number of tolerances at which each problem failed."""
    counts: dict[tuple[str, str], Counter[str]] = {}
    for run in runs:
        if run.failure:
            counts.setdefault((run.race, run.solver), Counter())[run.problem] += 1
    return counts


def listed(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{problem} ({count:g})" for problem, count in counts.items())


def failures(counts: Mapping[tuple[str, str], Mapping[str, int]]) -> str:
    if not counts:
        return "Every solve ran to its end."
    rows = [[*who, listed(problems)] for who, problems in counts.items()]
    return table(["Race", "Solver", "Problem (tolerances that failed)"], rows, text_columns=3)


def peers(standings: Iterable[Standing]) -> str:
    alike: dict[str, list[str]] = {}
    for standing in standings:
        alike.setdefault(standing.remark.removesuffix("."), []).append(standing.name)
    return prose(*(f"{', '.join(names)}: {remark}." for remark, names in alike.items()))


def problems(chosen: Iterable[Problem]) -> str:
    rows = [(p.name, p.kind, p.structure, p.origin, p.n) for p in chosen]
    return table(["Problem", "Kind", "Jacobian", "Origin", "Unknowns"], rows, text_columns=4)
