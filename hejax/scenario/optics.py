"""The [[optic]] tables of a scenario, which make a beamline of its collimated pulse."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hejax.errors import InputError, within
from hejax.physics.optics.beamline import Beamline, CollimatedPulse
from hejax.physics.optics.elements import AbstractOptic, Screen
from hejax.physics.pulses import AbstractPulse
from hejax.physics.pulses.origin import digest

from . import schema
from .instrument_files import read_map

Names = Sequence[str | None]
Maps = dict[str, dict[str, Any]]
"""The table that names each map's file, by the `digest` of the map."""

_IN_THE_LABORATORY = {
    "wire": 'kind = "stop", with a size such as ["150 um", "inf"]',
    "slit": 'kind = "aperture", with a size such as ["100 um", "inf"]',
    "slits": 'kind = "aperture", with a size such as ["100 um", "400 um"]',
    "pinhole": 'kind = "aperture", with a diameter',
    "crl": 'kind = "lens", with a material, a radius and a number',
    "filter": 'kind = "absorber", with a transmission',
}


def beamline_index(pulses: Sequence[AbstractPulse]) -> int | None:
    """Which of the pulses is collimated, if any is."""
    return next((i for i, x in enumerate(pulses) if isinstance(x, CollimatedPulse)), None)


def optics_of(pulses: Sequence[AbstractPulse]) -> tuple[AbstractOptic, ...]:
    return next((each.optics for each in pulses if isinstance(each, Beamline)), ())


def cameras_of(pulses: Sequence[AbstractPulse]) -> tuple[Any, ...]:
    """Those that the beamline holds, so that a study can vary them."""
    return next((each.cameras for each in pulses if isinstance(each, Beamline)), ())


def line_named(given: Any, pulses: Sequence[AbstractPulse], names: Names) -> int:
    """The index of the pulse that an optic or a camera stands in. It may go without saying."""
    index = beamline_index(pulses) if given is None else schema.index_of("pulse", given, names)
    if index is None or not isinstance(pulses[index], CollimatedPulse):
        cause = "no pulse is" if index is None else f"{given!r} is not"
        fix = "Optics and cameras stand in one that is; see `hejax example beamline`."
        raise InputError("pulse", f'{cause} of the kind "collimated". {fix}')
    return index


@contextlib.contextmanager
def in_scenario_terms() -> Iterator[None]:
    """Reword a beamline's refusals, which are written for Python, with a scenario's tables."""
    try:
        yield
    except InputError as error:
        key = re.sub(r"(pulses?\[\d+\]\.)?optics\b", "optic", error.key)
        key = re.sub(r"(pulses?\[\d+\]\.)?cameras\b", "detector", key)
        problem = re.sub(r"write (\S+) \* hx\.units\.m\b", r'write "\1 m"', error.problem)
        problem = problem.replace("multiply by hx.units.m", "write that unit")
        problem = problem.replace(" is taken in µm from the focus", " µm is too near the focus")
        problem = problem.replace(" is taken in µm, which is", " µm is")
        if (key, problem) == (error.key, error.problem):
            raise
        raise type(error)(key, problem) from None


def _read_optic(
    name: str, table: Any, pulses: Sequence[AbstractPulse], names: Names, folder: Path, maps: Maps
) -> AbstractOptic:
    """It adds any map's file to `maps`."""
    word = str(schema.fold_keys(table, name).get("kind")).lower()
    if word in _IN_THE_LABORATORY:
        raise InputError(f"{name}.kind", f"{word!r} is unknown. Write {_IN_THE_LABORATORY[word]}.")
    kind, table = schema.split_kind(table, name, schema.OPTICS, None)
    keys, required = schema.keys_of(schema.OPTICS[kind], schema.OPTIC_KEYS)
    keys |= dict.fromkeys(["pulse", *["thickness"] * (kind == "screen")], schema.unread)
    arguments = schema.read_table(table, name, keys, required)
    with within(name):
        line_named(arguments.pop("pulse", None), pulses, names)
        if (own := arguments.get("name")) is not None and own in names:
            raise InputError("name", f"{own!r} is a pulse's. Give the optic its own.")
        if kind == "screen" and "thickness" in arguments:
            found, source = read_map(arguments["thickness"], arguments.get("pixel"), folder)
            arguments |= found
            maps[digest(found["thickness"])] = source
        return schema.OPTICS[kind](**arguments)


def read_optics(
    tables: Any, pulses: Sequence[AbstractPulse], names: Names, folder: Path
) -> tuple[list[AbstractPulse], dict[str, Any]]:
    """The pulses with the collimated one as a `Beamline`, and further arguments of a `Scenario`."""
    tables = [tables] if isinstance(tables, dict) else tables
    if not isinstance(tables, list) or len(tables) > schema.MOST_OPTICS:
        raise InputError("optic", f"expected up to {schema.MOST_OPTICS} tables [[optic]].")
    collimated = [i for i, each in enumerate(pulses) if isinstance(each, CollimatedPulse)]
    if len(collimated) > 1:
        fix = 'Make the others "focused" or "aperture".'
        raise InputError(f"pulse[{collimated[1]}].kind", f"only one can be collimated. {fix}")
    found, maps = list(pulses), Maps()
    with in_scenario_terms():
        optics = [
            _read_optic(f"optic[{i}]", x, pulses, names, folder, maps) for i, x in enumerate(tables)
        ]
        for index in collimated:
            found[index] = Beamline(pulses[index], optics)  # type: ignore[arg-type]
    typed = tuple(schema.fold_keys(each, "optic") for each in tables)
    return found, {"typed_optics": typed, "maps": maps}


def _write_optic(name: str, optic: AbstractOptic, maps: Maps) -> dict[str, Any]:
    if not isinstance(optic, Screen) or optic.thickness is None:
        return schema.write_kind(name, optic, schema.OPTICS, schema.OPTIC_KEYS)
    if (source := maps.get(digest(optic.thickness))) is None:
        cause = "a scenario can only name a file, and this map was not read from one that it names"
        raise InputError(f"{name}.thickness", f"{cause}. Name it there, or keep it in Python.")
    keys = {key: read for key, read in schema.OPTIC_KEYS.items() if key != "thickness"}
    return schema.write_kind(name, optic, schema.OPTICS, keys) | {"thickness": source}


def write_optics(pulses: Sequence[AbstractPulse], names: Names, maps: Maps) -> list[dict[str, Any]]:
    """The inverse of `read_optics`, with every value written out."""
    line = beamline_index(pulses)
    return [
        {"pulse": names[line or 0] or line} | _write_optic(f"optic[{index}]", optic, maps)
        for index, optic in enumerate(optics_of(pulses))
    ]
