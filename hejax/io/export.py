"""Write results for other tools, one snapshot at a time."""

import contextlib
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from hejax.errors import InputError, StoreError, suggest
from hejax.numerics.types import AXES, COMPONENTS
from hejax.physics import units
from hejax.solvers.emission.result import Scattered
from hejax.solvers.grid.dataset import PREFIXES
from hejax.solvers.grid.result import Result
from hejax.system import outputs
from hejax.system.version import __version__

from .lasy import import_openpmd
from .resampling import resampled, smooth_shape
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


def _columns(fields: np.ndarray) -> np.ndarray:
    """Over (point, column), x fastest. An envelope has six real parts, then six imaginary ones."""
    parts = [fields.real, fields.imag] if np.iscomplexobj(fields) else [fields]
    return np.concatenate(parts).T.reshape(-1, 6 * len(parts))


def _csv(dataset: xr.Dataset, prefix: str, folder: Path) -> None:
    for index, _, fields in _snapshots(dataset, prefix):
        np.savetxt(folder / f"{index}_0.csv", _columns(fields), "%.17g", ",")


def _binary(dataset: xr.Dataset, prefix: str, folder: Path) -> None:
    for index, _, fields in _snapshots(dataset, prefix):
        (folder / str(index)).write_bytes(_columns(fields).astype("<f8").tobytes())


def _vtk(dataset: xr.Dataset, prefix: str, folder: Path) -> None:
    """XML image data with raw appended arrays, and a collection that gives ParaView the times."""
    names, origin, spacing = _geometry(dataset)
    missing, shape = 3 - len(names), [dataset.sizes[name] for name in names]
    if dataset.attrs["is_spectral"]:
        shape = smooth_shape(fields for _, _, fields in _snapshots(dataset, prefix))
    spacing = [size / count for size, count in zip(dataset.attrs["size"], shape, strict=True)]
    extent = " ".join(f"0 {count - 1}" for count in shape + [1] * missing)
    place = [" ".join(map(repr, x)) for x in (origin + [0.0] * missing, spacing + [1.0] * missing)]
    entries = []
    for index, time, coarse in _snapshots(dataset, prefix):
        fields = resampled(coarse, shape)
        parts = {"E": fields[:3].real, "B": fields[3:].real}
        if np.iscomplexobj(fields):
            parts |= {"E_imaginary": fields[:3].imag, "B_imaginary": fields[3:].imag}
            parts["E_modulus"] = np.abs(fields[:3])
        blocks = [vector.T.astype("<f8").tobytes() for vector in parts.values()]
        arrays = "".join(
            f'<DataArray type="Float64" Name="{name}" NumberOfComponents="3" format="appended" '
            f'offset="{number * (len(blocks[0]) + 8)}"/>'
            for number, name in enumerate(parts)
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
    """Write the snapshots of a run into a new folder, for other programs.

    Args:
        source: A `Result`, or the path of a store.
        folder: A folder that does not exist yet, or is empty.
        format: "vtk" for ParaView, "openpmd", or one of HEWES's two: "csv" and "binary". For
            VTK, a spectral run is interpolated exactly to about ten points per wavelength.
        of: "fields" (the default), "signal" or "envelope".

    Example:
        ```python
        assert (hx.export(run, "for-paraview", "vtk") / "fields.pvd").exists()
        ```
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
    held = [part for part, prefix in PREFIXES.items() if prefix + "Ex" in dataset]
    if of not in held:
        fix = f"Give one of: {', '.join(held)}." if held else "Run again, keeping the fields."
        raise InputError("of", f"there are no fields called {of!r} to export. {fix}")
    if isinstance(source, Result):
        is_spectral = not source.simulation.scheme.halo
    else:
        is_spectral = (
            tomllib.loads(dataset.attrs["resolved_scenario"])["scheme"]["kind"] != "stencil"
        )
    dataset = dataset.assign_attrs(is_spectral=is_spectral)
    if not outputs.is_vacant(path):
        raise StoreError(f"{folder} exists and is not empty. Choose another output.")
    with outputs.scratch(path) as new:  # a part would pass for all
        new.mkdir()
        _WRITERS[format](dataset, PREFIXES[of], new)
        outputs.move_in(new, path)
    return Path(folder)
