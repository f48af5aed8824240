"""Photons by direction and by frequency. `of` is "signal", "flipped" or "laser"."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from hejax.errors import InputError
from hejax.farfield.bins import (
    ANGULAR_BINS,
    SKY_BINS,
    Axis,
    Chart,
    about_probe,
    deposit,
    has_edge,
    on_sky,
    thinnest,
    weights,
)
from hejax.farfield.bins import by_direction as by_direction
from hejax.farfield.count import Photons
from hejax.farfield.light import AbstractLight, Refine
from hejax.farfield.quadrature import compiled
from hejax.farfield.result import AbstractResult, as_result
from hejax.farfield.window import Window
from hejax.numerics.arguments import as_array, as_integer, require_positive
from hejax.numerics.tracing import is_traced, xp
from hejax.numerics.types import Component, Vector
from hejax.numerics.vectors import dot

from .band import checks_band
from .detector import Detector, photons_in, window_of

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


class _Sampling(NamedTuple):
    """How a map's bins are filled.

    Light that is smooth over a bin is sampled at `points` Gauss nodes along each side, which have
    `weights`. For narrower light there are no points: the quadrature's own waves are gathered into
    the bins, each as if it were `blur` of a bin wide.
    """

    points: tuple[int, int] | None = None
    weights: Any = None
    blur: tuple[float, float] = (1.0, 1.0)


def _on_device(found: Distribution) -> Distribution:
    """Every solver's maps are JAX's arrays."""
    return jax.tree.map(lambda x: x if isinstance(x, jax.Array) else jax.device_put(x), found)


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


def _sampling(
    result: AbstractResult, of: str, detector: Detector | None, chart: Chart, frame: Any
) -> _Sampling:
    """Bins are sampled if the light is smooth over them. `frame` is that of the chart."""
    window, finest, size = (
        window_of(detector),
        result.quadrature.finest_angle(of),
        chart.columns.step,
    )
    opening: Window | None = window and window._replace(band=None)
    if not finest or is_traced((opening, size)):
        return _Sampling()
    opening, is_smooth = jax.device_get(opening), size <= _WIDEST_BIN * finest
    points = 1 if size <= finest * (0.25 if of == "laser" else 0.6) else 2
    if opening is not None and has_edge(opening):
        if is_traced(frame) or not is_smooth or thinnest(opening) < _THINNEST * size:
            return _Sampling(blur=_blur(opening, chart, frame))
        points += 1
    if not is_smooth:
        return _Sampling()
    both = (max(points, 2), points) if result.ndim == 3 else (1, max(points, 2))
    if not chart.is_sky:
        both = (both[0], both[0])
    elif both == (2, 1) and of != "laser" and size <= _FINE_BIN * finest:
        both = (1, 1)
    return _Sampling(both, weights(chart, both, opening))


def _sampled(
    result: AbstractResult,
    of: str,
    probe: int | None,
    detector: Detector | None,
    chart: Chart,
    sampling: _Sampling,
) -> Array:
    """Photons per unit area of a chart, in each of its bins."""
    measure = Photons(photons_in(detector, of, probe).amplitudes)  # the opening is in the weights
    assert sampling.points is not None
    rays, solid_angle = chart.nodes(sampling.points)
    directions = xp.stack(xp.broadcast_arrays(*rays), axis=-1)
    rows, columns = math.prod(directions.shape[:2]), math.prod(directions.shape[2:4])
    # In tiles, so that a solver can skip those that are dark.
    tiles = np.add.outer(np.arange(rows) // _TILE * columns, np.arange(columns) // _TILE)
    order = np.argsort(tiles, axis=None, kind="stable")
    if not result.quadrature.is_compiled_with(
        (detector, directions, sampling)
    ):  # shapes are free to vary
        order = order[np.broadcast_to(sampling.weights != 0, directions.shape[:-1]).ravel()[order]]
    values = result.quadrature.toward(
        measure, directions.reshape(-1, 3)[order], of, window_of(detector)
    )
    places = np.full(rows * columns, len(order))
    places[order] = np.arange(len(order))
    values = xp.append(values, 0.0)[places].reshape(directions.shape[:-1])
    means = (values * solid_angle * sampling.weights).sum(axis=(1, 3))
    return xp.where(means < 0, 0.0, means)  # a polynomial may dip in steep wings


def _from_centres(values: Any) -> Any:
    """The means over the sky's bins, from the values times sin θ at their centres."""
    half = values.shape[1] // 2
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
    """The photons in a detector, which `gather` shares among bins from the quadrature's waves."""
    photons = photons_in(detector, of, probe)
    refine = result.quadrature.default_refine[task] if refine is None else refine
    return result.integrate(lambda light: gather(light, photons(light)), refine, of, photons.window)


def _for_light(result: AbstractResult, of: str, probe: int | None) -> AbstractResult:
    """Flipped photons are a probe's own, and may be faint beside the other pulses' signal."""
    result = as_result(result)
    return result.quadrature.following(probe) if of == "flipped" else result


@checks_band
def sky_map(
    result: AbstractResult,
    of: str = "signal",
    *,
    bins: int = SKY_BINS,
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
    sampling = _sampling(result, of, detector, _sky(bins, frame, result.ndim), frame)
    return _on_device(_sky_map(result, of, bins, probe, detector, refine, sampling, frame))


@compiled
def _sky_map(
    result: AbstractResult,
    of: str,
    bins: int,
    probe: int | None,
    detector: Detector | None,
    refine: Refine | None,
    sampling: _Sampling,
    frame: Any,
) -> Distribution:
    solid_angle: Any = -np.diff(np.cos(np.linspace(0, np.pi, bins + 1)))[:, None] * np.pi / bins
    if sampling.points:
        chart = _sky(bins, frame, result.ndim)
        counts = _sampled(result, of, probe, detector, chart, sampling) * math.pi / bins
        counts = _from_centres(counts) if sampling.points == (1, 1) else counts
        in_plane = np.maximum(1 - np.abs(np.arange(bins) - (bins - 1) / 2), 0)  # at θ = π/2
        counts = counts * (in_plane[:, None] if result.ndim == 2 else math.pi / bins)
    else:
        gather = functools.partial(on_sky, bins=bins, frame=frame, blur=sampling.blur)
        counts = _gathered(result, of, probe, detector, refine, gather)
    axes = Axis(0, math.pi, bins).centres, Axis(0, 2 * math.pi, 2 * bins).centres
    return Distribution(axes, counts / solid_angle, solid_angle)


@checks_band
def angular_map(
    result: AbstractResult,
    of: str = "flipped",
    *,
    half_angle: float | None = None,
    bins: int = ANGULAR_BINS,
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
    result, bins = as_result(result).quadrature.following(probe), as_integer("bins", bins, 1)
    span = _reach(result, probe) if half_angle is None else half_angle
    span, frame = xp.asarray(span, float), result.probe(probe).frame
    chart = _near_axis(span, bins, frame)
    sampling = _sampling(result, of, detector, chart, frame) if result.ndim == 3 else _Sampling()
    return _on_device(_angular_map(result, of, span, bins, probe, detector, refine, sampling))


@compiled
def _reach(result: AbstractResult, probe: int | None) -> Component:
    return result.quadrature.angular_reach(result.probe(probe))


@compiled
def _angular_map(
    result: AbstractResult,
    of: str,
    span: Array,
    bins: int,
    probe: int | None,
    detector: Detector | None,
    refine: Refine | None,
    sampling: _Sampling,
) -> Distribution:
    pulse, area = result.probe(probe), (2 * span / bins) ** 2 * np.ones((1, 1))
    chart = _near_axis(span, bins, pulse.frame)
    if sampling.points:
        density = _sampled(result, of, probe, detector, chart, sampling)
    else:
        gather = functools.partial(
            about_probe, probe=pulse, half_angle=span, bins=bins, blur=sampling.blur
        )
        density = _gathered(result, of, probe, detector, refine, gather) / area
    return Distribution((chart.rows.centres,) * 2, density, area)


@checks_band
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
    (low, high), window = result.quadrature.band() if band is None else band, window_of(detector)
    ends = None if window is None or window.band is None else (window.band - low) / (high - low)

    def gather(light: AbstractLight, photons: Component) -> Array:
        frequency, photons = light.by_frequency(photons)
        return deposit(photons, [(frequency - low) / (high - low)], [bins], ends=ends)

    axis = Axis(low, high, bins)
    counts = _gathered(result, of, probe, detector, refine, gather, "spectrum")
    return Distribution((axis.centres,), counts / axis.step, axis.step * np.ones(1))
