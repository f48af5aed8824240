"""The bins of a map or a spectrum: sharing waves among them, and the part that a detector sees."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hejax.numerics.quadrature import gauss
from hejax.numerics.tracing import needs_jax, xp
from hejax.numerics.types import Component, Vector
from hejax.numerics.vectors import dot, safe_sqrt
from hejax.physics.pulses import AbstractWave

from .light import AbstractLight
from .window import Window

SKY_BINS = 90
ANGULAR_BINS = 48
_EDGE_POINTS = 500_000  # shared among the bins that an edge may cross
_IN_A_BIN = 600, 100_000  # the fewest of them, which find a bin's share to about 0.3%; and the most
_GOLDEN = (5**0.5 - 1) / 2


class Axis(NamedTuple):
    """Equal bins between two ends."""

    low: Any
    high: Any
    bins: int

    @property
    def step(self) -> Any:
        return (self.high - self.low) / self.bins

    @property
    def centres(self) -> Any:
        return self.nodes(1)[:, 0]

    def nodes(self, points: int) -> Any:
        """Gauss nodes over (bin, node)."""
        return self.low + self.step * (np.arange(self.bins)[:, None] + gauss(points)[0][None])


class Chart(NamedTuple):
    """A map's two axes. At their coordinates, `rays` gives the directions and dΩ per unit area."""

    rows: Axis
    columns: Axis
    rays: Callable[[Any, Any], tuple[Vector, Component]]
    is_sky: bool = False

    def nodes(self, points: tuple[int, int]) -> tuple[Vector, Component]:
        """Over (row, node, column, node)."""
        first, second = self.rows.nodes(points[0]), self.columns.nodes(points[1])
        return self.rays(first[:, :, None, None], second[None, None])


def deposit(
    photons: Component,
    fractions: Sequence[Component],
    bins: Sequence[int],
    periodic: int = -1,
    blur: Sequence[float] = (1.0, 1.0),
    ends: Any = None,
) -> Array:
    """Share each wave between the bins around it, as if its sides were `blur` of a bin's.

    Fractions run from 0 to 1 across each axis. If the light stops at two fractions, its `ends`,
    what would be spread beyond them is folded back.
    """
    sides = []
    for axis, (fraction, count) in enumerate(zip(fractions, bins, strict=True)):
        position = xp.broadcast_to(fraction * count, photons.shape)
        border = xp.floor(position + 0.5)
        below = xp.clip(0.5 + (border - position) / blur[axis], 0, 1)
        if ends is not None:
            low, high = (end * count for end in ends)
            under = xp.clip(0.5 + (2 * low - border - position) / blur[axis], 0, 1)
            over = xp.clip(0.5 - (2 * high - border - position) / blur[axis], 0, 1)
            below = xp.where(border <= low, 0, xp.where(border >= high, 1, below - under + over))
        photons = photons * ((fraction >= 0) & (fraction <= 1))
        both = border - 1, border
        indices = (x % count if axis == periodic else xp.clip(x, 0, count - 1) for x in both)
        sides.append(list(zip((x.astype(int) for x in indices), (below, 1 - below), strict=True)))
    counts, size = 0.0, math.prod(bins)
    for corner in itertools.product(*sides):
        place, weight = 0, photons
        for (index, share), count in zip(corner, bins, strict=True):
            place, weight = place * count + index, weight * share
        counts = counts + _added(place, weight, size)
    return xp.reshape(counts, tuple(bins))


def _added(places: Any, weights: Any, size: int) -> Any:
    if not needs_jax((places, weights)):
        return np.bincount(places.ravel(), weights.ravel(), size)
    return jnp.zeros(size).at[places].add(weights)


def on_sky(
    light: AbstractLight,
    photons: Component,
    bins: int,
    frame: Any = None,
    blur: tuple[float, float] = (1.0, 1.0),
) -> Array:
    """The waves' photons in bins over (θ, φ), whose pole is the last row of `frame`."""
    x, y, z = light.direction if frame is None else (dot(light.direction, tuple(a)) for a in frame)
    off_axis = safe_sqrt(x**2 + y**2)
    theta = xp.arctan2(off_axis, xp.where(light.frequency > 0, z, 1.0))
    phi = xp.arctan2(y, xp.where(off_axis > 0, x, 1.0))
    fractions = [theta / math.pi, phi / (2 * math.pi) % 1]
    counts = deposit(photons, fractions, (bins, 2 * bins), periodic=1, blur=blur)
    # Toward the poles the cells narrow until few waves hit them, so share over an equal arc.
    gaps = abs((np.arange(2 * bins) + bins) % (2 * bins) - bins)
    kernel = np.maximum(1 - np.outer(np.sin(Axis(0, math.pi, bins).centres), gaps) / blur[1], 0)
    kernel /= kernel.sum(axis=1, keepdims=True)
    shifts = (np.arange(2 * bins)[:, None] - np.arange(2 * bins)[None]) % (2 * bins)
    if needs_jax([counts]):  # so that the program holds the short table, and not the expanded one
        kernel = jnp.asarray(kernel)  # type: ignore[assignment]
    return xp.einsum("tp,tpq->tq", counts, kernel[:, shifts])


def about_probe(
    light: AbstractLight,
    photons: Component,
    probe: AbstractWave,
    half_angle: Component,
    bins: int,
    blur: tuple[float, float] = (1.0, 1.0),
) -> Array:
    """The waves' photons in bins over the two direction cosines across a probe's axis."""
    forward, *sideways = (dot(light.direction, tuple(axis)) for axis in probe.frame)
    fractions = [(1 + angle / half_angle) / 2 for angle in sideways]
    return deposit(photons * (forward > 0), fractions, (bins, bins), blur=blur)


def by_direction(light: AbstractLight, photons: Component) -> Array:
    """Photons in the default bins of the map that suits the scheme."""
    if light.carried is None:
        return on_sky(light, photons, SKY_BINS)
    probe = light.probe(None)
    reach = light.result.quadrature.angular_reach(probe)
    return about_probe(light, photons, probe, reach, ANGULAR_BINS)


def has_edge(window: Window | None) -> bool:
    """Of known values: whether it leaves out some directions."""
    return window is not None and bool(window.half_angle < math.pi or window.inner)


def thinnest(window: Window) -> float:
    """Half the angle across its opening, where that is least."""
    if window.sides is not None:
        return float(min(window.sides[1]))
    return float((window.half_angle - window.inner) / 2 if window.inner else window.half_angle)


def _from_edge(window: Window, rays: Vector) -> np.ndarray:
    """At most the angle from each direction to the window's edge."""
    angle = np.arccos(np.clip(dot(rays, tuple(window.direction)), -1, 1))
    if window.sides is None:
        depths = [window.half_angle - angle] * bool(window.half_angle < math.pi)
        depths += [angle - window.inner] if window.inner else []
    else:
        depths = [dot(rays, tuple(normal)) for normal in window.normals()]
    return abs(np.min(depths, axis=0))


def weights(chart: Chart, points: tuple[int, int], window: Window | None) -> np.ndarray:
    """Of a chart's `nodes`, for the mean over each bin of the light within a known window.

    Light is smooth where the window is not. So in a bin that an edge crosses, the polynomial
    through the nodes is integrated over the part that lies inside.
    """
    whole = np.multiply.outer(gauss(points[0])[1], gauss(points[1])[1])[None, :, None]
    if window is None or not has_edge(window):
        return whole
    rows, columns, rays, _ = chart

    def at(first: Any, second: Any) -> Vector:
        return tuple(np.broadcast_arrays(*rays(first, second)[0], first, second)[:3])

    u, v = rows.centres[:, None], columns.centres[None]
    middles, sides = at(u, v), itertools.product((-0.5, 0.5), repeat=2)
    cosines = [dot(middles, at(u + a * rows.step, v + b * columns.step)) for a, b in sides]
    radius = np.arccos(np.clip(np.min(cosines, axis=0), -1, 1))
    found = whole * window.holds(middles)[:, None, :, None]
    row, column = np.nonzero(_from_edge(window, middles) <= radius)
    count = int(np.clip(_EDGE_POINTS // max(len(row), 1), *_IN_A_BIN))
    places = (np.arange(count) + 0.5) / count, (0.5 + _GOLDEN * np.arange(count)) % 1
    first = rows.low + rows.step * (row[:, None] + places[0])
    inside = window.holds(at(first, columns.low + columns.step * (column[:, None] + places[1])))
    a, b = (
        np.vander(x, n) @ np.linalg.inv(np.vander(gauss(n)[0], n))
        for x, n in zip(places, points, strict=True)
    )
    products = (a[:, :, None] * b[:, None]).reshape(count, -1)
    products *= whole.ravel() / products.sum(0)  # so that a bin with no edge has Gauss's weights
    found[row, :, column] = (inside @ products).reshape(-1, *points)
    return found
