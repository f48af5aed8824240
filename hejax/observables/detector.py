"""A detector far from the collision."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from .._arguments import (
    Checked,
    argument,
    as_array,
    as_instance,
    as_scalar,
    as_vector,
    is_traced,
    require_positive,
)
from .._types import Component, Converted, Numbers, Scalar, Triple, Vector
from .._vectors import dot, scale
from ..errors import InputError
from ..seams import AbstractResult
from ..waves import AbstractLight, Refine, Window, along, conjugate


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
    wavelengths: Converted[Any, Numbers | None] = argument("wavelengths", _pair, default=None)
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

    @property
    def window(self) -> Window:
        band = None if self.wavelengths is None else 2 * math.pi / self.wavelengths[::-1]
        axis = self.direction / (self.direction @ self.direction) ** 0.5
        return Window(axis, self.half_angle, band)

    def acceptance(self, light: AbstractLight) -> Component:
        """The share of each wave's cell in k that lies inside the cone and the band."""
        return light.acceptance(self.window)

    def polarize(self, light: AbstractLight, amplitudes: Vector) -> Vector:
        if self.polarization is None:
            return amplitudes
        passed = along(light.direction, self.polarization)
        return scale(dot(conjugate(passed), amplitudes), passed)


def window_of(detector: Detector | None) -> Window | None:
    if detector is None:
        return None
    return as_instance("detector", detector, Detector, "hx.Detector(...)").window


def seen(
    light: AbstractLight, amplitudes: Vector, detector: Detector | None
) -> Float[Array, "*shape"]:
    """The photons of each wave that reach a detector; all of them if there is none."""
    if detector is None:
        return light.photons(amplitudes)
    return detector.acceptance(light) * light.photons(detector.polarize(light, amplitudes))


def sum_seen(
    result: AbstractResult,
    of: str,
    probe: int | None,
    detector: Detector | None,
    refine: Refine | None,
    gather: Callable[[AbstractLight, Component], Array] = lambda light, photons: photons.sum(),
) -> Array:
    """The "signal", "flipped" or "laser" photons in a detector, summed or gathered in bins."""

    def measure(light: AbstractLight) -> Array:
        return gather(light, seen(light, light.select(of, probe), detector))

    return result.integrate(measure, refine, of, window_of(detector))
