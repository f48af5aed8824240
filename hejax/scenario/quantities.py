"""Values in a scenario, with their units. A reader turns (key, value) into hejax's units."""

import math
import re
from collections.abc import Callable
from typing import Any

from hejax.errors import InputError, Kind, warn
from hejax.io.text import NUMBER, plain, read_number
from hejax.io.unit_names import MAGNETIC, UNIT, convert
from hejax.physics import units

Reader = Callable[[str, Any], Any]

_LONGEST = 80
_OTHER_CASE = r"Mm|Pm|Ms|PJ|[pzy][WV]\b.*"
"""Units that are sound, but far from any laser unless their prefix has the other case."""


def number(key: str, value: Any) -> float:
    if isinstance(value, str):
        if len(value.strip()) > _LONGEST:
            raise InputError(key, f"it is longer than {_LONGEST} characters. Write fewer digits.")
        return read_number(key, plain(value))
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(key, f"expected a number, got {value!r:.60}.")
    if isinstance(value, int) and abs(value) > 1e300:
        raise InputError(key, "this number is too large.")
    return float(value)


def bare_number(fix: str) -> Reader:
    """Make the reader of a number that is often typed with a unit. `fix` says what it counts."""

    def read(key: str, value: Any) -> float:
        try:
            return number(key, value)
        except InputError:
            if not isinstance(value, str):
                raise
            raise InputError(key, f"{value!r:.60} is not a number. {fix}") from None

    return read


def _warn_of_slips(key: str, text: str, unit: str) -> None:
    """Warn of a value that is valid, but is more likely a slip in typing or copying."""
    if re.fullmatch(_OTHER_CASE, unit):
        other = unit[0].swapcase() + unit[1:]
        cause = f"{unit} is far from any laser's scale"
        warn(key, cause, f"If you mean {other}, write that.", kind=Kind.WRONG_UNIT)
    if lost := re.fullmatch(r"10([12]\d) *W.*", text):  # as copied from a PDF
        fix = f"If a superscript was lost, write 1e{lost[1]} {unit}."
        warn(key, f"{text} is taken as it stands", fix, kind=Kind.WRONG_UNIT)


def quantity(
    what: str, example: str, targets: dict[str, Callable[[float], float]], bare: float = 0.0
) -> Reader:
    """Make the reader of a kind of quantity.

    Args:
        what: The kind of quantity in words, for messages.
        example: A value of that kind, for messages.
        targets: Units that a value may convert to, each with a function from there to hejax's.
        bare: A number without a unit is accepted if it is no larger than this, or infinite.
    """

    is_inverse = "um^-1" in targets  # which may be typed as 1/m

    def read(key: str, value: Any) -> float:
        fix = f'Write {what} such as "{example}".'
        text = unit = ""
        if isinstance(value, str):
            text = plain(value) if len(value) <= _LONGEST else ""
            text = re.sub(r"(?: 1| ?)/ ?([^\W\d]+)$", r" \1^-1", text) if is_inverse else text
            parts = re.fullmatch(rf"((?i:{NUMBER})) *({UNIT})?", text)
            # As an angle, 10⁰ is more likely ten degrees than one radian.
            if not parts or ("rad" in targets and text.endswith("^0")):
                raise InputError(key, f"{value!r:.60} is not a number and a unit. {fix}")
            value, unit = parts[1], parts[2] or ""
        given = number(key, value)
        if math.isnan(given):
            raise InputError(key, f"the value is NaN. {fix}")
        if not unit:
            if abs(given) <= bare or math.isinf(given):
                return given
            raise InputError(key, f"{given:g} is missing its unit. {fix}")
        for target, onward in targets.items():
            if (converted := convert(given, unit, target)) is not None:
                _warn_of_slips(key, text, unit)
                return onward(converted)
        if "rad" in targets:
            fix = "Use deg, rad, mrad, urad, arcmin, arcsec, gon or turn."
        elif re.match("(?i)[mp]", unit):
            fix += " Letter case tells m from M, and p from P."
        raise InputError(key, f"'{unit}' is not a unit for {what}. {fix}")

    return read


def _wavelength_of(energy: float) -> float:
    return units.wavelength_from_photon_energy(energy) if energy else math.inf


def _amplitude_of(intensity: float) -> float:
    return units.amplitude_from_intensity(intensity) if intensity >= 0 else math.nan


_LENGTHS: dict[str, Callable[[float], float]] = {"um": float, "s": lambda s: s * units.s}
length = quantity("a length or a time", "2 um", _LENGTHS)
distance = quantity("a length", "160 um", {"um": float})
curvature = quantity("one over a length", "0.01 m^-1", {"um^-1": float})
density = quantity("a density", "1.85 g/cm^3", {"g/cm^3": float}, bare=math.inf)
wavelength = quantity("a length or a photon energy", "800 nm", {"um": float, "J": _wavelength_of})
energy = quantity("an energy", "25 J", {"J": float})
power = quantity("a power", "1 PW", {"W": float})
intensity = quantity("an intensity", "1e22 W/cm^2", {"W/cm^2": float})
angle = quantity("an angle", "45 deg", {"rad": float})
phase = quantity("an angle", "90 deg", {"rad": float}, bare=2 * math.pi)
radians = quantity("an angle", "90 deg", {"rad": float}, bare=math.inf)
chirp = quantity("a squared time", "200 fs^2", {"um^2": float, "s^2": lambda s: s * units.s**2})
field = quantity(
    "a field or an intensity",
    "1e22 W/cm^2",
    {"E_cr": float, "W/cm^2": _amplitude_of}
    | {unit: factor.__mul__ for unit, factor in MAGNETIC.items()},
    bare=math.inf,
)
time = quantity("a time", "12 h", {"s": float})
_frequency = quantity("a rate", '1 Hz" or "1/min', {"Hz": float})


def rate(key: str, value: Any) -> float:
    """In Hz. It may be typed as a number in a time: "2/min", "3 per hour" or "1/(20 min)"."""
    text = plain(value) if isinstance(value, str) and len(value) <= _LONGEST else ""
    per = rf"((?i:{NUMBER}))(?: 1| shots?)? *(?:/|per ) *\(?((?i:{NUMBER}))? *({UNIT})\)?"
    if not (parts := re.fullmatch(per, text)):
        return _frequency(key, value)
    seconds = time(key, f"{parts[2] or 1} {parts[3]}")
    return number(key, parts[1]) / seconds if seconds else math.inf


def size(key: str, value: Any) -> float:
    """Bytes. The letter case does not matter, since nobody means millibits."""
    if not isinstance(value, str):
        return number(key, value)
    text = plain(value) if len(value) <= _LONGEST else ""
    if not (parts := re.fullmatch(rf"(?ai)({NUMBER}) *(?:([kmgt])(i?))?(?:b|bytes?)?", text)):
        raise InputError(key, f'{value!r:.60} is not a size in bytes. Write one such as "2 GB".')
    power = " kmgt".index((parts[2] or " ").lower())
    return number(key, parts[1]) * (1024 if parts[3] else 1000) ** power


UNITS: dict[Reader, str] = {
    size: "B",
    length: "um",
    distance: "um",
    curvature: "um^-1",
    density: "g/cm^3",
    wavelength: "um",
    energy: "J",
    power: "W",
    intensity: "W/cm^2",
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


def f_number(key: str, value: Any) -> float:
    return number(key, re.sub(r"(?i)^\s*f\s*[/#]+", "", value) if isinstance(value, str) else value)


def share(key: str, value: Any) -> float:
    if isinstance(value, str) and value.strip().endswith("%"):
        return number(key, value.strip()[:-1].strip()) / 100
    return number(key, value)


def label(key: str, value: Any) -> str:
    if not 0 < len(text := string(key, value).strip()) <= _LONGEST or not text.isprintable():
        raise InputError(key, f"give one line of 1 to {_LONGEST} characters.")
    return text


def flag(key: str, value: Any) -> bool:
    words = {"true": True, "yes": True, "false": False, "no": False}
    if isinstance(value, bool | str) and str(value).strip().lower() in words:
        return words[str(value).strip().lower()]
    raise InputError(key, f"expected true or false, got {value!r:.60}.")


def string(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(key, f"expected text in quotes, got {value!r:.60}.")
    return value


def path(key: str, value: Any) -> str:
    """A path whose folders may be parted as on Windows."""
    return string(key, value).replace("\\", "/")


def word(key: str, value: Any) -> str:
    return re.sub("[- ]", "_", plain(string(key, value)).lower())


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
