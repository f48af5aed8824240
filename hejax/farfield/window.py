"""The directions and colours that a detector takes in."""

from typing import Any, NamedTuple

from jaxtyping import Array

from hejax.errors import InputError
from hejax.numerics.tracing import xp
from hejax.numerics.types import Component, Scalar, Triple, Vector
from hejax.numerics.vectors import cross, dot, norm_squared, safe_sqrt


class Window(NamedTuple):
    """The waves within `half_angle` of a unit vector, and in a `band` (lowest, highest) of |k|.

    A ring leaves out those within `inner`. A rectangle has `sides`: a unit vector across the
    direction, and its half-angles along that and across it. `half_angle` then reaches its corners.
    """

    direction: Triple
    half_angle: Scalar
    band: Any = None
    inner: Scalar | None = None
    sides: Any = None

    @property
    def is_cone(self) -> bool:
        return self.inner is None and self.sides is None

    @property
    def frame(self) -> Array:
        """Of a rectangle."""
        return xp.stack([self.direction, self.sides[0], xp.cross(self.direction, self.sides[0])])

    def normals(self) -> list[Array]:
        """Of the planes that bound a rectangle, pointing inward."""
        if self.sides is None:
            return []
        axis, *across = self.frame
        pairs = zip(across, self.sides[1], strict=True)
        return [xp.sin(a) * axis + s * xp.cos(a) * side for side, a in pairs for s in (1, -1)]

    def holds(self, direction: Vector) -> Component:
        axis = tuple(self.direction)
        angle = xp.arctan2(safe_sqrt(norm_squared(cross(direction, axis))), dot(direction, axis))
        inside = (angle <= self.half_angle) & (angle >= (0 if self.inner is None else self.inner))
        for normal in self.normals():
            inside &= dot(direction, tuple(normal)) >= 0
        return inside

    def arc_in_plane(self) -> tuple[Scalar, Scalar]:
        """The middle and the half-width of the angles at which a cone cuts the xy plane."""
        x, y, z = self.direction
        flat = xp.sqrt(x**2 + y**2 + 1e-300)
        # cos(half_angle) = flat·cos(half-width), written so that a narrow cone loses no digits.
        excess = xp.sin(self.half_angle / 2) ** 2 - z**2 / (2 + 2 * flat)
        half = 2 * xp.arcsin(xp.minimum(safe_sqrt(xp.maximum(excess, 0) / flat), 1 - 1e-15))
        return xp.arctan2(y, x + 1e-300), half

    def require_cone(self, ndim: int) -> None:
        """Refuse a ring or a rectangle in fewer than three dimensions."""
        if ndim < 3 and not self.is_cone:
            raise InputError("detector", "a ring or a rectangle needs three axes. Give a cone.")
