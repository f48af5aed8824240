"""Photons by direction and by frequency. `of` is "signal", "flipped" or "laser"."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._arguments import as_array, as_integer, is_traced, require_positive
from .._types import Component, Vector
from .._vectors import dot, safe_sqrt
from ..errors import InputError
from ..nodes import gauss
from ..pulses import AbstractWave
from ..seams import AbstractResult, as_result, compiled
from ..waves import AbstractLight, Refine
from .band import doubts_band
from .detector import Detector, seen, sum_seen, window_of

_SKY_BINS = 90
_ANGULAR_BINS = 48
_TILE = 16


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


def _on_sky(light: AbstractLight, photons: Component, bins: int, frame: Any = None) -> Array:
    x, y, z = light.direction if frame is None else (dot(light.direction, tuple(a)) for a in frame)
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


def _points_per_bin(result: AbstractResult, of: str, detector: Detector | None, size: Any) -> int:
    """Along each side, to sample bins of this size. 0 if they must be gathered from the waves."""
    window, finest = window_of(detector), result.finest_angle(of)
    cone = math.pi if window is None else window.half_angle
    if not finest or is_traced((cone, size)) or cone < math.pi or size > 1.5 * finest:
        return 0
    return 1 if size <= finest * (0.25 if of == "laser" else 0.6) else 2


def _in_bins(low: Component, high: Component, bins: int, points: int) -> Array:
    """Gauss nodes over (bin, node). Up to two have equal weights."""
    return low + (high - low) * (jnp.arange(bins)[:, None] + gauss(points)[0][None]) / bins


def _sampled(
    result: AbstractResult, of: str, probe: int | None, detector: Detector | None, rays: Vector
) -> Array:
    """Photons per steradian along directions over (bin, node, bin, node)."""

    def measure(light: AbstractLight) -> Array:
        return seen(light, light.select(of, probe), detector)

    directions = jnp.stack(jnp.broadcast_arrays(*rays), axis=-1)
    rows, columns = math.prod(directions.shape[:2]), math.prod(directions.shape[2:4])
    # In tiles, so that a solver can skip those that are dark.
    tiles = np.add.outer(np.arange(rows) // _TILE * columns, np.arange(columns) // _TILE)
    order = np.argsort(tiles, axis=None, kind="stable")
    values = result.toward(measure, directions.reshape(-1, 3)[order], of, window_of(detector))
    return values[np.argsort(order)].reshape(directions.shape[:-1])


def _gathered(
    result: AbstractResult,
    of: str,
    probe: int | None,
    detector: Detector | None,
    refine: Refine | None,
    gather: Callable[[AbstractLight, Component], Array],
    task: str = "map",
) -> Array:
    refine = result.default_refine(task, window_of(detector)) if refine is None else refine
    return sum_seen(result, of, probe, detector, refine, gather)


@doubts_band
def sky_map(
    result: AbstractResult,
    of: str = "signal",
    *,
    bins: int = _SKY_BINS,
    probe: int | None = None,
    detector: Detector | None = None,
    refine: Refine | None = None,
    frame: Any = None,
) -> Distribution:
    """Photons per steradian over the angles (theta, phi), in radians.

    It gives the bins' centres as `axes`, and the `density` and the solid angle `measure` of each.

    Args:
        result: What `scatter` or `simulate` returned.
        of: "signal" (the default), "flipped" or "laser".
        bins: The bins in theta. There are twice as many in phi. By default, 90.
        probe: For "flipped": the index of the probe. By default, the first beam.
        detector: Take only what passes it. By default, all.
        refine: As for `signal_photons`. It matters only if the light is narrower than a bin.
        frame: In 3D: three orthonormal rows that stand for x, y and z. By default, those.

    Example:
        ```python
        sky = hx.sky_map(result, bins=30)
        print((sky.density * sky.measure).sum())  # all the signal's photons
        ```
    """
    result, bins = as_result(result).bare(), as_integer("bins", bins, 1)
    if frame is not None:
        frame = as_array("frame", frame)
        is_turn = frame.shape == (3, 3) and (
            is_traced(frame) or np.allclose(frame @ frame.T, np.eye(3))
        )
        if not is_turn or result.ndim < 3:
            raise InputError("frame", "give three orthonormal rows, and only for a result in 3D.")
    points = _points_per_bin(result, of, detector, math.pi / bins)
    return _sky_map(result, of, bins, probe, detector, refine, points, frame)


@compiled
def _sky_map(
    result: AbstractResult,
    of: str,
    bins: int,
    probe: int | None,
    detector: Detector | None,
    refine: Refine | None,
    points: int,
    frame: Any,
) -> Distribution:
    solid_angle = -np.diff(np.cos(np.linspace(0, np.pi, bins + 1)))[:, None] * np.pi / bins
    if points and result.ndim == 2:
        phi = _in_bins(0, 2 * math.pi, 2 * bins, 2)[None, None]
        values = _sampled(result, of, probe, detector, (jnp.cos(phi), jnp.sin(phi), 0 * phi))
        rows = np.maximum(1 - np.abs(np.arange(bins) - (bins - 1) / 2), 0)  # at θ = π/2
        counts = rows[:, None] * values.mean(axis=(1, 3)) * math.pi / bins
    elif points:
        theta = _in_bins(0, math.pi, bins, 2)[:, :, None, None]
        phi = _in_bins(0, 2 * math.pi, 2 * bins, points)[None, None]
        rays = jnp.sin(theta) * jnp.cos(phi), jnp.sin(theta) * jnp.sin(phi), jnp.cos(theta)
        rays = rays if frame is None else tuple(dot(rays, tuple(axis)) for axis in frame.T)  # type: ignore[assignment]
        values = _sampled(result, of, probe, detector, rays) * jnp.sin(theta)
        counts = values.mean(axis=(1, 3)) * (math.pi / bins) ** 2
    else:
        gather = functools.partial(_on_sky, bins=bins, frame=frame)
        counts = _gathered(result, of, probe, detector, refine, gather)
    axes = _centres(0, math.pi, bins), _centres(0, 2 * math.pi, 2 * bins)
    return Distribution(axes, counts / solid_angle, jnp.asarray(solid_angle))


@doubts_band
def angular_map(
    result: AbstractResult,
    of: str = "flipped",
    *,
    half_angle: float | None = None,
    bins: int = _ANGULAR_BINS,
    probe: int | None = None,
    detector: Detector | None = None,
    refine: Refine | None = None,
) -> Distribution:
    """Photons per rad² close to a probe's axis, over the angles along and across its polarisation.

    The angles are direction cosines. It gives `axes`, `density` and `measure`, as `sky_map` does.

    Args:
        result: What `scatter` or `simulate` returned.
        of: "flipped" (the default), "signal" or "laser".
        half_angle: The map spans ± this many radians. By default, all that the result holds.
        bins: The bins along each side. By default, 48.
        probe: The index of the probe. By default the one carried as an envelope, or else the first
            beam.
        detector: A `Detector`. By default, all directions and colours.
        refine: As for `signal_photons`.

    Example:
        ```python
        spot = hx.angular_map(result, "signal", bins=16)
        print(spot.density.max())
        ```
    """
    require_positive("half_angle", half_angle)
    result, bins = as_result(result).bare(), as_integer("bins", bins, 1)
    span = _reach(result, probe) if half_angle is None else half_angle
    points = 2 * bool(result.ndim == 3 and _points_per_bin(result, of, detector, 2 * span / bins))
    return _angular_map(result, of, jnp.asarray(span, float), bins, probe, detector, refine, points)


@compiled
def _reach(result: AbstractResult, probe: int | None) -> Component:
    return result.angular_reach(result.probe(probe))


@compiled
def _angular_map(
    result: AbstractResult,
    of: str,
    span: Array,
    bins: int,
    probe: int | None,
    detector: Detector | None,
    refine: Refine | None,
    points: int,
) -> Distribution:
    pulse, area = result.probe(probe), jnp.full((1, 1), (2 * span / bins) ** 2)
    if points:
        places = _in_bins(-span, span, bins, points)
        u, v = places[:, :, None, None], places[None, None]
        inside = u**2 + v**2 < 1
        u, v = u * inside, v * inside
        cosine = jnp.sqrt(1 - u**2 - v**2)
        rays = tuple(cosine * a + u * b + v * c for a, b, c in zip(*pulse.frame, strict=True))
        density = (_sampled(result, of, probe, detector, rays) * inside / cosine).mean(axis=(1, 3))
    else:
        gather = functools.partial(_about_probe, probe=pulse, half_angle=span, bins=bins)
        density = _gathered(result, of, probe, detector, refine, gather) / area
    return Distribution((_centres(-span, span, bins),) * 2, density, area)


@doubts_band
def photon_spectrum(
    result: AbstractResult,
    of: str = "signal",
    *,
    band: tuple[float, float] | None = None,
    bins: int = 100,
    probe: int | None = None,
    detector: Detector | None = None,
    refine: Refine | None = None,
) -> Distribution:
    """Photons per unit of the angular frequency ω, which is in rad/µm.

    It gives `axes`, `density` and `measure`, as `sky_map` does.

    Args:
        result: What `scatter` or `simulate` returned.
        of: "signal" (the default), "flipped" or "laser".
        band: The lowest and the highest ω. Give one to resolve an x-ray line. By default, all that
            the result holds.
        bins: How many. By default, 100.
        probe: The index of the probe. By default the one carried as an envelope, or else the first
            beam.
        detector: A `Detector`. By default, all directions and colours.
        refine: As for `signal_photons`.

    Example:
        ```python
        colours = hx.photon_spectrum(run)
        print(2 * np.pi / colours.axes[0][colours.density.argmax()])  # in µm
        ```
    """
    bins = as_integer("bins", bins, 1)
    return _photon_spectrum(as_result(result).bare(), of, band, bins, probe, detector, refine)


@compiled
def _photon_spectrum(
    result: AbstractResult,
    of: str,
    band: tuple[float, float] | None,
    bins: int,
    probe: int | None,
    detector: Detector | None,
    refine: Refine | None,
) -> Distribution:
    low, high = band or result.band()

    def gather(light: AbstractLight, photons: Component) -> Array:
        frequency, photons = light.by_frequency(photons)
        return _deposit(photons, [(frequency - low) / (high - low)], [bins])

    width = jnp.full(1, (high - low) / bins)
    counts = _gathered(result, of, probe, detector, refine, gather, "spectrum")
    return Distribution((_centres(low, high, bins),), counts / width, width)
