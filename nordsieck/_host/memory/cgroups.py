"""The limits that Linux puts on this process through its control groups, and those above them."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")


def _memberships(controller: str) -> dict[str, PurePosixPath]:
    """The process's group, by the kind of file system. Version 2 names no controller."""
    groups = {}
    for line in (PROCESS / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    return groups


def _mounts(controller: str) -> Iterator[tuple[str, str, Path]]:
    """The kind of each, the group at its root, and where it is."""
    for line in (PROCESS / "mountinfo").read_text(errors="replace").splitlines():
        place, _, system = (part.split() for part in line.partition(" - "))
        if system[0] == "cgroup2" or (
            system[0] == "cgroup" and controller in system[-1].split(",")
        ):
            yield system[0], place[3], Path(place[4])


@cache
def _folders(controller: str) -> list[Path]:
    """That of the process's own group, and of each above it as far as can be seen."""
    folders = []
    with suppress(OSError, LookupError, ValueError):
        groups = _memberships(controller)
        for kind, root, mount in _mounts(controller):
            group = groups.get(kind, PurePosixPath(root))
            below = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            folders += [mount / path for path in (below, *below.parents)]
    return folders


def entry(file: Path, name: str) -> int:
    """The number that follows a name."""
    words = file.read_text().replace(":", " ").split()
    return int(words[words.index(name) + 1])


def free_memory() -> float:
    """In bytes. What the kernel holds of files can be had back, and counts as free."""
    free = [math.inf]
    for folder in _folders("memory"):
        for limit, used in ("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss"):
            with suppress(OSError, ValueError):
                free.append(int((folder / limit).read_text()) - entry(folder / "memory.stat", used))
    return min(free)


def _quotas() -> Iterator[float]:
    """In cores. No limit is written as "max" or as −1."""
    for folder in _folders("cpu"):
        for files in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            with suppress(OSError, ValueError):
                quota, period = " ".join((folder / name).read_text() for name in files).split()
                yield int(quota) / int(period) if int(quota) > 0 else math.inf


def cores() -> int:
    """As many threads as can run at once without being held back."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min([allowed or 1, *_quotas()]))
