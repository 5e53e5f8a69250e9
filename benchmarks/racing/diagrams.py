"""Work-precision diagrams."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MultipleLocator, NullFormatter
from PIL import Image

from ..report import duration
from .entrant import Race
from .measure import Run, targets
from .scoring import by_problem_and_solver, steady_digits, usable

# The classics of each kind, among them one that a Runge-Kutta method is made for.
SHOWCASE = "hires", "vdpol", "arenstorf"
_COLUMNS = 4
_PANEL_INCHES = 3.1, 2.5
_LABELS = {"seconds": "time", "calls": "calls of f"}
_FLOOR = "nordsieck's calls of f alone"
_OWN_STYLE = {"color": "black", "marker": "o", "linewidth": 1.9, "zorder": 3}
# Okabe and Ito's colours, which the colour-blind can tell apart.
_PEER_STYLES = [
    {"color": color, "marker": marker, "linewidth": 1.1}
    for color, marker in zip(
        ["#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"], "s^Dv<>", strict=True
    )
]


def _draw_curves(axes: Axes, race: Race, solvers: dict[str, list[Run]], measure: str) -> None:
    for entrant, style in zip(race.entrants, [_OWN_STYLE, *_PEER_STYLES], strict=False):
        if ladder := usable(solvers.get(entrant.name, [])):
            digits, work = steady_digits(ladder), [getattr(run, measure) for run in ladder]
            axes.plot(digits, work, label=entrant.name, markersize=3, markevery=[], **style)
            as_measured = [run.digits for run in ladder]
            axes.plot(as_measured, work, linestyle="", markersize=2.5, alpha=0.45, **style)
            if entrant is race.ours and measure == "seconds":
                floor = [run.floor for run in ladder]
                axes.plot(digits, floor, ":", color="gray", label=_FLOOR)


def _dress(axes: Axes, problem: str, measure: str) -> None:
    axes.set(title=problem, yscale="log", xlim=(1, max(targets(problem)) + 1.5))
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 3)))
    write = duration if measure == "seconds" else "{:,.0f}".format
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: write(value)))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_locator(MultipleLocator(1))
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _add_legend(figure: Figure, race: Race) -> None:
    lines = {line.get_label(): line for axes in figure.axes for line in axes.get_lines()}
    names = [name for name in [*(e.name for e in race.entrants), _FLOOR] if name in lines]
    figure.legend(
        [lines[name] for name in names], names, loc="outside upper center", ncols=len(names),
        frameon=False, fontsize=9, columnspacing=1.2, handletextpad=0.4,
    )  # fmt: skip


def _save(figure: Figure, path: Path, dpi: int) -> None:
    """With a palette, which makes the file several times smaller."""
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=dpi)
    with Image.open(path) as image:
        reduced = image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    reduced.save(path, optimize=True)


def draw(name: str, race: Race, runs: Sequence[Run], measure: str, results: Path) -> str:
    """Save one panel for each problem that was run, and return the Markdown that shows them."""
    problems = by_problem_and_solver(race.name, runs)
    if not problems:
        return ""
    columns = min(len(problems), _COLUMNS)
    rows, (width, height) = math.ceil(len(problems) / columns), _PANEL_INCHES
    figure = Figure((width * max(columns, 3), height * rows + 0.7), layout="constrained")
    for place, (problem, solvers) in enumerate(problems.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        _draw_curves(axes, race, solvers, measure)
        _dress(axes, problem, measure)
    _add_legend(figure, race)
    figure.supxlabel("correct digits", fontsize=10)
    figure.supylabel(f"{_LABELS[measure]} (lower is better)", fontsize=10)
    _save(figure, results / "images" / f"{name}.png", dpi=130 if rows == 1 else 100)
    return f"![{race.title}: {_LABELS[measure]} against correct digits](images/{name}.png)"
