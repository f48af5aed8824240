"""A detector far from the collision."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from hejax.errors import InputError
from hejax.farfield.count import Photons
from hejax.farfield.light import AbstractLight, along, conjugate
from hejax.farfield.window import Window
from hejax.numerics.arguments import (
    Checked,
    argument,
    as_array,
    as_instance,
    as_scalar,
    as_vector,
    require_positive,
)
from hejax.numerics.tracing import is_traced, surely, xp
from hejax.numerics.types import Component, Converted, Numbers, Scalar, Triple, Vector
from hejax.numerics.vectors import add, dot, safe_sqrt, scale, subtract
from hejax.physics import formatting as words
from hejax.physics.optics.beamline import Beamline

from .statistics.analysis import check_share

POINTS = 48
"""Along each side of an opening, by which an overlap with another is found."""


def _pair(key: str, value: Any) -> Any:
    pair = as_array(key, value)
    if pair.shape != (2,) or surely((pair[0] <= 0) | (pair[1] <= pair[0])):
        raise InputError(key, f"got {value!r:.60}. Give the shortest and the longest, in µm.")
    return pair


def _half_widths(key: str, value: Any) -> Any:
    pair = as_array(key, value)
    if pair.shape != (2,) or surely((pair <= 0) | (pair >= math.pi / 2)):
        raise InputError(key, f"got {value!r:.60}. Give two angles below π/2, in radians.")
    return pair


def _unit(vector: Triple) -> Triple:
    return vector / (vector @ vector) ** 0.5


class Detector(Checked):
    """A cone, a ring or a rectangle of directions, far from the collision.

    Every count takes one, and gives the photons that pass its opening and its filters. Only
    `detect`, `Shots` and `find_detector` use its `efficiency` and the arguments after that.

    Args:
        direction: The way from the collision to its centre. By default, z.
        half_angle: The angle from there to its rim, in radians. By default π, which is everywhere.
        wavelengths: The shortest and the longest that it takes, in µm. By default, all.
        polarization: The direction of the field that a linear polariser before it passes. By
            default there is none.
        inner_angle: For a ring: the angle within which it is blind, in radians.
        half_widths: For a rectangle, in place of `half_angle`: the angles from its centre to its
            edges, along `side` and across it, in radians.
        side: For a rectangle: the direction of its first half-width. By default x, or y if the
            detector lies along x.
        purity: The share of the other polarisation that the polariser leaks. By default, none.
        efficiency: The share of the photons that it counts, up to 1 (the default).
        background: Its counts in one shot from other causes than the lasers' ideal light, such as
            dark counts and stray light. By default, 0.
        fluctuation: Its whole background's relative spread from shot to shot. By default, none.
        systematic: That background's relative error that never averages out. By default, none.

    Example:
        ```python
        ring = hx.Detector((0, 0, 1), 40 * hx.units.deg, inner_angle=20 * hx.units.deg)
        assert 0 < hx.signal_photons(result, ring) < hx.signal_photons(result)
        ```
    """

    direction: Triple = argument("direction", as_vector, default=(0.0, 0.0, 1.0))
    half_angle: Scalar = argument("half_angle", as_scalar, default=math.pi)
    wavelengths: Converted[Any, Numbers | None] = argument("wavelengths", _pair, default=None)
    polarization: Triple | None = argument("polarization", as_vector, default=None)
    inner_angle: Scalar | None = argument("inner_angle", as_scalar, default=None, kw_only=True)
    half_widths: Converted[Any, Numbers | None] = argument(
        "half_widths", _half_widths, default=None, kw_only=True
    )
    side: Triple | None = argument("side", as_vector, default=None, kw_only=True)
    purity: Scalar | None = argument("purity", as_scalar, default=None, kw_only=True)
    efficiency: Scalar = argument("efficiency", as_scalar, default=1.0, kw_only=True)
    background: Scalar = argument("background", as_scalar, default=0.0, kw_only=True)
    fluctuation: Scalar | None = argument("fluctuation", as_scalar, default=None, kw_only=True)
    systematic: Scalar | None = argument("systematic", as_scalar, default=None, kw_only=True)

    def __check_init__(self) -> None:
        def require(key: str, good: Callable[[Any], Any], problem: str, *others: Any) -> None:
            value = getattr(self, key)
            if value is not None and not is_traced((value, others)) and not good(value):
                raise InputError(key, problem)

        require_positive("half_angle", self.half_angle)
        radians = "Give radians, such as 10 * hx.units.deg."
        require("half_angle", lambda x: x <= math.pi, f"it is above π. {radians}")
        for key in ("direction", "polarization", "side"):
            require(key, np.any, "this is the zero vector. Give one such as (0, 0, 1).")
        ring = "it is not between 0 and half_angle. Give the smaller of the ring's two angles."
        require("inner_angle", lambda x: 0 <= x < self.half_angle, ring, self.half_angle)
        require("efficiency", lambda x: 0 < x <= 1, "it is no share. Give 0.8 for 80%.")
        require("background", lambda x: x >= 0, "it is negative. Give the counts in one shot.")
        require("purity", lambda x: 0 <= x < 0.5, "give the share that leaks, such as 1e-10.")
        check_share("fluctuation", self.fluctuation)
        check_share("systematic", self.systematic)
        if self.purity is not None and self.polarization is None:
            raise InputError("purity", "there is no polariser. Give its polarization too.")
        if self.half_widths is not None:
            both = "half_widths makes it a rectangle. Leave one of them out."
            require("half_angle", lambda x: x == math.pi, both)
            require("inner_angle", lambda x: False, both)
        elif self.side is not None:
            raise InputError("side", "only a rectangle has one. Give half_widths too.")

        def is_across(vector: Triple) -> bool:
            return bool(abs(_unit(vector) @ _unit(self.direction)) < 1 - 1e-9)

        require("side", is_across, "it lies along the direction. Give one across.", self.direction)

    @property
    def window(self) -> Window:
        band = None if self.wavelengths is None else 2 * math.pi / self.wavelengths[::-1]
        axis = _unit(self.direction)
        if self.half_widths is None:
            return Window(axis, self.half_angle, band, self.inner_angle)
        side = self.side
        side = xp.where(abs(axis[0]) > 0.9, *np.eye(3)[[1, 0]]) if side is None else side
        corner = xp.arctan(xp.linalg.norm(xp.tan(self.half_widths)))
        return Window(
            axis, corner, band, None, (_unit(side - axis * (axis @ side)), self.half_widths)
        )

    def acceptance(self, light: AbstractLight) -> Component:
        """The share of each wave's cell in k that lies inside the opening and the band."""
        return light.acceptance(self.window)

    def polarize(self, light: AbstractLight, amplitudes: Vector) -> Vector:
        if self.polarization is None:
            return amplitudes
        passed = along(light.direction, self.polarization)
        kept = scale(dot(conjugate(passed), amplitudes), passed)
        if self.purity is None:
            return kept
        return add(kept, scale(safe_sqrt(self.purity), subtract(amplitudes, kept)))

    def describe(self) -> str:
        """In words. Needs known values."""
        (x, y, z), outer = _unit(self.direction), words.angle(self.half_angle)
        theta, phi = math.atan2(math.hypot(x, y), z), math.atan2(y, x) * (math.hypot(x, y) > 1e-12)
        text = f"a cone of {outer}"
        if self.half_widths is not None:
            text = "a rectangle of ±{} by ±{}".format(*map(words.angle, self.half_widths))
        elif self.inner_angle is not None:
            text = f"a ring from {words.angle(self.inner_angle)} to {outer}"
        text += f" about θ = {words.angle(theta)}, φ = {words.angle(phi)}"
        if self.wavelengths is not None:
            digits = 3 + max(round(-math.log10(np.ptp(self.wavelengths) / self.wavelengths[1])), 0)
            ends = [words.colour(2 * math.pi / each, digits) for each in self.wavelengths]
            text += f", from {ends[0]} to {ends[1]}"
        return text + self._describe_polariser()

    def _describe_polariser(self) -> str:
        leak = "" if self.purity is None else f" of purity {self.purity:.2g}"
        return "" if self.polarization is None else f", behind a polariser{leak}"

    def points(self) -> Any:
        """Directions over (point, 3) that fill its opening. Needs known values."""
        window, places = self.window, (np.arange(POINTS) + 0.5) / POINTS
        inner = 0.0 if self.inner_angle is None else self.inner_angle
        theta, phi = (
            (inner + (window.half_angle - inner) * places)[:, None],
            2 * np.pi * places[None],
        )
        across = np.linalg.svd(window.direction[None])[2][1:]
        local = np.broadcast_arrays(
            np.cos(theta), np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)
        )
        found = np.reshape(local, (3, -1)).T @ np.vstack([window.direction, across])
        return found[self.holds(found)]

    def holds(self, points: Any) -> Any:
        """Which of some such `points` lie in its opening."""
        axis = _unit(self.direction)
        along = points @ axis
        if self.half_widths is None:
            theta = np.arctan2(np.linalg.norm(np.cross(points, axis), axis=1), along)
            return (theta <= self.half_angle) & (theta >= (self.inner_angle or 0))
        side = self.window.sides[0]
        sideways = abs(points @ np.stack([side, np.cross(axis, side)], axis=1))
        return (sideways <= along[:, None] * np.tan(self.half_widths)[None]).all(axis=1)

    def check_result(self, result: Any) -> None:
        """Refuse light that it cannot count."""
        if any(isinstance(each, Beamline) for each in result.pulses):
            cause = "a beamline's light goes through its optics, and not straight to the far field"
            raise InputError("detector", f"{cause}. Give a hx.Camera.")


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


def _polarized(
    detector: Detector | None, of: str, probe: int | None, light: AbstractLight
) -> Vector:
    amplitudes = light.select(of, probe)
    return amplitudes if detector is None else detector.polarize(light, amplitudes)


def photons_in(detector: Detector | None, of: str, probe: int | None = None) -> Photons:
    """The "signal", "flipped" or "laser" photons that reach a detector; all, if there is none."""
    return Photons(eqx.Partial(_polarized, detector, of, probe), window_of(detector))
