"""Nodes over the part of a lobe that a detector sees. They end at its edges, and at a beam's.

At each frequency, rays leave from the lobe's middle or from the detector's, and carry Gauss nodes.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from hejax.numerics.quadrature import even, gauss
from hejax.numerics.tracing import is_traced, xp
from hejax.numerics.vectors import safe_sqrt
from hejax.physics.waves import Nodes, ellipse, rectangle

from .lobes import Lobe, angle_between, distance, frame_about
from .window import Window

_CORE = 72.0  # over the count: the standard deviations within which frequencies are evenly spaced
_IN_A_BAND = 1.5  # Gauss nodes for each even one, where a band may cut the light
_LOWER_COLOURS = 1.2  # widens an arc that serves all frequencies, since the lower ones spread more
_PIECES = 5  # into which two circles cut a ray
_FEWEST_RAYS = 8  # around an axis; fewer are pieces of an arc in a plane
_BANDS = (0.7, 0.85)  # of the reach: the two outermost belts, whose light tells what lies beyond
# The light beyond is a geometric series in the ratio of those two. That ratio is held within
# these limits, so that the series neither vanishes by chance nor diverges.
_FADING = (0.1, 0.75)


class Rule(NamedTuple):
    """The nodes over one lobe.

    Attributes:
        counts: The frequencies, the nodes along a ray, and the rays.
        reach: How far they go in frequency and in angle, in the lobe's standard deviations.
        same_rays: Whether all frequencies have the same directions.
    """

    counts: tuple[int, ...]
    reach: tuple[float, ...]
    same_rays: bool = False


class Rim(NamedTuple):
    """An axis, and two angles from it at which light jumps."""

    axis: Any
    angles: Any


class Patch(NamedTuple):
    """Nodes over (frequency, direction), whose directions are over (ray, node).

    `outwardness` is how far each lies toward the rule's reach, in frequency and in angle.
    """

    nodes: Nodes
    outwardness: Any


class _Rays(NamedTuple):
    """A `frame` over the frequencies; the rest is over (frequency, ray), in angles."""

    frame: Any
    sideways: Any
    turn: Any
    inner: Any
    outer: Any

    @staticmethod
    def filled(frame: Any, sideways: Any, *rest: Any) -> "_Rays":
        shape = (len(frame), sideways.shape[-2])
        rest = tuple(xp.broadcast_to(each, shape) for each in rest)
        return _Rays(frame, xp.broadcast_to(sideways, (*shape, 2)), *rest)

    def passing(self, axis: Any) -> tuple[Any, Any]:
        """The angle along each ray at which it is nearest to an axis, and the miss."""
        along, x, y = (self.frame @ axis).T[..., None]
        cos, sin = self.sideways[..., 0], self.sideways[..., 1]
        ahead, aside = x * cos + y * sin + 1e-150, y * cos - x * sin
        return xp.arctan2(ahead, along), xp.arctan2(abs(aside), xp.hypot(ahead, along))

    def crossing(self, axis: Any, angle: Any) -> tuple[Any, Any]:
        """Where each ray's great circle enters and leaves a cone."""
        middle, miss = self.passing(axis)
        squared = xp.sin((angle + miss) / 2) * xp.sin((angle - miss) / 2) / xp.cos(miss)
        half = 2 * xp.arcsin(safe_sqrt(xp.clip(squared, 0, 1 - 1e-15)))
        return middle - half, middle + half

    def clipped(self, normal: Any) -> "_Rays":
        """To the half of the sky about a unit vector."""
        middle, _ = self.passing(normal)
        middle = xp.where(middle < -math.pi / 2, middle + 2 * math.pi, middle)
        inner = xp.maximum(self.inner, middle - math.pi / 2)
        return self._replace(inner=inner, outer=xp.minimum(self.outer, middle + math.pi / 2))

    def split(self, rim: Rim) -> "_Rays":
        """Each into pieces that end where it crosses the rim."""
        ends = [self.inner, self.outer]
        for angle in rim.angles:
            for end in self.crossing(rim.axis, angle):
                ends.append(
                    xp.clip(xp.where(end < 0, end + 2 * math.pi, end), self.inner, self.outer)
                )
        order = xp.sort(xp.stack(ends, axis=-1), axis=-1)
        parts = (each.reshape(len(order), -1) for each in (order[..., :-1], order[..., 1:]))
        turn = self.turn * (self.outer > self.inner)
        return _Rays(
            self.frame, *(xp.repeat(x, _PIECES, axis=1) for x in (self.sideways, turn)), *parts
        )


def _where(condition: Any, a: Any, b: Any) -> Any:
    """For all frequencies, or for each."""
    if not is_traced(condition) and (np.all(condition) or not np.any(condition)):
        return a if np.all(condition) else b
    return jax.tree.map(
        lambda x, y: xp.where(xp.reshape(condition, (-1,) + (1,) * (x.ndim - 1)), x, y), a, b
    )


def angle_at(radius: Any) -> Any:
    """The angle at which a transverse wave vector ÷ |k| is reached; beyond 1, light goes back."""
    return xp.minimum(radius * (1 + radius**2 / 6), math.pi)


def frequencies(lobe: Lobe, band: Any, count: int, reach: Any, embedded: bool) -> tuple[Any, Any]:
    """With their weights. The more there are, the more they crowd in the lobe's middle."""
    middle = lobe.frequency
    half, core = reach * lobe.bandwidth, max(_CORE / count, 0.5) * lobe.bandwidth
    ends = xp.stack([xp.maximum(middle - half, 1e-3 * middle), middle + half])
    ends = ends if band is None else xp.clip(band, ends[0], ends[1])
    low, high = xp.arcsinh((ends - middle) / core)
    places, weights = (
        even(count, embedded) if band is None else gauss(math.ceil(_IN_A_BAND * count), embedded)
    )
    angles = low + (high - low) * places
    return middle + core * xp.sinh(angles), core * xp.cosh(angles) * (high - low) * weights


def _circle(turns: Any) -> Any:
    return xp.stack([xp.cos(turns), xp.sin(turns)], axis=-1)


def _about_window(centres: Any, radius: Any, window: Window, turns: Any) -> _Rays:
    """Rays from the detector's axis that point at the lobe, or go all round."""
    axis = xp.broadcast_to(window.direction, centres[:, 0].shape)
    gap = angle_between(axis, centres[:, 0])
    around = (gap <= radius) | (gap + radius >= math.pi)
    sine = xp.where(around, 0.0, xp.sin(radius) / xp.where(around, 1.0, xp.sin(gap)))
    half = xp.where(around, math.pi, xp.arcsin(xp.minimum(sine, 1 - 1e-12)))[:, None]
    steep = abs((axis * centres[:, 1]).sum(axis=-1, keepdims=True)) > 0.8
    across = xp.where(steep, centres[:, 2], centres[:, 1])
    frame = frame_about(axis, xp.where(around[:, None], across, centres[:, 0]))
    inner = xp.clip(gap - radius, 0 if window.inner is None else window.inner, window.half_angle)
    outer = xp.minimum(gap + radius, window.half_angle)
    sideways = _circle(half * (2 * turns - 1)[None])
    return _Rays.filled(frame, sideways, 2 * half / len(turns), inner[:, None], outer[:, None])


def _in_cone(own: _Rays, radius: Any, narrowest: Any, window: Window, turns: Any) -> _Rays:
    """A lobe's own rays follow its shape, but serve only if each crosses each edge just once."""
    hole = window.inner
    gap = angle_between(own.frame[:, 0], window.direction[None])
    is_whole = gap + radius < window.half_angle + (window.half_angle >= math.pi) * 2 * math.pi
    fits = is_whole | ((window.half_angle <= math.pi / 2) & (gap < 0.7 * window.half_angle))
    outer = xp.minimum(own.outer, own.crossing(window.direction, window.half_angle)[1])
    cut = own._replace(outer=xp.where(is_whole[:, None], own.outer, outer))
    if hole is not None:
        is_clear = gap - radius >= hole
        fits &= is_clear | ((hole <= math.pi / 2) & (gap < 0.7 * hole))
        inner = xp.maximum(own.inner, own.crossing(window.direction, hole)[1])
        cut = cut._replace(inner=xp.where(is_clear[:, None], own.inner, inner))
    fits &= window.half_angle > narrowest
    return _where(fits, cut, _about_window(own.frame, radius, window, turns))


def _nodes(frequency: Any, step: Any, rays: _Rays, count: int, embedded: bool) -> Nodes:
    places, weights = gauss(count, embedded)
    span = xp.maximum(rays.outer - rays.inner, 0)[..., None]
    angle = rays.inner[..., None] + span * places[None, None]
    cos, sin = xp.cos(angle), xp.sin(angle)
    cell = (step * frequency**2)[:, None, None] / (2 * math.pi) ** 3
    cell = cell * rays.turn[..., None] * span * weights[None, None] * abs(sin)
    aside = rays.sideways @ rays.frame[:, 1:]
    direction = (
        cos * rays.frame[:, 0, i, None, None] + sin * aside[..., i, None] for i in range(3)
    )
    flat = [each.reshape(len(cell), -1) for each in (*direction, cell)]
    return Nodes(frequency[:, None], tuple(flat[:3]), flat[3])


def along_ray(rule: Rule, is_split: bool) -> int:
    """The nodes in one piece of a ray."""
    return max(rule.counts[1] // 2, 4) if is_split else rule.counts[1]


def is_split(lobe: Lobe, window: Window | None, rim: Rim | None) -> bool:
    return rim is not None or (lobe.rim is not None and window is not None)


def patch(lobe: Lobe, window: Window | None, rule: Rule, embedded: bool, rim: Rim | None) -> Patch:
    """The `embedded` nodes lie between the first ones. A `rim` is that of other light nearby."""
    reach = xp.sqrt(np.square(rule.reach) + distance(lobe, window) ** 2)
    frequency, step = frequencies(lobe, window and window.band, rule.counts[0], reach[0], embedded)
    offsets = (frequency - lobe.frequency) / lobe.bandwidth
    tilt, spread = offsets[:, None] * lobe.spread[None, 1:, 0], lobe.spread[1:, 1:]
    # The same transverse wave vectors take a wider angle at a lower frequency.
    stretch = reach[1] * xp.clip(lobe.frequency / frequency, 0.7, 3)
    if rule.same_rays:
        tilt, stretch = 0 * tilt, 0 * stretch + 1.1 * reach[1]
        spread = xp.linalg.cholesky(lobe.spread[1:] @ lobe.spread[1:].T)
    centres = frame_about(lobe.frame[:1] + tilt @ lobe.frame[1:], lobe.frame[1:2])
    is_rectangle = window is not None and window.sides is not None
    count = 4 * math.ceil(rule.counts[2] / 2) if is_rectangle else rule.counts[2]
    turns = even(count, embedded)[0]
    widest, narrowest = lobe.angles(not rule.same_rays)
    if lobe.rim is None:
        sideways, length, turn = (each[None] for each in ellipse(spread, turns))
        rays = own = _Rays.filled(centres, sideways, turn, 0.0, angle_at(length * stretch[:, None]))
        radius = angle_at(widest * stretch)
    else:
        sideways, radius = _circle(2 * math.pi * turns)[None], lobe.rim[1] + 0 * stretch
        rays = own = _Rays.filled(centres, sideways, 2 * math.pi / count, *lobe.rim)
    cut = rim if lobe.rim is None or window is None else Rim(lobe.direction, lobe.rim)
    if window is not None and is_rectangle:
        sideways, outer, turn = rectangle(window.sides[1], gauss(count // 4, embedded))
        frames = xp.broadcast_to(window.frame, centres.shape)
        inside = _Rays.filled(frames, sideways[None], turn[None], 0.0, outer[None])
        clipped = functools.reduce(_Rays.clipped, window.normals(), own)
        rays = _where(window.half_angle > 1.5 * radius.min(), clipped, inside)
    elif window is not None and lobe.rim is None:
        rays = _in_cone(own, radius, narrowest, window, turns)
    elif (
        window is not None
    ):  # rays must leave from the smaller of the two, or they could pass it by
        is_wide, hole = window.half_angle > lobe.rim[1], 0 * window.half_angle
        edges = xp.stack([hole if window.inner is None else window.inner, window.half_angle])
        rays = _where(is_wide, own, _about_window(centres, radius, window, turns))
        cut = _where(is_wide, Rim(window.direction, edges), cut)
    rays = rays if cut is None else rays.split(cut)
    nodes = _nodes(frequency, step, rays, along_ray(rule, cut is not None), embedded)

    along, *aside = xp.moveaxis(centres @ xp.stack(nodes.direction, axis=1), 1, 0)
    x = aside[0] / spread[0, 0]
    y = (aside[1] - spread[1, 0] * x) / spread[1, 1]
    sine = xp.sqrt(aside[0] ** 2 + aside[1] ** 2 + 1e-300)
    limit = stretch[:, None] * sine / xp.sqrt(x**2 + y**2 + 1e-300)
    in_angle = xp.arctan2(sine, along) / (limit * (1 + limit**2 / 6)) * (lobe.rim is None)
    in_colour = xp.broadcast_to(abs(offsets)[:, None] / reach[0], along.shape)
    return Patch(nodes, xp.stack([in_colour, in_angle]))


def flat_patch(lobe: Lobe, window: Window | None, rule: Rule, embedded: bool, ndim: int) -> Patch:
    """On a line, a lobe has one direction. In a plane it has an arc, which is cut into pieces at
    its middle and at the edges of a cone."""
    reach = xp.sqrt(np.square(rule.reach) + distance(lobe, window) ** 2)
    frequency, step = frequencies(lobe, window and window.band, rule.counts[0], reach[0], embedded)
    if ndim == 1:
        direction, turn, in_angle = lobe.direction[:, None], np.ones(1), np.zeros(1)
    else:
        radius = angle_at(_LOWER_COLOURS * reach[1] * lobe.angles()[0])
        middle, ends = xp.arctan2(lobe.direction[1], lobe.direction[0]), [-radius, 0, radius]
        if window is not None:
            axis, half = window.arc_in_plane()
            edges = (axis - middle + side * half + math.pi for side in (-1, 1))
            ends += [xp.clip(edge % (2 * math.pi) - math.pi, -radius, radius) for edge in edges]
        order, (places, weights) = (
            xp.sort(xp.asarray(ends))[:, None],
            gauss(rule.counts[1], embedded),
        )
        spans = order[1:] - order[:-1]
        angle, turn = (order[:-1] + spans * places[None]).ravel(), (spans * weights[None]).ravel()
        direction = xp.stack([xp.cos(middle + angle), xp.sin(middle + angle), 0 * angle])
        in_angle = abs(angle) / radius * (radius < math.pi)
    nodes = _along(frequency, step, direction, ndim)
    in_colour = abs(frequency - lobe.frequency) / (lobe.bandwidth * reach[0])
    outwardness = xp.stack(xp.broadcast_arrays(in_colour[:, None], in_angle[None]))
    return Patch(nodes._replace(cell=nodes.cell * turn[None]), outwardness)


def _along(frequency: Any, step: Any, direction: Any, ndim: int) -> Nodes:
    """Each frequency along each of the directions (3, n), with cells per unit of angle."""
    shape = (len(frequency), direction.shape[1])
    cell = xp.broadcast_to((step * frequency ** (ndim - 1))[:, None] / (2 * math.pi) ** ndim, shape)
    return Nodes(frequency[:, None], tuple(xp.broadcast_to(x, shape) for x in direction), cell)


def along_directions(lobe: Lobe, directions: Any, band: Any, rule: Rule, ndim: int = 3) -> Nodes:
    """A lobe's frequencies along directions (n, 3). Cells are per steradian; in 2D, per radian."""
    return _along(
        *frequencies(lobe, band, rule.counts[0], rule.reach[0], False), directions.T, ndim
    )


@functools.cache
def _finest_waves(count: int, is_gauss: bool) -> np.ndarray:
    """At the nodes of a rule: the two fastest oscillations that it can tell apart."""
    if is_gauss:
        table = np.polynomial.legendre.legvander(2 * gauss(count)[0] - 1, count - 1)[:, -2:].T
        return table * math.sqrt(count)
    return np.exp(2j * np.pi * np.outer([count // 2, (count - 1) // 2], np.arange(count)) / count)


def roughness(photons: Any, rule: Rule, window: Window | None, split: bool) -> Any:
    """Along each of a rule's axes: the photons in the finest structure that it resolves."""
    nodes = along_ray(rule, split)
    nodes = min(nodes, photons.shape[1])  # a line has one direction
    photons = photons.reshape(len(photons), -1, _PIECES if split else 1, nodes)
    is_gauss = window is not None and window.band is not None, True, False
    sums = photons.sum((1, 2, 3)), photons.sum((0, 1, 2)), photons.sum((0, 2, 3))
    pairs = zip(sums, is_gauss, strict=True)
    found = xp.stack([abs(_finest_waves(len(each), kind) @ each).max() for each, kind in pairs])
    return found * np.array([True, nodes > 1, photons.shape[1] >= _FEWEST_RAYS])


def beyond_reach(photons: Any, outwardness: Any) -> Any:
    """In frequency and in angle: about the photons that lie further out than the nodes."""
    photons, (inner, outer) = abs(photons)[None], _BANDS
    before = (photons * ((outwardness > inner) & (outwardness <= outer))).sum((1, 2))
    last = (photons * ((outwardness > outer) & (outwardness <= 1.001))).sum((1, 2))
    ratio = xp.clip(last / (before + 1e-300), *_FADING)
    return last * ratio / (1 - ratio)
