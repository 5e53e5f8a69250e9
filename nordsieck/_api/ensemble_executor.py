"""Sending the members of an ensemble to an executor, in chunks."""

from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from itertools import islice
from typing import Any

from .._host.ensemble.batch import Batch, Outcome
from .._host.progress import Progress
from .ensemble_threads import POLL_SECONDS, run_on_threads

CHUNKS = 64  # aimed at, so that uneven members balance out
LARGEST_CHUNK = 2000  # members
LEAST_IN_LANES = 256  # members in a chunk, since each has to fill its lanes anew
CHUNK_BYTES = 2**25
IN_FLIGHT = 256  # chunks


def _chunks(batch: Batch) -> Iterator[slice]:
    members, bytes_each = len(batch.y0), batch.y0[:1].nbytes * batch.times.shape[-1] + 1
    wanted = max(members // CHUNKS, LEAST_IN_LANES if batch.problem.options.lanes else 1)
    size = max(min(wanted, LARGEST_CHUNK, CHUNK_BYTES // bytes_each), 1)
    return (slice(first, first + size) for first in range(0, members, size))


def _unchanged(shared: Batch) -> Batch:
    return shared


def _run_chunk(shared: Batch, members: dict[str, Any], workers: int) -> Outcome:
    return run_on_threads(replace(shared, **members), workers, None)


def run_on_executor(
    batch: Batch, executor: Any, workers: int, progress: Progress | None
) -> Outcome:
    shared: Any = replace(batch, **batch.members(slice(0)))
    if hasattr(executor, "get_executor"):  # a Dask client, which redoes what a lost worker held
        # As the result of a task it is sent once, and unlike scattered data it can be had again.
        shared = executor.submit(_unchanged, shared, pure=False)
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise TypeError("`executor` must be a concurrent.futures.Executor or a Dask Client.")
    outcome, chunks, finished = Outcome(batch), _chunks(batch), 0
    pending: dict[Future[Outcome], slice] = {}
    try:
        while True:
            for chunk in islice(chunks, IN_FLIGHT - len(pending)):
                pending[executor.submit(_run_chunk, shared, batch.members(chunk), workers)] = chunk
            if not pending:
                break
            for future in wait(pending, POLL_SECONDS, FIRST_COMPLETED).done:
                part = future.result()
                outcome.insert(pending.pop(future), part)
                finished += len(part.status)
            if progress and progress.asks_to_stop(finished / len(batch.y0)):
                break
    finally:
        for future in pending:
            future.cancel()
    return outcome
