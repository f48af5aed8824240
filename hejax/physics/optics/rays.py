"""Paraxial rays through free space and thin lenses, and the waves that follow from them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hejax.numerics.tracing import xp
from hejax.numerics.types import Scalar


class ThinLens(NamedTuple):
    """Its place along the beam, one over its focal length, and the x and y of its centre."""

    at: Scalar
    power: Scalar
    center: Any


class Transfer(NamedTuple):
    """The way from one plane to another.

    Attributes:
        a, b, c, d: The ray matrix: a ray at x with the angle θ arrives at a·x + b·θ, with the angle
            c·x + d·θ. Both are counted from a reference ray.
        place, slope: Where that ray arrives, and at which angle, in x and y.
        path: Its optical path in excess of the axis's, as a part for x and one for y.
        foci: How often the light from a point has passed through an image of that point.
    """

    a: Scalar
    b: Scalar
    c: Scalar
    d: Scalar
    place: Any
    slope: Any
    path: Any
    foci: Scalar

    def amplitude(self, k: Scalar) -> Scalar:
        """The factor of Fresnel's integral along one axis."""
        return xp.sqrt(k / (2 * math.pi * abs(self.b))) * xp.exp(
            -0.5j * math.pi * (self.foci + 0.5)
        )

    def leaving(self, k: Scalar, x: Any, toward: Scalar, axis: int) -> Any:
        """The phase of that integral which depends on the first place alone.

        With `arriving`, the whole phase from x to x′ is leaving + arriving − k(x − c)(x′ − c′)/b,
        for any two centres: c′ is `toward` here, and c is `centre` there.
        """
        return k / self.b * x * (self.a * x / 2 - (toward - self.place[axis]))

    def arriving(self, k: Scalar, x: Any, centre: Scalar, toward: Scalar, axis: int) -> Any:
        gap = x - self.place[axis]
        own = gap * (self.d * gap / (2 * self.b) + self.slope[axis]) + self.path[axis]
        return k * (own - centre * (x - toward) / self.b)


def transfer(
    start: Scalar, lenses: Sequence[ThinLens], end: Scalar, place: Any = None, slope: Any = None
) -> Transfer:
    """Through the lenses in their order. By default the reference ray starts along the axis."""
    a, b, c, d, foci = 1.0, 0.0, 0.0, 1.0, 0.0
    place, slope = (np.zeros(2) if each is None else each for each in (place, slope))
    path = np.zeros(2)
    for at, power, center in [*lenses, ThinLens(end, 0.0, np.zeros(2))]:
        gap, start, was_upright = at - start, at, b >= 0
        a, b, place, path = a + gap * c, b + gap * d, place + gap * slope, path + gap * slope**2 / 2
        foci = foci + 1.0 * (was_upright != (b >= 0))
        c, d, path = c - power * a, d - power * b, path - power * (place - center) ** 2 / 2
        slope = slope - power * (place - center)
    return Transfer(a, b, c, d, place, slope, path, foci)


class Gaussian(NamedTuple):
    """A beam exp(ik·[curvature·x²/2 + slope·x + path]) along each axis, with x from `place`.

    The `curvature` is complex, and holds the width. Along each axis, ∫|field|²dx = 1.
    """

    curvature: Scalar
    amplitude: Scalar
    place: Any
    slope: Any
    path: Any

    def waist(self, k: Scalar) -> Scalar:
        """The radius at which its intensity is down to 1/e² in this plane."""
        return xp.sqrt(2 / (k * self.curvature.imag))

    def field(self, k: Scalar, x: Any, axis: int) -> Any:
        gap = x - self.place[axis]
        path = gap * (self.curvature * gap / 2 + self.slope[axis]) + self.path[axis]
        return self.amplitude * xp.exp(1j * k * path)

    def after(self, start: Scalar, lenses: Sequence[ThinLens], end: Scalar) -> "Gaussian":
        """The beam at the end of a way, as if nothing had cut it."""
        ray = transfer(start, lenses, end, self.place, self.slope)
        curvature, amplitude = self.curvature, self.amplitude
        for at, power, _ in [*lenses, ThinLens(end, 0.0, None)]:
            growth, start = 1 + (at - start) * curvature, at
            curvature, amplitude = curvature / growth - power, amplitude / xp.sqrt(growth)
        return Gaussian(curvature, amplitude, ray.place, ray.slope, self.path + ray.path)
