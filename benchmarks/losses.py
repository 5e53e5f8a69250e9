"""Every comparison that a part makes, and the table of those that nordsieck loses."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from .report import Contest, factor, table

T = TypeVar("T")


def _grouped(items: Iterable[T], key: Callable[[T], str]) -> dict[str, list[T]]:
    groups: dict[str, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def _margin(contest: Contest) -> str:
    margin = factor(contest.ratio) if contest.ratio else "not reached"
    return f"{margin} {contest.condition}".rstrip()


def _lost_in(measure: str, contests: Sequence[Contest]) -> str:
    lost = [contest for contest in contests if contest.ratio < 1]
    cases = _grouped(lost, lambda contest: contest.case)
    listed = (f"{case} ({', '.join(map(_margin, own))})" for case, own in cases.items())
    return f"**{measure}**, {len(lost)} of {len(contests)}: {', '.join(listed)}." if lost else ""


def losses(parts: Mapping[str, Sequence[Contest]]) -> str:
    rows = []
    for part, contests in parts.items():
        for rival, own in _grouped(contests, lambda contest: contest.rival).items():
            measures = _grouped(own, lambda contest: contest.measure)
            if found := " ".join(filter(None, (_lost_in(*each) for each in measures.items()))):
                rows.append([part, rival, found])
    if not rows:
        return "No peer that ran was ahead in any case."
    return table(["Part", "Against", "Behind in"], rows, text_columns=3)
