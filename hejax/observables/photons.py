"""Photon counts: N = ε₀E_cr² ∫ d³k/(2π)³ |Ê + iB̂|²/(2ħω), per µm in 2D and per µm² in 1D.

They count free photons once the pulses have parted. While pulses overlap, the signal also holds
bound fields that will not radiate.
"""

import functools
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from .._arguments import require_positive
from .._programs import Program
from .._types import Component, Scalar
from .._xla import quick_jit
from ..errors import InputError
from ..seams import DEFAULT_REFINE as DEFAULT_REFINE
from ..seams import AbstractResult, Count, as_result
from ..waves import AbstractLight, Refine, outshines
from .band import doubt_band, doubts_band
from .detector import Detector, seen, sum_seen, window_of
from .distributions import by_direction

THRESHOLD_TOLERANCE = 0.01
"""A count behind a threshold is held to no less than this."""
CLEAR_OF_NOISE = 10
"""A count is trusted from this many times the photons that the grid may add or lose."""


@quick_jit
def count_photons(
    result: AbstractResult,
    of: str,
    probe: int | None,
    detector: Detector | None,
    refine: Refine | None,
) -> Float[Array, ""]:
    return sum_seen(result, of, probe, detector, refine)


def _assessed(
    result: AbstractResult,
    of: str,
    probe: int | None,
    detector: Detector | None,
    refine: Refine | None,
    error: bool,
) -> Any:
    result = as_result(result)
    compute = functools.partial(count_photons, of=of, probe=probe, detector=detector, refine=refine)
    return result.assess(
        Count(f"{of}_photons", compute, of, window_of(detector), probe=probe), error
    )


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


@Program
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
    leak = None if purity is None else jnp.asarray(purity, float)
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
    )
    return as_result(result).assess(asked, error)


@quick_jit
def count_discernible(
    result: AbstractResult,
    detector: Detector | None,
    purity: Scalar | None,
    probe: int | None,
    smooth: float,
    resolve_frequency: bool,
    refine: Refine,
) -> Float[Array, ""]:
    of, window = "signal" if purity is None else "flipped", window_of(detector)

    def signal(light: AbstractLight) -> Component:
        return seen(light, light.select(of, probe), detector)

    def background(light: AbstractLight) -> Component:
        return (1.0 if purity is None else purity) * seen(light, light.laser, detector)

    def above(photons: Component, own: Component, rival: Component, brighter: Any) -> Array:
        return (photons * brighter(own, rival, smooth)).sum()

    def in_each_wave(light: AbstractLight) -> Array:
        own, rival = (
            light.brightness(each if detector is None else detector.polarize(light, each))
            for each in (light.select(of, probe), light.laser)
        )
        return above(
            signal(light), own, (1.0 if purity is None else purity) * rival, light.brighter
        )

    def in_bins(light: AbstractLight) -> list[Array]:
        return [by_direction(light, each(light)) for each in (signal, background)]

    if resolve_frequency:
        return result.integrate(in_each_wave, refine, "both", window)
    if compared := result.by_direction(signal, background, refine, window):
        return above(*compared)
    own, rival = result.integrate(in_bins, refine, "both", window)
    return above(own, own, rival, outshines)
