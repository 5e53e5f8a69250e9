"""What a part is rendered as: Markdown, and its comparisons."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from .spread import Spread

BLANK = "–"
LINE_WIDTH = 100


class Contest(NamedTuple):
    """One comparison, which is lost if the rival's cost over nordsieck's is under 1."""

    rival: str
    measure: str
    case: str
    ratio: float  # 0 where only the rival gets there
    condition: str = ""


class Section(NamedTuple):
    summary: str  # for the page and the report
    details: str  # for the report alone
    contests: Sequence[Contest] = ()
    diagrams: Sequence[Callable[[Path], str]] = ()  # each draws under a folder, and gives its link


def prose(*sentences: str) -> str:
    text = " ".join(" ".join(sentences).split())
    return textwrap.fill(text, LINE_WIDTH, break_long_words=False, break_on_hyphens=False)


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


def factor(value: float) -> str:
    if value < 0.095:
        return f"{value:.2g}"
    if value < 1:
        return f"{min(value, 0.99):.2f}"  # so that rounding never hides a loss
    return f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f}"


def with_spread(value: float | None, write: Callable[[float], str] = factor) -> str:
    """A figure and, if the runs differ in it, the least and the greatest."""
    if value is None:
        return BLANK
    if not isinstance(value, Spread):
        return write(value)
    least, greatest = write(value.least), write(value.greatest)
    unit = greatest.partition(" ")[2]
    notes = [f"{least.removesuffix(f' {unit}')}–{greatest}"] if least != greatest else []
    notes += [f"not in {value.missing} of the runs"] if value.missing else []
    return f"{write(value)} ({', '.join(notes)})" if notes else write(value)


def ratio(value: float | None) -> str:
    """A peer's work over nordsieck's with its spread, in bold where nordsieck is behind."""
    text = with_spread(value)
    return f"**{text}**" if value is not None and value < 1 else text


def time_taken(seconds: float | None) -> str:
    return with_spread(seconds, duration)
