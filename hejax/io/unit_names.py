"""Units as people spell them, and the factors between them."""

import contextlib
import functools
import math
import re
from typing import Any

from hejax.physics import units

# Pint evaluates expressions, so it is given only words with small powers, and never arithmetic.
_FACTOR = r"(?:[^\W\d]|°){1,24}(?:(?:\^|\*\*)?-?[1-3])?"
UNIT = rf"{_FACTOR}(?: ?[/*·× ] ?{_FACTOR}){{0,2}}"

# Letter case is ignored only where no other unit is meant: never between milli and mega.
_CASELESS = "eV keV J kJ V/m kV/m kV/cm GV/m TV/m W/cm^2 W/m^2 um nm cm fs ps ns fs^2 ps^2"
_SPELLINGS = {
    **{
        name.lower(): name
        for name in f"{_CASELESS} micron microns tesla gauss joule Hz kHz".split()
    },
    "μm": "um",
    **dict.fromkeys(["e_cr", "ecr"], "E_cr"),
}
# On any other unit a prefix is a slip of the finger: Pint reads "fd" as a femtoday.
_PREFIXED = {"meter", "second", "joule", "electron_volt", "volt", "watt", "tesla", "gauss"}
_PREFIXED |= {"gram", "newton", "coulomb", "calorie", "watt_hour", "erg", "E_cr"}


def _each(table: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in table.items() for name in names.split()}


_SMALL = {"m milli": 1e-3, "u μ mu micro": 1e-6, "n nano": 1e-9, "p pico": 1e-12, "f femto": 1e-15}
_DIVISIBLE = {
    "rad radian": 1.0,
    "° deg degree": units.deg,
    "arcsec arcsecond": units.deg / 3600,
}
_ANGLES = _each(
    {
        **_DIVISIBLE,
        "krad kilorad kiloradian": 1e3,
        "Grad arcdeg arcdegree angular_degree": units.deg,
        "arcmin arcminute arc_minute angular_minute": math.pi / 10800,
        "arc_second angular_second": units.deg / 3600,
        "mas": units.deg / 3.6e6,
        "gon gradian": math.pi / 200,
        "pi π": math.pi,
        "turn revolution cycle circle": 2 * math.pi,
    }
) | {
    prefix + name: share * size
    for prefix, share in _each(_SMALL).items()
    for name, size in _each(_DIVISIBLE).items()
}


_COMMON = {
    name: (kind, size)
    for kind, sizes in {
        "length": {"um": 1.0, "nm": 1e-3, "mm": 1e3},
        "time": {"s": 1.0, "ps": 1e-12, "fs": 1e-15, "min": 60.0, "h": 3600.0},
        "rate": {"Hz": 1.0, "mHz": 1e-3, "kHz": 1e3, "MHz": 1e6},
        "energy": {"J": 1.0, "kJ": 1e3, "mJ": 1e-3, "eV": units.eV, "keV": units.keV},
    }.items()
    for name, size in sizes.items()
}


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define(f"E_cr = {units.E_cr!r} * V / m")
    return registry


def _in_radians(number: float, unit: str) -> float | None:
    unit = re.sub(r"^(pi|π) ?[* ]? ?rad(ians?)?$", "pi", unit)
    # A capital M is mega, and "grad" is a degree to some and a gon to others.
    for name in (unit, unit.lower()) if not re.match("M(?!i)", unit) else ():
        if size := _ANGLES.get(name) or _ANGLES.get(name.removesuffix("s")):
            return number * size
    return None


def _with_pint(number: float, unit: str, target: str) -> float | None:
    if unit == target:
        return number
    if unit in _COMMON and target in _COMMON:  # Pint takes most of a second to start
        (kind, size), (wanted, per) = _COMMON[unit], _COMMON[target]
        return number * (size / per) if kind == wanted else None
    registry = _registry()
    with contextlib.suppress(Exception):
        quantity = registry.Quantity(number, unit)
        for name, _ in quantity.unit_items():
            readings = registry.parse_unit_name(name)
            if all(prefix and base not in _PREFIXED for prefix, base, _ in readings):
                return None
        # Pint takes angles for pure numbers, so the dimensions alone would not tell.
        if quantity.to_root_units().units == registry.get_root_units(target)[1]:
            return float(quantity.to(target).magnitude)
    return None


def convert(number: float, unit: str, target: str) -> float | None:
    """A number of `unit` in `target`, or None if it is no unit of that kind."""
    if not (re.fullmatch(UNIT, unit) and re.sub(r"[-/*·×^ °]", "_", unit).isidentifier()):
        return None
    if target == "rad":
        return _in_radians(number, unit)
    unit = re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", re.sub("[·×]", "*", unit))
    for spelling in (_SPELLINGS.get(unit.lower(), unit), unit):
        if (converted := _with_pint(number, spelling, target)) is not None:
            return converted
    return None


MAGNETIC = {"T": units.tesla, "gauss": 1e-4 * units.tesla}
"""The units of B, with cB in E_cr for each. Pint does not convert between them."""
