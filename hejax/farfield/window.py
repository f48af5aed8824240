"""The directions and colours that a detector takes in."""

from typing import Any, NamedTuple

from jaxtyping import Array

from hejax.numerics.tracing import module_of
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
        xp = module_of(self)
        return xp.stack([self.direction, self.sides[0], xp.cross(self.direction, self.sides[0])])

    def normals(self) -> list[Array]:
        """Of the planes that bound a rectangle, pointing inward."""
        if self.sides is None:
            return []
        xp, (axis, *across) = module_of(self), self.frame
        pairs = zip(across, self.sides[1], strict=True)
        return [xp.sin(a) * axis + s * xp.cos(a) * side for side, a in pairs for s in (1, -1)]

    def holds(self, direction: Vector) -> Component:
        xp, axis = module_of(self, direction), tuple(self.direction)
        angle = xp.arctan2(safe_sqrt(norm_squared(cross(direction, axis))), dot(direction, axis))
        inside = (angle <= self.half_angle) & (angle >= (0 if self.inner is None else self.inner))
        for normal in self.normals():
            inside &= dot(direction, tuple(normal)) >= 0
        return inside
