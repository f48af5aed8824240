"""Photon counts: N = ε₀E_cr² ∫ d³k/(2π)³ |Ê + iB̂|²/(2ħω), per µm in 2D and per µm² in 1D.

They count free photons once the pulses have parted. While pulses overlap, the signal also holds
bound fields that will not radiate.
"""

import functools
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float

from hejax.errors import InputError
from hejax.farfield.light import AbstractLight, Refine, outshines
from hejax.farfield.result import DEFAULT_REFINE as DEFAULT_REFINE
from hejax.farfield.result import AbstractResult, Count, as_result, compiled
from hejax.numerics.arguments import require_positive
from hejax.numerics.tracing import namespace
from hejax.numerics.types import Component, Scalar

from .band import doubt_band, doubts_band
from .detector import Detector, seen, sum_seen, window_of
from .distributions import by_direction

THRESHOLD_TOLERANCE = 0.01
"""A count behind a threshold is held to no less than this."""
CLEAR_OF_NOISE = 10
"""A count is trusted from this many times the photons that the grid may add or lose."""


@compiled
def count_photons(
    result: AbstractResult,
    of: str,
    probe: int | None,
    detector: Detector | None,
    refine: Refine | None,
) -> Float[Array, ""]:
    return sum_seen(result, of, probe, detector, refine)


def _photons(
    light: AbstractLight, of: str, probe: int | None, detector: Detector | None
) -> Component:
    return seen(light, light.select(of, probe), detector)


def photon_count(
    of: str, probe: int | None, detector: Detector | None, refine: Refine | None
) -> Count:
    """Of the "signal", the "flipped" or the "laser" photons."""
    given: dict[str, Any] = {"of": of, "probe": probe, "detector": detector}
    return Count(
        f"{of}_photons",
        functools.partial(count_photons, refine=refine, **given),
        of,
        window_of(detector),
        probe=probe,
        density=eqx.Partial(_photons, **given),
        refine=refine,
        where=detector,
    )


def _assessed(
    result: AbstractResult,
    of: str,
    probe: int | None,
    detector: Detector | None,
    refine: Refine | None,
    error: bool,
) -> Any:
    return as_result(result).assess(photon_count(of, probe, detector, refine), error)


@doubts_band
def signal_photons(
    result: AbstractResult,
    detector: Detector | None = None,
    *,
    refine: Refine | None = None,
    error: bool = False,
) -> Any:
    """The photons that the vacuum scatters: per µm in 2D, and per µm² in 1D.

    Args:
        result: What `scatter` or `simulate` returned.
        detector: A `Detector`. By default, all directions and colours.
        refine: How many times more finely to sample the outgoing waves: one whole number, or one
            for each axis of a grid; for a collision, for frequency, angle and azimuth. By default,
            what suits the observable.
        error: Return an `Estimate` of the value and its error. By default, False.

    Example:
        ```python
        print(hx.signal_photons(result, error=True))
        ```
    """
    return _assessed(result, "signal", None, detector, refine, error)


@doubts_band
def flipped_photons(
    result: AbstractResult,
    probe: int | None = None,
    detector: Detector | None = None,
    *,
    refine: Refine | None = None,
    error: bool = False,
) -> Any:
    """The signal's photons that go with the probe, but are polarised across it.

    A wave goes with the probe if it heads into the same hemisphere, and its k is nearer to the
    probe's carrier than to any other pulse's.

    Args:
        result: What `scatter` or `simulate` returned.
        probe: The index of the probe. By default the one carried as an envelope, or else the first
            beam.
        detector: A `Detector`. By default, all directions and colours.
        refine: As for `signal_photons`.
        error: Return an `Estimate` of the value and its error. By default, False.

    Example:
        ```python
        assert hx.flipped_photons(run) < hx.signal_photons(run)
        ```
    """
    return _assessed(result, "flipped", probe, detector, refine, error)


@doubts_band
def laser_photons(
    result: AbstractResult,
    detector: Detector | None = None,
    *,
    refine: Refine | None = None,
    error: bool = False,
) -> Any:
    """The photons of the driving pulses; with `Envelope`, those of the probe.

    Args:
        result: What `scatter` or `simulate` returned.
        detector: A `Detector`. By default, all directions and colours.
        refine: As for `signal_photons`.
        error: Return an `Estimate` of the value and its error. By default, False.

    Example:
        ```python
        print(hx.laser_photons(run))
        ```
    """
    return _assessed(result, "laser", None, detector, refine, error)


@doubts_band
def photon_density(
    result: AbstractResult,
    of: str = "signal",
    *,
    probe: int | None = None,
    detector: Detector | None = None,
) -> Float[Array, "*shape"]:
    """The photons in each of the waves of `result.light(of)`.

    On a grid those are `grid.wavenumbers`. A collision's waves have their vectors in its `.k`.

    Args:
        result: What `scatter` or `simulate` returned.
        of: "signal" (the default), "flipped" or "laser".
        probe: The index of the probe. By default the one carried as an envelope, or else the first
            beam.
        detector: A `Detector`. By default, all directions and colours.

    Example:
        ```python
        assert np.isclose(hx.photon_density(run).sum(), hx.signal_photons(run))
        ```
    """
    return _density(as_result(result).bare(), of, probe, detector)


@compiled
def _density(
    result: AbstractResult, of: str, probe: int | None, detector: Detector | None
) -> Float[Array, "*shape"]:
    light = result.light(of, window_of(detector))
    return seen(light, light.select(of, probe), detector)


def discernible_photons(
    result: AbstractResult,
    detector: Detector | None = None,
    *,
    purity: Scalar | None = None,
    probe: int | None = None,
    smooth: float = 0.0,
    resolve_frequency: bool = True,
    refine: Refine | None = None,
    error: bool = False,
) -> Any:
    """The signal's photons at the directions and frequencies where they outnumber the lasers'.

    Args:
        result: What `scatter` or `simulate` returned.
        detector: A `Detector`. By default, all directions and colours.
        purity: Count the probe's flipped photons instead, behind a polarimeter that leaks this
            share of the lasers. By default there is none.
        probe: The index of the probe. By default the one carried as an envelope, or else the first
            beam.
        smooth: For gradients: replace the threshold by a logistic step of this width in
            ln(signal/background). 1 suits the lasers' steep edge, and 0.25 suits `purity`. By
            default, 0.
        resolve_frequency: False compares by direction alone. By default, True.
        refine: As for `signal_photons`.
        error: Return an `Estimate` of the value and its error. By default, False.

    Example:
        ```python
        print(hx.discernible_photons(result))
        ```
    """
    require_positive("purity", purity)
    if not smooth >= 0:
        raise InputError(
            "smooth", f"got {smooth}. Give 0 for a sharp threshold, or a width near 1."
        )
    doubt_band(result, detector)
    leak = None if purity is None else namespace(purity).asarray(purity, float)
    if refine is None:
        refine = as_result(result).default_refine("threshold", window_of(detector))
    arguments = (detector, leak, probe, float(smooth), resolve_frequency, refine)
    asked = Count(
        "discernible_photons",
        lambda each: count_discernible(each, *arguments),
        "signal" if purity is None else "flipped",
        window_of(detector),
        probe=probe,
        least=THRESHOLD_TOLERANCE,
        density=eqx.Partial(_discernible, *arguments[:-1]),
        refine=refine,
        compared="waves" if resolve_frequency else "directions",
        ceiling=photon_count("signal" if purity is None else "flipped", probe, detector, 1).density,
        where=detector,
    )
    return as_result(result).assess(asked, error)


def _rivals(detector: Detector | None, purity: Scalar | None, probe: int | None) -> tuple[Any, Any]:
    """The photons that each wave has of the signal, and of the background."""
    of, leak = ("signal", 1.0) if purity is None else ("flipped", purity)
    return (
        lambda light: _photons(light, of, probe, detector),
        lambda light: leak * _photons(light, "laser", None, detector),
    )


def _discernible(
    detector: Detector | None,
    purity: Scalar | None,
    probe: int | None,
    smooth: float,
    resolve_frequency: bool,
    light: Any,
) -> Component:
    of, leak = ("signal", 1.0) if purity is None else ("flipped", purity)
    signal, background = _rivals(detector, purity, probe)
    if resolve_frequency:
        own, rival = (
            light.brightness(each if detector is None else detector.polarize(light, each))
            for each in (light.select(of, probe), light.laser)
        )
        return signal(light) * light.brighter(own, leak * rival, smooth)
    own = light.over_colours(signal, "signal", window_of(detector))
    rival = light.over_colours(background, "laser", window_of(detector))
    return signal(light) * light.brighter(own, rival, smooth)


@compiled
def count_discernible(
    result: AbstractResult,
    detector: Detector | None,
    purity: Scalar | None,
    probe: int | None,
    smooth: float,
    resolve_frequency: bool,
    refine: Refine,
) -> Float[Array, ""]:
    window, (signal, background) = window_of(detector), _rivals(detector, purity, probe)

    def in_each_wave(light: AbstractLight) -> Array:
        return _discernible(detector, purity, probe, smooth, True, light).sum()

    def in_bins(light: AbstractLight) -> list[Array]:
        return [by_direction(light, each(light)) for each in (signal, background)]

    if resolve_frequency:
        return result.integrate(in_each_wave, refine, "both", window)
    if compared := result.by_direction(signal, background, refine, window):
        photons, own, rival, brighter = compared
        return (photons * brighter(own, rival, smooth)).sum()
    own, rival = result.integrate(in_bins, refine, "both", window)
    return (own * outshines(own, rival, smooth)).sum()
