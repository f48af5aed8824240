"""Photon counts: N = ε₀E_cr² ∫ d³k/(2π)³ |Ê + iB̂|²/(2ħω), per µm in 2D and per µm² in 1D.

They count free photons once the pulses have parted. While pulses overlap, the signal also holds
bound fields that will not radiate.
"""

from typing import Any

from jaxtyping import Array, Float

from hejax.errors import InputError
from hejax.farfield.count import Count, Threshold
from hejax.farfield.light import Refine
from hejax.farfield.quadrature import DEFAULT_REFINE as DEFAULT_REFINE
from hejax.farfield.quadrature import compiled
from hejax.farfield.result import AbstractResult, as_result
from hejax.numerics.arguments import require_positive
from hejax.numerics.tracing import xp
from hejax.numerics.types import Scalar

from .band import checks_band
from .detector import Detector, photons_in, window_of

THRESHOLD_TOLERANCE = 0.01
"""A count behind a threshold is held to no less than this."""
CLEAR_OF_NOISE = 10
"""A count is trusted from this many times the photons that the grid may add or lose."""


def photon_count(
    of: str, probe: int | None, detector: Detector | None, refine: Refine | None
) -> Count:
    """Of the "signal", the "flipped" or the "laser" photons."""
    density = photons_in(detector, of, probe)
    return Count(
        f"{of}_photons", density, of, density.window, probe=probe, refine=refine, where=detector
    )


@checks_band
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
    return as_result(result).assess(photon_count("signal", None, detector, refine), error)


@checks_band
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
    return as_result(result).assess(photon_count("flipped", probe, detector, refine), error)


@checks_band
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
    return as_result(result).assess(photon_count("laser", None, detector, refine), error)


@checks_band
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
    return _density(as_result(result), of, probe, detector)


@compiled
def _density(
    result: AbstractResult, of: str, probe: int | None, detector: Detector | None
) -> Float[Array, "*shape"]:
    return photons_in(detector, of, probe)(result.light(of, window_of(detector)))


@checks_band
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
    result = as_result(result)
    refine = result.quadrature.default_refine["threshold"] if refine is None else refine
    count = discernible_count(refine, detector, purity, probe, smooth, resolve_frequency)
    return result.assess(count, error)


def discernible_count(
    refine: Refine,
    detector: Detector | None = None,
    purity: Scalar | None = None,
    probe: int | None = None,
    smooth: float = 0.0,
    resolve_frequency: bool = True,
) -> Count:
    """What `discernible_photons` asks of a result."""
    of, leak = ("signal", 1.0) if purity is None else ("flipped", xp.asarray(purity, float))
    threshold = Threshold(photons_in(detector, "laser"), leak, float(smooth), resolve_frequency)
    return photon_count(of, probe, detector, refine)._replace(
        name="discernible_photons", least=THRESHOLD_TOLERANCE, threshold=threshold
    )
