"""The tables and keys of a scenario file, and how each value is read."""

import contextlib
import dataclasses
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hejax.errors import InputError, UnknownKeyError, suggest, within
from hejax.physics.optics.beamline import CollimatedPulse
from hejax.physics.optics.elements import Absorber, Aperture, Lens, Screen, Stop
from hejax.physics.pulses import (
    AperturePulse,
    DipolePulse,
    FocusedPulse,
    GaussianBeam,
    GaussianPulse,
    PlaneWave,
    StaticField,
    zernike,
)
from hejax.physics.pulses.orientation import ANGLES
from hejax.physics.vacuum import BornInfeld, HeisenbergEuler, QuarticVacuum

from . import quantities as q
from .quantities import Reader, Several

MOST_BYTES = 1_000_000
MOST_PULSES = 256
MOST_OPTICS = 64
MOST_SNAPSHOTS = 100_000

Keys = dict[str, Reader]


def unread(key: str, value: Any) -> Any:
    """The reader of a value that is passed on as it is, to be read elsewhere."""
    return value


class _Aberrations(Several):
    """A reader for Zernike coefficients, as a list or as a table by name."""

    def __call__(self, key: str, value: Any) -> Any:
        if not isinstance(value, dict):
            return super().__call__(key, value)
        return {name: self.each(f"{key}.{name}", x) for name, x in fold_keys(value, key).items()}


class _Schemes(Mapping[str, type]):
    """The classes are imported when one is asked for, since they bring diffrax with them."""

    _CLASSES = (("stencil", "Stencil"), ("spectral", "Spectral"), ("envelope", "Envelope"))

    def __getitem__(self, kind: str) -> type:
        from hejax.solvers.grid import schemes

        return getattr(schemes, dict(self._CLASSES)[kind])

    def __iter__(self) -> Iterator[str]:
        return iter(dict(self._CLASSES))

    def __len__(self) -> int:
        return len(self._CLASSES)


PULSE_KEYS: Keys = {
    "amplitude": q.field,
    "energy": q.energy,
    "photons": q.number,
    "wavelength": q.wavelength,
    "photon_energy": q.energy,
    "direction": Several(q.number),
    "polarization": Several(q.number),
    "ellipticity": q.number,
    "phase": q.phase,
    "center": Several(q.length),
    "focus": Several(q.length),
    "waist": Several(q.length, 2),
    "width": q.length,
    "duration": q.length,
    "delay": q.length,
    "chirp": q.chirp,
    "spectral_phase": Several(q.radians, 10_000),
    "mode": Several(q.integer, 2),
    "spot": Several(q.length, 2),
    "power": q.power,
    "intensity": q.intensity,
    "measured_spectrum": unread,
    "f_number": q.f_number,
    "hole": q.number,
    "profile": unread,
    "fill": q.number,
    "order": q.number,
    "aberrations": _Aberrations(q.length, zernike.MOST),
    "axis": Several(q.number),
    "magnetic": Several(q.field),
    "electric": Several(q.field),
    "length": q.length,
    "bandwidth": q.share,
    "curvature": q.curvature,
    "offset": Several(q.distance, 2),
    "tilt": Several(q.angle, 2),
    **dict.fromkeys(ANGLES, q.angle),
}
OPTIC_KEYS: Keys = {
    "name": q.label,
    "at": q.distance,
    "diameter": q.distance,
    "size": Several(q.distance, 2),
    "offset": PULSE_KEYS["offset"],
    "angle": q.angle,
    "softness": q.distance,
    "serration": q.distance,
    "teeth": q.integer,
    "material": q.label,
    "density": q.density,
    "thickness": q.distance,
    "pixel": q.distance,
    "focal_length": q.distance,
    "radius": q.distance,
    "wall": q.distance,
    "number": q.number,
    "aberrations": PULSE_KEYS["aberrations"],
    "transmission": q.share,
}
_FROM_LASY = ("direction", "polarization", "focus", "delay", "energy", "phase", *ANGLES)
FILE_KEYS: Keys = {"path": q.path, "patches": Several(q.integer), "sha256": q.string}
FILE_KEYS |= {"iteration": q.integer, "mesh": q.string, "tilt": q.angle}
FILE_KEYS |= {key: PULSE_KEYS[key] for key in (*_FROM_LASY, "wavelength", "ellipticity")}
SCHEME_KEYS: Keys = {
    "order": q.integer,
    "courant": q.number,
    "back_reaction": q.flag,
    "sampling": q.length,
    "probe": q.integer,
}
VACUUM_KEYS: Keys = {"photons": Several(q.integer), "alpha": q.number, "scale": q.field}
VACUUM_KEYS |= {"loops": q.integer, "c1": q.number, "c2": q.number}
GRID_KEYS: Keys = {
    "size": Several(q.length),
    "shape": Several(q.integer),
    "origin": Several(q.length),
}
AROUND_KEYS: Keys = {"ndim": q.integer, "tolerance": q.number}
TIME_KEYS: Keys = {"start": q.length, "end": q.length, "snapshots": q.integer}
OUTPUT_KEYS: Keys = {"signal": q.flag, "fields": q.flag, "observe": Several(q.word, 20)}

PULSES: dict[str, type] = {
    "plane": PlaneWave,
    "gaussian": GaussianPulse,
    "beam": GaussianBeam,
    "focused": FocusedPulse,
    "aperture": AperturePulse,
    "dipole": DipolePulse,
    "static": StaticField,
    "collimated": CollimatedPulse,
}
OPTICS: dict[str, type] = {
    "stop": Stop,
    "aperture": Aperture,
    "lens": Lens,
    "screen": Screen,
    "absorber": Absorber,
}
SCHEMES: Mapping[str, type] = _Schemes()
VACUA: dict[str, type] = {"heisenberg_euler": HeisenbergEuler, "born_infeld": BornInfeld}
VACUA |= {"quartic": QuarticVacuum}
_HOMES = {"grid": GRID_KEYS, "time": TIME_KEYS, "output": OUTPUT_KEYS, "around": AROUND_KEYS}
_BELONG = dict.fromkeys(("sigma", "off_shots", "exact", "repetition_rate", "combine"), "[analysis]")
_BELONG |= dict.fromkeys(("fluctuation", "systematic"), "a [[detector]]")
PLANS = ("detector", "jitter", "scan", "analysis")
TABLES = (*_HOMES, "vacuum", "scheme", "pulse", "optic", "optimize", *PLANS)

# The TOML reader takes quadratic time in the parts of a dotted key.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){16}""")
_TYPOGRAPHY = str.maketrans("“”„‘’\u00a0\u202f−", '"""\'\'  -')


def parse_toml(text: str, name: str) -> dict[str, Any]:
    if len(text) > MOST_BYTES:
        raise InputError(name, f"it is above the limit of {MOST_BYTES:,} bytes.")
    if _DEEP_KEY.search(text):
        raise InputError(name, "a key has too many dots. No scenario nests that deeply.")
    problem: Exception | None = None
    for attempt in (text, text.translate(_TYPOGRAPHY)):
        try:
            return tomllib.loads(attempt)
        except (ValueError, RecursionError) as error:
            problem = error
    raise InputError(
        name,
        f"this is not valid TOML: {str(problem)[:200]}. Values with a unit or a decimal comma need "
        'quotes, as in "1,5 um"; true and false are lower case; paths take / and not \\.',
    )


def fold_keys(table: Any, key: str) -> dict[str, Any]:
    """A table with its keys in lower case and American spelling."""
    if not isinstance(table, dict):
        raise InputError(key, f"expected a table such as [{key}], got {table!r:.60}.")
    folded: dict[str, Any] = {}
    for given, value in table.items():
        name = q.word(key, given).replace("polaris", "polariz").replace("centre", "center")
        if name in folded:
            raise InputError(f"{key}.{name}", "it is given twice, in two spellings. Keep one.")
        folded[name] = value
    return folded


def refuse_unknown(table: dict[str, Any], known: Any) -> None:
    for key in table:
        if key not in known:
            homes = (f"[{name}]" for name, keys in _HOMES.items() if key in keys)
            home = next(homes, _BELONG.get(key))
            fix = f"It belongs in {home}." if home else suggest(key[:60], known)
            raise UnknownKeyError(key[:60], f"unknown key. {fix}")


def refuse_repeated(key: str, names: list[Any]) -> None:
    for index, name in enumerate(names):
        if name is not None and name in names[:index]:
            raise InputError(f"{key}[{index}].name", f"{name!r} is taken. Give each its own.")


def index_of(key: str, value: Any, names: Sequence[str | None]) -> int:
    """The index of a pulse or a detector that a scenario gives by its name or its number."""
    if isinstance(value, str) and value in names:
        return names.index(value)
    if isinstance(value, int) and not isinstance(value, bool) and 0 <= value < len(names):
        return value
    known = "".join(f", or {name!r}" for name in names if name)
    raise InputError(
        key, f"{value!r:.60} is unknown. Give a number from 0 to {len(names) - 1}{known}."
    )


def read_table(table: Any, name: str, keys: Keys, required: tuple[str, ...] = ()) -> dict[str, Any]:
    """A table's values in hejax's units. An error's key starts with the table's `name`."""
    table = fold_keys(table, name)
    with within(name):
        refuse_unknown(table, keys)
        for key in required:
            if key not in table:
                raise InputError(key, "missing. Add it; `hejax example` shows whole files.")
        return {key: keys[key](key, value) for key, value in table.items()}


def split_kind(
    table: Any, name: str, kinds: Any, default: str | None
) -> tuple[str, dict[str, Any]]:
    """A table's `kind`, which must be one of `kinds`, and its other keys."""
    table = fold_keys(table, name)
    if "kind" not in table and default is None:
        raise InputError(f"{name}.kind", f"missing. Use one of: {', '.join(kinds)}.")
    kind = q.word(f"{name}.kind", table.pop("kind", default))
    if kind not in kinds:
        raise InputError(f"{name}.kind", f"{kind!r:.60} is unknown. {suggest(kind[:60], kinds)}")
    return kind, table


def keys_of(kind: type, keys: Keys) -> tuple[Keys, tuple[str, ...]]:
    """The keys that a class takes, and those that it needs."""
    fields = dataclasses.fields(kind)
    names = [field.name for field in fields]
    needed = [field.name for field in fields if field.default is dataclasses.MISSING]
    if "direction" in names:  # or angles in their place
        names += ANGLES
        needed = [name for name in needed if name not in ("direction", "polarization")]
    return {name: keys[name] for name in keys if name in names}, tuple(needed)


def write_value(reader: Reader, value: Any) -> Any:
    """The inverse of a reader."""
    if isinstance(value, list | tuple):
        return [write_value(reader, entry) for entry in value]
    unit = q.UNITS.get(reader.each if isinstance(reader, Several) else reader)
    return value if unit is None else f"{value!r} {unit}"


def write_table(values: dict[str, Any], keys: Keys) -> dict[str, Any]:
    """The inverse of `read_table`. Values that are None are left out."""
    given = {key: values[key] for key in keys if values.get(key) is not None}
    return {key: write_value(keys[key], np.asarray(x).tolist()) for key, x in given.items()}


def attributes_of(pulse: Any) -> dict[str, Any]:
    """An object's attributes as a scenario states them, with a transverse polarisation."""
    values = dict(vars(pulse))
    if values.get("loops") == 1:  # as in what was stored before there was a choice
        del values["loops"]
    if "direction" in values and abs(pulse.frame[0] @ pulse.polarization) > 1e-9:
        values["polarization"] = pulse.frame[1]
    return values


def write_kind(key: str, item: Any, kinds: Mapping[str, type], keys: Keys) -> dict[str, Any]:
    """The table of a pulse, a vacuum or a scheme, with the `kind` that names its class."""
    for name, kind in kinds.items():
        if type(item) is kind:
            return {"kind": name, **write_table(attributes_of(item), keys)}
    raise InputError(key, f"a scenario cannot hold a {type(item).__name__}. Keep it in Python.")


def build(name: str, kind: type, table: Any, keys: Keys) -> Any:
    """An object of a class, from its table."""
    arguments = read_table(table, name, *keys_of(kind, keys))
    with within(name):
        return kind(**arguments)


@contextlib.contextmanager
def computing(name: str) -> Iterator[None]:
    """Blame the scenario if its numbers overflow while the set-up is built."""
    try:
        with np.errstate(over="raise", invalid="raise"):
            yield
    except InputError:
        raise
    except (ArithmeticError, ValueError) as error:
        cause = f"its lengths differ too widely to compute with ({error})"
        raise InputError(name, f"{cause}. Check the exponents and the units.") from None


def read_vacuum(tables: dict[str, Any]) -> Any:
    kind, table = split_kind(tables.get("vacuum", {}), "vacuum", VACUA, "heisenberg_euler")
    for key in sorted(table.keys() & {"c1", "c2"}) if kind != "quartic" else ():
        raise InputError(f"vacuum.{key}", 'this vacuum has none. Write kind = "quartic".')
    return build("vacuum", VACUA[kind], table, VACUUM_KEYS)
