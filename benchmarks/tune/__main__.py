"""``python -m benchmarks.tune [NAME[=VALUE,...] ...]``: score other values of constants."""

import argparse
from collections.abc import Iterator

from .. import machine
from ..report import BLANK, prose, table
from .constants import STEP, find, values_to_try
from .score import HELD_OUT
from .search import CHECKOUT, Candidate, search

# Of the step and the order, of switching, and of the correctors.
MAIN = """
    ADAMS_TARGET TIGHT_TARGET LOOSE_TARGET LOWER_BIAS[0] LOWER_BIAS[1] HIGHER_BIAS[0] HIGHER_BIAS[1]
    RISE_GAIN[0] RISE_GAIN[1] FALL_GAIN[0] FALL_GAIN[1] ADAMS_WAIT step_and_order.REVIEW_INTERVAL
    STEADY MAX_ADAMS_RATIO FAILURE_EXPONENT
    NEAR_THE_LIMIT ADVANTAGE LEAST_DWELL NONSTIFF
    MAX_CONTRACTION ITERATION_TOLERANCE RATE_MEMORY FRESH_RATE LEAD
""".split()
_HEADER = (
    "Candidate",
    "Problems",
    "Calls",
    "Steps",
    "LU",
    "Work",
    "Failures",
    "Lost digits",
    "Score",
)


def _choices() -> dict[str, list[float]]:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.tune")
    parser.add_argument(
        "constants",
        nargs="*",
        metavar="NAME[=VALUE,...]",
        help="as ADAMS_TARGET=-2.5,-3.3, switching.DAMPED or 'RISE_GAIN[1]'; without values, "
        f"{100 * STEP:g}%% less and more; by default, {len(MAIN)} main constants",
    )
    given = (word.partition("=") for word in parser.parse_args().constants or MAIN)
    try:
        return {label: values_to_try(find(label, CHECKOUT), values) for label, _, values in given}
    except ValueError as error:
        parser.error(str(error))


def _name(candidate: Candidate) -> str:
    return " ".join(f"{label}={value:g}" for label, value in candidate.changes.items())


def _rows(candidate: Candidate) -> Iterator[list[object]]:
    if candidate.tuning is None:
        yield [_name(candidate), "did not run", *[BLANK] * (len(_HEADER) - 2)]
        return
    name = _name(candidate) + (" (kept)" if candidate.is_kept else "")
    for *labels, score in (name, "tuning", candidate.tuning), ("", "held out", candidate.held_out):
        *ratios, failures, lost = score
        figures = *(f"{ratio:.3f}" for ratio in ratios), failures, f"{lost:.2f}"
        yield [*labels, *figures, f"{score.total:.3f}"]


def _main() -> None:
    choices, rows, best = _choices(), [], "the present constants"
    print(f"Compiling the engine {1 + sum(map(len, choices.values()))} times.", flush=True)
    for candidate in search(choices):
        rows += _rows(candidate)
        best = _name(candidate) if candidate.is_kept else best
        outcome = f"{candidate.tuning.total:.3f}" if candidate.tuning else "did not run"
        print(f"{_name(candidate)}: {outcome}", flush=True)
    reading = prose(
        "Calls, steps, factorisations (LU) and their priced sum are at equal error, over those of",
        "the present constants. The score adds penalties for failures and lost digits; under 1 is",
        f"better. Held out, and never deciding: {', '.join(HELD_OUT)}.",
    )
    print("", table(_HEADER, rows, text_columns=2), "", reading, f"Best: {best}.", sep="\n")


if __name__ == "__main__":
    machine.pin_blas()  # for the trials, which inherit it
    _main()
