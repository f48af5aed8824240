"""Initial fields from files: NumPy's, and the paper's CSV and raw binary formats."""

import hashlib
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from hejax.errors import InputError
from hejax.numerics.arguments import as_integer
from hejax.numerics.grid import Grid
from hejax.physics.pulses import SampledField

from .field_tables.rows import read_table
from .instruments import file_hash
from .text import existing_file

_TEXT = (".csv", ".tsv", ".txt")


def read_fields(
    path: str | Path,
    grid: Grid,
    patches: Sequence[int] | int | None = None,
    *,
    mapped: bool = False,
) -> SampledField:
    """Initial fields in E_cr from a file, as a `SampledField`.

    Args:
        path: A `.npy` with an array (6, *shape); a `.csv`, `.tsv` or `.txt` with a row Ex … Bz for
            each point, x fastest, and any units in its header; or raw little-endian doubles in that
            order.
        grid: The `Grid` that they lie on.
        patches: The numbers of MPI patches along the axes of a HEWES run. For its CSV output, name
            the file of patch 0, such as `10_0.csv`. By default, one.
        mapped: Leave doubles in a `.npy`, or raw ones with no patches, on disk, so that each device
            reads only its shard. The file must then stay as it is. By default, False.

    Example:
        ```python
        np.save("fields.npy", np.zeros((6, 64)))
        pulse = hx.read_fields("fields.npy", hx.Grid(8.0, 64))
        ```
    """
    path = Path(path)
    split = [as_integer("patches", n, 1) for n in np.atleast_1d(1 if patches is None else patches)]
    split += [1] * (grid.ndim - len(split))
    if math.prod(split[grid.ndim :]) > 1 or np.any(np.mod(grid.shape, split[: grid.ndim])):
        cause = f"{split} does not divide the shape {grid.shape}"
        raise InputError("patches", f"{cause}. Give the numbers that HEWES ran with.")
    split = split[: grid.ndim]
    if path.suffix.lower() == ".npy":
        fields = _read_npy(path, grid)
        return SampledField(fields if mapped else np.asarray(fields))
    if path.suffix.lower() in _TEXT:
        paths = _patch_files(path, math.prod(split))
        rows = np.concatenate([read_table(each, grid.points // len(paths)) for each in paths])
    else:
        rows = _read_binary(path, grid.points)
    # Patches follow one another with x fastest, like the points within each.
    inner = [count // parts for count, parts in zip(grid.shape, split, strict=True)]
    blocks = rows.reshape(*split[::-1], *inner[::-1], 6).T
    order = [index for axis in range(grid.ndim) for index in (1 + grid.ndim + axis, 1 + axis)]
    fields = blocks.transpose(0, *order).reshape(6, *grid.shape)
    return SampledField(fields if mapped else np.asarray(fields))


def fingerprint(path: Path, pulse: SampledField) -> str:
    """The SHA-256 of a binary file, or of a text file's fields in E_cr, however written."""
    if path.suffix.lower() in _TEXT:
        return hashlib.sha256(np.asarray(pulse.fields).tobytes()).hexdigest()
    return file_hash(path)


def _patch_files(path: Path, count: int) -> list[Path]:
    if count == 1:
        return [path]
    step, underscore, _ = path.stem.rpartition("_")
    if not underscore:
        raise InputError(str(path), "patches come as STEP_PATCH.csv. Name one of those files.")
    existing_file(path.with_stem(f"{step}_{count - 1}"), math.inf)
    return [path.with_stem(f"{step}_{patch}") for patch in range(count)]


def _read_npy(path: Path, grid: Grid) -> np.ndarray:
    found = existing_file(path, 96 * grid.points + 2**16)
    try:
        return np.lib.format.open_memmap(found, "r")
    except (ValueError, OSError, EOFError):
        raise InputError(
            str(path), "this is not an array of numbers. Write it with numpy.save."
        ) from None


def _read_binary(path: Path, points: int) -> Float[np.ndarray, "points 6"]:
    found = existing_file(path, math.inf)
    if (size := found.stat().st_size) != 48 * points:
        cause = (
            f"it has {size:,} bytes, and six doubles at each of {points:,} "
            f"points are {48 * points:,}"
        )
        raise InputError(str(path), f"{cause}. Check the grid's shape and the file's suffix.")
    return np.memmap(found, "<f8", "r", shape=(points, 6))
