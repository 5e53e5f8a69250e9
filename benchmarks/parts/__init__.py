"""The parts of the benchmark. Each is a module with these names:

``RECORDS``
    The types of its raw records, which are named tuples.
``measure(request)``
    The records of one run.
``figures(records)``
    What one run shows, as numbers in dicts and named tuples.
``render(figures)``
    A `Section`, from the same structure with the median of the runs in place of each number.

To add one, name it in `PARTS`, and give it a pair of markers in docs/benchmarks.md.
"""

from importlib import import_module
from types import ModuleType

# The name on the command line and in the page's markers, and the module.
PARTS = {
    "scripts": "scripts",
    "races": "races",
    "captured": "captured",
    "daes": "daes",
    "waves": "waves",
    "orbits": "orbits",
    "2d": "plane",
    "scaling": "scaling",
    "networks": "networks",
    "sweep": "sweep",
    "lanes": "lanes",
    "fit": "fit",
    "restarts": "restarts",
}


def part_called(name: str) -> ModuleType:
    return import_module(f"{__name__}.{PARTS[name]}")
