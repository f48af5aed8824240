"""The [[pulse]] tables of a scenario."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hejax.errors import InputError, within
from hejax.io.lasy import SUFFIXES
from hejax.numerics.grid import Grid
from hejax.physics.optics.beamline import Beamline
from hejax.physics.pulses import AbstractPulse, AperturePulse
from hejax.physics.pulses.belt import belt
from hejax.physics.pulses.orientation import ANGLES, orientation

from . import instrument_files as beams
from . import schema
from .file_pulses import find_source, from_lasy, from_samples
from .measured_focus import KEY, MeasuredFocus, read_focus
from .quantities import label


def read_pulses(
    tables: Any,
    folder: Path,
    grid: Grid | None = None,
    mapped: bool = False,
    check: Callable[[str, str, dict[str, Any]], None] = lambda name, kind, table: None,
) -> tuple[list[AbstractPulse], dict[str, Any]]:
    """The pulses, and the arguments of a `Scenario` that say where they came from.

    Args:
        tables: The [[pulse]] tables.
        folder: Their paths are relative to it.
        grid: The grid on which any sampled fields lie.
        mapped: Whether sampled fields stay on disk.
        check: Sees each table's name, kind and keys before its pulse is built.
    """
    tables = [tables] if isinstance(tables, dict) else tables
    if not isinstance(tables, list) or not tables:
        raise InputError("pulse", "missing. Add a [[pulse]] table; `hejax example` shows some.")
    if len(tables) > schema.MOST_PULSES:
        cause = f"{len(tables)} pulses are more than the limit of {schema.MOST_PULSES}"
        raise InputError("pulse", f"{cause}. Sum them into one sampled field.")
    pulses: list[AbstractPulse] = []
    files, originals = {}, {}
    foci: dict[int, MeasuredFocus] = {}
    typed: list[dict[str, Any]] = []
    for index, table in enumerate(tables):
        name = f"pulse[{index}]"
        kind, table = schema.split_kind(table, name, [*schema.PULSES, "file"], None)
        check(name, kind, table)
        own = label(f"{name}.name", table.pop("name")) if "name" in table else None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            if kind == "file":
                pulse, originals[len(pulses)], files[len(pulses)] = _pulse_from_file(
                    name, table, folder, grid, mapped
                )
                pulses.append(pulse)
            else:
                built, focus = _build_pulses(name, schema.PULSES[kind], table, folder)
                foci |= {len(pulses) + copy: focus for copy in range(len(built)) if focus}
                pulses += built
                if focus:  # they are the fit's, and may be its twin's by now
                    table.pop("aberrations", None)
        copies = len(pulses) - len(typed)
        names = [own] if copies == 1 else [own and f"{own} {copy}" for copy in range(copies)]
        typed += [table | {"name": each} for each in names]
    schema.refuse_repeated("pulse", [each["name"] for each in typed])
    return pulses, {"files": files, "originals": originals, "typed": tuple(typed), "foci": foci}


def _build_pulses(
    name: str, kind: type, table: Any, folder: Path
) -> tuple[list[AbstractPulse], MeasuredFocus | None]:
    """The pulse that a table describes, or all its copies if it has the key `belt`; and any
    images that it was fitted to."""
    if KEY in table and kind is not AperturePulse:
        cause = "only a pulse from an aperture has aberrations to fit"
        raise InputError(f"{name}.{KEY}", f'{cause}. Make it kind = "aperture", with an f_number.')
    keys, required = schema.keys_of(kind, schema.PULSE_KEYS)
    arguments = schema.read_table(table, name, keys | beams.further_keys(keys), required)
    with within(name):
        copies, images = arguments.pop("belt", None), arguments.pop(KEY, None)
        arguments = beams.read_parts(arguments, folder)
        pulse = kind(**(_orient(arguments) if "direction" in keys else arguments))
        pulse, focus = (pulse, None) if images is None else read_focus(name, pulse, images, folder)
        return [pulse] if copies is None else belt(pulse, copies), focus


def _pulse_from_file(
    name: str, table: Any, folder: Path, grid: Grid | None, mapped: bool
) -> tuple[AbstractPulse, AbstractPulse, dict[str, Any]]:
    """The pulse, the same as its file holds it, and the keys by which to find the file again."""
    arguments = schema.read_table(table, name, schema.FILE_KEYS, ("path",))
    path = folder / arguments.pop("path")
    with within(name):
        if path.suffix.lower() in SUFFIXES:
            pulse, original, source = from_lasy(path, _orient(arguments))
        else:
            pulse, original, source = from_samples(path, arguments, grid, mapped)
    return pulse, original, {"path": str(path.absolute()), **source}


def _orient(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments, with any angles turned into a direction and a polarisation."""
    turned = {name: arguments.pop(name) for name in ANGLES if name in arguments}
    vectors = [name for name in ("direction", "polarization") if name in arguments]
    fix = "Give direction and polarization, or theta with phi and polarization_angle."
    if turned and vectors:
        raise InputError(vectors[0], f"it is given beside {next(iter(turned))}. {fix}")
    if turned:
        with np.errstate(invalid="ignore"):
            return arguments | orientation(**{"theta": 0.0} | turned)
    if len(vectors) < 2:
        raise InputError(
            "polarization" if "direction" in vectors else "direction", f"missing. {fix}"
        )
    return arguments


def write_pulse(
    index: int, pulse: AbstractPulse, files: dict[int, Any], originals: dict[int, AbstractPulse]
) -> dict[str, Any]:
    """A pulse's table with every value written out. The last two arguments are a `Scenario`'s."""
    found = find_source(index, pulse, files, originals)
    if found is None:
        name = f"pulse[{index}]"
        with within(name):
            parts = beams.write_parts(pulse)
        kinds = {"collimated": Beamline} if isinstance(pulse, Beamline) else schema.PULSES
        return schema.write_kind(name, pulse, kinds, beams.plain_keys()) | parts
    source, left_to_file = found
    values = source | schema.attributes_of(pulse) | dict.fromkeys(left_to_file)
    return {"kind": "file", **schema.write_table(values, schema.FILE_KEYS)}
