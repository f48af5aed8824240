"""When pulses interact, and a box in which none meets a periodic image meanwhile."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from hejax.errors import InputError
from hejax.physics.pulses import Footprint
from hejax.physics.pulses.base import CUT

_PARALLEL = 1e-2


def log_overlap(
    pump: Footprint, probe: Footprint, times: np.ndarray, ndim: int, shifts: np.ndarray
) -> np.ndarray:
    """log ∫ pump²·probe over space, for envelopes that peak at 1 in focus.

    It is over (shift, time), with the probe moved by each shift.
    """
    a, b = 2 * pump.curvature(times, ndim), probe.curvature(times, ndim)
    gaps = (pump.center_at(times) - probe.center_at(times))[:, :ndim] - shifts[:, None]
    exponent = np.einsum("sti,tij,stj->st", gaps, a @ np.linalg.solve(a + b, b), gaps)
    peaks = pump.dilution(times, ndim) ** 2 * probe.dilution(times, ndim)
    return np.log(peaks) - exponent - np.linalg.slogdet(a + b)[1] / 2


def meeting_times(
    pump: Footprint, probe: Footprint, ndim: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Even times that hold a collision, and the `log_overlap` at each. None if it never ends."""
    velocity = pump.direction - probe.direction
    if (speed := np.linalg.norm(velocity)) < _PARALLEL:
        return None
    closest = -(pump.center_at(0.0) - probe.center_at(0.0)) @ velocity / speed**2
    span = 4 * (pump.widths[0] + probe.widths[0]) / speed
    for _ in range(9):
        times = closest + span * np.linspace(-1, 1, 801)
        (logarithm,) = log_overlap(pump, probe, times, ndim, np.zeros((1, ndim)))
        if np.exp(logarithm[[0, -1]] - logarithm.max()).max() < tolerance / 10:
            return times, logarithm
        span *= 2
    return None


def _pair_window(
    pump: Footprint, probe: Footprint, ndim: int, tolerance: float
) -> tuple[float, float, float] | None:
    """The log of the strongest overlap, and the times that hold all but `tolerance` of its sum."""
    if np.linalg.norm(pump.direction - probe.direction) < _PARALLEL:
        return None
    if (meeting := meeting_times(pump, probe, ndim, tolerance)) is None:
        raise InputError(
            "pulses",
            "two of them cross at so small an angle that they never part. Give a grid and times.",
        )
    times, logarithm = meeting
    strength = np.exp(logarithm - logarithm.max())
    share = np.cumsum(strength) / strength.sum()
    first, last = np.searchsorted(share, [tolerance / 2, 1 - tolerance / 2])
    return logarithm.max(), times[max(first - 1, 0)], times[min(last + 1, 800)]


def interaction_window(
    outlines: Sequence[Footprint], ndim: int, tolerance: float, probe: int | None
) -> tuple[float, float]:
    """The start and the end of every collision, or of those of one pulse."""
    pairs = itertools.permutations(range(len(outlines)), 2)
    found = [
        _pair_window(outlines[i], outlines[j], ndim, tolerance)
        for i, j in pairs
        if probe in (None, j)
    ]
    windows = np.array([window for window in found if window is not None])
    if not len(windows):
        raise InputError(
            "pulses",
            "there are no two that cross, so nothing sets the time. Give a grid and times.",
        )
    meeting = windows[windows[:, 0] > windows[:, 0].max() - 20]
    return float(meeting[:, 1].min()), float(meeting[:, 2].max())


def box_size(
    outlines: Sequence[Footprint], ndim: int, start: float, end: float, tolerance: float
) -> Float[np.ndarray, " ndim"]:
    """Along each axis, room for every pair's separation and tails, and for each pulse whole."""
    times = np.array([start, end])  # separations and widths are convex in time
    depth = math.sqrt(-math.log(tolerance))
    extents = [outline.extents(times, ndim) for outline in outlines]
    size = 2.001 * math.sqrt(-math.log(CUT)) * np.max(extents, axis=(0, 1))
    for i, j in itertools.combinations_with_replacement(range(len(outlines)), 2):
        gap = np.abs(outlines[i].center_at(times) - outlines[j].center_at(times))[:, :ndim]
        size = np.maximum(size, (gap + depth * np.hypot(extents[i], extents[j])).max(axis=0))
    return size
