"""What a part writes: Markdown, and CSV files."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).with_name("results")
BLANK = "–"


def write_csv(name: str, records: Sequence[Any]) -> None:
    """Write named tuples of one type to ``results/<name>.csv``."""
    RESULTS.mkdir(exist_ok=True)
    with (RESULTS / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([records[0]._fields, *records] if records else [])


def paragraphs(*blocks: str) -> str:
    return "\n\n".join(block for block in blocks if block)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """The columns after the first `text_columns` hold figures, and are aligned to the right."""
    cells = [[str(cell).replace("|", r"\|") for cell in row] for row in [header, *rows]]
    # Padded so that it reads in a terminal too, where long text is better left ragged.
    widths = [min(max(3, *map(len, column)), 40) for column in zip(*cells, strict=True)]
    rule = ["-" * (w - 1) + ("-" if k < text_columns else ":") for k, w in enumerate(widths)]

    def line(row: list[str]) -> str:
        padded = (
            cell.ljust(widths[k]) if k < text_columns else cell.rjust(widths[k])
            for k, cell in enumerate(row)
        )
        return f"| {' | '.join(padded)} |"

    return "\n".join(map(line, [cells[0], rule, *cells[1:]]))


def duration(seconds: float | None) -> str:
    if seconds is None:
        return BLANK
    for unit, size in ("ns", 1e-9), ("µs", 1e-6), ("ms", 1e-3):
        if seconds < 999.5 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def ratio(value: float | None) -> str:
    """A peer's work over nordsieck's, in bold where nordsieck is behind."""
    if value is None:
        return BLANK
    if value < 1:
        return f"**{min(value, 0.99):.2f}**"  # so that rounding never hides a loss
    return f"{value:.2f}" if value < 10 else f"{value:.1f}"


def at_least(value: float, goal: float) -> str:
    return f"at least {goal:g}: {_verdict(value >= goal)}"


def at_most(value: float, limit: float) -> str:
    return f"at most {limit:g}: {_verdict(value <= limit)}"


def _verdict(is_met: bool) -> str:
    return "met" if is_met else "**missed**"


def defeats(ratios: dict[str, float]) -> str:
    """A sentence on each case, if any, in which the peer's time over nordsieck's is under 1."""
    lost = {case: value for case, value in ratios.items() if value < 1}
    return " ".join(f"nordsieck loses {case}: {ratio(value)}." for case, value in lost.items())
