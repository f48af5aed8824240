"""How much memory a run needs, and how much there is."""

import contextlib
import math
from pathlib import Path

import jax
import psutil

from .errors import InputError
from .integrator import Integrator
from .solvers import LowStorageRungeKutta, stability_polynomial


def format_bytes(count: float) -> str:
    power = min(int(math.log10(max(count, 1)) // 3), 6)
    return f"{count / 1000**power:.3g} {['B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB'][power]}"


def field_bytes(integrator: Integrator) -> float:
    """One device's share of an array (6, *shape)."""
    return 48 * integrator.domain.grid.points / integrator.domain.devices


def snapshot_copies(integrator: Integrator) -> int:
    """The size of one snapshot, in arrays (6, *shape) of real numbers."""
    if integrator.simulation.scheme.carried is not None:
        return 3 + 2 * integrator.signal
    return 1 + integrator.signal


def bytes_needed(integrator: Integrator, snapshots: int = 0) -> float:
    """An estimate of a forward run's peak on each device, with snapshots that stay in memory."""
    scheme, signal = integrator.simulation.scheme, integrator.signal
    copies = scheme.copies(integrator.domain.grid.ndim, signal)
    if not isinstance(integrator.solver, LowStorageRungeKutta):
        copies += len(stability_polynomial(integrator.solver) or range(8)) * (1 + signal)
    if integrator.observe is None and snapshots > 1:
        copies += 2 * snapshot_copies(integrator) * snapshots  # the snapshots, and then their stack
    return copies * field_bytes(integrator)


def bytes_available(integrator: Integrator) -> float:
    """Each device's memory. CPU devices share their host's, or their container's."""
    mesh = integrator.domain.mesh
    devices = jax.local_devices()[:1] if mesh is None else mesh.local_devices
    if limit := (devices[0].memory_stats() or {}).get("bytes_limit"):
        return limit
    total = psutil.virtual_memory().total
    with contextlib.suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total / len(devices)


def check_memory(integrator: Integrator, snapshots: int = 0) -> None:
    needed, available = bytes_needed(integrator, snapshots), bytes_available(integrator)
    if needed <= available:
        return
    cause = (
        f"needs {format_bytes(needed)} of memory per device, and there are "
        f"{format_bytes(available)}"
    )
    if bytes_needed(integrator) <= available:
        fix = "Ask for fewer, keep less with observe=, or take them one by one from hx.stream."
        raise InputError("times", f"keeping {snapshots} snapshots {cause}. {fix}")
    fix = "Use fewer points, the spectral scheme's coarser grid, or more devices or hosts."
    raise InputError("grid.shape", f"{integrator.domain.grid.shape} {cause}. {fix}")
