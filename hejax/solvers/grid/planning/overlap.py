"""When pulses interact, and a box in which none meets a periodic image meanwhile."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from hejax.errors import InputError
from hejax.physics.pulses import Footprint
from hejax.physics.pulses.base import CUT

PARALLEL = 1e-2
"""Two pulses whose directions differ by less than this many radians never part."""

_TIMES = 801  # at which a collision is sampled
_FAINTEST = 20  # a pair whose overlap is exp(−20) of the strongest does not set the times


def is_localised(footprint: Footprint, ndim: int) -> bool:
    """Whether a pulse ends in every direction that a grid of so many axes has to hold."""
    return bool(np.isfinite(footprint.widths[: 1 if ndim == 1 else 3]).all())


def log_overlap(
    pump: Footprint, probe: Footprint, times: np.ndarray, ndim: int, shifts: np.ndarray
) -> np.ndarray:
    """log ∫ pump²·probe over space, for envelopes that peak at 1 in focus.

    The result has one row for each of the `shifts` by which the probe is moved, and one column for
    each time.
    """
    a, b = 2 * pump.curvature(times, ndim), probe.curvature(times, ndim)
    gaps = (pump.center_at(times) - probe.center_at(times))[:, :ndim] - shifts[:, None]
    exponent = np.einsum("sti,tij,stj->st", gaps, a @ np.linalg.solve(a + b, b), gaps)
    peaks = pump.dilution(times, ndim) ** 2 * probe.dilution(times, ndim)
    return np.log(peaks) - exponent - np.linalg.slogdet(a + b)[1] / 2


def meeting_times(
    pump: Footprint, probe: Footprint, ndim: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Evenly spaced times that span a collision, and the `log_overlap` at each.

    The span is doubled until the overlap at its ends is well below `tolerance` times the peak. The
    result is None if the two pulses never part.
    """
    velocity = pump.direction - probe.direction
    if (speed := np.linalg.norm(velocity)) < PARALLEL:
        return None
    closest = -(pump.center_at(0.0) - probe.center_at(0.0)) @ velocity / speed**2
    span = 4 * (pump.widths[0] + probe.widths[0]) / speed
    for _ in range(9):
        times = closest + span * np.linspace(-1, 1, _TIMES)
        (logarithm,) = log_overlap(pump, probe, times, ndim, np.zeros((1, ndim)))
        if np.exp(logarithm[[0, -1]] - logarithm.max()).max() < tolerance / 10:
            return times, logarithm
        span *= 2
    return None


def _pair_window(
    pump: Footprint, probe: Footprint, ndim: int, tolerance: float
) -> tuple[float, float, float] | None:
    """The log of the strongest overlap, and the times that hold all but `tolerance` of its sum."""
    if np.linalg.norm(pump.direction - probe.direction) < PARALLEL:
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
    return logarithm.max(), times[max(first - 1, 0)], times[min(last + 1, _TIMES - 1)]


def interaction_window(
    footprints: Sequence[Footprint], ndim: int, tolerance: float, probe: int | None
) -> tuple[float, float]:
    """A start and an end that hold all collisions, or only those that scatter the `probe`."""
    pairs = itertools.permutations(range(len(footprints)), 2)
    found = [
        _pair_window(footprints[i], footprints[j], ndim, tolerance)
        for i, j in pairs
        if probe in (None, j)
    ]
    windows = np.array([window for window in found if window is not None])
    if not len(windows):
        raise InputError(
            "pulses",
            "there are no two that cross, so nothing sets the time. Give a grid and times.",
        )
    meeting = windows[windows[:, 0] > windows[:, 0].max() - _FAINTEST]
    return float(meeting[:, 1].min()), float(meeting[:, 2].max())


def box_size(
    footprints: Sequence[Footprint], ndim: int, start: float, end: float, tolerance: float
) -> Float[np.ndarray, " ndim"]:
    """The lengths of a box that holds each pulse whole, and in which no pulse meets a periodic
    image of another from the start to the end."""
    times = np.array([start, end])  # separations and widths are convex in time
    depth = math.sqrt(-math.log(tolerance))
    extents = [footprint.extents(times, ndim) for footprint in footprints]
    size = 2.001 * math.sqrt(-math.log(CUT)) * np.max(extents, axis=(0, 1))
    for i, j in itertools.combinations_with_replacement(range(len(footprints)), 2):
        gap = np.abs(footprints[i].center_at(times) - footprints[j].center_at(times))[:, :ndim]
        size = np.maximum(size, (gap + depth * np.hypot(extents[i], extents[j])).max(axis=0))
    return size
