"""Initial fields from files: NumPy's, and the paper's CSV and raw binary formats."""

import csv
import hashlib
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from .._arguments import as_integer
from .._types import COMPONENTS
from ..errors import InputError
from ..grid import Grid
from ..pulses import SampledField
from .text import existing_file, plain, read_text

_TEXT = (".csv", ".tsv", ".txt")
_BYTES_PER_ROW = 1000  # six numbers in UTF-32 take about 600


def read_fields(
    path: str | Path,
    grid: Grid,
    patches: Sequence[int] | int | None = None,
    *,
    mapped: bool = False,
) -> SampledField:
    """Fields in E_cr on a grid, by the file's suffix.

    - `.npy`: an array (6, *shape).
    - `.csv`, `.tsv`, `.txt`: a row Ex … Bz for each point, x fastest.
    - any other: the same as raw little-endian doubles.

    `patches` gives the numbers of MPI patches along the axes of a HEWES run. For its CSV output,
    name the file of patch 0, such as `10_0.csv`.

    `mapped` leaves the fields on disk, so that each device reads only its shard. That holds for
    doubles in `.npy`, and for raw ones with no patches. The file must then stay as it is.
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
        rows = np.concatenate([_read_csv(each, grid.points // len(paths)) for each in paths])
    else:
        rows = _read_binary(path, grid.points)
    # Patches follow one another with x fastest, like the points within each.
    inner = [count // parts for count, parts in zip(grid.shape, split, strict=True)]
    blocks = rows.reshape(*split[::-1], *inner[::-1], 6).T
    order = [index for axis in range(grid.ndim) for index in (1 + grid.ndim + axis, 1 + axis)]
    fields = blocks.transpose(0, *order).reshape(6, *grid.shape)
    return SampledField(fields if mapped else np.asarray(fields))


def fingerprint(path: Path, pulse: SampledField) -> str:
    """The SHA-256 of a binary file, or of the numbers in a text file, however they are written."""
    if path.suffix.lower() in _TEXT:
        return hashlib.sha256(np.asarray(pulse.fields).tobytes()).hexdigest()
    with existing_file(path, math.inf).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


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


def _cells(line: str, delimiter: str | None) -> list[str]:
    line = line if line.isascii() else plain(line)
    if delimiter is None:
        return [cell.strip("\"'") for cell in line.split()]
    if '"' in line:
        return [
            cell.strip()
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    return [cell.strip() for cell in line.split(delimiter)]


def _numbers(cells: Sequence[str]) -> list[float] | None:
    """Fields are below 1, so a comma within a cell can only be a decimal one."""
    try:
        return [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return None


def _header(cells: Sequence[str]) -> list[int] | None:
    """The columns of Ex … Bz, if these cells name them."""
    names = [re.sub(r"[(\[/].*|[\W_]", "", cell).lower().removeprefix("c") for cell in cells]
    wanted = [component.lower() for component in COMPONENTS]
    return (
        [names.index(name) for name in wanted] if all(names.count(n) == 1 for n in wanted) else None
    )


def _read_csv(path: Path, points: int) -> Float[np.ndarray, "points 6"]:
    text = read_text(path, _BYTES_PER_ROW * points + 2**16)
    numbered = enumerate(text.split("\n"), 1)
    lines = [(number, line[:10_000]) for number, line in numbered if line.strip(' \t,;|"\u00a0')]
    sample = next((line for _, line in lines[len(lines) // 2 :] if line[0] != "#"), "")
    delimiter = next((d for d in (";", "\t", "|", ",") if len(_cells(sample, d)) >= 4), None)
    if delimiter == "," and len(sample.split()) >= 4 and _numbers(sample.split()):
        delimiter = None  # spaces between decimal commas
    columns = width = None
    rows: list[list[float]] = []
    for number, line in lines:
        cells = _cells(line.lstrip("#"), delimiter)
        if not rows and (named := _header(cells)):
            columns, width = named, len(cells)
            continue
        if line.lstrip().startswith("#"):
            continue
        if columns is None:
            filled = [index for index, cell in enumerate(cells) if cell] or [0]
            cells = cells[filled[0] : filled[-1] + 1]
        elif max(columns) < len(cells) and not any(cells[width:]):
            cells = [cells[column] for column in columns]
        values = _numbers(cells)
        if values is None and not rows and sum(bool(_numbers([cell])) for cell in cells) < 3:
            if sum(re.fullmatch(r"(?i)c?[eb]_?[xyz]\b.*", cell) is not None for cell in cells) > 2:
                cause = f"line {number} does not name each of {', '.join(COMPONENTS)} once"
                raise InputError(str(path), f"{cause}. Mend the header or remove it.")
            continue  # a title
        if values is None or len(values) != 6:
            raise InputError(
                str(path),
                f"line {number} is not six numbers: {line!r:.80}. Give Ex, Ey, "
                "Ez, Bx, By, Bz, name "
                "the columns in a header if there are more, and use ; between decimal commas.",
            )
        if not all(map(math.isfinite, values)):
            raise InputError(str(path), f"line {number} holds NaN or infinity. Give finite fields.")
        rows.append(values)
    if len(rows) != points:
        cause = f"it has {len(rows):,} rows of numbers for {points:,} points"
        raise InputError(
            str(path), f"{cause}. Check the grid's shape, and patches if HEWES wrote it."
        )
    return np.array(rows)
