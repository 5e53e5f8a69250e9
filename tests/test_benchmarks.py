"""The benchmark's reasoning, on made-up runs. Nothing here is timed, and no peer is needed."""

import math
import re
import shutil
from functools import cache

import numpy as np
import pytest
from scipy import integrate

from benchmarks import records, report, runs
from benchmarks.__main__ import main
from benchmarks.daes import DAES
from benchmarks.losses import losses
from benchmarks.machine import Conditions
from benchmarks.parts import PARTS, fit, gradients, lanes, networks, plane, restarts, scaling, sweep
from benchmarks.parts.scripts import Timing
from benchmarks.problems import PROBLEMS
from benchmarks.publish import PAGE, publish, with_section
from benchmarks.racing import diagrams, outcomes, tables
from benchmarks.racing.admission import Standing, among_admitted, examine
from benchmarks.racing.callbacks import in_python
from benchmarks.racing.entrant import Entrant, Race
from benchmarks.racing.measure import Run, attempt, measure
from benchmarks.racing.scoring import duels, work_at
from benchmarks.scripts.sources import FUNCTIONS, SCRIPTS, VARIANTS
from benchmarks.spread import combine
from benchmarks.tune import constants
from benchmarks.tune.__main__ import MAIN
from benchmarks.tune.score import DIGIT_PENALTY, FAILURE_PENALTY, score
from benchmarks.tune.search import CHECKOUT, search
from benchmarks.tune.trial import Count


def entrant(name, solve=None, source=lambda: "version 1"):
    def prepare(problem, rtol):
        return lambda: solve(problem)

    return Entrant(name, prepare, lambda problem: True, source, "Install it.")


def race(*peers):
    return Race("trial", "A trial", entrant("nordsieck"), peers, lambda problem: 1e-9)


def ladder(solver, digits, cost=1.0, problem="hires", race="trial"):
    """Runs at tighter and tighter tolerances, each with twice the work of the last."""
    return [
        Run(race, problem, solver, 10.0**-k, reached, 100 * 2**k, cost * 2**k, 0.1 * 2**k)
        for k, reached in enumerate(digits)
    ]


STEADY = range(1, 10)


def averages(runs):
    return outcomes.averages(duels(race(), runs))


def lost(runs):
    return losses({"trial": list(outcomes.contests(outcomes.scores(duels(race(), runs))))})


def test_work_is_interpolated_in_its_logarithm():
    work = work_at(ladder("a", [1, 3, 5, 7]), 4)
    assert work == pytest.approx((2**1.5, 100 * 2**1.5, 0.1 * 2**1.5))


def test_the_order_of_the_runs_does_not_matter():
    runs = ladder("a", STEADY)
    assert work_at(runs[::-1], 4.5) == work_at(runs, 4.5)


def test_work_is_never_extrapolated():
    assert work_at(ladder("a", [5, 6]), 7) is None
    assert work_at(ladder("a", [5, 6]), 4).seconds == 1.0
    assert work_at([], 4) is None


def test_one_lucky_run_does_not_decide():
    assert work_at(ladder("a", [1, 4.5, 2.5, 3.5, 4, 5]), 4).seconds == pytest.approx(2**4)


def test_failed_runs_are_passed_over():
    assert work_at(ladder("a", [3, -math.inf, 5]), 4).seconds == pytest.approx(2)


def test_solvers_are_compared_at_equal_error_not_at_equal_tolerance():
    runs = ladder("nordsieck", STEADY) + ladder("careful", range(2, 11))
    assert averages(runs)["careful"].time.mean == pytest.approx(0.5)


def test_the_mean_is_geometric():
    runs = ladder("nordsieck", STEADY) + ladder("peer", STEADY, cost=8.0)
    runs += ladder("nordsieck", STEADY, problem="orego") + ladder("peer", STEADY, 0.5, "orego")
    assert averages(runs)["peer"].time.mean == pytest.approx(2.0)
    assert averages(runs)["peer"].calls.mean == pytest.approx(1.0)


def test_one_problem_lifts_the_mean_but_not_the_median():
    runs = []
    for problem, cost in ("hires", 1.0), ("e5", 2.0), ("orego", 2.0**7):
        runs += ladder("nordsieck", STEADY, 1.0, problem) + ladder("peer", STEADY, cost, problem)
    assert averages(runs)["peer"].time == pytest.approx((2 ** ((1 + 7 + 7) / 5), 2.0))


def test_a_peer_that_falls_short_gives_no_ratio():
    runs = ladder("nordsieck", STEADY) + ladder("peer", [1, 2, -math.inf], cost=100.0)
    assert averages(runs) == {}
    assert tables.each_case(outcomes.scores(duels(race(), runs))).count("not reached") == 2


@pytest.mark.parametrize(("cost", "compared"), [(1000.0, [7]), (1.0, [4, 7])])
def test_a_far_more_accurate_peer_can_win_but_not_lose(cost, compared):
    runs = ladder("nordsieck", STEADY) + ladder("peer", [-math.inf, 8, 9], cost)
    runs = [run._replace(calls=100) for run in runs]
    assert [duel.digits for duel in duels(race(), runs)] == compared


def test_falling_short_where_a_peer_does_not_is_a_loss():
    runs = ladder("nordsieck", range(1, 6)) + ladder("peer", STEADY, cost=100.0)
    assert "**time**, 1 of 2: hires (not reached at 7)." in lost(runs)


def test_every_loss_is_listed_however_narrow():
    runs = ladder("nordsieck", STEADY) + ladder("quick", STEADY, 0.999) + ladder("slow", STEADY, 2)
    listed = lost(runs)
    assert "hires (0.99 at 4, 0.99 at 7)" in listed
    assert "slow" not in listed
    assert "calls" not in listed


def test_runs_are_combined_as_their_median_and_spread():
    figure = combine([{"gain": 9.0}, {"gain": 1.0}, {"gain": 2.0}])["gain"]
    assert (figure, figure.least, figure.greatest) == (2.0, 1.0, 9.0)
    assert report.ratio(figure) == "2.00 (1.00–9.00)"


def test_each_field_of_a_record_has_its_own_median():
    rows = [sweep.Row("a", 1.0, 6.0), sweep.Row("a", 2.0, 4.0), sweep.Row("a", 3.0, 5.0)]
    assert combine([{"rows": {7: row}} for row in rows]) == {"rows": {7: sweep.Row("a", 2.0, 5.0)}}


@pytest.mark.parametrize(
    ("values", "written"),
    [
        ([1.2, 0.8, 0.999], "**0.99 (0.80–1.20)**"),
        ([0.8, 1.2, 1.1], "1.10 (0.80–1.20)"),
        ([2.0, 2.001, 2.002], "2.00"),
        ([2.0, None, 4.0], "3.00 (2.00–4.00, not in 1 of the runs)"),
        ([2.0, 2.0, math.nan], "2.00 (not in 1 of the runs)"),
        ([None, 9.0, None], "–"),
    ],
)
def test_a_ratio_is_written_with_what_the_runs_gave(values, written):
    assert report.ratio(combine(values)) == written


def test_a_spread_of_times_names_each_unit_once():
    assert report.time_taken(combine([0.2, 0.1, 0.3])) == "200 ms (100–300 ms)"
    assert report.time_taken(combine([0.9, 1.1, 1.2])) == "1.1 s (900 ms–1.2 s)"


@cache
def right_answer(problem):
    fun, tolerances = in_python(problem), {"rtol": 1e-9, "atol": 1e-9}
    return integrate.odeint(fun, problem.y0, problem.t_span, tfirst=True, mxstep=9999, **tolerances)


def sound(problem):
    return right_answer(problem)[-1]


def laboured(problem):
    for _ in range(25_000):
        in_python(problem)(0.0, problem.y0)
    return sound(problem)


def not_installed():
    raise ImportError("no such module")


@pytest.mark.parametrize(
    ("peer", "reason"),
    [
        (entrant("bad", sound, not_installed), "missing (ImportError: no such module)"),
        (entrant("bad", lambda problem: None), "it gave up"),
        (entrant("bad", lambda problem: 1 / 0), "ZeroDivisionError"),
        (entrant("bad", lambda problem: 1.01 * sound(problem)), "correct digits"),
        (entrant("bad", lambda problem: math.nan * sound(problem)), "correct digits"),
        (entrant("bad", laboured), "calls"),
    ],
)
def test_a_missing_or_broken_peer_is_reported_and_not_raced(peer, reason):
    good = entrant("good", sound)
    standings = [examine(peer), examine(good)]
    assert among_admitted(race(peer, good), standings).peers == (good,)
    said = " ".join(tables.peers(standings).split())
    assert reason in said
    assert said.count("Install it.") == 1


def test_a_solve_that_hangs_is_stopped():
    def hang():
        while True:
            pass

    outcome = attempt(PROBLEMS["hires"], hang, limit=0.01)
    assert outcome.digits == -math.inf
    assert outcome.failure.startswith("TimeoutError")


def test_tolerances_are_not_tightened_after_a_solve_that_takes_too_many_calls():
    trial = race()._replace(ours=entrant("nordsieck", laboured))
    assert len(measure(trial, PROBLEMS["hires"], most_calls=20_000)) == 1


@pytest.mark.parametrize("dae", DAES.values(), ids=DAES)
def test_a_dae_starts_from_consistent_values(dae):
    out = np.full(dae.n, np.nan)
    dae.f(dae.t_span[0], dae.y0, dae.yp0, out)
    assert out == pytest.approx(0, abs=1e-13)
    assert dae.reference.shape == dae.index.shape == dae.y0.shape


def test_only_the_variables_of_index_one_are_scored():
    dae = DAES["car_axis"]
    assert dae.correct_digits(dae.reference + (dae.index > 1)) > 15
    assert dae.correct_digits(dae.reference + 1e-3) == pytest.approx(3, abs=0.1)


TEXT = "Before\n\n<!-- begin a -->\nold\n<!-- end a -->\n\n<!-- begin b -->\nkept\n<!-- end b -->\n"


def test_publishing_replaces_one_section_and_its_pictures(tmp_path):
    page, results = tmp_path / "page.md", tmp_path / "results"
    page.write_text(TEXT)
    (results / "images").mkdir(parents=True)
    for name in "shown.png", "stale.png":
        (results / "images" / name).write_text(name)
    section = r"new \1 ![A picture](images/shown.png)"
    for _ in range(2):
        publish({"a": section}, page, results)
        assert page.read_text() == TEXT.replace("old", section)
    assert [path.read_text() for path in (tmp_path / "images").iterdir()] == ["shown.png"]


def test_a_section_within_a_paragraph_does_not_end_it():
    page = with_section("Set-up. <!-- begin a --> <!-- end a -->", "a", "Result.")
    assert page == "Set-up. <!-- begin a -->\nResult. <!-- end a -->"
    assert with_section(page, "a", "Result.") == page


@pytest.mark.parametrize(
    "page", ["", TEXT.replace("<!-- end a -->", ""), TEXT * 2, "<!-- end a --> <!-- begin a -->"]
)
def test_damaged_markers_are_refused(page):
    with pytest.raises(ValueError, match="begin a"):
        with_section(page, "a", "new")


def test_the_published_page_has_its_pictures():
    pictures = re.findall(r"\]\((images/.+?)\)", PAGE.read_text(encoding="utf-8"))
    assert "images/work-precision.png" in pictures
    assert [name for name in pictures if not (PAGE.parent / name).exists()] == []


def made_up(part, cost):
    """One run's records, in which every rival takes `cost` times as long as nordsieck."""

    def raced(race, ours, peer, problem="hires"):
        sides = ladder(ours, STEADY, 1, problem, race) + ladder(peer, STEADY, cost, problem, race)
        return [Standing(peer, True, "version 1"), *sides]

    def by_rival(*names):
        return zip(names, [1.0] + [cost] * (len(names) - 1), strict=True)

    times = dict(zip(VARIANTS, [cost, 1.0, 1.0], strict=True))
    ways = {"differences": cost, "forward": 1.0, "adjoint": 1.0}
    return {
        "scripts": [Timing("stiff", "odeint", k, t, t, t, t + cost, 5.0) for k, t in times.items()],
        "races": raced("compiled", "nordsieck", "LSODE")
        + raced("python", "nordsieck", "VODE")
        + raced("class", "nordsieck", "SciPy BDF"),
        "captured": raced("captured", "nordsieck", "pydiffsol"),
        "daes": raced("compiled", "nordsieck", "IDA, plain", "akzo"),
        "waves": raced("waves", "auto", "CyRK Radau", "beam"),
        "orbits": raced("orbits", "solve_second_order", "CyRK DOP853", "arenstorf"),
        "2d": [plane.Solve(k, 100, t, 1e-5, 9, 1, 2) for k, t in by_rival(*plane.SOLVERS)],
        "scaling": [
            scaling.Size(k, n, 9, 9, n**cost, n, None) for k in scaling.SOLVERS for n in (10, 100)
        ],
        "networks": [networks.Size(n, n, 1, 1.0, n**cost, n, cost, None) for n in (10, 100)],
        "sweep": [sweep.Row(k, t, 1e-5) for k, t in by_rival(sweep.ONE, sweep.TWO, sweep.PEER)]
        + [sweep.Memory(10, 2000)],
        "lanes": [lanes.Row("stiff", 2, 1.0, 1.0, cost, cost, 5.0, 5.0, 5.0, True)],
        "fit": [fit.Row(1e-4, k, 1e-6, t, 1e-5) for k, t in by_rival("dy_dp", "2-point")]
        + [gradients.Gradient(7, 3, 1.0, ways, ways)],
        "restarts": [restarts.Row("hires", 1e-6, 10.0, 10 * cost)],
    }[part]


@pytest.fixture
def kept(tmp_path):
    """A copy of the page, and the records of three runs."""
    for run, cost in enumerate([0.25, 2.0, 0.5], 1):
        for part in PARTS:
            found = Conditions("An abacus", 60.0), *made_up(part, cost)
            records.save(records.file_of(tmp_path / "results", run, part), found)
    return tmp_path / "results", shutil.copyfile(PAGE, tmp_path / "page.md")


def test_publishing_renders_every_part_from_the_records(kept, monkeypatch):
    results, page = kept
    (results / "images").mkdir()
    monkeypatch.setattr(diagrams, "_save", lambda figure, path, dpi: path.touch())  # it is slow
    main(["--publish", "--render"], results, page)
    text = page.read_text(encoding="utf-8")
    marked = dict(re.findall(r"<!-- begin (\w+) -->(.*?)<!-- end \1 -->", text, re.DOTALL))
    sections = {name: " ".join(section.split()) for name, section in marked.items()}
    assert sections.keys() == {"machine", "losses", *PARTS}
    assert text.count("An abacus") == 1
    assert "from 5 to 5" in sections["restarts"]
    for part in PARTS.keys() - {"restarts"}:
        assert "0.50 (0.25–2.00)" in sections[part], part
    for part in PARTS.keys() - {"scaling"}:  # which has no rival
        assert f"| {part} " in sections["losses"]
    assert "| hires " in (results / "report.md").read_text(encoding="utf-8")
    assert "| hires " not in text
    assert (page.parent / "images" / "work-precision.png").exists()


def test_nothing_is_published_from_fewer_runs(tmp_path):
    records.save(records.file_of(tmp_path, 1, "restarts"), made_up("restarts", 1.0))
    with pytest.raises(SystemExit, match=r"lacking for .*restarts"):
        main(["--publish", "--render"], tmp_path, tmp_path / "no page")


def test_records_from_two_machines_are_not_mixed(kept):
    results, page = kept
    found = Conditions("A slide rule", 60.0), *made_up("2d", 1.0)
    records.save(records.file_of(results, 2, "2d"), found)
    with pytest.raises(ValueError, match="different machines"):
        main(["--publish", "--render"], results, page)


def test_whole_runs_follow_one_another_and_nothing_is_measured_twice(tmp_path, monkeypatch):
    measured = []
    monkeypatch.setattr(runs, "_compile_engine", lambda: None)
    monkeypatch.setattr(runs, "_measure_in_new_process", lambda *job: measured.append(job[-1]))
    files = [records.file_of(tmp_path, run, part) for run in (1, 2, 3) for part in "ab"]
    records.save(files.pop(2), [])
    runs.measure("ab", 3, None, tmp_path)
    assert measured == files


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize("script", SCRIPTS.values(), ids=SCRIPTS)
def test_the_scripts_differ_only_in_the_import_and_in_jit(script, function):
    scipy, imported, jit = (script.source(function, *variant) for variant in VARIANTS.values())
    assert imported == scipy.replace("from scipy.integrate ", "from nordsieck ") != scipy
    assert imported == jit.replace(", jit=True", "") != jit


CONSTANTS = (
    "γ, AIM = 1, -2.9  # −2.9\nGAIN = Table(\n    [0.6, 0.5]\n)\nDERIVED = 2 * AIM\nWAIT = 3\n"
)


@pytest.fixture
def engine(tmp_path):
    (tmp_path / constants.ENGINE).mkdir(parents=True)
    (tmp_path / constants.ENGINE / "other.py").write_text("WAIT = 8\n")
    (file := tmp_path / constants.ENGINE / "step.py").write_text(CONSTANTS, encoding="utf-8")
    return file


@pytest.mark.parametrize(
    ("label", "given", "old", "new"),
    [("AIM", "-3", "-2.9", "-3.0"), ("GAIN[1]", "", "0.5", "0.4"), ("step.WAIT", "", "3", "2")],
)
def test_tuning_rewrites_one_number_and_keeps_its_type(tmp_path, engine, label, given, old, new):
    value, *_ = constants.values_to_try(constants.find(label, tmp_path), given)
    constants.overwrite(label, value, tmp_path)
    assert engine.read_text(encoding="utf-8") == CONSTANTS.replace(old, new)


@pytest.mark.parametrize(
    ("label", "reason"),
    [("WAIT", "step.WAIT"), ("DERIVED", "plain"), ("GAIN[2]", "plain"), ("NONE", "no module")],
)
def test_tuning_refuses_what_names_no_single_number(tmp_path, engine, label, reason):
    with pytest.raises(ValueError, match=reason):
        constants.find(label, tmp_path)


def test_the_main_constants_are_in_the_engine():
    assert [constants.find(label, CHECKOUT).label for label in MAIN] == MAIN


def counts(problem, cost=1.0, digits=STEADY):
    return [
        Count(problem, 10.0**-k, reached, *[cost * 2**k] * 3) for k, reached in enumerate(digits)
    ]


def test_a_candidate_is_charged_for_lost_digits_and_for_failures():
    present = counts("hires")
    looser = score(present, counts("hires", 0.5, range(9)), is_held_out=False)
    assert (looser.work, looser.total) == pytest.approx((1.0, DIGIT_PENALTY))
    failing = score(present, counts("hires", 1.0, [*range(1, 7), -math.inf]), is_held_out=False)
    assert failing.total == pytest.approx(FAILURE_PENALTY**2)  # the solve, and 7 digits missed


def test_the_search_builds_on_what_it_keeps_and_the_held_out_never_decide():
    def count(changes):
        cost = math.prod(changes.values())
        return counts("hires", cost) + counts("orego", 1 / cost) if cost else None

    tried = list(search({"A": [2.0, 0.5], "B": [0.0, 0.5]}, count))
    assert [candidate.is_kept for candidate in tried] == [False, True, False, True]
    assert tried[-1].changes == {"A": 0.5, "B": 0.5}
    assert (tried[-1].tuning.total, tried[-1].held_out.total) == pytest.approx((0.25, 4.0))
