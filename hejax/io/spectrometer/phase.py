"""The spectral phase in a spectrometer's table."""

import math
from typing import Any

import numpy as np

from hejax.errors import InputError, Kind, warn
from hejax.io.instruments import TOLERANCE

from .columns import Column, Columns

_STEEPEST = 1.5  # radians between rows: half of the step at which unwrapping fails
_WIDEST = (
    4 * math.pi
)  # across the line, a compressed pulse's phase departs less from a straight one


def _sign_of_degrees(found: Columns, frequency: Column, phase: Column) -> str | None:
    """What suggests that the phase of the bright rows is not in radians, if anything does."""
    if np.abs(np.diff(phase)).max(initial=0) > 2.5 * math.pi:
        return "jumps by more than a turn between rows"
    if found.phase_has_unit or len(phase) < 3:
        return None
    phase, offsets = np.unwrap(phase), frequency - frequency.mean()
    if (step := np.quantile(np.abs(np.diff(phase)), 0.9)) > _STEEPEST:
        return f"has no unit and changes by {step:.2g} between rows"
    bend = np.ptp(phase - np.polyval(np.polyfit(offsets, phase, 1), offsets))
    return f"has no unit and bends by {bend:.0f} across the line" if bend > _WIDEST else None


def spectral_phase(key: str, found: Columns, frequency: Column, light: Column, margin: int) -> Any:
    """The unwrapped phase at every frequency, or None if the file has no phase.

    Programs leave the phase out where there is little light, so it is interpolated there.
    `frequency` and `light` have `margin` more samples at each end than the file.
    """
    if found.phase is None:
        return None
    phase = np.pad(found.phase, margin, constant_values=np.nan)
    known = np.isfinite(phase)
    if light[known].sum() < (1 - TOLERANCE) * light.sum():
        cause = "its phase is missing for much of the light"
        raise InputError(key, f'{cause}. Complete it, or leave it out with a "-" in columns.')
    bright = known & (light > 0.1 * light.max())
    if sign := _sign_of_degrees(found, frequency[bright], phase[bright]):
        fix = 'Give its unit in columns, such as "nm, intensity, phase (deg)" or "phase (rad)".'
        warn(key, f"its phase {sign}, as if it were in degrees", fix, kind=Kind.WRONG_UNIT)
    known &= light > 0
    return np.interp(np.arange(len(frequency)), np.flatnonzero(known), np.unwrap(phase[known]))
