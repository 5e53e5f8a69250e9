"""Measuring: whole runs one after another, with each part of a run in a new process."""

import shutil
import subprocess
import sys
from collections.abc import Sequence
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from . import machine, records
from .console import divert_native_output
from .parts import part_called
from .request import Request
from .timing import timed

LONGEST_PART = 1800.0  # seconds; compiled code that hangs can be stopped only from outside


def _measure(part: str, request: Request, file: Path) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    divert_native_output(file.with_suffix(".log"))
    found, seconds = timed(lambda: part_called(part).measure(request))
    records.save(file, [machine.Conditions(machine.description(), seconds), *found])


def _measure_in_new_process(part: str, request: Request, file: Path) -> None:
    """A part that fails says why on standard error, leaves no file, and stops no other."""
    process = get_context("spawn").Process(target=_measure, args=(part, request, file))
    process.start()
    try:
        process.join(LONGEST_PART)
    finally:
        process.kill()
        process.join()


def _compile_engine() -> None:
    """So that the first run does not differ from the others."""
    command = sys.executable, "-m", "nordsieck._native.loading.in_advance", "cache"
    subprocess.run(command, check=True)


def forget(results: Path) -> None:
    for folder in results.glob("run-*"):
        shutil.rmtree(folder)


def measure(parts: Sequence[str], count: int, request: Request, results: Path) -> None:
    """Make the records that `count` runs lack. None is ever made twice."""
    _compile_engine()
    for run in range(1, count + 1):
        for part in parts:
            file = records.file_of(results, run, part)
            if not file.exists():
                _, seconds = timed(partial(_measure_in_new_process, part, request, file))
                outcome = "took" if file.exists() else "FAILED after"
                print(f"Run {run} of {count}: {part} {outcome} {seconds:.0f} s", flush=True)
