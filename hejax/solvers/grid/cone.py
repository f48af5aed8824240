"""Nodes that end at a detector's edges, for the light on a grid."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hejax.farfield.window import Window
from hejax.numerics.grid import Grid
from hejax.numerics.quadrature import even, gauss
from hejax.numerics.vectors import safe_sqrt
from hejax.physics.waves import Nodes, fan, rectangle

from .nodal import FlatNodes

_MOST_WORK = 4e9
NARROW = 24.0
"""A cone is narrow if light gains less than this phase from its axis to its rim."""


def phases(grid: Grid, window: Window, centre: Any, xp: Any) -> tuple[Any, Any]:
    """Those that light in the box gains over the window's band, and from its axis to its rim."""
    low, high = frequencies_in(grid, window, centre, xp)
    axis, size = window.direction[: grid.ndim], np.array(grid.size)
    angle = xp.minimum(window.half_angle, math.pi / 2)
    # The light fills about two thirds of the box.
    along, aside = (xp.sqrt(size**2 @ part) * 2 / 3 for part in (axis**2, xp.abs(1 - axis**2)))
    rim = high * (xp.sin(angle) * aside + (1 - xp.cos(angle)) * along)
    return (high - low) * (along + xp.sin(angle) * aside), rim


def _counts(lengthwise: float, rim: float) -> tuple[int, ...]:
    return tuple(4 * math.ceil(n / 4) for n in (lengthwise / 4 + 6, rim / 4 + 3, rim / 1.5 + 4))


def cone_counts(
    grid: Grid, window: Window, centre: float, formula: bool = False
) -> tuple[int, ...] | None:
    """The nodes over (frequency, along a ray, rays) that resolve all that the box can hold.

    None if there would be too many: such a cone spans many of the grid's own waves. Light that
    has a `formula` needs no sum over the grid, and can have more.
    """
    lengthwise, rim = phases(grid, window, centre, np)
    counts = _counts(lengthwise, rim)
    waves = math.prod(counts) if grid.ndim == 3 else counts[0] * counts[2]
    cheap = 3 * waves * grid.points <= _MOST_WORK or rim <= NARROW or (formula and waves < 4e6)
    return counts if cheap and window.half_angle < math.pi / 2 else None


def narrow_counts(grid: Grid, carried: bool) -> tuple[int, ...]:
    """The same for any narrow cone."""
    return _counts(np.pi * (1 + carried) * float(np.linalg.norm(grid.shape)) * 2 / 3, NARROW)


def frequencies_in(grid: Grid, window: Window, centre: Any, xp: Any) -> tuple[Any, Any]:
    """The lowest and the highest |k| that the grid holds in a window, about a carrier's."""
    nyquist, axis = np.pi / np.array(grid.spacing), xp.abs(window.direction[: grid.ndim])
    steepest = xp.maximum(axis - window.half_angle, 1e-30)
    reach = xp.minimum((nyquist / steepest).min(), np.linalg.norm(nyquist))
    reach = xp.where(centre > 0, axis @ nyquist, reach)
    low, high = xp.maximum(centre - reach, 0), centre + reach
    return (low, high) if window.band is None else tuple(xp.clip(x, low, high) for x in window.band)


def frame_about(axis: Array) -> Array:
    first = jnp.cross(axis, jnp.eye(3)[jnp.argmin(jnp.abs(axis))])
    first /= jnp.linalg.norm(first)
    return jnp.stack([axis, first, jnp.cross(axis, first)])


def arc_in_plane(window: Window) -> tuple[Array, Array]:
    """The middle and the half-width of the angles at which a cone cuts the xy plane."""
    x, y, z = window.direction
    flat = jnp.sqrt(x**2 + y**2 + 1e-300)
    # cos(half_angle) = flat·cos(half-width), written so that a narrow cone loses no digits.
    excess = jnp.sin(window.half_angle / 2) ** 2 - z**2 / (2 + 2 * flat)
    half = 2 * jnp.arcsin(jnp.minimum(safe_sqrt(jnp.maximum(excess, 0) / flat), 1 - 1e-15))
    return jnp.arctan2(y, x + 1e-300), half


def cone_nodes(grid: Grid, window: Window, centre: Any, counts: tuple[int, ...]) -> Nodes:
    low, high = frequencies_in(grid, window, centre, jnp)
    places, weights = gauss(counts[0])
    frequency, step = low + (high - low) * places, (high - low) * weights
    if grid.ndim == 2:
        (middle, half), (places, weights) = arc_in_plane(window), gauss(counts[2])
        angle = (middle + half * (2 * places - 1))[None]
        cell = jnp.outer(step * frequency, 2 * half * weights) / (2 * np.pi) ** 2
        return FlatNodes(frequency[:, None], (jnp.cos(angle), jnp.sin(angle), 0 * angle), cell)
    inner, outer = 0.0 if window.inner is None else window.inner, window.half_angle
    if window.sides is None:
        turns = 2 * np.pi * even(counts[2])[0]
        sideways = np.stack([np.cos(turns), np.sin(turns)], axis=-1)
        turn, frame = np.full(counts[2], 2 * np.pi / counts[2]), frame_about(window.direction)
    else:
        sideways, outer, turn = rectangle(window.sides[1], gauss(math.ceil(counts[2] / 3) + 2))
        frame, outer = window.frame, outer[None]
    cell = jnp.outer(step, jnp.asarray(turn))
    inner, outer = (2 * jnp.sin(angle / 2) ** 2 + 0 * cell for angle in (inner, outer))
    return fan(frequency, frame[None], sideways[None], cell, inner, outer, gauss(counts[1]))
