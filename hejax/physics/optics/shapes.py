"""The outline of an optic, across the beam."""

import math
from typing import Any, NamedTuple

import numpy as np

from hejax.numerics.tracing import xp

SOFT_REACH = 6.5
"""A soft edge is within 1e-10 of its two levels beyond this many of its standard deviations."""


def turned(x: Any, y: Any, angle: Any) -> tuple[Any, Any]:
    """A point that is turned from x toward y. With no angle it stays as it is."""
    if angle is None:
        return x, y
    cos, sin = xp.cos(angle), xp.sin(angle)
    return cos * x - sin * y, sin * x + cos * y


def turned_back(pair: Any, angle: Any) -> Any:
    """A point's x and y along axes that are turned by an angle, if there is one."""
    return pair if angle is None else xp.stack(turned(pair[0], pair[1], -angle))


class Shape(NamedTuple):
    """A disc or a rectangle.

    Attributes:
        center: Its x and y.
        halves: Half its size along its own two axes. None where it does not end, as for a wire.
        is_round: Whether it is a disc, whose radius is each of the `halves`.
        angle: By which it is turned from x toward y, or None.
        softness: The standard deviation of a Gaussian that blurs its edge, or None.
        serration: The depth of its teeth from tip to root, or None.
        teeth: How many there are around a disc, or along each side of a rectangle.
    """

    center: Any
    halves: tuple[Any, Any]
    is_round: bool
    angle: Any = None
    softness: Any = None
    serration: Any = None
    teeth: int = 0

    @property
    def is_straight(self) -> bool:
        """Whether it is the product of an interval in x and one in y."""
        return not self.is_round and self.serration is None and self.angle is None

    @property
    def is_disc(self) -> bool:
        return self.is_round and self.serration is None

    @property
    def fringe(self) -> Any:
        """How far its teeth and its blur reach beyond the plain outline, and within it."""
        teeth = 0.0 if self.serration is None else self.serration / 2
        return teeth + (0.0 if self.softness is None else SOFT_REACH * self.softness)

    def span(self, axis: int) -> tuple[Any, Any] | None:
        """The lowest and the highest x or y that it reaches, or None if it does not end."""
        if (half := self.halves[axis]) is None:
            return None
        if self.is_round or self.angle is None:
            half = half + self.fringe
        else:
            own, other = half + self.fringe, self.halves[1 - axis] + self.fringe
            half = own * abs(xp.cos(self.angle)) + other * abs(xp.sin(self.angle))
        return self.center[axis] - half, self.center[axis] + half

    def local(self, x: Any, y: Any) -> tuple[Any, Any]:
        """Places along its own axes, from its centre."""
        back = None if self.angle is None else -self.angle
        return turned(x - self.center[0], y - self.center[1], back)

    def holds(self, other: "Shape") -> Any:
        """Whether all of another shape surely lies within it."""
        if self.is_round and other.is_round:
            gap = xp.sqrt(((self.center - other.center) ** 2).sum() + 1e-40)
            return (
                gap + other.halves[0] + other.fringe <= (self.halves[0] - self.fringe) * _ROUNDING
            )
        spans = [other.span(axis) for axis in (0, 1)]
        if self.is_straight:
            pairs = [
                (x, span, self.center[i])
                for i, (x, span) in enumerate(zip(self.halves, spans, strict=True))
                if x is not None
            ]
            if any(span is None for _, span, _ in pairs):
                return np.False_
            fits = [
                abs(end - c) <= (x - self.fringe) * _ROUNDING
                for x, span, c in pairs
                for end in span or ()
            ]
            return xp.all(xp.stack(fits))
        if None in spans:
            return np.False_
        x, y = self.local(xp.stack(spans[0])[:, None], xp.stack(spans[1])[None])
        if self.is_round:
            return xp.all(x**2 + y**2 <= (self.halves[0] - self.fringe) ** 2)
        return xp.all(
            (abs(x) <= self.halves[0] - self.fringe) & (abs(y) <= self.halves[1] - self.fringe)
        )

    def corners(self) -> tuple[Any, Any]:
        """The x and the y of a serrated outline's corners, anticlockwise."""
        if self.is_round:
            turns = math.pi * np.arange(2 * self.teeth) / self.teeth
            radius = self.halves[0] + self.serration / 2 * (-1.0) ** np.arange(2 * self.teeth)
            x, y = radius * np.cos(turns), radius * np.sin(turns)
        else:
            # Each side runs from its corner through tips and roots that lie evenly about its line.
            along = np.append(-1, (np.arange(2 * self.teeth) + 0.5) / self.teeth - 1)
            out = self.serration / 2 * np.append(0, (-1.0) ** np.arange(2 * self.teeth))
            a, b = self.halves
            x = xp.concatenate([a + out, -a * along, -a - out, a * along])
            y = xp.concatenate([b * along, b + out, -b * along, -b - out])
        x, y = turned(x, y, self.angle)
        return x + self.center[0], y + self.center[1]


_ROUNDING = 1 + 1e-12
