"""Warnings for numbers that make sense only in another unit than hejax's. Traced values are not
checked."""

from typing import Any

import numpy as np

from hejax.errors import Kind, warn
from hejax.numerics.tracing import is_traced, surely

_COMPTON_WAVELENGTH = 2.426e-6
_NAMES = {"m": "metres", "s": "seconds", "s**2": "s²", "deg": "degrees"}


def _warn(key: str, value: float, taken: str, unit: str) -> None:
    """Say how a value is `taken`, and how to write it in the `unit` that was probably meant."""
    advice = f"If it is in {_NAMES.get(unit, unit)}, write {value:g} * hx.units.{unit}."
    warn(key, f"{value:g} is taken in {taken}", advice, kind=Kind.WRONG_UNIT)


def warn_of_degrees(key: str, angle: Any, step: float = 0.01) -> None:
    """Warn of an angle of many radians that is a multiple of `step`. A person types round numbers
    of degrees, while an optimiser's angles are not round."""
    size = np.nan if is_traced(angle) or np.ndim(angle) else float(angle)
    if 10 <= abs(size) <= 360 and abs(size / step - round(size / step)) < 1e-9:
        _warn(key, size, "radians, which is more than a full turn", "deg")


def warn_of_pulse_units(arguments: dict[str, Any]) -> None:
    """Warn of each known argument of a pulse that is far outside what light can be."""

    def size(key: str) -> float:
        value = arguments.get(key)
        return np.nan if value is None or is_traced(value) else float(np.asarray(value).min())

    wavelength, waist = size("wavelength"), np.fmin(size("waist"), size("spot"))
    if 0 < wavelength < 2.4e-5:
        _warn("wavelength", wavelength, "µm, which is within ten Compton wavelengths", "m")
    if wavelength >= 10 and 10 * waist < wavelength < 1e4 * waist:
        taken = f"µm, which cannot be focused to a waist of {waist:g} µm"
        _warn("wavelength", wavelength, taken, "nm")
    length = np.fmin(size("width"), size("duration"))
    # A GaussianPulse may be unipolar on purpose, but no pulse with an energy is.
    if np.isnan(waist) and "energy" in arguments and max(10, 3 * length) <= wavelength:
        _warn("wavelength", wavelength, "µm, which is longer than the pulse", "nm")
    if 0 < size("power") < 1e3:
        _warn("power", size("power"), "watts", "PW" if size("power") <= 20 else "TW")
    for key in ("waist", "spot", "width", "duration"):
        if 0 < size(key) < 1e-4:
            unit = "s" if key in ("width", "duration") and size(key) < 1e-8 else "m"
            _warn(key, size(key), "µm, which is smaller than an atom", unit)
    if size("photon_energy") > 1e-9:
        _warn("photon_energy", size("photon_energy"), "joules, which no photon has", "eV")
    if 1e-32 < abs(size("chirp")) < 1e-21:
        _warn("chirp", size("chirp"), "µm², which has no effect", "s**2")
    warn_of_degrees("phase", size("phase"), 15)


def warn_of_aberration_units(coefficients: Any, wavenumber: Any) -> None:
    """Warn of Zernike coefficients of over two wavelengths, which were probably given in nm."""
    if not is_traced((coefficients, wavenumber)):
        size = float(np.abs(coefficients[1:]).max(initial=0))
        if size * wavenumber > 4 * np.pi:
            _warn("aberrations", size, "µm, which is over two wavelengths", "nm")


def warn_of_magnet_units(length: Any) -> None:
    """Warn of a magnet's length that was probably given in metres."""
    if length is not None and surely((length > 0) & (length < 50)):
        _warn("length", float(length), "µm, which no magnet is", "m")


def warn_near_compton(key: str, wavenumber: float) -> None:
    """Warn of a wavelength so short that the vacuum no longer responds locally."""
    if wavenumber > 2 * np.pi / (10 * _COMPTON_WAVELENGTH):
        cause = "it is within ten Compton wavelengths, where a local Lagrangian fails"
        warn(key, cause, "Stay above 25 pm.", kind=Kind.BEYOND_THE_MODEL)
