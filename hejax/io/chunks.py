"""Whether a store has every chunk that its metadata calls for. Zarr would make up a missing one.

hejax writes each chunk, uncompressed, so the metadata gives its name and its size. Earlier releases
did so only for a run's snapshots. Elsewhere they left out a chunk that was all zero or all NaN, and
they compressed scans and histories.
"""

import math
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from hejax.errors import Kind, StoreError, warn
from hejax.numerics.types import AXES
from hejax.system.outputs import fault_of
from hejax.system.versions import EVERY_CHUNK

_MOST_NAMED = 5
_MAY_BE_NAN = ("_error", "ellipticity", "objective")
Index = tuple[int, ...]


def _indices(array: dict[str, Any]) -> Iterable[Index]:
    return np.ndindex(*(-(-n // c) for n, c in zip(array["shape"], array["chunks"], strict=True)))


def _size(file: Path, array: dict[str, Any]) -> int:
    """What a chunk's size should be. Blosc gives it at the end of a header of 16 bytes."""
    if array["compressor"] is None and not array["filters"]:
        return math.prod(array["chunks"]) * np.dtype(array["dtype"]).itemsize
    if (array["compressor"] or {}).get("id") != "blosc":  # another program has packed it anew
        return max(file.stat().st_size, 1)
    with file.open("rb") as stream:
        return max(int.from_bytes(stream.read(16)[12:], "little"), 16)


def _was_left_out(path: Path, metadata: dict[str, Any], name: str, index: Index) -> bool:
    """Whether the rest of an earlier release's store shows that an absent chunk held nothing."""
    attributes, array = metadata[".zattrs"], metadata[f"{name}/.zarray"]
    if metadata[f"{name}/.zattrs"]["_ARRAY_DIMENSIONS"] == [name]:  # a coordinate, which may be [0]
        if array["shape"] != [1] or array["fill_value"] == "NaN" or name == "t":
            return False
        if name not in AXES:
            return True
        origin = tomllib.loads(attributes["resolved_scenario"])["grid"]["origin"]
        return float(origin[AXES.index(name)].split()[0]) == 0
    if "scan" not in attributes:
        return name == "ellipticity_error"
    region = tuple(slice(i * n, (i + 1) * n) for i, n in zip(index, array["chunks"], strict=True))
    other = "signal_photons" if name == "done" else "done"
    values = np.asarray(zarr.open_array(path / other, mode="r", zarr_format=2)[region])
    # A scan may have stopped between a point's counts and its mark.
    return np.isfinite(values).sum() <= 1 if name == "done" else not values.any()


def check(path: Path, metadata: dict[str, Any], names: Iterable[str]) -> None:
    """Refuse a store in which one of these arrays has lost a file, or a part of one."""
    faults, absent = [], []
    for name in names:
        if (array := metadata.get(f"{name}/.zarray")) is None or not (path / name).is_dir():
            faults.append(f"{name} is missing")
            continue
        described = (f"{name}/.zarray", f"{name}/.zattrs")
        faults += [f"{key} is missing" for key in described if not (path / key).is_file()]
        for index in _indices(array):
            key = f"{name}/{'.'.join(map(str, index)) or 0}"
            if not (path / key).is_file():
                absent.append((key, name, index))
            elif fault := fault_of(path / key, _size(path / key, array)):
                faults.append(f"the chunk {key} {fault}")
    is_old = not metadata[".zattrs"].get(EVERY_CHUNK)
    for key, name, index in absent if not faults else ():  # this reads other chunks
        if is_old and _was_left_out(path, metadata, name, index):
            continue
        if is_old and name.endswith(_MAY_BE_NAN) and metadata[f"{name}/.zarray"]["fill_value"]:
            cause = f"the chunk {key} is missing, and is read as NaN"
            fix = "Unless it held NaN, copy the store again."
            warn(str(path), cause, fix, kind=Kind.MISSING_DATA)
        else:
            faults.append(f"the chunk {key} is missing")
    if faults:
        more = f"; and {len(faults) - _MOST_NAMED} more" * (len(faults) > _MOST_NAMED)
        raise StoreError(
            f"{path} is damaged: {'; '.join(faults[:_MOST_NAMED])}{more}. "
            "Copy the store again, or compute it again with --overwrite."
        )
