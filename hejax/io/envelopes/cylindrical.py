"""Resample azimuthal modes over (mode, t, r) on a Cartesian grid."""

import math

import numpy as np

from hejax.errors import InputError, Kind, warn

_USUAL_ACROSS = 256  # points along each side of the Cartesian grid
_MOST_ACROSS = 512
_MOST_CHANGE = 5e-3  # a larger relative change of the energy gives a warning


def last_lit(modes: np.ndarray) -> int:
    """The index of the outermost radius that holds light."""
    peaks = np.abs(modes).max(axis=(0, 1))
    return max(np.flatnonzero(peaks >= 1e-6 * peaks.max()).max(initial=0), 1)


def on_plane(modes: np.ndarray, radii: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The sum of the modes over (t, y, x), where y has the points of x."""
    from scipy.interpolate import make_interp_spline

    radius, angle = np.hypot(x[None], x[:, None]), np.arctan2(x[:, None], x[None])
    total = np.zeros((modes.shape[1], len(x), len(x)), complex)
    for index, mode in enumerate(modes):
        if mode.any():
            m = (index + 1) // 2
            factor = np.cos(m * angle) if index % 2 or not m else np.sin(m * angle)
            values = make_interp_spline(radii, mode, min(3, len(radii) - 1), axis=1)(radius)
            total += values * np.where(radius <= radii[-1], factor, 0)
    return total


def to_cartesian(
    name: str, modes: np.ndarray, radii: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The axis x, the samples over (t, y, x), and the energy before over the energy after."""
    step, inside = radii[1] - radii[0], last_lit(modes)
    if not -1e-6 <= radii[0] / step <= 1 + 1e-6:
        raise InputError(name, f"its radii start at {radii[0]:.3g} m. Start them on the axis.")
    count = _points_across(name, modes[..., : inside + 1], radii[0] < step / 4)
    x = np.linspace(-1, 1, count) * radii[inside]
    plane = on_plane(modes, radii, x)
    rings = (np.abs(modes) ** 2).sum(axis=1) @ radii * (np.pi * step)
    before = rings.sum() + rings[0]  # cos² and sin² average to a half
    ratio = before / (np.vdot(plane, plane).real * (x[1] - x[0]) ** 2)
    if not before:
        raise InputError(name, "it has light only at r = 0. Write it with a finer radial step.")
    if abs(ratio - 1) > _MOST_CHANGE:
        change = 1 / ratio - 1
        cause = (
            f"resampling it on a Cartesian grid changes its energy by {change:+.1%}, so its "
            "profile is as uncertain; the file's energy is kept"
        )
        fix = "Write it with a finer radial step, and with no sharp edge."
        warn(name, cause, fix, kind=Kind.UNCERTAIN_READING, size=abs(change))
    return x, plane, ratio


def _points_across(name: str, modes: np.ndarray, from_axis: bool) -> int:
    """How many points resolve the spatial frequencies along a diameter.

    The energy alone would not show whether the phase is aliased.
    """
    parity = (-1.0) ** ((np.arange(len(modes)) + 1) // 2)
    mirrored = modes[..., int(from_axis) :][..., ::-1] * parity[:, None, None]
    power = (np.abs(np.fft.fft(np.concatenate([mirrored, modes], axis=-1))) ** 2).sum(axis=(0, 1))
    waves = np.rint(np.abs(np.fft.fftfreq(len(power), 1 / len(power)))).astype(int)
    beyond = 1 - np.cumsum(np.bincount(waves, power)) / power.sum()
    for share in (1e-6, 1e-4, 2e-3):  # no grid holds all of a sharp edge
        needed = math.ceil(2.04 * np.argmax(beyond < share)) + 1
        if needed <= _MOST_ACROSS:
            return min(2 * modes.shape[-1] - 1, max(needed, _USUAL_ACROSS))
    raise InputError(
        name,
        f"its rings need {needed:,} points across, above the limit of {_MOST_ACROSS}. Propagate "
        "it to near its focus, or write it with a smaller largest radius.",
    )
