"""Work at equal error beside the peers, on the public problems."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from ..console import progress
from ..problem import Problem
from ..problems import PROBLEMS
from ..racing import diagrams, outcomes, tables
from ..racing import measure as ladders
from ..racing.admission import Standing, among_admitted, examine
from ..racing.lineup import OURS, RACES
from ..racing.measure import Run
from ..racing.scoring import duels
from ..records import of_type
from ..report import Section, paragraphs, prose, ratio, table
from ..request import Request

RECORDS = Run, Standing
DENSE, KINDS = "All dense", ("Stiff", "Nonstiff", "Banded", "Sparse")
_READING = prose(
    "Floor is the time that nordsieck's calls of f take with no solver around them. In the",
    "diagrams a dot is one tolerance, and a line is the monotone fit that gives the ratios.",
)
_ORIGINS = prose(
    "The origins are: Bari, Mazzia and Magherini, *Test Set for Initial Value Problem Solvers*",
    "(2008); HNW, Hairer, Nørsett and Wanner, *Solving Ordinary Differential Equations I*; HW,",
    "Hairer and Wanner, *Solving Ordinary Differential Equations II*; HEFS, Hull, Enright, Fellen",
    "and Sedgwick, SIAM J. Numer. Anal. 9 (1972); EHL, Enright, Hull and Lindberg, BIT 15 (1975).",
)


def measure(request: Request) -> list[Run | Standing]:
    problems = [p for p in PROBLEMS.values() if p.name in (request.problems or PROBLEMS)]
    peers = list({peer.name: peer for race in RACES for peer in race.peers}.values())
    standings = [examine(peer) for peer in progress("sanity solves", peers, lambda p: p.name)]
    races = [among_admitted(race, standings) for race in RACES]
    heats = [
        (race._replace(per_decade=1) if request.quick else race, problem)
        for race in races
        for problem in problems
        if any(peer.suits(problem) for peer in race.peers)
    ]
    shown = progress("races", heats, lambda heat: f"{heat[0].name}, {heat[1].name}")
    return [*standings, *(run for heat in shown for run in ladders.measure(*heat))]


def _groups(problem: Problem) -> tuple[str, ...]:
    if problem.structure != "dense":
        return (problem.structure.capitalize(),)
    return DENSE, "Nonstiff" if problem.kind == "nonstiff" else "Stiff"


def figures(records: list[Run | Standing]) -> dict[str, Any]:
    runs = of_type(Run, records)
    fought = {race.name: duels(race, runs) for race in RACES}
    return {
        "peers": {standing.name: standing for standing in of_type(Standing, records)},
        "runs": {(run.race, run.problem, run.solver, run.rtol): run for run in runs},
        "failures": tables.count_failures(runs),
        "scores": {race: outcomes.scores(own) for race, own in fought.items()},
        "averages": {
            (race, group): outcomes.averages(
                d for d in own if group in _groups(PROBLEMS[d.problem])
            )
            for race, own in fought.items()
            for group in (DENSE, *KINDS)
        },
    }


def _averages(found: dict[str, Any]) -> Iterator[tuple[str, str, dict[str, outcomes.Averages]]]:
    """Each race and peer, with its averages for the groups of problems that it ran on."""
    for race in RACES:
        for peer in race.peers:
            groups = {group: found["averages"][race.name, group] for group in (DENSE, *KINDS)}
            if own := {
                group: each[peer.name] for group, each in groups.items() if peer.name in each
            }:
                yield race.name, peer.name, own


def _summary(found: dict[str, Any]) -> str:
    rows = [
        [race, peer, *tables.average_cells(own.get(DENSE))]
        + [ratio(own[kind].time.median if kind in own else None) for kind in KINDS]
        for race, peer, own in _averages(found)
    ]
    failed = [
        f'{tables.listed(counts)} in "{race}"'
        for (race, solver), counts in found["failures"].items()
        if solver == OURS
    ]
    return paragraphs(
        table(["Race", "Peer", *tables.AVERAGES, *KINDS], rows, text_columns=2),
        prose(
            tables.peers(found["peers"].values()),
            f"nordsieck failed at some tolerances: {'; '.join(failed)}." if failed else "",
        ),
    )


def _details(found: dict[str, Any]) -> str:
    rows = [
        [race, peer, group, *tables.average_cells(averages)]
        for race, peer, own in _averages(found)
        for group, averages in own.items()
    ]
    cases = (
        paragraphs(f"### {race.title}", tables.each_case(scored, has_floor=True))
        for race in RACES
        if (scored := found["scores"][race.name])
    )
    raced = {run.problem for run in found["runs"].values()}
    return paragraphs(
        table(["Race", "Peer", "Problems", *tables.AVERAGES], rows, text_columns=3),
        tables.READING_CASES,
        _READING,
        *cases,
        "### Failed solves",
        tables.failures(found["failures"]),
        "### The problems",
        tables.problems(problem for problem in PROBLEMS.values() if problem.name in raced),
        _ORIGINS,
    )


def _diagrams(runs: list[Run]) -> Iterator[partial[str]]:
    showcase = [run for run in runs if run.problem in diagrams.SHOWCASE]
    yield partial(diagrams.draw, "work-precision", RACES[0], showcase, "seconds")
    for race in RACES:
        yield partial(diagrams.draw, f"work-precision-{race.name}", race, runs, "seconds")
        if race.name != "class":  # which takes the steps that the other races show
            yield partial(diagrams.draw, f"work-precision-{race.name}-calls", race, runs, "calls")


def render(found: dict[str, Any]) -> Section:
    contests = [c for race, own in found["scores"].items() for c in outcomes.contests(own, race)]
    drawings = list(_diagrams(list(found["runs"].values())))
    return Section(_summary(found), _details(found), contests, drawings)
