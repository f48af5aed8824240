"""Warnings for numbers that make sense only in another unit than hejax's."""

from typing import Any

import numpy as np

from hejax.errors import warn
from hejax.numerics.tracing import is_traced

_COMPTON_WAVELENGTH = 2.426e-6
_NAMES = {"m": "metres", "s": "seconds", "s**2": "s²", "deg": "degrees"}


def _doubt(key: str, value: float, taken: str, unit: str) -> None:
    fix = f"If it is in {_NAMES.get(unit, unit)}, write {value:g} * hx.units.{unit}."
    warn(key, f"{value:g} is taken in {taken}. {fix}")


def doubt_angle(key: str, angle: Any, step: float = 0.01) -> None:
    """An angle of many radians is in degrees if it is round. An optimiser's angles are not."""
    size = np.nan if is_traced(angle) or np.ndim(angle) else float(angle)
    if 10 <= abs(size) <= 360 and abs(size / step - round(size / step)) < 1e-9:
        _doubt(key, size, "radians, which is more than a full turn", "deg")


def doubt_pulse(arguments: dict[str, Any]) -> None:
    """Warn of each known argument of a pulse that is far outside what light can be."""

    def size(key: str) -> float:
        value = arguments.get(key)
        return np.nan if value is None or is_traced(value) else float(np.asarray(value).min())

    wavelength, waist = size("wavelength"), np.fmin(size("waist"), size("spot"))
    if 0 < wavelength < 2.4e-5:
        _doubt("wavelength", wavelength, "µm, which is within ten Compton wavelengths", "m")
    if wavelength >= 10 and 10 * waist < wavelength < 1e4 * waist:
        taken = f"µm, which cannot be focused to a waist of {waist:g} µm"
        _doubt("wavelength", wavelength, taken, "nm")
    length = np.fmin(size("width"), size("duration"))
    # A GaussianPulse may be unipolar on purpose, but no pulse with an energy is.
    if np.isnan(waist) and "energy" in arguments and max(10, 3 * length) <= wavelength:
        _doubt("wavelength", wavelength, "µm, which is longer than the pulse", "nm")
    if 0 < size("power") < 1e3:
        _doubt("power", size("power"), "watts", "PW" if size("power") <= 20 else "TW")
    for key in ("waist", "spot", "width", "duration"):
        if 0 < size(key) < 1e-4:
            unit = "s" if key in ("width", "duration") and size(key) < 1e-8 else "m"
            _doubt(key, size(key), "µm, which is smaller than an atom", unit)
    if size("photon_energy") > 1e-9:
        _doubt("photon_energy", size("photon_energy"), "joules, which no photon has", "eV")
    if 1e-32 < abs(size("chirp")) < 1e-21:
        _doubt("chirp", size("chirp"), "µm², which has no effect", "s**2")
    doubt_angle("phase", size("phase"), 15)


def doubt_aberrations(coefficients: Any, wavenumber: Any) -> None:
    if not is_traced((coefficients, wavenumber)):
        size = float(np.abs(coefficients[1:]).max(initial=0))
        if size * wavenumber > 4 * np.pi:
            _doubt("aberrations", size, "µm, which is over two wavelengths", "nm")


def doubt_magnet(length: Any) -> None:
    if length is not None and not is_traced(length) and 0 < length < 50:
        _doubt("length", float(length), "µm, which no magnet is", "m")


def doubt_compton(key: str, wavenumber: float) -> None:
    if wavenumber > 2 * np.pi / (10 * _COMPTON_WAVELENGTH):
        cause = "it is within ten Compton wavelengths, where a local Lagrangian fails"
        warn(key, f"{cause}. Stay above 25 pm.")
