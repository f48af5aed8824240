"""How much memory a device has."""

import contextlib
import functools
import math
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import jax
import psutil

from .processes import on_this_host

_ROOT = Path("/")


def format_bytes(count: float) -> str:
    power = min(int(math.log10(max(count, 1)) // 3), 6)
    return f"{count / 1000**power:.3g} {['B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB'][power]}"


def _limits() -> dict[str, int]:
    """The memory of the host, and of each control group around this process, in either version."""
    limits, lines = {"host": psutil.virtual_memory().total}, ["0::/"]
    with contextlib.suppress(OSError):
        lines += (_ROOT / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for level in (PurePosixPath(group), *PurePosixPath(group).parents):
            file = _ROOT / "sys/fs/cgroup" / controllers / level.relative_to("/") / name
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                limits[str(file)] = int(file.read_text())
    return limits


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
