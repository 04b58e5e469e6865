"""How many cores this process may use."""

import functools
import math
import os
from pathlib import Path, PurePosixPath


def core_count() -> int:
    """The cores that the process may run on, and no more than its container's quota pays for."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, cpu_quota()))


@functools.cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The tightest limit of the process's control groups and their parents, in cores."""
    quota, mount = math.inf, root / "sys/fs/cgroup"
    for line in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        group = PurePosixPath(path.lstrip("/"))
        # A container may see its own group at the top of the mount, whatever the path says.
        for level in (group, *group.parents):
            if not controllers:
                quota = min(quota, _cores(_text(mount / level / "cpu.max")))
            elif "cpu" in controllers.split(","):
                for folder in (mount / controllers / level, mount / "cpu" / level):
                    times = (_text(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period"))
                    quota = min(quota, _cores(" ".join(times)))
    return quota


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _cores(limit: str) -> float:
    """From a quota and its period. Version 1 writes no limit as -1, and version 2 as "max"."""
    try:
        quota, period = map(int, limit.split())
    except ValueError:
        return math.inf
    return quota / period if quota > 0 and period > 0 else math.inf
