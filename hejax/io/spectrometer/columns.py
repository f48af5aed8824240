"""What each column of a spectrometer's table means, by its own heading."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hejax.errors import InputError, suggest
from hejax.io.text import plain
from hejax.physics import units

Column = Float[np.ndarray, " rows"]
Table = Float[np.ndarray, "rows columns"]

WAVELENGTHS = {"nm": units.nm, "um": units.um, "angstrom": 0.1 * units.nm, "m": units.m}
_HERTZ = 2 * math.pi / units.s
FREQUENCIES = {
    "eV": units.eV / units.hbar_c,
    "keV": units.keV / units.hbar_c,
    "Hz": _HERTZ,
    "GHz": 1e9 * _HERTZ,
    "THz": 1e12 * _HERTZ,
    "PHz": 1e15 * _HERTZ,
    "1/cm": 200 * math.pi / units.m,
    "rad/fs": 1 / units.fs,
    "rad/s": 1 / units.s,
}
QUANTITIES = ("intensity", "amplitude", "dB")
_LIGHTS = (*QUANTITIES, "real")
_SPELLINGS = {
    "nm": r"nm|nanomet(?:er|re)s?",
    "um": r"um|microns?|micromet(?:er|re)s?",
    "angstrom": r"å|[aå]ngstr[oö]e?ms?",
    "m": r"(?<=[(\[])m(?=[)\]])|^m$|met(?:er|re)s?",
    "1/cm": r"1 ?/ ?cm|cm ?\^?[({]?-1",
} | {name: name.lower() for name in FREQUENCIES if name != "1/cm"}
# The first that matches a heading is its role.
_ROLES = {
    "dark": r"\b(dark|background|bg|baseline)\b(?!.*(subtracted|corrected|removed))",
    "other": r"^(pixels?|px|index|channel|row|no|n|time)\b(?!.*(intens|counts))"
    r"|\b(err(or)?|std|stdev|sigma|uncertainty|ref(erence)?|shift|detuning|delay)\b",
    "phase": r"\b(phase|phi|φ|ϕ)\b|^\W*(rad|deg)\W*$",
    "real": r"\b(real|re)\b",
    "imaginary": r"\b(imag(inary)?|im)\b",
    "dB": r"\bdb[mwc]?\b",
    "intensity": r"intens|counts|\bcts\b|power|irradiance|radiance|density|\bpsd\b|\^ ?2",
    "amplitude": r"\b(amplitude|ampl?|modulus|field)\b",
}
_AXIS = r"wave ?length|lambda|λ|wave ?number|freq|omega|ω|photon energy"
_RADIANS = r"\brad(ians?)?\b(?! ?/)"
_NANOMETRES = (100, 2e4)  # in no other unit has a laser's wavelength such a value


class Columns(NamedTuple):
    """The columns of a spectrum, with what their headings say.

    Attributes:
        axis: The wavelengths, photon energies, frequencies or wavenumbers.
        unit: The unit of `axis`.
        values: The spectrum.
        quantity: What `values` are: one of `QUANTITIES`.
        per_wavelength: Whether they are per unit of wavelength, and not of frequency.
        phase: The spectral phase in radians, if there is one.
        phase_has_unit: Whether the file states the phase's unit.
    """

    axis: Column
    unit: str
    values: Column
    quantity: str
    per_wavelength: bool
    phase: Column | None
    phase_has_unit: bool


def _spelt(text: str) -> str:
    """A heading in lower case, and in the one spelling that the patterns expect."""
    return plain(text).replace("μ", "u").replace("_", " ").lower()


def _units_in(text: str) -> list[str]:
    letter = r"[^\W\d]"
    found = {
        x: re.search(rf"(?<!{letter})(?:{y})(?!{letter})", text) for x, y in _SPELLINGS.items()
    }
    return [name for name, match in found.items() if match]


def _has_setting(text: str) -> bool:
    """Whether a unit belongs to a number, as in "25 um": that is a setting or a scale."""
    return any(re.search(rf"\d ?(?:{x})(?![^\W\d])", text) for x in _SPELLINGS.values())


def _denominator(heading: str) -> list[str]:
    """The unit in a heading such as "mW/nm"."""
    return _units_in(" ".join(re.findall(r"(?:/|\bper\b) ?(\S+)", heading)))


def _role(heading: str) -> str:
    """What a column holds: a key of `_ROLES`, "axis", or "" if its heading does not say."""
    for role, pattern in _ROLES.items():
        if re.search(pattern, heading):
            return role
    if re.search(_AXIS, heading):
        return "axis"
    if re.search(r"(\b[munp]?[jw]|\bu\.?) ?/|\bper\b", heading) and _denominator(heading):
        return "intensity"
    return "axis" if _units_in(heading) else ""


def _is_monotonic(column: Column) -> bool:
    steps = np.diff(column[np.isfinite(column)])
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def _counts_rows(column: Column) -> bool:
    """Whether a column only numbers the rows."""
    return bool(column[0] in (0, 1) and (np.diff(column) == 1).all())


def _is_retrieval(table: Table) -> bool:
    """FROG programs write nm, intensity, phase, and the real and imaginary part, with no header."""
    if table.shape[1] != 5:
        return False
    given, square = table[:, 1], table[:, 3] ** 2 + table[:, 4] ** 2
    if not given.max() > 0 < square.max():
        return False
    return np.allclose(given / given.max(), square / square.max(), atol=0.01)


def _unheaded(table: Table, preamble: str) -> list[str]:
    """Headings for a table without any, from its layout and the last line above it."""
    last, width = _spelt(preamble.rpartition("\n")[2]), table.shape[1]
    if _is_retrieval(table):
        in_nanometres = _NANOMETRES[0] < np.median(table[:, 0]) < _NANOMETRES[1]
        first = "nm" if in_nanometres and not _preamble_units(preamble) else ""
        return [first, "intensity", "phase rad", "real", "imaginary"]
    if width > 2 and _counts_rows(table[:, 0]) and _is_monotonic(table[:, 1]):
        return ["pixel", *[""] * (width - 1)]
    second = next((x for x in ("dB", "amplitude") if re.search(_ROLES[x], last)), "").lower()
    second = "" if re.search(r"\d", last) else second
    if width == 3 and ("phase" in last or not preamble):
        named = "deg" if re.search("deg|°", last) else "rad" if re.search(_RADIANS, last) else ""
        return ["", second, f"phase {named}"]
    return ["", second, *[""] * (width - 2)]


def _preamble_units(preamble: str) -> list[str]:
    """The units that the text above a table names.

    A line with a number states a setting, such as a slit's width, and is passed over.
    """
    setting = r"(?<![\w^/-])\d(?! ?/ ?cm)|slit|pixel|fib(er|re)|resolution|grating"
    lines = [line for line in _spelt(preamble).split("\n") if not re.search(setting, line)]
    return _units_in("\n".join(lines))


def _unit(key: str, given: str | None, heading: str, preamble: str, axis: Column) -> str:
    """The unit of the spectral axis: the `given` one, its heading's, or one named further up."""
    known = [*WAVELENGTHS, *FREQUENCIES]
    if given is not None:
        if not (named := _units_in(_spelt(str(given)))):
            raise InputError("unit", f"{given!r:.60} is unknown. {suggest(str(given)[:60], known)}")
        if len(named) > 1 or _has_setting(_spelt(str(given))):
            cause = f"{given!r:.60} is not one unit alone"
            raise InputError("unit", f"{cause}. Give one of: {', '.join(known)}.")
        return named[0]
    if _has_setting(heading):
        cause = f"in the heading {heading!r:.60} a unit follows a number, so it may be a setting"
        raise InputError(key, f"{cause}. Give unit as one of: {', '.join(known)}.")
    if not (named := _units_in(heading)):
        named = _preamble_units(preamble)
        if re.search("freq|energy|number|omega|ω", heading):
            named = [name for name in named if name in FREQUENCIES]
        elif re.search("wave ?length|lambda|λ", heading or _spelt(preamble)):
            named = [name for name in named if name in WAVELENGTHS or not heading]
            if named in ([], ["um"]) and _NANOMETRES[0] < np.nanmedian(axis) < _NANOMETRES[1]:
                return "nm"
    if len(named) != 1:
        cause = f"its header names {' and '.join(named) or 'no unit'} for the spectral axis"
        raise InputError(key, f"{cause}. Give unit as one of: {', '.join(known)}.")
    return named[0]


def _quantity(key: str, given: str | None, heading: str, values: Column) -> str:
    """Whether the values are intensities, amplitudes or levels in dB."""
    if given is not None:
        spelt = {name.lower(): name for name in QUANTITIES} | {"dbm": "dB"}
        if (word := str(given).lower()) not in spelt:
            raise InputError("quantity", f"{given!r:.60} is unknown. {suggest(word, QUANTITIES)}")
        return spelt[word]
    role = _role(heading)
    if role in ("dB", "amplitude"):
        return role
    if re.search(_ROLES["amplitude"], heading) and re.search("counts|cts", heading):
        cause = f"{heading!r:.60} may be the field's amplitude or a detector's counts"
    elif re.search(r"\b(log|ln|log10)\b", heading) or np.nanmin(values) < -abs(np.nanmax(values)):
        cause = "its values seem logarithmic, but their heading does not say dB"
    else:
        return "intensity"
    raise InputError(key, f"{cause}. Give quantity as one of: {', '.join(QUANTITIES)}.")


def choose_columns(
    key: str,
    table: Table,
    headings: Sequence[str],
    preamble: str,
    unit: str | None,
    quantity: str | None,
) -> Columns:
    """Find the spectral axis, the light and the phase, among any other columns and in any order."""
    names = [_spelt(x) for x in headings] if any(headings) else _unheaded(table, preamble)
    filled = np.isfinite(table).any(axis=0)
    roles = [
        _role(name) if full and name != "-" else "other"
        for name, full in zip(names, filled, strict=True)
    ]

    def having(*wanted: str) -> list[int]:
        return [index for index, role in enumerate(roles) if role in wanted]

    def refuse(cause: str) -> InputError:
        fix = 'Name each with columns, such as columns="-, nm, intensity"; "-" leaves one out'
        return InputError(key, f"it has {len(names)} columns of numbers, and {cause}. {fix}.")

    unnamed = [index for index in having("") if not _counts_rows(table[:, index])]
    axes = having("axis") or [x for x in unnamed if _is_monotonic(table[:, x])] or unnamed
    if not axes:
        raise refuse("none is a wavelength, a photon energy or a frequency")
    axis = table[:, axes[0]]
    name = _unit(key, unit, names[axes[0]], preamble, axis)
    others = [x for x in axes[1:] if not _is_monotonic(table[:, x]) and _units_in(names[x])]
    if unit is None and others and not re.search(_AXIS, names[axes[0]]) and not having(*_LIGHTS):
        cause = f"its headings name both {name} and {_units_in(names[others[0]])[0]}"
        raise InputError(key, f'{cause}. Give unit, and columns such as "nm, intensity".')
    if unit is not None:
        axis = table[:, next((x for x in axes if name in _units_in(names[x])), axes[0])]

    parts = having("real") + having("imaginary")
    field = table[:, parts] @ [1, 1j] if len(having("real")) == 1 == len(parts) - 1 else None
    lights = having("intensity") or having("dB") or having("amplitude")
    if not lights and field is not None:
        values, heading = np.abs(field), "amplitude"
    else:
        lights = lights or [index for index in unnamed if index != axes[0]]
        if len(lights) != 1:
            raise refuse(f"{len(lights) or 'none'} of them could be the spectrum")
        values, heading = table[:, lights[0]], names[lights[0]]
    if having("dark"):
        raise refuse("one is a dark spectrum, which may or may not have been subtracted")
    if len(phases := having("phase")) > 1:
        raise refuse(f"{len(phases)} of them are phases")

    phase, has_unit = None if field is None else np.angle(field), True
    if phases:
        scales = {"deg|°": units.deg, "mrad": 1e-3, r"\bpi\b|π": math.pi, "waves|cycles": math.tau}
        scale = next((y for x, y in scales.items() if re.search(x, names[phases[0]])), 1)
        phase = table[:, phases[0]] * scale
        has_unit = scale != 1 or bool(re.search(_RADIANS, names[phases[0]]))
    if len({x in WAVELENGTHS for x in _denominator(heading)}) > 1:
        raise refuse("the spectrum's heading is both per unit of wavelength and of frequency")
    per = (_denominator(heading) or [name])[0]
    kind = _quantity(key, quantity, heading, values)
    return Columns(axis, name, values, kind, per in WAVELENGTHS, phase, has_unit)
