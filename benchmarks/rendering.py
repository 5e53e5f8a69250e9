"""Rendering: from the kept records to the report, and to the sections of the page."""

from collections.abc import Sequence
from pathlib import Path

from . import records
from .losses import losses
from .machine import Conditions
from .parts import part_called
from .report import Section, paragraphs, prose, table, time_taken
from .spread import combine

_READING = (
    "docs/benchmarks.md says how each part is set up. A figure is the median of the runs, with the "
    "least and the greatest in brackets. A ratio is the other's cost over nordsieck's, and a loss "
    "is in bold."
)


def _load(results: Path, part: str) -> list[list[object]]:
    types = Conditions, *part_called(part).RECORDS
    return [records.load(file, types) for file in records.files_of(results, part)]


def _section(part: str, runs: Sequence[Sequence[object]]) -> Section:
    module = part_called(part)
    return module.render(combine([module.figures(found) for _, *found in runs]))


def _machine(conditions: dict[str, list[Conditions]]) -> str:
    machines = {run.machine for runs in conditions.values() for run in runs}
    if len(machines) > 1:
        raise ValueError(f"The records come from different machines or versions: {machines}")
    minutes = sum(combine(runs).seconds for runs in conditions.values()) / 60
    return prose(f"Measured on {machines.pop()}. One run takes {minutes:.0f} min.")


def _durations(conditions: dict[str, list[Conditions]]) -> str:
    rows = [
        [part, len(runs), time_taken(combine(runs).seconds)] for part, runs in conditions.items()
    ]
    return table(["Part", "Runs", "Took"], rows)


def _in_full(part: str, section: Section, results: Path) -> str:
    diagrams = (draw(results) for draw in section.diagrams)
    return paragraphs(f"## {part}", section.summary, section.details, *diagrams)


def render(parts: Sequence[str], results: Path) -> dict[str, str]:
    """Write the report and its diagrams, and return what goes between the page's markers."""
    kept = {part: _load(results, part) for part in parts}
    conditions = {part: [run[0] for run in runs] for part, runs in kept.items()}
    sections = {part: _section(part, runs) for part, runs in kept.items()}
    machine = _machine(conditions)
    lost = losses({part: section.contests for part, section in sections.items()})
    report = paragraphs(
        "# Benchmark report",
        machine,
        prose(_READING),
        _durations(conditions),
        "## Where nordsieck loses",
        lost,
        *(_in_full(part, section, results) for part, section in sections.items()),
    )
    (results / "report.md").write_text(report + "\n", encoding="utf-8")
    summaries = {part: section.summary for part, section in sections.items()}
    return {"machine": machine, **summaries, "losses": lost}
