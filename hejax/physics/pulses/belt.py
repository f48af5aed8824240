"""Several pulses about one focus."""

from typing import Any, TypeVar

import numpy as np

from hejax.errors import InputError
from hejax.numerics.arguments import as_integer, as_vector
from hejax.numerics.tracing import surely, xp
from hejax.numerics.types import Numbers

from .base import AbstractWave

Wave = TypeVar("Wave", bound=AbstractWave)


def belt(pulse: Wave, count: int, axis: Numbers = (0.0, 0.0, 1.0)) -> list[Wave]:
    """Copies of a pulse, turned evenly about an axis through its focus.

    A pulse across the axis gives a belt, and one at another angle a cone. The polarisation turns
    with it. Each copy has the pulse's whole energy.

    Args:
        pulse: The first of them.
        count: How many there are.
        axis: A vector of any length. By default, z.

    Example:
        ```python
        laser = {"energy": 10, "wavelength": 0.8, "duration": 20 * hx.units.fs, "waist": 2}
        pulses = hx.belt(hx.FocusedPulse(**laser, **hx.orientation(90 * hx.units.deg)), 4)
        assert np.allclose(pulses[1].direction, (0, 1, 0))
        ```
    """
    if not isinstance(pulse, AbstractWave) or not pulse.travels:
        raise InputError("pulse", "it has no direction to turn. Give one such as a FocusedPulse.")
    count, axis = as_integer("count", count, 1, 256), np.asarray(as_vector("axis", axis))
    if not axis.any():
        raise InputError("axis", "this is the zero vector. Give one such as (0, 0, 1).")
    unit = axis / np.linalg.norm(axis)
    if count > 1 and surely(xp.linalg.norm(xp.cross(unit, pulse.frame[0])) < 1e-9):
        raise InputError("axis", "the pulse runs along it, so its copies coincide. Tilt the pulse.")

    def turned(vector: Any, angle: float) -> Any:
        along = unit * (unit @ vector)
        return along + np.cos(angle) * (vector - along) + np.sin(angle) * xp.cross(unit, vector)

    return [
        pulse.replace(direction=turned(pulse.frame[0], a), polarization=turned(pulse.frame[1], a))
        for a in 2 * np.pi * np.arange(count) / count
    ]
