"""The light on a grid, summed over frequency along given directions."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hejax.farfield.light import AbstractLight
from hejax.farfield.threshold import share_above
from hejax.farfield.window import Window
from hejax.numerics.grid import Grid
from hejax.numerics.quadrature import even, gauss
from hejax.physics.waves import Nodes

from .cone import arc_in_plane, frame_about
from .light import Snapshots
from .nodal import FlatNodes, NodalLight, Spectra, interpolated

MOST_POINTS = 8e6
"""A finer lattice of a larger grid would take over 3 GB."""
_RAYS_AT_ONCE = 256
_MOST_ANGLES = 192

Measure = Callable[[AbstractLight], Array]


def _highest(result: Snapshots) -> np.ndarray:
    """The largest |k| along each axis at which there can be light. A stencil damps short waves."""
    return np.pi / np.array(result.domain.grid.spacing) / (1 + bool(result.simulation.scheme.halo))


def finest_angle(result: Snapshots, wavenumber: float | None = None) -> float:
    """That between two of the grid's waves, across its longest axis."""
    size = result.domain.grid.size
    return 2 * np.pi / ((wavenumber or _highest(result).max()) * sorted(size)[-2])


def _frequency_count(grid: Grid, highest: np.ndarray, carried: bool) -> int:
    """The box's shadow times the band along a ray is largest toward a corner in k."""
    periods = highest @ np.array(grid.size) / (2 * np.pi)
    return 4 * math.ceil((0.7 * periods * (1 + carried) + 6) / 4)


def toward(result: Snapshots, measure: Measure, directions: Array, of: str, band: Any) -> Array:
    """Photons per steradian along unit vectors (..., 3); in 2D, per radian."""
    spectra, grid, highest = Spectra(result, interpolated), result.domain.grid, _highest(result)
    getattr(spectra, "lasers" if of == "laser" else "signal")  # made once, outside the loop
    carrier = spectra.whole.lattice.carrier
    centre = jnp.zeros(grid.ndim) if carrier is None else carrier[: grid.ndim]
    count = _frequency_count(grid, highest, carrier is not None)
    places, weights = even(count) if band is None else gauss(math.ceil(1.6 * count))

    def some(rays: Array) -> Array:
        slopes = rays[:, : grid.ndim]
        slopes = jnp.where(jnp.abs(slopes) < 1e-30, 1e-30, slopes)
        ends = jnp.stack([(centre + side * highest)[None] / slopes for side in (-1, 1)])
        low = jnp.maximum(ends.min(axis=0).max(axis=1), 0)
        high = jnp.maximum(ends.max(axis=0).min(axis=1), low)
        if band is not None:
            low, high = (jnp.clip(edge, low, high) for edge in band)
        low, span = jax.lax.stop_gradient((low, high - low)) if band is None else (low, high - low)
        frequency = jnp.where(span > 0, low, 1.0)[None] + span[None] * places[:, None]
        cell = span[None] * weights[:, None] * frequency ** (grid.ndim - 1)
        kind = Nodes if grid.ndim == 3 else FlatNodes
        nodes = kind(frequency, tuple(x[None] for x in rays.T), cell / (2 * np.pi) ** grid.ndim)
        return measure(NodalLight(spectra, nodes)).sum(axis=0)

    flat = directions.reshape(-1, 3)
    padded = jnp.pad(flat, ((0, -len(flat) % _RAYS_AT_ONCE), (0, 0)), "edge")
    sums = jax.lax.map(jax.checkpoint(some), padded.reshape(-1, _RAYS_AT_ONCE, 3))
    return sums.ravel()[: len(flat)].reshape(directions.shape[:-1])


def by_direction(
    result: Snapshots, signal: Measure, background: Measure, window: Window, count: int
) -> tuple[Array, Array, Array, Callable[[Array, Array, float], Array]]:
    """See `AbstractResult.by_direction`. `count` angles lead from the axis to the rim."""
    if result.domain.grid.ndim == 2:
        rays, (middle, half), count = 1, arc_in_plane(window), 8 * count
        angle = middle + half * (2 * even(count)[0] - 1)
        directions = jnp.stack([jnp.cos(angle), jnp.sin(angle), 0 * angle], axis=-1)
        solid = jnp.full(count, 2 * half / count)
    else:
        count = min(count, _MOST_ANGLES)
        rays, (places, weights) = math.ceil(1.5 * count), gauss(count)
        theta, phi = window.half_angle * places[None], 2 * np.pi * even(rays)[0][:, None]
        sine = jnp.sin(theta)
        local = jnp.broadcast_arrays(jnp.cos(theta), sine * np.cos(phi), sine * np.sin(phi))
        directions = jnp.stack(local, axis=-1).reshape(-1, 3) @ frame_about(window.direction)
        solid = jnp.tile(sine[0] * window.half_angle * weights * 2 * np.pi / rays, rays)
    own = solid * toward(result, signal, directions, "signal", window.band)
    rival = solid * toward(result, background, directions, "laser", window.band)
    return own, own, rival, functools.partial(share_above, rays=rays)
