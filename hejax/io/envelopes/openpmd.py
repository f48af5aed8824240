"""Find a laser envelope in an openPMD series, and bring it into one layout."""

import contextlib
import hashlib
import math
import re
import tempfile
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import constants

from hejax.errors import HejaxError, InputError, Kind, warn
from hejax.io.text import existing_file
from hejax.numerics.arguments import as_integer

_MOST_SAMPLES = 2**27
_NOT_HDF5 = (".bp", ".bp4", ".bp5", ".json", ".toml")
_PATTERN = re.compile(r"(.*)%\d*T(.*)")
_POTENTIAL = "normalized_vector_potential"


class LaserMesh(NamedTuple):
    """A laser's envelope as its file holds it, in SI units.

    Attributes:
        data: The samples over (t, y, x), or the azimuthal modes over (mode, t, r).
        axes: The rising coordinates, by their names.
        frequency: The carrier's angular frequency.
        jones: The Jones vector.
        potential: Whether the samples are the normalised vector potential, and not the field.
        snapshot: Whether the file has z in place of t.
        choice: The iteration and the mesh that were read, where the file offers several.
    """

    data: np.ndarray
    axes: dict[str, np.ndarray]
    frequency: float
    jones: np.ndarray
    potential: bool
    snapshot: bool
    choice: dict[str, Any]

    def digest(self) -> str:
        """The SHA-256 of all that makes the pulse."""
        total = hashlib.sha256(repr((self.data.shape, list(self.axes), self.potential)).encode())
        for part in (self.data, *self.axes.values(), self.frequency, self.jones):
            total.update(np.ascontiguousarray(part, "<c16").data)
        return total.hexdigest()


def import_openpmd() -> Any:
    try:
        import openpmd_api
    except ImportError:
        raise HejaxError(
            "openPMD files need an optional package: pip install openpmd-api"
        ) from None
    return openpmd_api


def read_mesh(
    path: Path, iteration: int | None = None, mesh: str | None = None, *, first: bool = False
) -> LaserMesh:
    """The envelope of one iteration: by default the last, or else the `first`."""
    api = import_openpmd()
    wanted = None if iteration is None else as_integer("iteration", iteration)
    try:
        path = _as_on_disk(path)
        if files := _series_files(path):
            wanted = _pick_iteration(path, sorted(files), wanted, first)
            path = files[wanted]
        path = path if path.is_dir() else existing_file(path, math.inf)
    except OSError as error:
        cause = f"it cannot be read: {error.strerror}"
        raise InputError(str(path)[:300], f"{cause}. Check the path.") from None
    try:
        with _opened(api, path) as series:
            numbers = sorted(series.iterations)
            number = _pick_iteration(path, numbers, wanted, first)
            meshes = series.iterations[number].open().meshes
            names = [name for name in meshes if "angularFrequency" in meshes[name].attributes]
            name = _pick_mesh(path, names, mesh)
            record = meshes[name][api.Mesh_Record_Component.SCALAR]
            if math.prod(record.shape) > _MOST_SAMPLES:
                cause = f"it has over {_MOST_SAMPLES:,} samples"
                raise InputError(str(path), f"{cause}. Crop or thin it.")
            data = record.load_chunk()
            series.flush()
            data, axes = _arrange(path, meshes[name], record, np.array(data, complex))
            choice: dict[str, Any] = {"iteration": number} if files or numbers[1:] else {}
            choice |= {"mesh": name} if names[1:] else {}
            snapshot = "z" in meshes[name].axis_labels
            return LaserMesh(data, axes, *_describe(path, meshes[name]), snapshot, choice)
    except (InputError, Warning, MemoryError):
        raise
    except Exception as error:  # the library's errors share no base
        raise _not_lasy(path, repr(str(error).strip()[:200])) from None


def _not_lasy(path: Path, reason: str) -> InputError:
    cause = f"this is not a LASY envelope ({reason})"
    return InputError(str(path), f"{cause}. Write it with Laser.write_to_file.")


def _as_on_disk(path: Path) -> Path:
    """Each part of a path may have its accents composed either way."""
    found = Path()
    for part in path.parts:
        forms = [part, *(unicodedata.normalize(form, part) for form in ("NFC", "NFD"))]
        found /= next((form for form in forms if (found / form).exists()), part)
    return found


def _series_files(path: Path) -> dict[int, Path]:
    """The files that a name such as laser_%T.h5 stands for, unless a file has that very name."""
    parts = _PATTERN.fullmatch(unicodedata.normalize("NFC", path.name))
    if not parts or path.exists() or not path.parent.is_dir():
        return {}
    pattern = re.compile(f"{re.escape(parts[1])}([0-9]+){re.escape(parts[2])}")
    return {
        int(found[1]): each
        for each in sorted(path.parent.iterdir())
        if (found := pattern.fullmatch(unicodedata.normalize("NFC", each.name)))
    }


@contextlib.contextmanager
def _opened(api: Any, path: Path) -> Iterator[Any]:
    """The library expands % in a name and knows few suffixes, so it may get a link instead."""
    suffix = path.suffix.lower() if path.suffix.lower() in _NOT_HDF5 else ".h5"
    with contextlib.ExitStack() as stack:
        if suffix != path.suffix or "%" in path.name:
            link = Path(stack.enter_context(tempfile.TemporaryDirectory()), f"laser{suffix}")
            link.symlink_to(path.absolute())
            path = link
        series = api.Series(str(path), api.Access.read_only)
        stack.callback(series.close)
        yield series


def _pick_iteration(path: Path, numbers: list[int], wanted: int | None, first: bool) -> int:
    if not numbers:
        raise _not_lasy(path, "it has no iteration")
    if wanted is None:
        return numbers[0 if first else -1]
    if wanted not in numbers:
        cause = f"{path.name} has no iteration {wanted}"
        raise InputError("iteration", f"{cause}. Give one of {numbers!r:.200}, or leave it out.")
    return wanted


def _pick_mesh(path: Path, names: list[str], wanted: str | None) -> str:
    if not names:
        raise InputError(
            str(path),
            "this is not a LASY envelope: no mesh has an angularFrequency. If it holds full "
            "fields, read it with LASY's FromOpenPMDProfile and write it with Laser.write_to_file.",
        )
    name = wanted or ("laserEnvelope" if names[1:] else names[0])
    if name not in names:
        cause = f"{path.name} has no envelope named {name!r:.60}"
        raise InputError("mesh", f"{cause}. Give one of {names!r:.200}.")
    return name


def _arrange(
    path: Path, mesh: Any, record: Any, data: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The samples and their rising axes, in LASY's order."""
    labels = list(mesh.axis_labels)
    columns = (mesh.grid_global_offset, mesh.grid_spacing, record.position, mesh.grid_unit_SI)
    layout = list(zip(labels, *(np.broadcast_to(x, len(labels)) for x in columns), strict=True))
    if "dataOrder" in mesh.attributes and mesh.data_order == "F":
        layout.reverse()  # Fortran lists the fastest axis first
    order = ["t", "r"] if "r" in labels else ["t", "y", "x"]
    if data.ndim == 2 and "r" in labels:
        data = data[None]
    if sorted("t" if x == "z" else x for x in labels) != sorted(order) or data.ndim != 3:
        cause = f"its axes are {labels}, with the shape {data.shape}"
        raise InputError(str(path), f"{cause}. Give t, x and y, or modes over t and r.")
    axes, places = {}, {}
    for place, (label, start, step, offset, unit) in enumerate(layout, 3 - len(order)):
        axis = (start + step * (np.arange(data.shape[place]) + offset)) * unit
        if len(axis) < 2 or not np.isfinite(axis).all() or axis[0] == axis[1]:
            cause = f"its axis {label} has no two distinct points"
            raise InputError(str(path), f"{cause}. Sample the pulse along every axis.")
        if label == "z":  # as in LASY, the front of the box passes at t = 0
            label, axis = "t", (axis.max() - axis) / constants.c
        if axis[1] < axis[0]:
            axis, data = axis[::-1], np.flip(data, place)
        axes[label], places[label] = axis, place
    data = data.transpose(*range(3 - len(order)), *(places[label] for label in order))
    if not np.isfinite(data).all() or not data.any():
        cause = "is zero everywhere" if np.isfinite(data).all() else "holds NaN or infinity"
        raise InputError(str(path), f"its envelope {cause}. Check the profile that it came from.")
    return np.multiply(data, record.unit_SI, order="C"), {label: axes[label] for label in order}


def _describe(path: Path, mesh: Any) -> tuple[float, np.ndarray, bool]:
    """The angular frequency, the Jones vector, and whether the samples are a vector potential."""
    given = {
        "envelopeField": "electric_field" if any(mesh.unit_dimension) else _POTENTIAL,
        "polarization": (1, 0),
    }
    for key, assumed in given.items():
        if key in mesh.attributes:
            given[key] = mesh.get_attribute(key)
        else:
            cause = f"it has no {key}, so {assumed} is assumed"
            warn(str(path), cause, "Add that attribute.", kind=Kind.MISSING_DATA)
    frequency = float(mesh.get_attribute("angularFrequency"))
    jones, field = np.array(given["polarization"], complex), given["envelopeField"]
    if not 0 < frequency < math.inf:
        raise _not_lasy(path, f"its angularFrequency is {frequency}")
    if jones.shape != (2,) or not 0 < np.linalg.norm(jones) < math.inf:
        raise _not_lasy(path, f"its polarization is {given['polarization']!r:.60}")
    if field not in ("electric_field", _POTENTIAL):
        raise _not_lasy(path, f"its envelopeField is {field!r:.60}")
    return frequency, jones, field == _POTENTIAL
