"""Photons by direction and by frequency. `of` is "signal", "flipped" or "laser"."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from hejax.errors import InputError
from hejax.farfield.light import AbstractLight, Refine
from hejax.farfield.result import AbstractResult, as_result, compiled
from hejax.farfield.window import Window
from hejax.numerics.arguments import as_array, as_integer, require_positive
from hejax.numerics.tracing import is_traced, module_of, namespace
from hejax.numerics.types import Component, Vector
from hejax.numerics.vectors import dot, safe_sqrt
from hejax.physics.pulses import AbstractWave

from .band import doubts_band
from .bins import Axis, Chart, deposit, has_edge, thinnest, weights
from .detector import Detector, sum_seen, window_of

_SKY_BINS = 90
_ANGULAR_BINS = 48
_TILE = 16
_WIDEST_BIN = 1.5  # of the light's finest angle, for a bin that is sampled at a few nodes
_FINE_BIN = 0.35  # of that angle: its centre and its neighbours' give a bin's mean to 1e-3
_THINNEST = 1 / 8  # of a bin: a thinner opening is gathered from its own waves
_BLUR_AT_AN_EDGE = 1 / 8  # of a bin; a wave that is a whole bin wide takes 1/8 of one over an edge


class Distribution(NamedTuple):
    """`density` at the bin centres `axes`; `(density * measure).sum()` counts the photons."""

    axes: tuple[Float[Array, "_"], ...]
    density: Float[Array, "*bins"]
    measure: Float[Array, "*#bins"]


class _Way(NamedTuple):
    """A map is sampled at `points` along the sides of each bin, which have `weights`. With no
    points, it is gathered from waves that are `blur` of a bin wide."""

    points: tuple[int, int] | None = None
    weights: Any = None
    blur: tuple[float, float] = (1.0, 1.0)


def _on_device(found: Distribution) -> Distribution:
    """Every solver's maps are JAX's arrays."""
    return jax.tree.map(lambda x: x if isinstance(x, jax.Array) else jax.device_put(x), found)


def _on_sky(
    light: AbstractLight,
    photons: Component,
    bins: int,
    frame: Any = None,
    blur: tuple[float, float] = (1.0, 1.0),
) -> Array:
    x, y, z = light.direction if frame is None else (dot(light.direction, tuple(a)) for a in frame)
    xp, off_axis = module_of(x, y, z, photons), safe_sqrt(x**2 + y**2)
    theta = xp.arctan2(off_axis, xp.where(light.frequency > 0, z, 1.0))
    phi = xp.arctan2(y, xp.where(off_axis > 0, x, 1.0))
    fractions = [theta / math.pi, phi / (2 * math.pi) % 1]
    counts = deposit(photons, fractions, (bins, 2 * bins), periodic=1, blur=blur)
    # Toward the poles the cells narrow until few waves hit them, so share over an equal arc.
    gaps = abs((np.arange(2 * bins) + bins) % (2 * bins) - bins)
    kernel = np.maximum(1 - np.outer(np.sin(Axis(0, math.pi, bins).centres), gaps) / blur[1], 0)
    kernel = xp.asarray(kernel / kernel.sum(axis=1, keepdims=True))
    shifts = (xp.arange(2 * bins)[:, None] - xp.arange(2 * bins)[None]) % (2 * bins)
    return xp.einsum("tp,tpq->tq", counts, kernel[:, shifts])


def _about_probe(
    light: AbstractLight,
    photons: Component,
    probe: AbstractWave,
    half_angle: Component,
    bins: int,
    blur: tuple[float, float] = (1.0, 1.0),
) -> Array:
    forward, *sideways = (dot(light.direction, tuple(axis)) for axis in probe.frame)
    fractions = [(1 + angle / half_angle) / 2 for angle in sideways]
    return deposit(photons * (forward > 0), fractions, (bins, bins), blur=blur)


def by_direction(light: AbstractLight, photons: Component) -> Array:
    """Photons in the default bins of the map that suits the scheme."""
    if light.carried is None:
        return _on_sky(light, photons, _SKY_BINS)
    probe = light.probe(None)
    return _about_probe(light, photons, probe, light.result.angular_reach(probe), _ANGULAR_BINS)


def _sky(bins: int, frame: Any, ndim: int) -> Chart:
    """In 2D it has one row, which is the plane."""

    def rays(theta: Any, phi: Any) -> tuple[Vector, Component]:
        sine = np.sin(theta)
        own = sine * np.cos(phi), sine * np.sin(phi), np.cos(theta) * (ndim == 3)
        return own if frame is None else tuple(dot(own, tuple(axis)) for axis in frame.T), sine

    rows = Axis(0, math.pi, bins) if ndim == 3 else Axis(math.pi / 2, math.pi / 2, 1)
    return Chart(rows, Axis(0, 2 * math.pi, 2 * bins), rays, is_sky=True)


def _near_axis(span: Any, bins: int, frame: Any) -> Chart:
    def rays(u: Any, v: Any) -> tuple[Vector, Component]:
        inside = u**2 + v**2 < 1
        u, v = u * inside, v * inside
        cosine = (1 - u**2 - v**2) ** 0.5
        directions = (cosine * a + u * b + v * c for a, b, c in zip(*frame, strict=True))
        return tuple(directions), inside / cosine

    return Chart(Axis(-span, span, bins), Axis(-span, span, bins), rays)


def _blur(opening: Window, chart: Chart, frame: Any) -> tuple[float, float]:
    """A cone about the sky's pole has no edge in φ, and too few rays to tell each φ apart."""
    if chart.is_sky and opening.sides is None and not is_traced(frame):
        x, y, _ = opening.direction if frame is None else frame @ opening.direction
        if math.hypot(x, y) < _BLUR_AT_AN_EDGE * chart.columns.step:
            return _BLUR_AT_AN_EDGE, 1.0
    return _BLUR_AT_AN_EDGE, _BLUR_AT_AN_EDGE


def _way(
    result: AbstractResult, of: str, detector: Detector | None, chart: Chart, frame: Any
) -> _Way:
    """Bins are sampled if the light is smooth over them. `frame` is that of the chart."""
    window, finest, size = window_of(detector), result.finest_angle(of), chart.columns.step
    opening: Window | None = window and window._replace(band=None)
    if not finest or is_traced((opening, size)):
        return _Way()
    opening, is_smooth = jax.device_get(opening), size <= _WIDEST_BIN * finest
    points = 1 if size <= finest * (0.25 if of == "laser" else 0.6) else 2
    if opening is not None and has_edge(opening):
        if is_traced(frame) or not is_smooth or thinnest(opening) < _THINNEST * size:
            return _Way(blur=_blur(opening, chart, frame))
        points += 1
    if not is_smooth:
        return _Way()
    both = (max(points, 2), points) if result.ndim == 3 else (1, max(points, 2))
    if not chart.is_sky:
        both = (both[0], both[0])
    elif both == (2, 1) and of != "laser" and size <= _FINE_BIN * finest:
        both = (1, 1)
    return _Way(both, weights(chart, both, opening))


def _sampled(
    result: AbstractResult,
    of: str,
    probe: int | None,
    detector: Detector | None,
    chart: Chart,
    way: _Way,
) -> Array:
    """Photons per unit area of a chart, in each of its bins."""

    def measure(light: AbstractLight) -> Array:
        chosen = light.select(of, probe)
        return light.photons(chosen if detector is None else detector.polarize(light, chosen))

    assert way.points is not None
    rays, solid_angle = chart.nodes(way.points)
    xp = module_of(rays)
    directions = xp.stack(xp.broadcast_arrays(*rays), axis=-1)
    rows, columns = math.prod(directions.shape[:2]), math.prod(directions.shape[2:4])
    # In tiles, so that a solver can skip those that are dark.
    tiles = np.add.outer(np.arange(rows) // _TILE * columns, np.arange(columns) // _TILE)
    order = np.argsort(tiles, axis=None, kind="stable")
    if not result.is_compiled_with((detector, directions, way)):  # shapes are free to vary
        order = order[np.broadcast_to(way.weights != 0, directions.shape[:-1]).ravel()[order]]
    values = result.toward(measure, directions.reshape(-1, 3)[order], of, window_of(detector))
    places = np.full(rows * columns, len(order))
    places[order] = np.arange(len(order))
    values = module_of(values).append(values, 0.0)[places].reshape(directions.shape[:-1])
    means = (values * solid_angle * way.weights).sum(axis=(1, 3))
    return module_of(means).where(means < 0, 0.0, means)  # a polynomial may dip in steep wings


def _from_centres(values: Any) -> Any:
    """The means over the sky's bins, from the values times sin θ at their centres."""
    xp, half = module_of(values), values.shape[1] // 2
    beyond = -xp.roll(values, half, axis=1)  # over a pole
    rows = xp.concatenate([beyond[:1], values, beyond[-1:]])
    around = rows[:-2] + rows[2:] + xp.roll(values, 1, axis=1) + xp.roll(values, -1, axis=1)
    return xp.maximum(values + (around - 4 * values) / 24, 0)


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


def _for_light(result: AbstractResult, of: str, probe: int | None) -> AbstractResult:
    """Flipped photons are a probe's own."""
    return (as_result(result).following(probe) if of == "flipped" else as_result(result)).bare()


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
    result, bins = _for_light(result, of, probe), as_integer("bins", bins, 1)
    if frame is not None:
        frame = as_array("frame", frame)
        is_turn = frame.shape == (3, 3) and (
            is_traced(frame) or np.allclose(frame @ frame.T, np.eye(3))
        )
        if not is_turn or result.ndim < 3:
            raise InputError("frame", "give three orthonormal rows, and only for a result in 3D.")
    way = _way(result, of, detector, _sky(bins, frame, result.ndim), frame)
    return _on_device(_sky_map(result, of, bins, probe, detector, refine, way, frame))


@compiled
def _sky_map(
    result: AbstractResult,
    of: str,
    bins: int,
    probe: int | None,
    detector: Detector | None,
    refine: Refine | None,
    way: _Way,
    frame: Any,
) -> Distribution:
    solid_angle: Any = -np.diff(np.cos(np.linspace(0, np.pi, bins + 1)))[:, None] * np.pi / bins
    if way.points:
        chart = _sky(bins, frame, result.ndim)
        counts = _sampled(result, of, probe, detector, chart, way) * math.pi / bins
        counts = _from_centres(counts) if way.points == (1, 1) else counts
        in_plane = np.maximum(1 - np.abs(np.arange(bins) - (bins - 1) / 2), 0)  # at θ = π/2
        counts = counts * (in_plane[:, None] if result.ndim == 2 else math.pi / bins)
    else:
        gather = functools.partial(_on_sky, bins=bins, frame=frame, blur=way.blur)
        counts = _gathered(result, of, probe, detector, refine, gather)
    axes = Axis(0, math.pi, bins).centres, Axis(0, 2 * math.pi, 2 * bins).centres
    return Distribution(axes, counts / solid_angle, solid_angle)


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
    result, bins = as_result(result).following(probe).bare(), as_integer("bins", bins, 1)
    span = _reach(result, probe) if half_angle is None else half_angle
    span, frame = namespace(span).asarray(span, float), result.probe(probe).frame
    chart = _near_axis(span, bins, frame)
    way = _way(result, of, detector, chart, frame) if result.ndim == 3 else _Way()
    return _on_device(_angular_map(result, of, span, bins, probe, detector, refine, way))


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
    way: _Way,
) -> Distribution:
    pulse, area = result.probe(probe), (2 * span / bins) ** 2 * np.ones((1, 1))
    chart = _near_axis(span, bins, pulse.frame)
    if way.points:
        density = _sampled(result, of, probe, detector, chart, way)
    else:
        gather = functools.partial(
            _about_probe, probe=pulse, half_angle=span, bins=bins, blur=way.blur
        )
        density = _gathered(result, of, probe, detector, refine, gather) / area
    return Distribution((chart.rows.centres,) * 2, density, area)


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
    result = _for_light(result, of, probe)
    return _on_device(_photon_spectrum(result, of, band, bins, probe, detector, refine))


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
    (low, high), window = result.band() if band is None else band, window_of(detector)
    ends = None if window is None or window.band is None else (window.band - low) / (high - low)

    def gather(light: AbstractLight, photons: Component) -> Array:
        frequency, photons = light.by_frequency(photons)
        return deposit(photons, [(frequency - low) / (high - low)], [bins], ends=ends)

    axis = Axis(low, high, bins)
    counts = _gathered(result, of, probe, detector, refine, gather, "spectrum")
    return Distribution((axis.centres,), counts / axis.step, axis.step * np.ones(1))
