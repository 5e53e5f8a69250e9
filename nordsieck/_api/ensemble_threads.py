"""Running the members of an ensemble on the threads of this process."""

import threading
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import nullcontext
from typing import Any

import numpy as np

from .._host.assembly import Assembly
from .._host.ensemble.batch import Batch, Outcome
from .._host.ensemble.lanes import LaneWorker, NotInLanes
from .._host.ensemble.worker import Worker
from .._host.progress import RESOLUTION, Progress
from .._native.locks import lock_for_process
from .._native.memory import aligned_zeros

POLL_SECONDS = 0.05
IN_PYTHON = "Python callbacks run in one thread"
ON_WORKQUEUE = "numba's workqueue threading layer runs one `parallel=True` function at a time"

# Numba aborts the process if two threads use that layer at once, as an executor's might.
_workqueue = lock_for_process()


def _why_serial(assembly: Assembly) -> str | None:
    if any(binding.uses_workqueue for binding in assembly.bindings + assembly.derivatives.bindings):
        return ON_WORKQUEUE
    return None if assembly.is_native else IN_PYTHON


def _team(batch: Batch, outcome: Outcome, workers: int, counter: np.ndarray) -> Sequence[Any]:
    table = batch.tabulate_schedules()
    with _workqueue:  # compiling a function tries it out
        first = Worker(batch, outcome, counter, table)
    outcome.why_serial = _why_serial(first.assembly)
    team = [first, *(first.sibling() for _ in range(0 if outcome.why_serial else workers - 1))]
    if not batch.problem.options.lanes:
        return team
    try:
        return [LaneWorker(batch, worker) for worker in team]
    except NotInLanes as refusal:
        outcome.why_no_lanes.add(str(refusal))
        return team


def run_on_threads(batch: Batch, workers: int, progress: Progress | None) -> Outcome:
    outcome, count = Outcome(batch), len(batch.y0)
    if count == 0:
        return outcome
    next_member = aligned_zeros(16).view(np.int64)
    team = _team(batch, outcome, min(workers, count), next_member)
    most_members = int(RESOLUTION * count) + 1 if progress else count
    stop = threading.Event()

    def should_stop() -> bool:
        done = min(max(int(next_member[0]) - sum(w.under_way for w in team), 0), count - 1)
        if progress and not stop.is_set() and progress.asks_to_stop(done / count):
            stop.set()
        return stop.is_set()

    # The calling thread is a worker too. It alone sees Ctrl-C, and reports progress.
    turn = _workqueue if outcome.why_serial == ON_WORKQUEUE else nullcontext()
    with turn, ThreadPoolExecutor(len(team)) as pool:
        try:
            futures = [pool.submit(worker.run, stop.is_set, most_members) for worker in team[1:]]
            for future in futures:
                future.add_done_callback(lambda done: stop.set() if done.exception() else None)
            team[0].run(should_stop, most_members)
            while wait(futures, POLL_SECONDS, FIRST_EXCEPTION).not_done and not should_stop():
                pass
            if progress and not stop.is_set():
                progress.asks_to_stop(1.0)
        finally:
            stop.set()
    for future in futures:
        future.result()
    totals = outcome.totals
    for worker in team:
        for plan in worker.plans(totals):
            outcome.note_plan(plan)
    return outcome
