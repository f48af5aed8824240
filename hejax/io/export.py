"""Write results for other tools, one snapshot at a time."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from .. import units
from .._types import AXES, COMPONENTS
from .._version import __version__
from ..errors import InputError, StoreError, suggest
from ..scattering.result import Scattered
from ..stepping.dataset import PREFIXES
from ..stepping.result import Result
from ..system import outputs
from .lasy import import_openpmd
from .zarr_folder import holds_emission, open_dataset


def _snapshots(dataset: xr.Dataset, prefix: str) -> Iterator[tuple[int, float, np.ndarray]]:
    for index, time in enumerate(dataset.t.values):
        yield index, float(time), np.stack([dataset[prefix + c][index].values for c in COMPONENTS])


def _geometry(dataset: xr.Dataset) -> tuple[list[str], list[float], list[float]]:
    """The names of the axes, their origins and their spacings in µm."""
    names = [name for name in AXES if name in dataset.dims]
    spacing = [
        size / dataset.sizes[n] for n, size in zip(names, dataset.attrs["size"], strict=True)
    ]
    return names, [float(dataset[name][0]) for name in names], spacing


def _csv(dataset: xr.Dataset, prefix: str, folder: Path) -> None:
    for index, _, fields in _snapshots(dataset, prefix):
        np.savetxt(folder / f"{index}_0.csv", fields.T.reshape(-1, 6), "%.17g", ",")


def _binary(dataset: xr.Dataset, prefix: str, folder: Path) -> None:
    for index, _, fields in _snapshots(dataset, prefix):
        (folder / str(index)).write_bytes(fields.T.astype("<f8").tobytes())


def _vtk(dataset: xr.Dataset, prefix: str, folder: Path) -> None:
    """XML image data with raw appended arrays, and a collection that gives ParaView the times."""
    names, origin, spacing = _geometry(dataset)
    missing = 3 - len(names)
    extent = " ".join(f"0 {dataset.sizes.get(name, 1) - 1}" for name in AXES)
    place = [" ".join(map(repr, x)) for x in (origin + [0.0] * missing, spacing + [1.0] * missing)]
    entries = []
    for index, time, fields in _snapshots(dataset, prefix):
        blocks = [vector.T.astype("<f8").tobytes() for vector in (fields[:3], fields[3:])]
        arrays = "".join(
            f'<DataArray type="Float64" Name="{name}" NumberOfComponents="3" format="appended" '
            f'offset="{offset}"/>'
            for name, offset in [("E", 0), ("B", len(blocks[0]) + 8)]
        )
        head = (
            '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" '
            'header_type="UInt64">'
            f'<ImageData WholeExtent="{extent}" Origin="{place[0]}" Spacing="{place[1]}">'
            f'<Piece Extent="{extent}"><PointData Vectors="E">{arrays}</PointData></Piece>'
            '</ImageData><AppendedData encoding="raw">_'
        )
        body = b"".join(len(block).to_bytes(8, "little") + block for block in blocks)
        (folder / f"{index}.vti").write_bytes(head.encode() + body + b"\n</AppendedData></VTKFile>")
        entries.append(f'<DataSet timestep="{time!r}" file="{index}.vti"/>\n')
    collection = (
        f'<VTKFile type="Collection"><Collection>\n{"".join(entries)}</Collection></VTKFile>'
    )
    (folder / "fields.pvd").write_text(collection)


def _openpmd(dataset: xr.Dataset, prefix: str, folder: Path) -> None:
    api = import_openpmd()
    names, origin, spacing = _geometry(dataset)
    unit = api.Unit_Dimension
    records = [
        ("E", units.E_cr, {unit.M: 1, unit.L: 1, unit.T: -3, unit.I: -1}),
        ("B", units.E_cr * units.m / units.s, {unit.M: 1, unit.T: -2, unit.I: -1}),
    ]
    steps = np.diff(dataset.t.values).tolist() or [0.0]
    with (
        outputs.plainly_named(folder) as plain,
        contextlib.closing(api.Series(str(plain / "fields_%06T.h5"), api.Access.create)) as series,
    ):
        series.set_openPMD("1.1.0")
        series.set_software("hejax", __version__)
        for index, time, fields in _snapshots(dataset, prefix):
            iteration = series.iterations[index]
            iteration.time, iteration.time_unit_SI = time, 1 / units.s
            iteration.dt = steps[max(index - 1, 0)]
            for (name, factor, dimension), vector in zip(records, np.split(fields, 2), strict=True):
                mesh = iteration.meshes[name]
                mesh.axis_labels, mesh.unit_dimension = names, dimension
                mesh.grid_global_offset, mesh.grid_spacing = origin, spacing
                mesh.grid_unit_SI = 1 / units.m
                for axis, values in zip(AXES, vector, strict=True):
                    record = mesh[axis]
                    record.position, record.unit_SI = [0.0] * len(names), factor
                    record.reset_dataset(api.Dataset(values.dtype, values.shape))
                    record.store_chunk(values.copy())
            iteration.close()


_WRITERS: dict[str, Callable[[xr.Dataset, str, Path], None]] = {
    "openpmd": _openpmd,
    "vtk": _vtk,
    "csv": _csv,
    "binary": _binary,
}


def export(
    source: Result | str | Path, folder: str | Path, format: str, of: str = "fields"
) -> Path:
    """Write the "fields" or the "signal" of a result or a store into a new folder.

    `format` is "openpmd", "vtk", or one of the paper's two: "csv" and "binary".
    """
    path, format = outputs.local(folder), format.lower()
    if format not in _WRITERS:
        raise InputError("format", f"{format!r} is unknown. {suggest(format, _WRITERS)}")
    if isinstance(source, Scattered) or not isinstance(source, Result) and holds_emission(source):
        raise InputError(
            "source",
            "the emission scheme gives photon counts, and no fields to export. For fields, run "
            'with [scheme] kind = "spectral", or hx.simulate. xarray opens the counts in a store.',
        )
    dataset = source.to_xarray() if isinstance(source, Result) else open_dataset(source)
    real = [
        p for p, x in PREFIXES.items() if x + "Ex" in dataset and dataset[x + "Ex"].dtype == float
    ]
    if of not in real:
        fix = f"Give one of: {', '.join(real)}." if real else "Run again, keeping the fields."
        raise InputError("of", f"there are no real fields called {of!r} to export. {fix}")
    if not outputs.is_vacant(path):
        raise StoreError(f"{folder} exists and is not empty. Choose another output.")
    with outputs.scratch(path) as new:  # a part would pass for all
        new.mkdir()
        _WRITERS[format](dataset, PREFIXES[of], new)
        outputs.move_in(new, path)
    return Path(folder)
