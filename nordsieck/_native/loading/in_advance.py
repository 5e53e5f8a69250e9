"""Compiling every entry point at once, on all cores: for a wheel, or to fill the cache."""

import gc
import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any

from ..kernels import ENTRY_POINTS
from .loader import stored_code
from .modules import for_shipping, name_of
from .stamp import SHIPPED, SOURCES

MOST_PROCESSES = 4  # a step takes a quarter of the time, so more would only wait for it


def entry_points() -> list[Callable[..., Any]]:
    """The steps come first, as the longest."""
    import_module(__name__.partition(".")[0])
    return sorted(ENTRY_POINTS, key=lambda f: (".stepping." not in name_of(f), name_of(f)))


def _ship(function: Callable[..., Any]) -> None:
    Path(str(SHIPPED), f"{name_of(function)}.bc").write_bytes(for_shipping(function))


def for_each_entry_point(job: Callable[[Any], object]) -> None:
    # Numba makes millions of objects that last, which the collector would go through in vain.
    with ProcessPoolExecutor(
        min(os.cpu_count() or 1, MOST_PROCESSES), initializer=gc.disable
    ) as pool:
        list(pool.map(job, entry_points()))


def ship() -> None:
    Path(str(SHIPPED)).mkdir(exist_ok=True)
    Path(str(SHIPPED), "sources").write_bytes(SOURCES)
    for_each_entry_point(_ship)


if __name__ == "__main__":
    ship() if sys.argv[1:] == ["ship"] else for_each_entry_point(stored_code)
