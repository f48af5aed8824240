"""Nodes for outgoing light: over a patch, in the part of it that a detector sees, or on rays."""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._vectors import safe_sqrt
from ..nodes import Nodes, ellipse, even, fan, gauss
from ..waves import Window
from .geometry import Patches


def _either(rule: Any, count: int, other: Array) -> Any:
    """One compiled program serves both rules."""
    return tuple(
        jnp.where(other, b, a) for a, b in zip(rule(count), rule(count, True), strict=True)
    )


def _unit(vectors: Array) -> Array:
    return vectors / jnp.sqrt((vectors**2).sum(axis=-1, keepdims=True) + 1e-300)


def _frame(axis: Array, hint: Array) -> Array:
    first = _unit(hint - axis * (axis * hint).sum(axis=-1, keepdims=True))
    return jnp.stack([axis, first, jnp.cross(axis, first)], axis=-2)


def _frequencies(patch: Patches, band: Any, count: int, other: Array) -> tuple[Array, Array]:
    """Over (term, frequency), with their weights. Here `spread` reaches to the patch's rim."""
    middle, half = patch.middle[:, :1], patch.spread[:, 0, :1]
    low = jnp.maximum(middle - half, 1e-3 * half)
    high = jnp.maximum(middle + half, 2 * low * (middle < half))
    if band is not None:
        low, high = (jnp.clip(edge, low, high) for edge in band)
    count, rule = (count, even) if band is None else (math.ceil(1.6 * count), gauss)
    places, weights = _either(rule, count, other)
    return low + (high - low) * places[None], (high - low) * weights[None]


def _centres(patch: Patches, frequency: Array) -> Array:
    """The frame about which the light of each frequency lies."""
    along = (frequency - patch.middle[:, :1]) / patch.spread[:, 0, :1]
    tilt = patch.middle[:, None, 1:] + along[..., None] * patch.spread[:, None, 1:, 0]
    axis = _unit(patch.frame[:, None, 0] + jnp.einsum("tfi,tij->tfj", tilt, patch.frame[:, 1:]))
    return _frame(axis, patch.frame[:, None, 1])


def _angle(radius: Array) -> Array:
    """The angle at which a transverse wave vector ÷ |k| is reached; beyond 1, light goes back."""
    return jnp.minimum(radius * (1 + radius**2 / 3), math.pi)


def _versine(angle: Array) -> Array:
    return 2 * jnp.sin(angle / 2) ** 2


def radius_of(patch: Patches) -> Array:
    """A smooth bound on the longer half-axis of each patch."""
    squared = jnp.einsum("tij,tkj->tik", patch.spread[:, 1:, 1:], patch.spread[:, 1:, 1:])
    size = jnp.trace(squared, axis1=1, axis2=2)
    fourth = jnp.linalg.matrix_power(squared / size[:, None, None], 4)
    return jnp.sqrt(size) * jnp.trace(fourth, axis1=1, axis2=2) ** 0.125


def _between(a: Array, b: Array) -> Array:
    return jnp.arctan2(safe_sqrt((jnp.cross(a, b) ** 2).sum(axis=-1)), (a * b).sum(axis=-1))


def over(
    patch: Patches, window: Window | None, own: Sequence[int], cone: Sequence[int], other: Array
) -> Nodes:
    """Over (term, frequency, direction). A window's edges are the ends of the rules."""
    counts = own if window is None else cone
    frequency, step = _frequencies(patch, window and window.band, counts[0], other)
    centres, rule = _centres(patch, frequency), _either(gauss, counts[1], other)
    turns = _either(even, counts[2], other)[0]
    # The same transverse wave vectors take a wider angle at a lower frequency.
    stretch = jnp.abs(patch.middle[:, :1]) / frequency
    stretch = jnp.clip(stretch, 0.5, 4)
    if window is None:
        sideways, length, turn = (x[:, None] for x in ellipse(patch.spread[:, 1:, 1:], turns))
        cell, outer = step[..., None] * turn, _versine(_angle(length * stretch[..., None]))
        return fan(frequency, centres, sideways, cell, 0 * cell, outer, rule)
    axis = jnp.broadcast_to(window.direction, centres[..., 0, :].shape)
    gap, radius = _between(axis, centres[..., 0, :]), _angle(radius_of(patch)[:, None] * stretch)
    around = (gap <= radius) | (gap + radius >= math.pi)
    sine = jnp.where(around, 0.0, jnp.sin(radius) / jnp.where(around, 1.0, jnp.sin(gap)))
    half = jnp.where(around, math.pi, jnp.arcsin(jnp.minimum(sine, 1 - 1e-12)))[..., None]
    # Rays about the detector's axis point at the patch, or go all round.
    steep = jnp.abs((axis * centres[..., 1, :]).sum(axis=-1, keepdims=True)) > 0.8
    across = jnp.where(steep, centres[..., 2, :], centres[..., 1, :])
    frame = _frame(axis, jnp.where(around[..., None], across, centres[..., 0, :]))
    azimuth = half * (2 * turns - 1)[None, None]
    inner = jnp.clip(gap - radius, 0, window.half_angle)
    outer = jnp.minimum(gap + radius, window.half_angle)
    cell = (step * (outer > inner))[..., None] * 2 * half / counts[2] + 0 * azimuth
    sideways = jnp.stack([jnp.cos(azimuth), jnp.sin(azimuth)], axis=-1)
    inner, outer = (_versine(edge)[..., None] + 0 * azimuth for edge in (inner, outer))
    return fan(frequency, frame, sideways, cell, inner, outer, rule)


def toward(patch: Patches, directions: Array, band: Any, count: int, other: Array) -> Nodes:
    """Each term's frequencies along directions (n, 3). Their cells are per steradian."""
    frequency, step = (x[..., None] for x in _frequencies(patch, band, count, other))
    shape = (*frequency.shape[:2], len(directions))
    cell = jnp.broadcast_to(step * frequency**2 / (2 * math.pi) ** 3, shape)
    return Nodes(frequency, tuple(jnp.broadcast_to(x, shape) for x in directions.T), cell)


def at_one_frequency(patch: Patches) -> Patches:
    """Patches that hold the directions of all frequencies, at |k| = 2π: their cells are dΩ."""
    sideways = jnp.einsum("tij,tkj->tik", patch.spread[:, 1:], patch.spread[:, 1:])
    spread = jnp.pad(jnp.linalg.cholesky(sideways), ((0, 0), (1, 0), (1, 0)))
    spread = spread + np.diag([math.pi, 0, 0])[None]
    return patch._replace(middle=jnp.asarray(patch.middle).at[:, 0].set(2 * math.pi), spread=spread)


def exposure(patch: Patches, window: Window, depths: Any) -> Array:
    """For each term, about the share of its light beyond the rim that a window would take."""
    axis = _centres(patch, patch.middle[:, :1])[:, 0, 0]
    gap, radius = _between(axis, window.direction[None]), _angle(radius_of(at_one_frequency(patch)))
    narrow = jnp.abs(jnp.linalg.det(patch.spread[:, 1:, 1:])) / radius_of(patch)
    reaches = gap + window.half_angle > 0.8 * narrow
    outside = jnp.maximum((gap - window.half_angle) / radius, 1)
    size = jnp.minimum(4 * window.half_angle**2 / (narrow * radius), 1)
    if window.band is not None:
        low, high = ((edge - patch.middle[:, 0]) / patch.spread[:, 0, 0] for edge in window.band)
        reaches |= (low > 0) | (high < 0)
        outside = jnp.maximum(outside, jnp.maximum(low, -high))
        size *= jnp.minimum(2 * (high - low), 1)
    return reaches * size * jnp.exp(-(outside**2 - 1) * depths**2 / 2)
