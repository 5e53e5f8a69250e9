"""The conditions of a measurement: setting them, and writing them down."""

import os
import platform
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# A kernel forced on OpenBLAS would slow the solvers that lean on LAPACK.
_FORCED_KERNELS = "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"


class Conditions(NamedTuple):
    """The record that is kept beside those of each part."""

    machine: str
    seconds: float  # that the part took


def pin_blas() -> None:
    """Give BLAS one thread and its own choice of kernels. Call this before importing NumPy."""
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
    for name in _FORCED_KERNELS:
        os.environ.pop(name, None)


def _linux_field(file: str, name: str) -> str | None:
    path = Path("/proc", file)
    for line in path.read_text().splitlines() if path.exists() else []:
        key, _, value = line.partition(":")
        if key.strip() == name:
            return value.strip()
    return None


def processor() -> str:
    return _linux_field("cpuinfo", "model name") or platform.processor() or platform.machine()


def peak_resident_bytes() -> int | None:
    """Of this process, on Linux. `resource` would report the parent's peak if that is higher."""
    field = _linux_field("self/status", "VmHWM")
    return None if field is None else 1024 * int(field.split()[0])


def description() -> str:
    from llvmlite.binding import get_host_cpu_name

    from nordsieck import __version__

    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    packages = (f"{name} {metadata.version(name)}" for name in ("NumPy", "SciPy", "numba"))
    return (
        f"{processor()} ({get_host_cpu_name()}), {os.cpu_count()} logical cores, "
        f"{memory / 2**30:.0f} GiB, {platform.system()} on {platform.machine()}, with Python "
        f"{platform.python_version()}, nordsieck {__version__}, {', '.join(packages)}"
    )
