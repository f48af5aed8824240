"""The pulses of a scenario that come from files: reading them, and telling what has changed."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from hejax.errors import InputError
from hejax.io.envelopes.old_digest import old_digest
from hejax.io.envelopes.openpmd import read_mesh
from hejax.io.fields import fingerprint, read_fields
from hejax.io.lasy import to_pulse
from hejax.numerics.grid import Grid
from hejax.physics.pulses import AbstractPulse, MeasuredPulse, SampledField

CONTENT: tuple[str, ...] = ("fields", "table", "low", "high", "extent", "centroid")
CONTENT += ("moduli", "phases", "reach", "brightness", "core")
"""The arguments of a pulse that only its file can hold."""

_REPLACEABLE = ("wavelength", "ellipticity", "tilt")
Table = dict[str, Any]


def file_changed(path: Path) -> InputError:
    """The error for a file whose hash is not the one that the scenario states."""
    cause = f"{path.name} has changed since this scenario was written"
    return InputError("sha256", f"{cause}. Restore the file, or remove this key.")


def from_lasy(path: Path, arguments: Table) -> tuple[AbstractPulse, AbstractPulse, Table]:
    """The pulse, the same with the file's own wavelength and ellipse, and the keys to find it."""
    expected, iteration, name = (arguments.pop(x, None) for x in ("sha256", "iteration", "mesh"))
    arguments.pop("patches", None)
    mesh = read_mesh(path, iteration, name)
    if expected not in (None, mesh.digest()):
        if iteration is None and "iteration" in mesh.choice:  # an old hash stands for the first
            mesh = read_mesh(path, None, name, first=True)
        if expected != old_digest(mesh)[0]:
            raise file_changed(path)
    changes = {key: arguments.pop(key) for key in _REPLACEABLE if key in arguments}
    original = to_pulse(str(path), mesh, **arguments)
    pulse = original.replace(**changes) if changes else original
    return pulse, original, mesh.choice | {"sha256": mesh.digest()}


def from_samples(
    path: Path, arguments: Table, grid: Grid | None, mapped: bool
) -> tuple[AbstractPulse, AbstractPulse, Table]:
    """Like `from_lasy`, for fields on the grid."""
    expected, patches = arguments.pop("sha256", None), arguments.pop("patches", None)
    if arguments:
        cause = "only a LASY file can be placed or scaled; sampled fields lie on the grid"
        raise InputError(next(iter(arguments)), f"{cause}. Remove this key.")
    if grid is None:
        raise InputError("path", "sampled fields need the grid they lie on. Add a [grid].")
    pulse = read_fields(path, grid, patches, mapped=mapped)
    digest = fingerprint(path, pulse)
    if expected not in (None, digest):
        raise file_changed(path)
    return pulse, pulse, {"patches": patches, "sha256": digest}


def _differs(pulse: AbstractPulse, original: AbstractPulse, key: str) -> bool:
    now, before = getattr(pulse, key, None), getattr(original, key, None)
    return now is not before and not np.array_equal(now, before)  # type: ignore[arg-type]


def find_source(
    index: int, pulse: AbstractPulse, files: dict[int, Table], originals: dict[int, AbstractPulse]
) -> tuple[Table, list[str]] | None:
    """The file that a pulse came from, or None if it came from none.

    Returns the keys by which to find the file, and those of the pulse's arguments that still have
    the file's own value.
    """
    if type(pulse) not in (MeasuredPulse, SampledField):
        return None
    for each in sorted(files, key=lambda each: each != index):  # pulses may have been reordered
        original = originals.get(each, pulse if each == index else None)
        if original is not None and not any(_differs(pulse, original, key) for key in CONTENT):
            return files[each], [key for key in _REPLACEABLE if not _differs(pulse, original, key)]
    if type(pulse) is not type(originals.get(index)):
        return None
    key = next(key for key in CONTENT if _differs(pulse, originals[index], key))
    raise InputError(
        f"pulse[{index}].{key}",
        f"it is no longer what {Path(files[index]['path']).name} holds, and a scenario can only "
        "name the file. Save the pulse to a new file, or keep it in Python.",
    )


def in_old_terms(pulse: AbstractPulse, source: Table, stored: Table) -> tuple[AbstractPulse, Table]:
    """A LASY pulse and its keys as an earlier release `stored` them, if that was the same pulse."""
    if not isinstance(pulse, MeasuredPulse) or stored.get("sha256") in (None, source["sha256"]):
        return pulse, source
    path, name = Path(source["path"]), source.get("mesh")
    mesh = read_mesh(path, stored.get("iteration"), name, first=True)
    digest, energy = old_digest(mesh)
    if digest != stored["sha256"]:
        return pulse, source
    if mesh.digest() != source["sha256"]:  # another iteration
        return pulse, source | {"sha256": digest}
    # The energy of a cylindrical file was that of its resampled form.
    before = float(stored["energy"].split()[0])
    if math.isclose(before, energy) and math.isclose(before, pulse.energy, rel_tol=1e-2):
        placed = {"direction": pulse.direction, "polarization": pulse.frame[1]}
        if math.isclose(pulse.energy, to_pulse(str(path), mesh, **placed).energy):
            pulse = pulse.replace(energy=before)
    kept = {key: stored.get(key) for key in ("sha256", "iteration", "mesh", "patches")}
    return pulse, source | kept
