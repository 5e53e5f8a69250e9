"""A candidate's counts beside those of the present constants."""

import math
from collections.abc import Iterable, Iterator, Sequence
from statistics import fmean, geometric_mean
from typing import NamedTuple

import numpy as np

from ..racing.measure import targets
from ..racing.scoring import costs_at
from .trial import Count

# One or two of each kind. They never decide, so a gain that they do not share is overfitting.
HELD_OUT = "orego", "pollu", "ring", "mounted_chain", "arenstorf", "lotka_volterra"
FEWEST_DIGITS = 3  # work is compared at each whole number of digits, from here to the races' last
# In calls of f. It is a convention: the true prices depend on the problem.
PRICES = {"calls": 1.0, "steps": 2.0, "factorizations": 5.0}
FAILURE_PENALTY = 1.05  # for each one added
DIGIT_PENALTY = 1.5  # for each digit; about what one costs at order 5


class Score(NamedTuple):
    """The first four are the candidate's over the present ones, as geometric means."""

    calls: float
    steps: float
    factorizations: float
    work: float
    failures: int  # solves that fail and accuracies that are missed, which at present are not
    lost_digits: float  # at equal tolerance, as a mean over the problems; a gain makes up for none

    @property
    def total(self) -> float:
        """Less is better, and the present constants have 1."""
        return self.work * FAILURE_PENALTY**self.failures * DIGIT_PENALTY**self.lost_digits


def _ladders(counts: Iterable[Count], is_held_out: bool) -> dict[str, list[Count]]:
    ladders: dict[str, list[Count]] = {}
    for count in counts:
        if (count.problem in HELD_OUT) == is_held_out:
            ladders.setdefault(count.problem, []).append(count)
    return ladders


def _ratios(present: Sequence[Count], tried: Sequence[Count]) -> Iterator[list[float] | None]:
    """At each accuracy that is now reached; None if the candidate misses it."""
    prices, fields = list(PRICES.values()), list(PRICES)
    for digits in range(FEWEST_DIGITS, max(targets(present[0].problem)) + 1):
        if old := costs_at(present, digits, fields):
            new = costs_at(tried, digits, fields)
            yield new and [*np.divide(new, old), np.dot(new, prices) / np.dot(old, prices)]


def _added_failures(present: Sequence[Count], tried: Sequence[Count]) -> int:
    old, new = (sum(count.digits == -math.inf for count in ladder) for ladder in (present, tried))
    return max(new - old, 0)


def _lost_digits(present: Sequence[Count], tried: Sequence[Count]) -> float:
    drops = [old.digits - new.digits for old, new in zip(present, tried, strict=False)]
    return max(fmean([drop for drop in drops if math.isfinite(drop)] or [0.0]), 0.0)


def score(present: Sequence[Count], tried: Sequence[Count], is_held_out: bool) -> Score:
    old, new = _ladders(present, is_held_out), _ladders(tried, is_held_out)
    pairs = [(old[problem], new[problem]) for problem in old]
    ratios = [each for pair in pairs for each in _ratios(*pair)]
    reached = [each for each in ratios if each] or [[math.inf] * (len(PRICES) + 1)]
    return Score(
        *map(geometric_mean, zip(*reached, strict=True)),
        ratios.count(None) + sum(_added_failures(*pair) for pair in pairs),
        fmean(_lost_digits(*pair) for pair in pairs),
    )
