"""Work at equal error beside the peers, on the public problems."""

from ..console import progress
from ..problem import Problem
from ..problems import PROBLEMS
from ..racing import diagrams, tables
from ..racing.admission import Standing, among_admitted, examine
from ..racing.entrant import Race
from ..racing.lineup import RACES
from ..racing.measure import DIGITS, Run, measure
from ..report import paragraphs, write_csv
from ..request import Request

_READING = (
    "Each figure is the peer's time over nordsieck's at equal error and, in brackets, the same\n"
    "ratio for calls of f. Above 1 nordsieck is ahead; a loss is in bold. These are geometric\n"
    f"means over the problems, at {DIGITS[0]} and {DIGITS[1]} correct digits."
)
_READING_EACH = (
    "Time and Calls are nordsieck's. Floor is the time that those calls of f take with no\n"
    "solver around them. The peers' columns are ratios, as above. In the diagrams a dot is one\n"
    "tolerance, and a line is the monotone fit from which the ratios are read."
)


def run(request: Request) -> str:
    problems = [p for p in PROBLEMS.values() if p.name in (request.problems or PROBLEMS)]
    peers = list({peer.name: peer for race in RACES for peer in race.peers}.values())
    standings = [examine(peer) for peer in progress("sanity solves", peers, lambda p: p.name)]
    races = [among_admitted(race, standings) for race in RACES]
    races = [race._replace(per_decade=1) if request.quick else race for race in races if race.peers]
    runs = _run_all(races, problems)
    write_csv("races", runs)
    return paragraphs(
        _summary(races, runs, standings),
        "## Problem by problem",
        _READING_EACH,
        *(_details(race, runs) for race in races),
        "### Failed solves",
        tables.failures(runs),
        "### The peers",
        tables.peers(standings),
        "### The problems",
        tables.problems(problems),
    )


def _run_all(races: list[Race], problems: list[Problem]) -> list[Run]:
    heats = [
        (race, problem)
        for race in races
        for problem in problems
        if any(peer.suits(problem) for peer in race.peers)
    ]
    shown = progress("races", heats, lambda heat: f"{heat[0].name}, {heat[1].name}")
    return [result for race, problem in shown for result in measure(race, problem)]


def _summary(races: list[Race], runs: list[Run], standings: list[Standing]) -> str:
    showcase = [result for result in runs if result.problem in diagrams.SHOWCASE]
    return paragraphs(
        "## Work at equal error",
        *(diagrams.draw("work-precision", race, showcase, "seconds") for race in races[:1]),
        _READING,
        "\n".join(f"- {s.name}. {s.remark}" for s in standings if not s.is_admitted),
        *(paragraphs(_heading(race), tables.means(race, runs)) for race in races),
        "## Where nordsieck loses",
        "These are all the cases in which a peer takes less time, or fewer calls, at equal error.",
        tables.losses(races, runs),
    )


def _heading(race: Race) -> str:
    return f'**The race "{race.name}".** {race.title}:'


def _details(race: Race, runs: list[Run]) -> str:
    name = f"work-precision-{race.name}"
    return paragraphs(
        f"### {race.title}",
        tables.each_problem(race, runs),
        diagrams.draw(name, race, runs, "seconds"),
        # The class takes the steps that the other races show, so its calls need no diagram.
        diagrams.draw(f"{name}-calls", race, runs, "calls") if race.name != "class" else "",
    )
