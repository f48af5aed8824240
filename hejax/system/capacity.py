"""How much memory and cache and how many cores there are, on the host and in a container."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import jax
import psutil

from .processes import on_this_host

_ROOT = Path("/")
_USUAL_CACHE = 2**20


class _MemoryNames(NamedTuple):
    """Two files of a control group, and the entry for the cached files that it would give up."""

    limit: str
    used: str
    cached: str


_MEMORY = {
    1: _MemoryNames("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
    2: _MemoryNames("memory.max", "memory.current", "inactive_file"),
}


def format_bytes(count: float) -> str:
    power = min(int(math.log10(max(count, 1)) // 3), 6)
    return f"{count / 1000**power:.3g} {['B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB'][power]}"


def _groups(controller: str) -> Iterator[tuple[Path, int]]:
    """The folder of each control group around this process, and its version."""
    lines = ["0::/"]
    with contextlib.suppress(OSError):
        lines += (_ROOT / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and controller not in controllers.split(","):
            continue
        top = _ROOT / "sys/fs/cgroup" / (controller if controllers else "")
        if not top.exists():
            top = top.with_name(controllers or top.name)
        for level in (PurePosixPath(group), *PurePosixPath(group).parents):
            yield top / level.relative_to("/"), 1 if controllers else 2


def _limits() -> dict[str, int]:
    """The memory of the host, and of each control group around this process."""
    limits = {"host": psutil.virtual_memory().total}
    for folder, version in _groups("memory"):
        file = folder / _MEMORY[version].limit
        with contextlib.suppress(OSError, ValueError):  # absent, or "max"
            limits[str(file)] = int(file.read_text())
    return limits


def free_bytes() -> int:
    """The memory that nobody uses now, on the host and under each control group's limit."""
    free = [psutil.virtual_memory().available]
    for folder, version in _groups("memory"):
        names = _MEMORY[version]
        with contextlib.suppress(OSError, ValueError):
            free.append(int((folder / names.limit).read_text()))
            free[-1] -= int((folder / names.used).read_text())
            counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
            free[-1] += int(counts.get(names.cached, 0))
    return max(min(free), 0)


def cores() -> int:
    """The cores that this process may run on, or fewer under a control group's quota."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    counts = [own or 1]
    for folder, version in _groups("cpu"):
        names = ["cpu.max"] if version == 2 else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        with contextlib.suppress(OSError, ValueError):  # absent, or "max"
            quota, period = map(int, " ".join((folder / x).read_text() for x in names).split())
            if quota > 0:
                counts.append(math.ceil(quota / period))
    return min(counts)


def _cores_in(listed: str) -> int:
    """The length of a list such as 0-3,8."""
    ranges = [[int(end) for end in each.split("-")] for each in listed.split(",")]
    return sum(ends[-1] - ends[0] + 1 for ends in ranges)


@functools.cache
def cache_per_core() -> int:
    """One core's share of the second-level cache, in bytes, or else a usual size."""
    for folder in (_ROOT / "sys/devices/system/cpu/cpu0/cache").glob("index*"):
        with contextlib.suppress(OSError, ValueError):
            level, size, sharing = (
                (folder / name).read_text().strip() for name in ("level", "size", "shared_cpu_list")
            )
            if level == "2":
                return 1024 * int(size.removesuffix("K")) // _cores_in(sharing)
    return _USUAL_CACHE


@functools.cache
def _share_of_host() -> float:
    """Each limit is divided among the processes that are under it."""
    limits = _limits()
    others = on_this_host("memory", list(limits)).values()
    return min(size / sum(name in theirs for theirs in others) for name, size in limits.items())


def bytes_per_device(devices: Sequence[jax.Device] | None = None) -> float:
    """The memory of each device of a run. CPU devices share their host's, or their container's."""
    devices = devices or jax.local_devices()[:1]
    own = [device for device in devices if device.process_index == jax.process_index()]
    if limit := (own[0].memory_stats() or {}).get("bytes_limit"):
        return limit
    everyone = len({device.process_index for device in devices}) == jax.process_count() > 1
    return (_share_of_host() if everyone else min(_limits().values())) / len(own)
