"""Values in the units in which a scenario's author typed them.

A table comes in three forms here. The `typed` one is the author's. The `exact` one has every value
written out in hejax's units. The one `before` is the exact table at the time when the file was
read. A value that is the same in the last two has not changed, and is written as it was typed.
"""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from hejax.errors import InputError, silenced
from hejax.io.text import NUMBER, plain
from hejax.io.unit_names import UNIT
from hejax.physics.pulses import AbstractPulse, zernike
from hejax.physics.pulses.orientation import ANGLES, angles, orientation

from . import quantities as q
from . import schema

_USUAL = {"delay": "fs", "duration": "fs", "chirp": "fs^2", "photon_energy": "eV"}
_USUAL |= {"at": "m", "focal_length": "m", "tilt": "urad", "curvature": "m^-1"}
_VECTORS = ("direction", "polarization")
Table = dict[str, Any]


def reader_of(kind: str) -> q.Reader:
    """The reader for one number of a parameter, such as "waist"."""
    keys = schema.OPTIC_KEYS | schema.VACUUM_KEYS | schema.PULSE_KEYS | {"pointing": q.length}
    keys |= dict.fromkeys(("purity", "efficiency"), q.share)
    reader = keys.get(kind, q.number)
    reader = reader.each if isinstance(reader, q.Several) else reader
    return q.number if reader is schema.unread else reader


def unit_in(typed: Any) -> str:
    """The first unit in a value or in a list of values, or ""."""
    for each in typed if isinstance(typed, list) else [typed]:
        text = plain(each) if isinstance(each, str) else ""
        if parts := re.fullmatch(rf"(?i:{NUMBER}) *({UNIT})", text):
            return parts[1]
    return ""


def unit_for(kind: str, *typed: Any) -> str:
    """The unit of the first typed value that has one, or else the usual one for this parameter."""
    own = q.UNITS.get(reader_of(kind), "")
    return next(filter(None, map(unit_in, typed)), _USUAL.get(kind, own.replace("rad", "deg")))


def in_unit(kind: str, value: Any, unit: str) -> Any:
    """A parameter's value in another unit.

    The two may be related by any power, since a field may be typed as an intensity, and a
    wavelength as an energy.
    """
    if not unit:
        return value
    one, two = (reader_of(kind)(kind, f"{number} {unit}") for number in (1, 2))
    power = round(2 * math.log2(two / one)) / 2
    return np.sign(value) * np.abs(np.divide(value, one)) ** (1 / power)


def written(kind: str, value: Any, unit: str, digits: int = 15) -> Any:
    """A value, or a list of them, as a scenario would state it in this unit."""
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
    """Whether the typed text reads as this value, but for round-off."""
    try:
        given = np.array(schema.PULSE_KEYS[key](key, typed), float)
    except (InputError, TypeError, ValueError):
        return False
    if np.ndim(value) == 1 and given.ndim == 1:
        given = np.pad(given, (0, max(len(value) - len(given), 0)))
    return given.shape == np.shape(value) and np.allclose(given, value, rtol=1e-13, atol=1e-15)


def _angles(pulse: Any, typed: Table) -> dict[str, float]:
    """A pulse's angles. Many give the same direction, so typed ones are kept if possible."""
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
    with silenced():  # the angles were checked as they were read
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
    """The Zernike coefficients as a table, with the names that were typed."""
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
    """Whether a key that was not typed has its default, and not a value read from a file."""
    is_measured = key == "aberrations" and ("wavefront" in typed or "measured_focus" in typed)
    return exact["kind"] != "file" and not is_measured


def _with_belts(pulses: list[Any], typed: Any, unchanged: list[bool]) -> list[dict[str, Any]]:
    """The pulses' tables, with one for all the copies of a belt if none of them has changed."""
    tables, first = [], 0
    for table in [typed] if isinstance(typed, dict) else typed:
        own = schema.fold_keys(table, "pulse")
        copies = slice(first, first + q.integer("belt", own.get("belt", 1)))
        if "belt" in own and all(unchanged[copies]):
            shared = ("name", "direction", "polarization", "belt")
            tables.append(pulses[first] | {key: own[key] for key in shared if key in own})
        else:
            tables += pulses[copies]
        first = copies.stop
    return tables


def pulses_as_typed(
    pulses: Sequence[AbstractPulse], tables: Table, typed: Sequence[Table], before: Table
) -> list[Table]:
    """`as_typed` for each pulse. `tables` and `before` are those of the whole scenario."""
    exact, earlier = tables["pulse"], before.get("pulse", [])
    earlier = earlier if len(earlier) == len(exact) else [{}] * len(exact)
    return list(map(as_typed, pulses, exact, typed, earlier))


def _optic_as_typed(exact: Table, typed: Table, before: Table) -> Table:
    table = table_as_typed(exact, before, typed)
    for key, reader in schema.OPTIC_KEYS.items():
        if isinstance(exact.get(key), dict):  # a file, which is to be found from any folder
            table[key] = exact[key]
            continue
        if key not in exact or same(exact[key], before.get(key)) or reader_of(key) not in q.UNITS:
            continue
        value, own = reader(key, exact[key]), typed.get(key)
        if isinstance(own, dict):
            table[key] = _aberrations(own, value)
        else:
            anew = written(key, value, unit_for(key, own))
            table[key] = _kept(own, before.get(key), exact[key], anew)
    return table


def optics_as_typed(exact: list[Table], typed: Sequence[Table], before: list[Table]) -> list[Table]:
    """The optics' tables with the keys and the units of the `typed` ones, if they still match."""
    if not len(exact) == len(typed) == len(before):
        return exact
    return list(map(_optic_as_typed, exact, typed, before))


def file_as_typed(tables: Table, before: Table, text: str, pulses: list[Table]) -> Table:
    """A file's own tables, with what has changed since it was read, and any grid that was chosen.

    Args:
        tables: The scenario's exact tables now.
        before: Its exact tables when it was read.
        text: The file.
        pulses: What `pulses_as_typed` gives.
    """
    typed = schema.fold_keys(schema.parse_toml(text, "scenario"), "scenario")
    if len(before["pulse"]) == len(pulses):
        unchanged = list(map(same, before["pulse"], tables["pulse"]))
        pulses = _with_belts(pulses, typed["pulse"], unchanged)
    is_new_grid = "grid" in tables and (
        "grid" not in typed or not all(same(before[x], tables[x]) for x in ("grid", "time"))
    )
    found = tables | {"pulse": pulses}
    for name in tables.keys() & {"grid", "time", "scheme", "vacuum", "output"}:
        own = schema.fold_keys(typed.get(name, {}), name)
        whole = is_new_grid and name in ("grid", "time", "scheme")
        found[name] = table_as_typed(tables[name], before[name], own, whole)
    return {name: table for name, table in found.items() if table or name in typed}
