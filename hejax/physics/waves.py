"""Quadrature over plane waves, in polar coordinates about an axis.

A field is E = ∫d³k/(2π)³ a(k) exp(ik·x − i|k|t) + c.c. All here is NumPy for known values.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hejax.numerics.quadrature import Rule
from hejax.numerics.tracing import xp
from hejax.numerics.types import Component, Triple, Vector
from hejax.numerics.vectors import add, norm_squared, scale

from . import units


class Nodes(NamedTuple):
    """Waves over (..., frequency, direction), each with its `cell` d³k/(2π)³.

    Pulses take them in place of the `Modes` of a grid.
    """

    frequency: Component
    direction: Vector
    cell: Component

    @property
    def ndim(self) -> int:
        return 3

    @property
    def volume(self) -> float:
        return 1.0

    def place(self, array: Component) -> Component:
        return array

    @property
    def k(self) -> Vector:
        return scale(self.frequency, self.direction)

    def offset_from(self, wavevector: Triple) -> Vector:
        return add(self.k, tuple(-wavevector))

    def energies(self, amplitudes: Vector) -> Component:
        return 2 * units.energy_density * self.cell * norm_squared(amplitudes)

    def photons(self, amplitudes: Vector) -> Component:
        return self.energies(amplitudes) / (units.hbar_c * self.frequency)


def polar_nodes(
    frequency: Any, frame: Any, sideways: Any, cell: Any, inner: Any, outer: Any, rule: Rule
) -> Nodes:
    """Rays that leave an axis, with nodes along each in the versine 1 − cos θ.

    Over (..., frequency): `frequency`, and `frame`, whose rows are the axis and two unit vectors
    across it. Over (..., frequency, ray): the unit vectors `sideways` in those two, dω·dφ as
    `cell`, and the versines `inner` and `outer`.
    """
    places, weights = (each.reshape((1,) * cell.ndim + (-1,)) for each in rule)
    span = xp.maximum(outer - inner, 1e-30)[..., None]
    versine = inner[..., None] + span * places
    sine = xp.sqrt(xp.maximum(versine * (2 - versine), 1e-40))
    frequency = frequency[..., None, None]
    cell = cell[..., None] * span * weights * frequency**2 / (2 * math.pi) ** 3

    def component(axis: int) -> Any:
        along, first, second = (frame[..., row, axis, None] for row in range(3))
        ray = sideways[..., 0] * first + sideways[..., 1] * second
        return (1 - versine) * along[..., None] + sine * ray[..., None]

    flat = [each.reshape(*each.shape[:-2], -1) for each in (*map(component, range(3)), cell)]
    return Nodes(frequency[..., 0], tuple(flat[:3]), flat[3])


def ellipse(axes: Any, places: Any) -> tuple[Any, Any, Any]:
    """Rays to the rim of the unit disc's image under matrices (..., 2, 2), at even `places`.

    Over (..., ray): their unit vectors, their lengths, and the angle dφ that each stands for.
    """
    turns, count = 2 * np.pi * places, len(places)
    rim = xp.einsum("...ij,jr->...ri", axes, xp.stack([xp.cos(turns), xp.sin(turns)]))
    squared = (rim**2).sum(axis=-1)
    area = xp.abs(axes[..., 0, 0] * axes[..., 1, 1] - axes[..., 0, 1] * axes[..., 1, 0])
    length = xp.sqrt(squared)
    return rim / length[..., None], length, area[..., None] / squared * (2 * np.pi / count)


def rectangle(half_angles: Any, rule: Any) -> tuple[Any, Any, Any]:
    """Rays to the four sides of a rectangle on the sky, with a rule along each side.

    Over the rays: their unit vectors, the angles at which they end, and their dφ.
    """
    (a, b), along, weights = xp.tan(half_angles), 2 * rule[0] - 1, 2 * rule[1]
    x = xp.concatenate([a + 0 * along, -a * along, -a + 0 * along, a * along])
    y = xp.concatenate([b * along, b + 0 * along, -b * along, -b + 0 * along])
    length = xp.hypot(x, y)
    turn = a * b * xp.tile(weights, 4) / length**2
    return xp.stack([x, y], axis=-1) / length[:, None], xp.arctan(length), turn


def versine_of(sine_squared: Any) -> Any:
    """1 − cos θ up to a right angle, without cancellation."""
    sine_squared = xp.clip(sine_squared, 0, 1 - 1e-12)
    return sine_squared / (1 + xp.sqrt(1 - sine_squared))
