"""A detector far from the collision."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arguments import (
    Checked,
    argument,
    as_array,
    as_scalar,
    as_vector,
    is_traced,
    require_positive,
)
from .._types import Component, Scalar, Triple, Vector
from .._vectors import across, cross, dot, norm_squared, safe_inverse, safe_sqrt, scale
from ..errors import InputError
from .light import Light, along, conjugate


def _pair(key: str, value: Any) -> Any:
    pair = as_array(key, value)
    if pair.shape != (2,) or not (is_traced(pair) or 0 < pair[0] < pair[1]):
        raise InputError(key, f"got {value!r:.60}. Give the shortest and the longest, in µm.")
    return pair


class Detector(Checked):
    """Takes the photons within `half_angle` of `direction`.

    `wavelengths` (shortest, longest) in µm adds a band filter, and `polarization` a linear
    polariser.
    """

    direction: Triple = argument("direction", as_vector, default=(0.0, 0.0, 1.0))
    half_angle: Scalar = argument("half_angle", as_scalar, default=math.pi)
    wavelengths: Float[Array, "2"] | None = argument("wavelengths", _pair, default=None)
    polarization: Triple | None = argument("polarization", as_vector, default=None)

    def __check_init__(self) -> None:
        require_positive("half_angle", self.half_angle)
        if not is_traced(self.half_angle) and self.half_angle > math.pi:
            raise InputError(
                "half_angle", "it is above π. Give radians, such as 10 * hx.units.deg."
            )
        for key in ("direction", "polarization"):
            vector = getattr(self, key)
            if vector is not None and not is_traced(vector) and not np.any(vector):
                raise InputError(key, "this is the zero vector. Give one such as (0, 0, 1).")

    def acceptance(self, light: Light) -> Component:
        """The share of each wave's cell in k that lies inside the cone and the band."""
        direction, frequency = light.modes.direction, light.modes.frequency

        def share(depth: Component, normal: Vector) -> Component:
            thickness = safe_sqrt(norm_squared(tuple(map(jnp.multiply, normal, light.cell))))
            ramp = jnp.clip(0.5 + depth * safe_inverse(thickness), 0, 1)
            return jnp.where(thickness > 0, ramp, depth >= 0)

        axis = tuple(self.direction / jnp.linalg.norm(self.direction))
        sin, cos = safe_sqrt(norm_squared(cross(direction, axis))), dot(direction, axis)
        angle = jnp.arctan2(sin, jnp.where(frequency > 0, cos, 1.0))
        inward = scale(safe_inverse(sin), across(direction, axis))
        weight = share((self.half_angle - angle) * frequency, inward)
        weight = jnp.where(self.half_angle >= math.pi, 1.0, weight)
        if self.wavelengths is not None:
            highest, lowest = 2 * math.pi / self.wavelengths
            weight *= share(frequency - lowest, direction) - share(frequency - highest, direction)
        return weight

    def polarize(self, light: Light, amplitudes: Vector) -> Vector:
        if self.polarization is None:
            return amplitudes
        passed = along(light.modes.direction, self.polarization)
        return scale(dot(conjugate(passed), amplitudes), passed)


def seen(light: Light, amplitudes: Vector, detector: Detector | None) -> Float[Array, "*shape"]:
    """The photons of each wave that reach a detector; all of them if there is none."""
    if detector is None:
        return light.modes.photons(amplitudes)
    if not isinstance(detector, Detector):
        raise InputError("detector", f"got {detector!r:.60}. Give an hx.Detector.")
    return detector.acceptance(light) * light.modes.photons(detector.polarize(light, amplitudes))
