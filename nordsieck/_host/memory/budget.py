"""Refusing an allocation that would not fit, before the system kills the process for using it."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from .cgroups import PROCESS, entry, free_memory

NEGLIGIBLE = 2**26  # bytes that are not worth asking about
# A growing array must leave room for the copy that is returned, and for other things.
GROWTH_MARGIN = 2.5


def available() -> float:
    """The bytes that this process can still use, as far as the system tells."""
    limits = [free_memory()]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):
        limits.append(1024 * entry(Path("/proc/meminfo"), "MemAvailable"))
    with suppress(ImportError, OSError, ValueError):
        import resource

        ceiling = resource.getrlimit(resource.RLIMIT_AS)[0]
        if ceiling != resource.RLIM_INFINITY:
            limits.append(ceiling - 1024 * entry(PROCESS / "status", "VmSize"))
    return min(limits)


def fits(size: float) -> bool:
    return size <= NEGLIGIBLE or size <= available()


def require(size: float) -> None:
    if not fits(size):
        raise MemoryError(f"{size / 1e9:.3g} GB are needed and {available() / 1e9:.3g} GB are free")


def enlarged(array: np.ndarray) -> np.ndarray:
    """A copy with twice the rows."""
    require(GROWTH_MARGIN * 2 * array.nbytes)
    larger = np.empty((2 * len(array), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
