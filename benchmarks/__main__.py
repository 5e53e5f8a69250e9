"""``python -m benchmarks [PART ...]``: measure, render the report, and perhaps publish."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from . import machine, records, runs
from .parts import PARTS
from .publish import PAGE, publish
from .rendering import render
from .request import Request

RESULTS = Path(__file__).with_name("results")
PUBLISHED_RUNS = 3


def _arguments(words: Sequence[str] | None) -> argparse.Namespace:
    from .problems import PROBLEMS  # not at the top, since it loads BLAS

    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default, all")
    add("--problems", nargs="+", choices=PROBLEMS, metavar="NAME", help="race on %(choices)s")
    add("--quick", action="store_true", help="fewer tolerances and smaller systems, for a trial")
    add("--publish", action="store_true", help=f"make {PUBLISHED_RUNS} runs, and write to docs/")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--render", action="store_true", help="measure nothing, and use the kept records")
    add("--resume", action="store_true", help="measure only what the kept records lack")
    arguments = parser.parse_args(words)
    if unknown := [part for part in arguments.parts if part not in PARTS]:
        parser.error(f"no part is called {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    if arguments.publish and (arguments.parts or arguments.quick or arguments.problems):
        parser.error("--publish needs whole runs, so it goes without parts, --quick and --problems")
    return arguments


def _measure(arguments: argparse.Namespace, parts: list[str], count: int, results: Path) -> None:
    if not arguments.resume:
        runs.forget(results)
    with TemporaryDirectory() as scratch:
        request = Request(Path(scratch), tuple(arguments.problems or ()), arguments.quick)
        runs.measure(parts, count, request, results)


def main(words: Sequence[str] | None = None, results: Path = RESULTS, page: Path = PAGE) -> None:
    arguments = _arguments(words)
    parts = arguments.parts or (["races"] if arguments.problems else list(PARTS))
    # A trial must not disturb the records behind the page.
    count, results = (PUBLISHED_RUNS, results) if arguments.publish else (1, results / "trial")
    if not arguments.render:
        _measure(arguments, parts, count, results)
    whole = [part for part in parts if len(records.files_of(results, part)) == count]
    if whole:
        sections = render(whole, results)
        print(*(f"\n## {name}\n\n{text}" for name, text in sections.items()), sep="\n")
        print(f"\nThe report, the records and the diagrams are in {results}")
    if lacking := [part for part in parts if part not in whole]:
        raise SystemExit(f"Records are lacking for {', '.join(lacking)}; --resume makes them.")
    if arguments.publish:
        publish(sections, page, results)
        print(f"Published in {page}")


if __name__ == "__main__":
    machine.pin_blas()
    main()
