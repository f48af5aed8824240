"""Photons by direction and by frequency. `of` is "signal", "flipped" or "laser"."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arguments import as_integer, require_positive
from .._types import Component
from .._vectors import dot, safe_sqrt
from ..pulses import AbstractWave
from ..seams import AbstractResult
from ..waves import AbstractLight, Refine
from .band import doubts_band
from .detector import Detector, sum_seen

_SKY_BINS = 90
_ANGULAR_BINS = 48


class Distribution(NamedTuple):
    """`density` at the bin centres `axes`; `(density * measure).sum()` counts the photons."""

    axes: tuple[Float[Array, "_"], ...]
    density: Float[Array, "*bins"]
    measure: Float[Array, "*#bins"]


def _deposit(
    photons: Component, fractions: Sequence[Component], bins: Sequence[int], periodic: int = -1
) -> Array:
    """Share each wave between the bins around it. Fractions run from 0 to 1 across each axis."""
    counts = jnp.zeros(tuple(bins))
    for corner in itertools.product((0, 1), repeat=len(bins)):
        weight, where = photons, []
        for axis, (fraction, count, side) in enumerate(zip(fractions, bins, corner, strict=True)):
            position = jnp.broadcast_to(fraction * count - 0.5, photons.shape)
            index = jnp.floor(position) + side
            weight = weight * (1 - jnp.abs(position - index)) * ((fraction >= 0) & (fraction <= 1))
            index = index % count if axis == periodic else jnp.clip(index, 0, count - 1)
            where.append(index.astype(int))
        counts = counts.at[tuple(where)].add(weight)
    return counts


def _centres(low: Component, high: Component, bins: int) -> Array:
    return low + (high - low) * (jnp.arange(bins) + 0.5) / bins


def _on_sky(light: AbstractLight, photons: Component, bins: int) -> Array:
    x, y, z = light.direction
    off_axis = safe_sqrt(x**2 + y**2)
    theta = jnp.arctan2(off_axis, jnp.where(light.frequency > 0, z, 1.0))
    phi = jnp.arctan2(y, jnp.where(off_axis > 0, x, 1.0))
    fractions = [theta / math.pi, phi / (2 * math.pi) % 1]
    counts = _deposit(photons, fractions, (bins, 2 * bins), periodic=1)
    # Toward the poles the cells narrow until few waves hit them, so share over an equal arc.
    gaps = jnp.abs(
        (jnp.arange(2 * bins)[:, None] - jnp.arange(2 * bins)[None] + bins) % (2 * bins) - bins
    )
    kernel = jnp.maximum(1 - gaps[None] * jnp.sin(_centres(0, math.pi, bins))[:, None, None], 0)
    return jnp.einsum("tp,tpq->tq", counts, kernel / kernel.sum(axis=2, keepdims=True))


def _about_probe(
    light: AbstractLight, photons: Component, probe: AbstractWave, half_angle: Component, bins: int
) -> Array:
    forward, *sideways = (dot(light.direction, tuple(axis)) for axis in probe.frame)
    fractions = [(1 + angle / half_angle) / 2 for angle in sideways]
    return _deposit(photons * (forward > 0), fractions, (bins, bins))


def by_direction(light: AbstractLight, photons: Component) -> Array:
    """Photons in the default bins of the map that suits the scheme."""
    if light.carried is None:
        return _on_sky(light, photons, _SKY_BINS)
    probe = light.probe(None)
    return _about_probe(light, photons, probe, light.result.angular_reach(probe), _ANGULAR_BINS)


@doubts_band
@eqx.filter_jit
def sky_map(
    result: AbstractResult,
    of: str = "signal",
    *,
    bins: int = _SKY_BINS,
    probe: int | None = None,
    detector: Detector | None = None,
    refine: Refine = 4,
) -> Distribution:
    """Photons per steradian over (theta, phi), in `bins` × 2·`bins` cells."""
    bins = as_integer("bins", bins, 1)

    gather = functools.partial(_on_sky, bins=bins)
    solid_angle = -np.diff(np.cos(np.linspace(0, np.pi, bins + 1)))[:, None] * np.pi / bins
    axes = _centres(0, math.pi, bins), _centres(0, 2 * math.pi, 2 * bins)
    density = sum_seen(result, of, probe, detector, refine, gather) / solid_angle
    return Distribution(axes, density, jnp.asarray(solid_angle))


@doubts_band
@eqx.filter_jit
def angular_map(
    result: AbstractResult,
    of: str = "flipped",
    *,
    half_angle: float | None = None,
    bins: int = _ANGULAR_BINS,
    probe: int | None = None,
    detector: Detector | None = None,
    refine: Refine = 4,
) -> Distribution:
    """Photons per rad² close to a probe's axis, over the angles along and across its polarisation.

    The angles are direction cosines, and span ±`half_angle`: by default, all that the grid holds.
    """
    require_positive("half_angle", half_angle)
    bins, pulse = as_integer("bins", bins, 1), result.probe(probe)
    span = result.angular_reach(pulse) if half_angle is None else half_angle
    gather = functools.partial(_about_probe, probe=pulse, half_angle=span, bins=bins)
    area = jnp.full((1, 1), (2 * span / bins) ** 2)
    counts = sum_seen(result, of, probe, detector, refine, gather)
    return Distribution((_centres(-span, span, bins),) * 2, counts / area, area)


@doubts_band
@eqx.filter_jit
def photon_spectrum(
    result: AbstractResult,
    of: str = "signal",
    *,
    band: tuple[float, float] | None = None,
    bins: int = 100,
    probe: int | None = None,
    detector: Detector | None = None,
    refine: Refine = 4,
) -> Distribution:
    """Photons per unit of ω in rad/µm, over a `band` of ω: by default, all that the grid holds."""
    bins, (low, high) = as_integer("bins", bins, 1), band or result.band()

    def gather(light: AbstractLight, photons: Component) -> Array:
        return _deposit(photons, [(light.frequency - low) / (high - low)], [bins])

    width = jnp.full(1, (high - low) / bins)
    counts = sum_seen(result, of, probe, detector, refine, gather)
    return Distribution((_centres(low, high, bins),), counts / width, width)
