"""One pass of a search along each constant in turn, with every candidate built in a copy."""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from .. import records
from .constants import overwrite
from .score import Score, score
from .trial import Count

CHECKOUT = Path(__file__).resolve().parents[2]
LONGEST_TRIAL = 1800.0  # seconds; a wild value can make compiled code loop for ever
LEAST_GAIN = 0.005  # any change shifts the steps, and so the score by about this much

Changes = Mapping[str, float]


class Candidate(NamedTuple):
    changes: Changes
    tuning: Score | None  # None if it could not be run
    held_out: Score | None
    is_kept: bool


def count_work(changes: Changes) -> list[Count] | None:
    """In a new process and a new copy, since the constants are compiled into the engine."""
    with TemporaryDirectory() as scratch:
        root, left_out = Path(scratch), shutil.ignore_patterns("__pycache__", "results")
        for package in "nordsieck", "benchmarks":
            shutil.copytree(CHECKOUT / package, root / package, ignore=left_out)
        for label, value in changes.items():
            overwrite(label, value, root)
        command = sys.executable, "-m", "benchmarks.tune.trial", root / "counts.jsonl"
        settings = os.environ | {"PYTHONPATH": scratch, "NUMBA_CACHE_DIR": str(root / "cache")}
        try:
            subprocess.run(command, cwd=root, env=settings, timeout=LONGEST_TRIAL, check=True)
        except subprocess.SubprocessError:
            return None
        return records.load(root / "counts.jsonl", [Count])


def search(
    choices: Mapping[str, Sequence[float]],
    count: Callable[[Changes], list[Count] | None] = count_work,
) -> Iterator[Candidate]:
    """Each value is tried on top of the changes that have been kept so far."""
    present = count({})
    if present is None:
        raise RuntimeError("The problems could not be run with the present constants.")
    kept: Changes = {}
    best = 1.0
    for label, values in choices.items():
        for value in values:
            changes = {**kept, label: value}
            if (tried := count(changes)) is None:
                yield Candidate(changes, None, None, False)
                continue
            tuning, held_out = (score(present, tried, is_held) for is_held in (False, True))
            if is_kept := tuning.total < best * (1 - LEAST_GAIN):
                kept, best = changes, tuning.total
            yield Candidate(changes, tuning, held_out, is_kept)
