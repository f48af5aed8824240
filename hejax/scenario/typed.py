"""Values in the units in which a scenario's author typed them."""

import math
import re
import warnings
from typing import Any

import numpy as np

from hejax.errors import AccuracyWarning, InputError
from hejax.io.text import NUMBER, plain
from hejax.io.unit_names import UNIT
from hejax.physics.pulses import AbstractPulse, zernike
from hejax.physics.pulses.orientation import ANGLES, angles, orientation

from . import quantities as q
from . import schema

_USUAL = {"delay": "fs", "duration": "fs", "chirp": "fs^2", "photon_energy": "eV"}
_VECTORS = ("direction", "polarization")
Table = dict[str, Any]


def reader_of(kind: str) -> q.Reader:
    """For one number of a parameter."""
    reader = (schema.VACUUM_KEYS | schema.PULSE_KEYS | {"pointing": q.length}).get(kind, q.number)
    reader = reader.each if isinstance(reader, q.Several) else reader
    return q.number if reader is schema.unread else reader


def unit_in(typed: Any) -> str:
    """The first unit in a value or a list of them; or none."""
    for each in typed if isinstance(typed, list) else [typed]:
        text = plain(each) if isinstance(each, str) else ""
        if parts := re.fullmatch(rf"(?i:{NUMBER}) *({UNIT})", text):
            return parts[1]
    return ""


def unit_for(kind: str, *typed: Any) -> str:
    """That of the first value that has one, or else the usual one."""
    own = q.UNITS.get(reader_of(kind), "")
    return next(filter(None, map(unit_in, typed)), _USUAL.get(kind, own.replace("rad", "deg")))


def in_unit(kind: str, value: Any, unit: str) -> Any:
    """A field may be typed as an intensity, and a wavelength as an energy: any power will do."""
    if not unit:
        return value
    one, two = (reader_of(kind)(kind, f"{number} {unit}") for number in (1, 2))
    power = round(2 * math.log2(two / one)) / 2
    return np.sign(value) * np.abs(np.divide(value, one)) ** (1 / power)


def written(kind: str, value: Any, unit: str, digits: int = 15) -> Any:
    if np.ndim(value):
        return [written(kind, each, unit, digits) for each in value]
    number = float(f"{in_unit(kind, value, unit) + 0:.{digits}g}")
    return f"{number:.{digits}g} {unit}" if unit else number


def same(one: Any, other: Any) -> bool:
    """Whether two values that hejax wrote are equal, but for round-off."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(same(x, other[key]) for key, x in one.items())
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(same, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-13)
    parts = [re.fullmatch(r"(-?\d[\d.e+-]*) (\S+)", str(each)) for each in (one, other)]
    if parts[0] and parts[1] and parts[0][2] == parts[1][2] in q.UNITS.values():
        return one == other or same(float(parts[0][1]), float(parts[1][1]))
    return one == other


def _kept(typed: Any, before: Any, now: Any, anew: Any) -> Any:
    """The `typed` value if it is `now` as it was `before`, or else the one written `anew`."""
    if same(before, now):
        return typed
    lists = (typed, before, now, anew)
    if all(isinstance(each, list) and len(each) == len(now) for each in lists):
        return list(map(_kept, *lists))
    return anew


def table_as_typed(exact: Table, before: Table, typed: Table, whole: bool = False) -> Table:
    """The `typed` table, with what has changed between the exact one `before` and that of now.

    Defaults that were not typed are written only if it is to be `whole`.
    """
    if exact.get("kind") != before.get("kind"):
        return exact
    table = {key: x for key, x in typed.items() if key in exact or key not in before}
    for key, value in exact.items():
        if key in typed:
            table[key] = _kept(typed[key], before.get(key), value, value)
        elif whole or not same(before.get(key), value):
            table[key] = value
    return table


def _says(key: str, typed: Any, value: Any) -> bool:
    try:
        given = np.array(schema.PULSE_KEYS[key](key, typed), float)
    except (InputError, TypeError, ValueError):
        return False
    if np.ndim(value) == 1 and given.ndim == 1:
        given = np.pad(given, (0, max(len(value) - len(given), 0)))
    return given.shape == np.shape(value) and np.allclose(given, value, rtol=1e-13, atol=1e-15)


def _angles(pulse: Any, typed: Table) -> dict[str, float]:
    """Many angles give one direction. Of those, the ones that keep most of what was typed."""
    given = {key: q.angle(key, typed.get(key, 0)) for key in ANGLES}
    direction, polarization, _ = np.asarray(pulse.frame)
    usual = angles(pulse)
    along = direction[0] * math.cos(given["phi"]) + direction[1] * math.sin(given["phi"])
    choices = [
        (given["theta"], given["phi"]),
        (math.atan2(along, direction[2]), given["phi"]),
        (given["theta"], usual["phi"]),
        (given["theta"], usual["phi"] - math.copysign(math.pi, usual["phi"])),
        (usual["theta"], usual["phi"]),
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the angles were judged as they were read
        theta, phi = next(
            (x for x in choices if np.abs(orientation(*x)["direction"] - direction).max() < 1e-13),
            choices[-1],
        )
        cos, sin = (
            orientation(theta, phi, x)["polarization"] @ polarization for x in (0, math.pi / 2)
        )
    found = dict(zip(ANGLES, (theta, phi, math.atan2(sin, cos)), strict=True))
    for key, angle in found.items():
        if abs(math.remainder(angle - given[key], 2 * math.pi)) < 1e-13:
            found[key] = given[key]
    return {key: angle * (abs(angle) > 1e-14) for key, angle in found.items()}


def _aberrations(typed: Table, values: list[float]) -> Table:
    """By name, as they were typed."""
    names = {zernike.number("aberrations", q.word("aberrations", name)): name for name in typed}
    unit, table = unit_for("aberrations", *typed.values()), {}
    for index, value in enumerate(values):
        name = names.get(index, zernike.NAMES[index] if index < len(zernike.NAMES) else str(index))
        if name in typed and _says("aberrations", typed[name], value):
            table[name] = typed[name]
        elif value or name in typed:
            table[name] = written("aberrations", value, unit_in(typed.get(name)) or unit)
    return table


def as_typed(pulse: AbstractPulse, exact: Table, typed: Table, before: Table) -> Table:
    """A pulse's table from its `exact` one, with the keys and the units of the `typed` one.

    What is the same in the exact table `before`, of the pulse as it was read, stays as typed.
    """
    before = before if before.get("kind") == exact["kind"] else {}
    values = {
        key: schema.PULSE_KEYS[key](key, value)
        for key, value in exact.items()
        if schema.PULSE_KEYS.get(key, schema.unread) is not schema.unread
    }
    table = dict(exact)
    if "direction" in table and "direction" not in typed and typed:
        for key in _VECTORS:
            del table[key], values[key]
        values |= _angles(pulse, typed)
    turned = "belt" in typed or not same(before.get("direction"), exact.get("direction"))
    for key, value in values.items():
        unchanged = key in before and same(before[key], exact[key])
        unchanged &= not (turned and key in _VECTORS)
        if key in typed and (unchanged or _says(key, typed[key], value)):
            table[key] = typed[key]
        elif key not in typed and unchanged and _is_default(key, exact, typed):
            del table[key]
        elif key not in typed and key != "theta" and not np.any(value) and exact["kind"] != "file":
            table.pop(key, None)
        elif isinstance(typed.get(key), dict):
            table[key] = _aberrations(typed[key], value)
        elif reader_of(key) in q.UNITS or unit_in(typed.get(key)):
            unit = unit_for(key, typed.get(key), typed.get("theta") if key in ANGLES else None)
            table[key] = written(key, value, unit)
            if key in typed and key in before:
                table[key] = _kept(typed[key], before[key], exact[key], table[key])
    for key in ("profile", "dipole"):  # where they are words, and name no file
        if isinstance(exact.get(key), str) and before.get(key) == exact[key]:
            del table[key]
            table |= {key: typed[key]} if key in typed else {}
    return {key: table[key] for key in ("name", "kind", *typed, *table) if key in table}


def _is_default(key: str, exact: Table, typed: Table) -> bool:
    """Of a key that was not typed. A file's values are no defaults, and are written out."""
    return exact["kind"] != "file" and not (key == "aberrations" and "wavefront" in typed)
