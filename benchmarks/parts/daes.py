"""`solve_dae` beside IDA at equal error, on the DAEs of the Bari test set."""

import io
import math
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import redirect_stdout
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

import nordsieck

from ..console import progress
from ..daes import DAES
from ..daes.dae import Dae, Residual
from ..racing import ida, outcomes, sundials, tables
from ..racing import measure as ladders
from ..racing.admission import Standing, examine
from ..racing.callbacks import compiled_residual, python_residual
from ..racing.entrant import Entrant, Race, Solve, tolerances
from ..racing.measure import DIGITS, Run
from ..racing.scoring import Duel, Work, by_problem_and_solver, steady_digits, usable, work_at
from ..records import of_type
from ..report import Contest, Section, paragraphs, prose, table, time_taken, with_spread
from ..request import Request

RECORDS = Run, Standing
QUICK_PROBLEMS = "akzo", "fekete", "car_axis"
MOST_PYTHON_CALLS = 300_000
_GET_SUNDAE = "Run `.venv-bench/bin/pip install scikit-sundae`."
_GET_IDA = (
    "Run `make bench` with micromamba, mamba or conda on the `PATH`, "
    "or set `SUNDIALS_LIBDIR` to an optimised build with KLU and LAPACK."
)


class Reach(NamedTuple):
    digits: float  # the most
    failures: int  # the tolerances at which no way got to the end


def _ours(residual_of: Callable[[Dae], Residual], **given: bool) -> Entrant:
    def prepare(dae: Dae, rtol: float) -> Solve:
        arguments = residual_of(dae), dae.t_span, dae.y0, dae.yp0
        options = tolerances(dae, rtol) | given
        options |= {"index": dae.index, "t_eval": dae.t_span[1:], "step_limit": ida.MAX_STEPS}
        options |= {"tstops": dae.breaks} if dae.breaks else {}

        def solve() -> np.ndarray:
            result = nordsieck.solve_dae(*arguments, inplace=True, **options)
            if not result.success:
                raise RuntimeError(result.message)
            return result.y[:, -1]

        return solve

    return Entrant("nordsieck", prepare, lambda dae: True, str)


def _ways(
    ways: Iterable[ida.Way], prepare: Callable[..., Solve], source: Callable[[], str], remedy: str
) -> tuple[Entrant, ...]:
    return tuple(
        Entrant(f"IDA, {way.name}", partial(prepare, way), way.suits, source, remedy)
        for way in ways
    )


def _sundae(residual_of: Callable[[Dae], Residual]) -> tuple[Entrant, ...]:
    prepare = partial(ida.through_sundae, residual_of)
    return _ways(ida.PYTHON_WAYS, prepare, ida.sundae_source, _GET_SUNDAE)


def _race(name: str, ours: Entrant, peers: tuple[Entrant, ...], enough: float) -> Race:
    ours, *others = (entrant._replace(enough=enough) for entrant in (ours, *peers))
    return Race(name, name.capitalize(), ours, tuple(others), lambda dae: math.nan, per_decade=2)


_IDA = _ways(ida.COMPILED_WAYS, ida.through_ctypes, sundials.source, _GET_IDA)
PYTHON = _race("python", _ours(python_residual), _sundae(python_residual), DIGITS[-1])
COMPILED = _race("compiled", _ours(compiled_residual), _IDA, math.inf)
JIT = _race("jit", _ours(attrgetter("f"), jit=True), (), DIGITS[-1])


def _best(ways: dict[str, list[Run]], digits: int, cost: str) -> tuple[str, Work | None]:
    works = [(name, work) for name, ladder in ways.items() if (work := work_at(ladder, digits))]
    return min(works, key=lambda pair: getattr(pair[1], cost), default=("", None))


def _finalists(race: Race, dae: Dae) -> tuple[Entrant, ...]:
    """Python is too slow for every way, so a heat with a compiled loop picks the thriftiest."""
    suited = tuple(way for way in race.peers if way.suits(dae))
    if len(suited) < 2:
        return suited
    first, *others = _sundae(partial(python_residual, largest_interpreted=0))
    heat = _race("heat", first, tuple(others), DIGITS[-1])._replace(per_decade=race.per_decade)
    runs = ladders.measure(heat, dae, MOST_PYTHON_CALLS)
    ways = by_problem_and_solver(heat.name, runs)[dae.name]
    marks = {_best(ways, digits, "calls")[0]: digits for digits in DIGITS}
    return tuple(w._replace(enough=marks[w.name]) for w in suited if w.name in marks) or suited


def _measure(race: Race, dae: Dae) -> list[Run]:
    if race.name == COMPILED.name:
        return ladders.measure(race, dae)
    return ladders.measure(race._replace(peers=_finalists(race, dae)), dae, MOST_PYTHON_CALLS)


def _admit(race: Race) -> tuple[Race, Standing]:
    """The race, without IDA if that is missing or broken."""
    standing = examine(race.peers[0], [DAES["akzo"]])._replace(name=f"IDA ({race.name})")
    return race if standing.is_admitted else race._replace(peers=()), standing


def measure(request: Request) -> list[Run | Standing]:
    daes = [DAES[name] for name in (QUICK_PROBLEMS if request.quick else DAES)]
    admitted, standings = zip(*map(_admit, (PYTHON, COMPILED)), strict=True)
    races = [race._replace(per_decade=1) if request.quick else race for race in (*admitted, JIT)]
    runs = []
    for dae in progress("daes", daes, attrgetter("name")):
        with redirect_stdout(io.StringIO()):  # scikit-sundae prints each failure
            runs += [result for race in races for result in _measure(race, dae)]
    return [*standings, *runs]


def _sides(race: Race, runs: list[Run]) -> Iterator[tuple[str, list[Run], dict[str, list[Run]]]]:
    """Each problem, with nordsieck's runs and those of each of IDA's ways."""
    for problem, solvers in by_problem_and_solver(race.name, runs).items():
        yield problem, solvers.pop(race.ours.name), solvers


def _duels(race: Race, runs: list[Run]) -> list[Duel]:
    return [
        Duel(problem, digits, "IDA", work_at(ours, digits), _best(ways, digits, "seconds")[1])
        for problem, ours, ways in _sides(race, runs)
        for digits in (DIGITS if ways else ())
    ]


def _reach(ways: Collection[list[Run]]) -> Reach:
    reached = [digits for ladder in ways for digits in steady_digits(usable(ladder))]
    runs = [run for ladder in ways for run in ladder]
    tried, solved = {run.rtol for run in runs}, {run.rtol for run in runs if not run.failure}
    return Reach(max(reached, default=0.0), len(tried - solved))


def figures(records: list[Run | Standing]) -> dict[str, Any]:
    runs = of_type(Run, records)
    fought = {race.name: _duels(race, runs) for race in (PYTHON, COMPILED)}
    return {
        "peers": {standing.name: standing for standing in of_type(Standing, records)},
        "scores": {race: outcomes.scores(own) for race, own in fought.items()},
        "averages": {race: outcomes.averages(own).get("IDA") for race, own in fought.items()},
        "finest": {
            (problem, race.name): work.seconds
            for race in (PYTHON, COMPILED, JIT)
            for problem, ours, _ in _sides(race, runs)
            if (work := work_at(ours, DIGITS[-1]))
        },
        "reach": {
            problem: {"nordsieck": _reach([ours]), "IDA": _reach(ways.values()) if ways else None}
            for problem, ours, ways in _sides(COMPILED, runs)
        },
    }


def _summary(found: dict[str, Any]) -> str:
    rows = [[race, *tables.average_cells(own)] for race, own in found["averages"].items()]
    failed: dict[str, dict[str, int]] = {}
    for problem, solvers in found["reach"].items():
        for solver, reach in solvers.items():
            if reach.failures:
                failed.setdefault(solver, {})[problem] = reach.failures
    failures = (
        f"Compiled, {solver} failed at some tolerances: {tables.listed(counts)}."
        for solver, counts in failed.items()
    )
    return paragraphs(
        table(["Residual", *tables.AVERAGES], rows) if rows else "",
        prose(tables.peers(found["peers"].values()), *failures),
    )


def _details(found: dict[str, Any]) -> str:
    races = PYTHON.name, COMPILED.name, JIT.name
    rows = [
        [problem, DAES[problem].index.max()]
        + [time_taken(found["finest"].get((problem, race))) for race in races]
        + [" / ".join(with_spread(reach.digits, "{:.1f}".format) for reach in own.values())]
        + [" / ".join(with_spread(reach.failures, "{:g}".format) for reach in own.values())]
        for problem, own in found["reach"].items()
    ]
    return paragraphs(
        tables.READING_CASES,
        *(
            paragraphs(f"### {race}", tables.each_case(own))
            for race, own in found["scores"].items()
        ),
        "### Reach",
        prose(
            f"The times are nordsieck's at {DIGITS[-1]} digits. The last two columns are for",
            "nordsieck / IDA, compiled: the most digits reached, and the number of tolerances at",
            "which the solve failed.",
        ),
        table(["Problem", "Index", *races, "Most digits", "Failures"], rows),
    )


def _contests(found: dict[str, Any]) -> Iterator[Contest]:
    for race, scored in found["scores"].items():
        yield from outcomes.contests(scored, race)
    for problem, own in found["reach"].items():
        if "IDA" in own:
            errors = 10 ** (own["nordsieck"].digits - own["IDA"].digits)
            yield Contest(f"IDA ({COMPILED.name})", "least error", problem, errors)


def render(found: dict[str, Any]) -> Section:
    return Section(_summary(found), _details(found), list(_contests(found)))
