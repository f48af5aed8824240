"""Zarr folders that hejax wrote: knowing them, and replacing them around a user's own files.

zarr and xarray are slow to import, so only the functions that need them do so.
"""

import contextlib
import json
import re
import struct
import tomllib
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hejax.errors import StoreError
from hejax.numerics.types import AXES, COMPONENTS
from hejax.solvers.grid.dataset import PREFIXES
from hejax.system import outputs
from hejax.system.versions import EMISSION_FORMAT, EVERY_CHUNK, FORMAT

if TYPE_CHECKING:
    import xarray

_REPLACING = ".hejax-replacing"
"""Lists hejax's arrays while a folder is being replaced, so that a killed attempt can go on."""


def _unreadable(path: Path, fix: str) -> StoreError:
    """The error for a folder without hejax's consolidated metadata."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if "hejax" in json.loads((path / ".zattrs").read_bytes())["versions"]:
            cause = f"{path} is damaged: .zmetadata is missing or cut"
            return StoreError(f"{cause}. Copy the store again, or choose another output.")
    return StoreError(f"{path} is not a hejax store. {fix}")


def read_metadata(path: Path) -> dict[str, Any]:
    """The consolidated metadata, which changes only once a snapshot is complete."""
    try:
        metadata = json.loads((path / ".zmetadata").read_bytes())["metadata"]
        version, _ = int(metadata[".zattrs"]["format"]), metadata[".zattrs"]["versions"]["hejax"]
    except (OSError, ValueError, KeyError, TypeError):
        raise _unreadable(path, "Give the output of `hejax run`.") from None
    newest = EMISSION_FORMAT if metadata[".zattrs"].get("solver") == "emission" else FORMAT
    if version > newest:
        raise StoreError(
            f"{path} has format {version}, and this hejax reads up to {newest}. Upgrade hejax."
        )
    return metadata


def read_attributes(path: Path) -> dict[str, Any]:
    """The attributes as of the last complete snapshot."""
    return read_metadata(path)[".zattrs"]


def holds_emission(path: str | Path) -> bool:
    """Whether a store is of the emission scheme, with counts and no fields."""
    return read_attributes(Path(path)).get("solver") == "emission"


def array_names(path: Path) -> list[str]:
    return [entry.name for entry in path.iterdir() if (entry / ".zarray").is_file()]


def own_arrays(path: Path) -> list[str]:
    """The arrays that hejax wrote into a store, whether or not they are still there."""
    metadata = read_metadata(path)
    attributes = metadata[".zattrs"]
    if "arrays" in attributes:
        return attributes["arrays"]
    names = [key.removesuffix("/.zarray") for key in metadata if key.endswith("/.zarray")]
    if "resolved_scenario" not in attributes:  # an early history
        return names
    observed = tomllib.loads(attributes["resolved_scenario"])["output"].get("observe", ())
    fields = [prefix + name for prefix in PREFIXES.values() for name in COMPONENTS]
    return [name for name in names if name in {"t", *AXES, *fields, *observed}]


def check_whole(path: Path) -> None:
    """Refuse a store that has lost a file, or a part of one."""
    from . import chunks

    chunks.check(path, read_metadata(path), own_arrays(path))


def holds(path: Path, attribute: str) -> bool:
    """Whether a store with this attribute is there. False if the place is free; else it raises."""
    if outputs.is_vacant(path) or (path / _REPLACING).is_file():
        return False
    if not (path / ".zmetadata").is_file():
        raise _unreadable(path, "Choose another output.")
    if attribute not in read_attributes(path):
        raise StoreError(f"{path} exists and is not a hejax store. Choose another output.")
    return True


def check_replaceable(path: Path, arrays: Collection[str]) -> None:
    """Refuse to replace a store that has an array of the user's, which would no longer fit it."""
    if added := sorted(set(array_names(path)) - set(arrays)):
        raise outputs.not_ours(path / added[0])


def replace(new: Path, path: Path, arrays: Collection[str]) -> None:
    """Put a new store in the place of these arrays, and leave every other file where it is."""
    if not path.exists():
        new.rename(path)
        return
    note = path / _REPLACING
    arrays = [*arrays, *(json.loads(note.read_bytes()) if note.is_file() else [])]
    check_replaceable(path, arrays)
    names = "|".join(map(re.escape, arrays))
    own = (
        rf"\.z(attrs|group|metadata)|({names})/(\.zarray|\.zattrs|\d+(\.\d+)*(\..{{32}}\.partial)?)"
    )
    for name in array_names(new):
        if name not in arrays and (path / name).exists():
            raise outputs.not_ours(path / name)
    listed = new.with_suffix(".json")
    listed.write_text(json.dumps([*arrays, *array_names(new)]))
    listed.replace(note)
    (path / ".zmetadata").unlink(missing_ok=True)
    outputs.remove(path, own)
    outputs.move_in(new, path, last=".zmetadata")
    note.unlink()


def _listed(arrays: Collection[Any], attributes: Mapping[str, Any]) -> dict[str, Any]:
    """A store's attributes, with the list of its arrays and the mark that it has every chunk."""
    return {"arrays": list(arrays), **attributes, EVERY_CHUNK: True}


def write_numbers(numbers: Mapping[str, float], attributes: Mapping[str, Any], path: Path) -> None:
    """Write scalars as `write_dataset` would, but without importing zarr and xarray."""
    array = {"shape": [], "chunks": [], "dtype": "<f8", "fill_value": "NaN", "order": "C"}
    whole = array | {"filters": None, "compressor": None, "zarr_format": 2}
    metadata: dict[str, Any] = {".zgroup": {"zarr_format": 2}}
    metadata[".zattrs"] = _listed(numbers, attributes)
    path.mkdir()
    for name, number in numbers.items():
        (path / name).mkdir()
        (path / name / "0").write_bytes(struct.pack("<d", number))
        metadata[f"{name}/.zarray"] = whole
        metadata[f"{name}/.zattrs"] = {"units": "1", "_ARRAY_DIMENSIONS": []}
    consolidated = {"metadata": metadata, "zarr_consolidated_format": 1}
    for name, content in (metadata | {".zmetadata": consolidated}).items():
        (path / name).write_text(json.dumps(content, indent=2))


def write_dataset(dataset: "xarray.Dataset", path: Path) -> None:
    """A new store that lists its arrays and has every chunk, so that a loss can be told."""
    import zarr

    record = _listed(dataset.variables, dataset.attrs)
    plain = {name: {"compressors": None} for name in dataset.variables}
    dataset.assign_attrs(record).to_zarr(
        zarr.storage.LocalStore(path), zarr_format=2, encoding=plain, write_empty_chunks=True
    )


def consolidate(path: Path) -> None:
    import zarr

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Object at")  # the checkpoints, and a user's files
        zarr.consolidate_metadata(path, zarr_format=2)


def open_dataset(path: str | Path) -> "xarray.Dataset":
    import xarray as xr
    import zarr

    check_whole(outputs.local(path))
    store = zarr.storage.LocalStore(outputs.local(path), read_only=True)
    return xr.open_zarr(store, chunks=None, consolidated=True, zarr_format=2)
