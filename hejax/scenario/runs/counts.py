"""The photon counts of a collision, with their errors, and in words."""

import math
from collections.abc import Callable
from typing import Any

from hejax.errors import HejaxError
from hejax.errors.estimate import Estimate
from hejax.observables import photons
from hejax.observables.birefringence import ellipticity
from hejax.physics.formatting import rounded_up
from hejax.solvers.emission.result import Scattered
from hejax.system.tables import Rows

Counts = dict[str, Estimate]

_COUNTS: dict[str, Callable[..., Any]] = {
    "signal_photons": photons.signal_photons,
    "laser_photons": photons.laser_photons,
    "discernible_photons": photons.discernible_photons,
    "flipped_photons": photons.flipped_photons,
}

_LOWEST_BOUND = 1e-3  # of the signal, or the tolerance if that is less


def _is_unresolved(count: Estimate) -> bool:
    return count.error > abs(count.value) / 2


def _estimate(result: Scattered, name: str) -> Estimate:
    """It does not warn, since its row says if it falls short of the tolerance."""
    value, error = map(float, _COUNTS[name](result.quietly(), error=True))
    if not math.isfinite(value + error):
        raise HejaxError(f"{name} is not finite. Check the pulses' exponents and units.")
    return Estimate(value, error)


def _discernible(result: Scattered, signal: Estimate) -> Estimate:
    """Where the lasers outshine nearly all of the signal, a bound is not worth refining."""
    name, enough = "discernible_photons", min(result.tolerance, _LOWEST_BOUND) * signal.value
    found = _estimate(result.within(enough), name)
    tolerance = max(result.tolerance, photons.THRESHOLD_TOLERANCE)
    has_stopped_early = tolerance * abs(found.value) < found.error <= enough
    return _estimate(result, name) if has_stopped_early and not _is_unresolved(found) else found


def take(result: Scattered, observe: tuple[str, ...]) -> Counts:
    """Every count, and the ellipticity if it is observed. That has no estimate of its error."""
    counts = {name: _estimate(result, name) for name in ("signal_photons", "laser_photons")}
    if not result.collision.has_beamline:  # whose counts are those in its focus
        counts["discernible_photons"] = _discernible(result, counts["signal_photons"])
    if not any(pulse.travels for pulse in result.pulses):  # there is no probe
        return counts
    counts["flipped_photons"] = _estimate(result, "flipped_photons")
    own = float(result.quadrature.photons_of(None)) or math.inf
    counts["flip_probability"] = Estimate(*(each / own for each in counts["flipped_photons"]))
    if "ellipticity" in observe:
        counts["ellipticity"] = Estimate(float(ellipticity(result)), math.nan)
    return counts


def flipped_from(probe: str) -> str:
    """What follows a count of flipped photons."""
    return f", polarised across {probe}"


def _row(name: str, count: Estimate, tolerance: float, probe: str) -> tuple[str, str]:
    value, error = count
    if name == "discernible_photons":
        tolerance = max(tolerance, photons.THRESHOLD_TOLERANCE)
    resolved = not _is_unresolved(count)
    text = str(count) if resolved else f"below {rounded_up(abs(value) + error)}"
    if not error > 0:
        text = f"{value:.6g}"
    if name == "flipped_photons":
        text += flipped_from(probe)
    if resolved and error > tolerance * abs(value):
        text += f" (short of the tolerance of {tolerance:g})"
    return name.replace("_", " "), text


def describe(counts: Counts, tolerance: float, probe: str = "pulse[0]") -> Rows:
    """A count that its error swamps is given as a bound."""
    return [_row(name, count, tolerance, probe) for name, count in counts.items()]
