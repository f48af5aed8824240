"""Nodes that end at a detector's edges, for light that came from a box.

Light from a box of size L varies in k no faster than over 2π/L, so the size of the box says how
many nodes a detector needs. No value of the light is looked at.
"""

import math
from typing import Any

import numpy as np

from hejax.numerics.grid import Grid
from hejax.numerics.quadrature import even, gauss
from hejax.numerics.tracing import xp
from hejax.physics.waves import Nodes, polar_nodes, rectangle

from .lobes import frame_about
from .window import Window

_MOST_WORK = 4e9  # terms of the Fourier sums: nodes times points times components
_MOST_WAVES = 4e6  # for light that has a formula
_FILLED = 2 / 3  # the share of the box's size that the light fills
NARROW = 24.0
"""A cone is narrow if light gains less than this phase from its axis to its rim."""


def nyquist(grid: Grid) -> np.ndarray:
    """The largest |k| along each axis."""
    return np.pi / np.array(grid.spacing)


def _frequencies_in(grid: Grid, window: Window, carrier: Any) -> tuple[Any, Any]:
    """The lowest and the highest |k| that the grid holds in a window, about a carrier's."""
    highest, axis = nyquist(grid), abs(window.direction[: grid.ndim])
    steepest = xp.maximum(axis - window.half_angle, 1e-30)
    reach = xp.minimum((highest / steepest).min(), np.linalg.norm(highest))
    reach = xp.where(carrier > 0, axis @ highest, reach)
    low, high = xp.maximum(carrier - reach, 0), carrier + reach
    return (low, high) if window.band is None else tuple(xp.clip(x, low, high) for x in window.band)


def phases(grid: Grid, window: Window, carrier: Any) -> tuple[Any, Any]:
    """Those that light in the box gains over the window's band, and from its axis to its rim."""
    low, high = _frequencies_in(grid, window, carrier)
    axis, size = window.direction[: grid.ndim], np.array(grid.size)
    angle = xp.minimum(window.half_angle, math.pi / 2)
    along, aside = (xp.sqrt(size**2 @ part) * _FILLED for part in (axis**2, abs(1 - axis**2)))
    rim = high * (xp.sin(angle) * aside + (1 - xp.cos(angle)) * along)
    return (high - low) * (along + xp.sin(angle) * aside), rim


def _counts(lengthwise: float, rim: float) -> tuple[int, ...]:
    """Gauss's rule needs a node for about four radians. Rounding lets cones share a program."""
    return tuple(4 * math.ceil(n / 4) for n in (lengthwise / 4 + 6, rim / 4 + 3, rim / 1.5 + 4))


def cone_counts(
    grid: Grid, window: Window, carrier: float, has_formula: bool
) -> tuple[int, ...] | None:
    """The nodes over (frequency, along a ray, rays) that resolve all that the box can hold.

    None if there would be too many: such a cone spans many of the grid's own waves. Light that
    has a formula needs no sum over the grid, and can have more.
    """
    lengthwise, rim = phases(grid, window, carrier)
    counts = _counts(lengthwise, rim)
    waves = math.prod(counts) if grid.ndim == 3 else counts[0] * counts[2]
    is_cheap = 3 * waves * grid.points <= _MOST_WORK or (has_formula and waves < _MOST_WAVES)
    return counts if (is_cheap or rim <= NARROW) and window.half_angle < math.pi / 2 else None


def narrow_counts(grid: Grid, is_envelope: bool) -> tuple[int, ...]:
    """The same for any narrow cone."""
    return _counts(np.pi * (1 + is_envelope) * float(np.linalg.norm(grid.shape)) * _FILLED, NARROW)


def _frame(window: Window) -> Any:
    axis = window.direction
    return frame_about(axis, xp.take(np.eye(3), xp.argmin(abs(axis)), axis=0))


def cone_nodes(grid: Grid, window: Window, carrier: Any, counts: tuple[int, ...]) -> Nodes:
    low, high = _frequencies_in(grid, window, carrier)
    places, weights = gauss(counts[0])
    frequency, step = low + (high - low) * places, (high - low) * weights
    if grid.ndim == 2:
        (middle, half), (places, weights) = window.arc_in_plane(), gauss(counts[2])
        angle = (middle + half * (2 * places - 1))[None]
        cell = xp.outer(step * frequency, 2 * half * weights) / (2 * np.pi) ** 2
        return Nodes(frequency[:, None], (xp.cos(angle), xp.sin(angle), 0 * angle), cell)
    inner, outer = 0.0 if window.inner is None else window.inner, window.half_angle
    if window.sides is None:
        turns = 2 * np.pi * even(counts[2])[0]
        sideways = np.stack([np.cos(turns), np.sin(turns)], axis=-1)
        turn, frame = np.full(counts[2], 2 * np.pi / counts[2]), _frame(window)
    else:
        sideways, outer, turn = rectangle(window.sides[1], gauss(math.ceil(counts[2] / 3) + 2))
        frame, outer = window.frame, outer[None]
    cell = xp.outer(step, turn)
    inner, outer = (2 * xp.sin(angle / 2) ** 2 + 0 * cell for angle in (inner, outer))
    return polar_nodes(frequency, frame[None], sideways[None], cell, inner, outer, gauss(counts[1]))


def cone_directions(window: Window, count: int, ndim: int) -> tuple[Any, Any, int]:
    """Directions over a cone, with `count` along each ray from its axis to its rim.

    With them come their solid angles, and the number of rays. A plane has one ray, across the cone.
    """
    if ndim == 2:
        middle, half = window.arc_in_plane()
        angle = middle + half * (2 * even(count)[0] - 1)
        directions = xp.stack([xp.cos(angle), xp.sin(angle), 0 * angle], axis=-1)
        return directions, np.ones(count) * 2 * half / count, 1
    rays, (places, weights) = math.ceil(1.5 * count), gauss(count)
    theta, phi = window.half_angle * places[None], 2 * np.pi * even(rays)[0][:, None]
    sine = xp.sin(theta)
    local = xp.broadcast_arrays(xp.cos(theta), sine * np.cos(phi), sine * np.sin(phi))
    solid = xp.tile(sine[0] * window.half_angle * weights * 2 * np.pi / rays, rays)
    return xp.stack(local, axis=-1).reshape(-1, 3) @ _frame(window), solid, rays
