"""The conditions of a measurement: setting them, and writing them down."""

import os
import platform
from importlib import metadata
from pathlib import Path

from .report import paragraphs, table

_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# A kernel forced on OpenBLAS would slow the solvers that lean on LAPACK.
_FORCED_KERNELS = "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"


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


def summary() -> str:
    return f"{processor()}, numba {metadata.version('numba')}, SciPy {metadata.version('scipy')}"


def section() -> str:
    from llvmlite.binding import get_host_cpu_name

    from nordsieck import __version__

    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    packages = [f"{name} {metadata.version(name)}" for name in ("NumPy", "SciPy", "numba")]
    rows = [
        ["Processor", f"{processor()} ({get_host_cpu_name()}), {os.cpu_count()} logical cores"],
        ["Memory", f"{memory / 2**30:.0f} GiB"],
        ["System", f"{platform.system()} on {platform.machine()}"],
        ["Python", platform.python_version()],
        ["Packages", ", ".join([f"nordsieck {__version__}", *packages])],
    ]
    return paragraphs("## Hardware and versions", table(["Item", "Value"], rows, text_columns=2))
