"""Directions and polarisations as angles."""

import math

import numpy as np

from hejax.numerics.tracing import xp
from hejax.numerics.types import Scalar, Triple
from hejax.physics.wrong_units import warn_of_degrees

from .base import AbstractWave

ANGLES = ("theta", "phi", "polarization_angle")


def orientation(
    theta: Scalar, phi: Scalar = 0.0, polarization_angle: Scalar = 0.0
) -> dict[str, Triple]:
    """`direction` and `polarization` from angles, for any pulse:
    `FocusedPulse(**orientation(...))`.

    Args:
        theta: The angle of the direction from z, in radians.
        phi: Its angle from x about z, in radians. By default, 0.
        polarization_angle: The angle in radians by which the polarisation is turned from the way of
            growing `theta` toward that of growing `phi`. By default, 0.

    Example:
        ```python
        assert np.allclose(hx.orientation(90 * hx.units.deg)["direction"], (1, 0, 0))
        ```
    """
    for key, angle in zip(ANGLES, (theta, phi, polarization_angle), strict=True):
        warn_of_degrees(key, angle)
    outward = xp.array([xp.cos(phi), xp.sin(phi), 0.0])
    sideways = xp.array([-xp.sin(phi), xp.cos(phi), 0.0])
    up = xp.array([0.0, 0.0, 1.0])
    downward = xp.cos(theta) * outward - xp.sin(theta) * up
    return {
        "direction": xp.sin(theta) * outward + xp.cos(theta) * up,
        "polarization": xp.cos(polarization_angle) * downward
        + xp.sin(polarization_angle) * sideways,
    }


def angles(pulse: AbstractWave) -> dict[str, float]:
    """The inverse of `orientation`. Needs known values. Along z, `phi` is 0."""
    return angles_of(*np.asarray(pulse.frame)[:2])


def angles_of(direction: Triple, polarization: Triple) -> dict[str, float]:
    """`angles` of two unit vectors."""
    off_axis = math.hypot(*direction[:2])
    theta = math.atan2(off_axis, direction[2])
    phi = math.atan2(direction[1], direction[0]) if off_axis > 1e-12 else 0.0
    cos, sin = (orientation(theta, phi, a)["polarization"] @ polarization for a in (0, math.pi / 2))
    return dict(zip(ANGLES, (theta, phi, math.atan2(sin, cos)), strict=True))
