"""Timing calls fairly, and keeping them from hanging or from disturbing each other."""

import math
import multiprocessing
import signal
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from time import perf_counter
from typing import Any, TypeVar

T = TypeVar("T")


def timed(call: Callable[[], T]) -> tuple[T, float]:
    began = perf_counter()
    result = call()
    return result, perf_counter() - began


def best_times(
    calls: Mapping[str, Callable[[], object]], rounds: int, budget: float = math.inf
) -> dict[str, float]:
    """The least time of each call. They take turns, so a busy moment falls on all alike.

    A call sits out once it has used `budget` seconds.
    """
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            if sum(times[name]) < budget:
                times[name].append(timed(call)[1])
    return {name: min(seconds) for name, seconds in times.items()}


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise TimeoutError after this long, as soon as any Python code runs."""

    def expire(*_: object) -> None:
        raise TimeoutError(f"no result within {seconds:g} s")

    previous = signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def in_own_process(function: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
