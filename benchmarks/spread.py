"""From the figures of several runs to their medians, each with its spread."""

import math
from collections.abc import Sequence
from numbers import Real
from statistics import median, mode
from typing import Any, Self


class Spread(float):
    """The median of a figure over the runs, which remembers the least and the greatest."""

    least: float
    greatest: float
    missing: int  # the number of runs that did not give it

    def __new__(cls, values: Sequence[float], missing: int = 0) -> Self:
        spread = super().__new__(cls, median(values))
        spread.least, spread.greatest, spread.missing = min(values), max(values), missing
        return spread


def _is_given(value: Any) -> bool:
    return value is not None and not (isinstance(value, float) and math.isnan(value))


def combine(runs: Sequence[Any]) -> Any:
    """Merge dicts and named tuples of one structure, with a `Spread` wherever numbers differ.

    What most runs lack is None, or is left out of its dict. Of words, the commonest stands.
    """
    given = [run for run in runs if _is_given(run)]
    if 2 * len(given) <= len(runs):
        return None
    first, missing = given[0], len(runs) - len(given)
    if isinstance(first, dict):
        keys = dict.fromkeys(key for run in given for key in run)
        merged = {key: combine([(run or {}).get(key) for run in runs]) for key in keys}
        return {key: value for key, value in merged.items() if value is not None}
    if isinstance(first, tuple):
        fields = ([getattr(run, field, None) for run in runs] for field in first._fields)
        return type(first)(*map(combine, fields))
    if isinstance(first, bool) or not isinstance(first, Real):
        return mode(given)
    is_same = len(set(given)) == 1 and (isinstance(first, int) or not missing)
    return first if is_same else Spread(given, missing)
