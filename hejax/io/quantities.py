"""Values in a scenario, with their units. A reader turns (key, value) into hejax's units."""

import contextlib
import functools
import math
import re
from collections.abc import Callable
from typing import Any

from .. import units
from ..errors import InputError
from .text import NUMBER, plain, read_number

Reader = Callable[[str, Any], Any]

_LONGEST = 80
# Pint sees nothing but words and single-digit powers, so no string can make it compute.
_FACTOR = r"[^\W\d]{1,24}(?:(?:\^|\*\*)?-?[1-3])?"
_UNIT = rf"{_FACTOR}(?: ?[/* ] ?{_FACTOR}){{0,2}}"
_SPELLINGS = {
    **{name.lower(): name for name in ["eV", "keV", "J", "V/m", "W/cm^2", "W/m^2"]},
    **{
        name: name
        for name in [
            "um",
            "nm",
            "fs",
            "ps",
            "fs^2",
            "deg",
            "rad",
            "micron",
            "microns",
            "degree",
            "degrees",
        ]
    },
    "μm": "um",
    "e_cr": "E_cr",
    "ecr": "E_cr",
}


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define(f"E_cr = {units.E_cr!r} * V / m")
    return registry


def _convert(number: float, unit: str, target: str) -> float | None:
    if unit == target:
        return number
    # Pint takes angles for pure numbers, and would turn per cent into radians.
    with contextlib.suppress(Exception):
        quantity = _registry().Quantity(number, unit)
        if quantity.to_root_units().units == _registry().get_root_units(target)[1]:
            return float(quantity.to(target).magnitude)
    return None


def number(key: str, value: Any) -> float:
    if isinstance(value, str):
        return read_number(key, plain(value[:_LONGEST]))
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(key, f"expected a number, got {value!r:.60}.")
    if isinstance(value, int) and abs(value) > 1e300:
        raise InputError(key, "this number is too large.")
    return float(value)


def quantity(
    what: str, example: str, targets: dict[str, Callable[[float], float]], bare: float = 0.0
) -> Reader:
    """A reader for any unit that converts to one of `targets`; each has its own way on from there.

    A number without a unit passes if it is no larger than `bare`, or infinite.
    """

    def read(key: str, value: Any) -> float:
        fix = f'Write {what} such as "{example}".'
        unit = ""
        if isinstance(value, str):
            text = plain(value).replace("°", "deg") if len(value) <= _LONGEST else ""
            parts = re.fullmatch(rf"((?i:{NUMBER})) *({_UNIT})?", text)
            if not parts:
                raise InputError(key, f"{value!r:.60} is not a number and a unit. {fix}")
            value, unit = parts[1], re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", parts[2] or "")
        size = number(key, value)
        if math.isnan(size):
            raise InputError(key, f"the value is NaN. {fix}")
        if not unit:
            if abs(size) <= bare or math.isinf(size):
                return size
            raise InputError(key, f"{size:g} is missing its unit. {fix}")
        for spelling in (_SPELLINGS.get(unit.lower(), unit), unit):
            for target, onward in targets.items():
                if (converted := _convert(size, spelling, target)) is not None:
                    return onward(converted)
        raise InputError(key, f"'{unit}' is not a unit for {what}. {fix}")

    return read


def _wavelength_of(energy: float) -> float:
    return units.wavelength_from_photon_energy(energy) if energy else math.inf


def _amplitude_of(intensity: float) -> float:
    return units.amplitude_from_intensity(intensity) if intensity >= 0 else math.nan


_LENGTHS: dict[str, Callable[[float], float]] = {"um": float, "s": lambda s: s * units.s}
length = quantity("a length or a time", "2 um", _LENGTHS)
wavelength = quantity("a length or a photon energy", "800 nm", {"um": float, "J": _wavelength_of})
energy = quantity("an energy", "25 J", {"J": float})
angle = quantity("an angle", "45 deg", {"rad": float})
phase = quantity("an angle", "90 deg", {"rad": float}, bare=2 * math.pi)
radians = quantity("an angle", "90 deg", {"rad": float}, bare=math.inf)
chirp = quantity("a squared time", "200 fs^2", {"um^2": float, "s^2": lambda s: s * units.s**2})
field = quantity(
    "a field in E_cr, or a field or an intensity with its unit,",
    "1e22 W/cm^2",
    {"E_cr": float, "W/cm^2": _amplitude_of},
    bare=math.inf,
)
UNITS: dict[Reader, str] = {
    length: "um",
    wavelength: "um",
    energy: "J",
    angle: "rad",
    phase: "rad",
    chirp: "um^2",
}
"""The units in which values are written back."""


def integer(key: str, value: Any) -> int:
    whole = number(key, value)
    if not whole.is_integer():
        raise InputError(key, f"expected a whole number, got {value!r:.60}.")
    return int(whole)


def flag(key: str, value: Any) -> bool:
    words = {"true": True, "yes": True, "false": False, "no": False}
    if isinstance(value, bool | str) and str(value).strip().lower() in words:
        return words[str(value).strip().lower()]
    raise InputError(key, f"expected true or false, got {value!r:.60}.")


def string(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(key, f"expected text in quotes, got {value!r:.60}.")
    return value


def word(key: str, value: Any) -> str:
    return re.sub("[- ]", "_", string(key, value).strip().lower())


class Several:
    """A reader for a list. A single value stays one, for the constructor to judge."""

    def __init__(self, each: Reader, most: int = 3) -> None:
        self.each, self.most = each, most

    def __call__(self, key: str, value: Any) -> Any:
        if not isinstance(value, list):
            return self.each(key, value)
        if len(value) > self.most:
            cause = f"{len(value)} entries are more than the limit of {self.most}"
            raise InputError(key, f"{cause}. Check for decimal commas outside quotes.")
        return [self.each(key, entry) for entry in value]
