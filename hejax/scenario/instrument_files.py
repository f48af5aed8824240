"""What a scenario names by a file: a spectrum, an image, a wavefront, a map of thickness."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hejax.errors import InputError, silenced, within
from hejax.io.beam_files import examine_near_field, read_near_field
from hejax.io.instruments import file_hash
from hejax.io.spectra import examine_spectrum, read_spectrum
from hejax.io.thickness import examine_thickness, read_thickness
from hejax.io.wavefronts import examine_wavefront, read_wavefront
from hejax.physics.pulses import AbstractPulse, DipolePulse
from hejax.physics.pulses.near_field import NamedProfile
from hejax.physics.pulses.origin import digest

from . import quantities as q
from . import schema
from .file_pulses import file_changed


class _Reader(NamedTuple):
    """`examine` gives what `read` does, together with the file's own data."""

    read: Callable[..., Any]
    examine: Callable[..., Any]
    keys: schema.Keys


_SPECTRUM_KEYS: schema.Keys = {
    "unit": q.string,
    "quantity": q.string,
    "columns": q.Several(q.string, 100),
    "dark": q.number,
    "band": q.Several(q.number, 2),
    "knots": q.integer,
    "sha256": q.string,
}
_IMAGE_KEYS: schema.Keys = {
    "diameter": q.number,
    "dark": q.number,
    "region": q.Several(q.number, 3),
    "specks": q.word,
    "sha256": q.string,
}
_WAVEFRONT_KEYS: schema.Keys = {
    "unit": q.string,
    "wavelength": q.wavelength,
    "table": q.integer,
    "outside": q.number,
    "flip": q.word,
}
_THICKNESS_KEYS: schema.Keys = {key: x for key, x in _WAVEFRONT_KEYS.items() if key != "wavelength"}
_THICKNESS_KEYS |= {"sha256": q.string}
_READERS = {
    "measured_spectrum": _Reader(read_spectrum, examine_spectrum, _SPECTRUM_KEYS),
    "profile": _Reader(read_near_field, examine_near_field, _IMAGE_KEYS),
    "wavefront": _Reader(read_wavefront, examine_wavefront, _WAVEFRONT_KEYS),
    "thickness": _Reader(read_thickness, examine_thickness, _THICKNESS_KEYS),
}


def plain_keys() -> schema.Keys:
    """The keys of a pulse that never name a file."""
    return {key: read for key, read in schema.PULSE_KEYS.items() if key not in _READERS}


def further_keys(keys: schema.Keys) -> schema.Keys:
    """The keys that a pulse's table takes beyond the arguments of its class, which are `keys`."""
    more = {"direction": "belt", "aberrations": "wavefront", "axis": "dipole"}
    if "curvature" in keys:  # a collision has one beamline at most
        del more["direction"]
    readers = {"belt": q.integer, "wavefront": schema.unread, "dipole": q.word}
    found = {name: readers[name] for key, name in more.items() if key in keys}
    return found | ({"measured_focus": schema.unread} if "f_number" in keys else {})


def _names_a_file(key: str, value: Any) -> bool:
    return key in _READERS and not (
        key == "profile" and isinstance(value, str) and "." not in value
    )


def _arguments(key: str, value: Any, folder: Path) -> tuple[Path, str | None, dict[str, Any]]:
    """The file, the hash that it should have, and the reader's other arguments."""
    table = {"path": value} if isinstance(value, str) else value
    given = schema.read_table(table, key, _READERS[key].keys | {"path": q.path}, ("path",))
    return folder / given.pop("path"), given.pop("sha256", None), given


def examine_parts(tables: Sequence[dict[str, Any]], folder: Path) -> list[tuple[str, Any]]:
    """A title and a reading for each file that the pulses' tables name."""
    found = {}
    with silenced():  # reading the scenario has given their warnings
        for key, value in (each for table in tables for each in table.items()):
            if _names_a_file(key, value) and (same := (key, repr(value))) not in found:
                path, _, arguments = _arguments(key, value, folder)
                title = f"{path.name}, the {key.replace('_', ' ')}"
                found[same] = title, _READERS[key].examine(path, **arguments)
    return list(found.values())


def _is_screen(table: dict[str, Any]) -> bool:
    return q.word("kind", table["kind"]) == "screen"


def examine_maps(tables: Sequence[dict[str, Any]], folder: Path) -> list[tuple[str, Any]]:
    """A title and a reading for each map of thickness that the optics' tables name."""
    found = []
    with silenced():  # reading the scenario has given their warnings
        for table in (each for each in tables if _is_screen(each) and "thickness" in each):
            path, _, arguments = _arguments("thickness", table["thickness"], folder)
            pixel = q.distance("pixel", table["pixel"]) if "pixel" in table else None
            reading = examine_thickness(path, pixel=pixel, **arguments)
            found.append((f"{path.name}, the thickness", reading))
    return found


def read_map(
    value: Any, pixel: float | None, folder: Path
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A screen's `thickness` and `pixel`, and the table by which to find their file again."""
    if not isinstance(value, dict | str) or re.fullmatch(r"[\d., ]+[^\W\d]{0,7}", str(value)):
        fix = 'Name its file, as in {path = "plate.tif", unit = "um"}.'
        raise InputError("thickness", f"a screen takes a map. {fix} A stop takes one number.")
    path, expected, arguments = _arguments("thickness", value, folder)
    try:
        with within("thickness"):
            found, actual = read_thickness(path, pixel=pixel, **arguments), file_hash(path)
            if expected not in (None, actual):
                raise file_changed(path)
    except InputError as error:
        if error.key != "thickness.pixel":
            raise
        raise InputError("pixel", error.problem) from None
    return found, {"path": str(path.absolute()), **arguments, "sha256": actual}


def _read(key: str, value: Any, folder: Path) -> Any:
    path, expected, arguments = _arguments(key, value, folder)
    with within(key):
        part = _READERS[key].read(path, **arguments)
        if expected is not None and expected != dict(part.origin.keys)["sha256"]:
            raise file_changed(path)
    return part


def read_parts(arguments: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The arguments of the pulse's class, with each file's name replaced by what it holds."""
    if {"wavefront", "aberrations"} <= arguments.keys():
        raise InputError("wavefront", "it says the same as aberrations. Give one of them.")
    names = {"wavefront": "aberrations", "dipole": "kind"}
    return {
        names.get(key, key): _read(key, value, folder) if _names_a_file(key, value) else value
        for key, value in arguments.items()
    }


def write_parts(pulse: AbstractPulse) -> dict[str, Any]:
    """The inverse of `read_parts`: the keys that name a pulse's files, profile or dipole."""
    table: dict[str, Any] = {"dipole": pulse.kind} if isinstance(pulse, DipolePulse) else {}
    for key in ("measured_spectrum", "profile"):
        part = vars(pulse).get(key)
        if isinstance(part, NamedProfile):
            table[key] = part.name
        elif part is not None:
            origin = getattr(part, "origin", None)
            if origin is None or origin.content != digest(part):
                cause = "a scenario can only name a file, and this is not what one holds"
                raise InputError(key, f"{cause}. Save it to a file, or keep it in Python.")
            table[key] = {k: list(x) if isinstance(x, tuple) else x for k, x in origin.keys}
    return table
