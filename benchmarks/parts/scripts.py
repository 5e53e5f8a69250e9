"""Unchanged SciPy scripts in new processes: as they are, with the import changed, and with jit."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from ..console import progress
from ..report import (
    Contest,
    Section,
    duration,
    paragraphs,
    prose,
    ratio,
    table,
    time_taken,
    with_spread,
)
from ..request import Request
from ..scripts import probe
from ..scripts.installed import Installed
from ..scripts.sources import FUNCTIONS, IMPORTED, JIT, SCIPY, SCRIPTS, VARIANTS
from ..timing import best_times, timed

ROUNDS = 2
OURS = IMPORTED, JIT
REFERENCE = {"rtol": 1e-12, "atol": 1e-16, "mxstep": 10**5}
_TIMES = {"process": "whole process", "first": "first call", "later": "later calls"}


class Timing(NamedTuple):
    script: str
    function: str
    variant: str
    process: float  # seconds, as are the next three
    first: float
    later: float
    first_process: float | None  # with an empty cache, as after installing
    digits: float


RECORDS = (Timing,)


def _reference(name: str) -> np.ndarray:
    """The states of each solve in the script, by SciPy's `odeint` at a tight tolerance."""
    from scipy.integrate import odeint

    states = []

    def tight(*arguments: Any, **options: Any) -> np.ndarray:
        states.append(odeint(*arguments, **options | REFERENCE))
        return states[-1]

    script = SCRIPTS[name]
    body = script.text.format(arguments="y, t", call=f"odeint(f, y0, t{script.options})")
    exec(body, {"np": np, "odeint": tight, "print": str})
    return np.array(states)


def _digits(states: np.ndarray, reference: np.ndarray) -> float:
    """Of the median solve, at its worst time, and beside each component's greatest size."""
    errors = abs(states - reference).max(axis=1) / abs(reference).max(axis=1)
    return -float(np.log10(np.median(errors.max(axis=1))))


def _first_process(installed: Installed, file: Path) -> float:
    with TemporaryDirectory() as empty:
        return timed(partial(installed.python, file, cache=empty))[1]


def _timings(
    installed: Installed, name: str, function: str, reference: np.ndarray, folder: Path
) -> Iterator[Timing]:
    files = {variant: folder / f"script_{k}.py" for k, variant in enumerate(VARIANTS)}
    for variant, file in files.items():
        file.write_text(SCRIPTS[name].source(function, *VARIANTS[variant]), encoding="utf-8")
    whole = best_times({k: partial(installed.python, file) for k, file in files.items()}, ROUNDS)
    for variant, file in files.items():
        output = file.with_suffix(".npz")
        installed.python("-P", probe.__file__, file, VARIANTS[variant][0], function, output)
        with np.load(output) as found:
            (first, *later), digits = found["seconds"], _digits(found["states"], reference)
        # Both functions load the same machine code, so one of them shows what making it costs.
        is_sampled = variant != SCIPY and function == "solve_ivp"
        fresh = _first_process(installed, file) if is_sampled else None
        yield Timing(
            name, function, variant, whole[variant], first, np.median(later), fresh, digits
        )


def measure(request: Request) -> list[Timing]:
    installed, timings = Installed(request.scratch / "installed"), []
    for name in progress("scripts", list(SCRIPTS)):
        reference = _reference(name)
        for function in FUNCTIONS:
            timings += _timings(installed, name, function, reference, request.scratch)
    return timings


def _label(timing: Timing) -> str:
    if timing.function == "odeint":
        return f"{timing.script}, `odeint`"
    return f"{timing.script}, `solve_ivp` ({SCRIPTS[timing.script].method or 'default'})"


def figures(records: list[Timing]) -> dict[str, Any]:
    timings: dict[str, dict[str, Timing]] = {}
    for timing in records:
        timings.setdefault(_label(timing), {})[timing.variant] = timing
    gains = {
        (label, variant, time): getattr(own[SCIPY], time) / getattr(own[variant], time)
        for (label, own), variant, time in product(timings.items(), OURS, _TIMES)
    }
    added = [timing.first_process - timing.process for timing in records if timing.first_process]
    return {"timings": timings, "gains": gains, "least added": min(added), "most added": max(added)}


def _summary(found: dict[str, Any]) -> str:
    rows = [
        [label, duration(own[SCIPY].process)]
        + [ratio(found["gains"][label, variant, time]) for time in _TIMES for variant in OURS]
        + [" / ".join(f"{timing.digits:.1f}" for timing in own.values())]
        for label, own in found["timings"].items()
    ]
    gains = (cell for words in _TIMES.values() for cell in (words.capitalize(), "with `jit`"))
    return paragraphs(
        table(["Script", "SciPy's process", *gains, "Digits"], rows),
        prose(
            f"The first run after installing adds from {time_taken(found['least added'])} to",
            f"{time_taken(found['most added'])}, once.",
        ),
    )


def _details(timings: dict[str, dict[str, Timing]]) -> str:
    fields = *_TIMES, "first_process"
    rows = [
        [label, variant]
        + [time_taken(getattr(timing, field)) for field in fields]
        + [with_spread(timing.digits, "{:.1f}".format)]
        for label, own in timings.items()
        for variant, timing in own.items()
    ]
    times = *map(str.capitalize, _TIMES.values()), "First process after installing"
    return table(["Script", "Run with", *times, "Digits"], rows, text_columns=2)


def _contests(found: dict[str, Any]) -> Iterator[Contest]:
    for (label, own), variant in product(found["timings"].items(), OURS):
        theirs = own[SCIPY]
        rival = f"`{theirs.function}`, {'with' if variant == JIT else 'without'} `jit`"
        for time, words in _TIMES.items():
            yield Contest(rival, words, theirs.script, found["gains"][label, variant, time])
        yield Contest(rival, "error", theirs.script, 10 ** (own[variant].digits - theirs.digits))
        if fresh := own[variant].first_process:
            yield Contest(
                rival, "first run after installing", theirs.script, theirs.process / fresh
            )


def render(found: dict[str, Any]) -> Section:
    return Section(_summary(found), _details(found["timings"]), list(_contests(found)))
