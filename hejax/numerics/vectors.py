"""Vector algebra on tuples of components, with finite gradients at zero."""

import numpy as np

from .tracing import xp
from .types import Component, Vector


def dot(a: Vector, b: Vector) -> Component:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


def add(a: Vector, b: Vector) -> Vector:
    return tuple(x + y for x, y in zip(a, b, strict=True))


def subtract(a: Vector, b: Vector) -> Vector:
    return tuple(x - y for x, y in zip(a, b, strict=True))


def scale(factor: Component, a: Vector) -> Vector:
    return tuple(factor * x for x in a)


def across(unit: Vector, a: Vector) -> Vector:
    """The part of `a` that is perpendicular to a unit vector."""
    return subtract(a, scale(dot(unit, a), unit))


def square(x: Component) -> Component:
    """|x|² of a real or complex array."""
    return np.real(x) ** 2 + np.imag(x) ** 2 if np.iscomplexobj(x) else x**2


def norm_squared(a: Vector) -> Component:
    return sum(square(x) for x in a)


def safe_sqrt(x: Component) -> Component:
    return xp.where(x == 0, 0.0, xp.sqrt(xp.where(x == 0, 1.0, x)))


def safe_inverse(x: Component) -> Component:
    """1/x, and 0 at 0."""
    return xp.where(x == 0, 0.0, 1 / xp.where(x == 0, 1.0, x))


def stack(a: Vector) -> Component:
    return xp.stack(xp.broadcast_arrays(*a))
