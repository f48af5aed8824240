"""Photons by direction and by frequency. `of` is "signal", "flipped" or "laser"."""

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
from ..result import Result
from .band import doubts_band
from .detector import Detector, seen
from .light import Light, Refine, integrate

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


def _on_sky(light: Light, photons: Component, bins: int) -> Array:
    x, y, z = light.modes.direction
    off_axis = safe_sqrt(x**2 + y**2)
    theta = jnp.arctan2(off_axis, jnp.where(light.modes.frequency > 0, z, 1.0))
    phi = jnp.arctan2(y, jnp.where(off_axis > 0, x, 1.0))
    fractions = [theta / math.pi, phi / (2 * math.pi) % 1]
    counts = _deposit(photons, fractions, (bins, 2 * bins), periodic=1)
    # Toward the poles the cells narrow until few waves hit them, so share over an equal arc.
    gaps = jnp.abs(
        (jnp.arange(2 * bins)[:, None] - jnp.arange(2 * bins)[None] + bins) % (2 * bins) - bins
    )
    kernel = jnp.maximum(1 - gaps[None] * jnp.sin(_centres(0, math.pi, bins))[:, None, None], 0)
    return jnp.einsum("tp,tpq->tq", counts, kernel / kernel.sum(axis=2, keepdims=True))


def _reach(light: Light, probe: AbstractWave) -> Component:
    """The angle from the probe's axis that the grid holds in every transverse direction."""
    grid = light.result.grid
    nyquist = jnp.pi / jnp.asarray(grid.spacing)
    sideways = jnp.hypot(*(jnp.asarray(probe.frame)[1:, : grid.ndim] + 1e-30))
    return jnp.minimum((nyquist / sideways).min() / probe.wavenumber, 1.0)


def _about_probe(
    light: Light, photons: Component, probe: AbstractWave, half_angle: Component, bins: int
) -> Array:
    forward, *sideways = (dot(light.modes.direction, tuple(axis)) for axis in probe.frame)
    fractions = [(1 + angle / half_angle) / 2 for angle in sideways]
    return _deposit(photons * (forward > 0), fractions, (bins, bins))


def by_direction(light: Light, photons: Component) -> Array:
    """Photons in the default bins of the map that suits the scheme."""
    if light.carried is None:
        return _on_sky(light, photons, _SKY_BINS)
    probe = light.probe(None)
    return _about_probe(light, photons, probe, _reach(light, probe), _ANGULAR_BINS)


@doubts_band
@eqx.filter_jit
def sky_map(
    result: Result,
    of: str = "signal",
    *,
    bins: int = _SKY_BINS,
    probe: int | None = None,
    detector: Detector | None = None,
    refine: Refine = 4,
) -> Distribution:
    """Photons per steradian over (theta, phi), in `bins` × 2·`bins` cells."""
    bins = as_integer("bins", bins, 1)

    def measure(light: Light) -> Array:
        return _on_sky(light, seen(light, light.select(of, probe), detector), bins)

    solid_angle = -np.diff(np.cos(np.linspace(0, np.pi, bins + 1)))[:, None] * np.pi / bins
    axes = _centres(0, math.pi, bins), _centres(0, 2 * math.pi, 2 * bins)
    density = integrate(result, measure, refine) / solid_angle
    return Distribution(axes, density, jnp.asarray(solid_angle))


@doubts_band
@eqx.filter_jit
def angular_map(
    result: Result,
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
    bins, whole = as_integer("bins", bins, 1), Light(result)
    pulse = whole.probe(probe)
    span = _reach(whole, pulse) if half_angle is None else half_angle

    def measure(light: Light) -> Array:
        return _about_probe(
            light, seen(light, light.select(of, probe), detector), pulse, span, bins
        )

    area = jnp.full((1, 1), (2 * span / bins) ** 2)
    return Distribution(
        (_centres(-span, span, bins),) * 2, integrate(result, measure, refine) / area, area
    )


@doubts_band
@eqx.filter_jit
def photon_spectrum(
    result: Result,
    of: str = "signal",
    *,
    band: tuple[float, float] | None = None,
    bins: int = 100,
    probe: int | None = None,
    detector: Detector | None = None,
    refine: Refine = 4,
) -> Distribution:
    """Photons per unit of ω in rad/µm, over a `band` of ω: by default, all that the grid holds."""
    bins, carrier = as_integer("bins", bins, 1), Light(result).modes.carrier
    centre = 0.0 if carrier is None else jnp.linalg.norm(carrier)
    reach = np.linalg.norm(np.pi / np.array(result.grid.spacing))
    low, high = band or (jnp.maximum(centre - reach, 0), centre + reach)

    def measure(light: Light) -> Array:
        fraction = (light.modes.detuning + (centre - low)) / (high - low)
        return _deposit(seen(light, light.select(of, probe), detector), [fraction], [bins])

    width = jnp.full(1, (high - low) / bins)
    return Distribution(
        (_centres(low, high, bins),), integrate(result, measure, refine) / width, width
    )
