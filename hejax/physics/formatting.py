"""Numbers and channels as a laboratory would write them."""

import math
import re
from collections.abc import Sequence
from typing import Any

from . import units


def angle(radians: Any) -> str:
    """In degrees, or in µrad if it is small."""
    size = abs(float(radians))
    if size < 1e-12 or size >= 0.005:
        return f"{math.degrees(radians) * (size >= 1e-12) + 0:.4g}°"
    return f"{radians / units.urad:.4g} µrad"


def colour(wavenumber: Any, digits: int = 4) -> str:
    """As a wavelength, or as a photon energy for x-rays."""
    wavelength = 2 * math.pi / float(wavenumber)
    if wavelength < 10 * units.nm:
        return f"{wavenumber * units.hbar_c / units.keV:.{digits}g} keV"
    if wavelength < 2:
        return f"{wavelength / units.nm:.{max(digits, 4)}g} nm"
    return f"{wavelength:.{digits}g} µm"


def rounded_up(bound: float) -> str:
    """An upper bound to two digits, so that it is still a bound."""
    step = 10.0 ** (math.floor(math.log10(bound + 1e-300)) - 1)
    return f"{math.ceil(bound / step) * step:.2g}"


def channel(name: str, labels: Sequence[str]) -> str:
    """A channel with its pulses' names: "0+1-1" becomes "probe + pump − pump".

    A pulse that has no name is "pulse 1", and if none has one the channel stays as it is. A name
    that holds a sign is put in brackets.
    """
    if not any(labels):
        return name

    def leg(match: re.Match[str]) -> str:
        index = int(match[2])
        label = (labels[index] if index < len(labels) else "") or f"pulse {index}"
        sign = {"": "", "+": " + "}.get(match[1], " − ")
        return sign + (f"({label})" if re.search(r"[+−]|(^|\s)-|-(\s|$)", label) else label)

    return re.sub(r"([-+−]?)(\d+)", leg, name.replace(" ", "").removeprefix("+"))
