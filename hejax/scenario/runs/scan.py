"""A scenario's [scan] carried out, point by point, into a store that is also its checkpoint."""

import csv
import io
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from hejax.errors import Diagnostic, InputError, Kind, StoreError
from hejax.errors.estimate import Estimate
from hejax.io import zarr_folder
from hejax.observables.photons import flipped_photons, signal_photons
from hejax.physics.pulses import AbstractWave
from hejax.scenario import typed, varied
from hejax.scenario.file import Scenario
from hejax.scenario.optics import beamline_index
from hejax.solvers.base import AbstractSetup
from hejax.studies.average import average
from hejax.studies.batches import Devices, Mode, places_for
from hejax.studies.scan import Scan, warn_of_points
from hejax.studies.workers import Outcome
from hejax.system import outputs
from hejax.system.hosts import exclusive, gather, is_first, writing
from hejax.system.progress import progress_bar
from hejax.system.versions import FORMAT, versions

from . import detectors, scanned
from .resuming import check_flags, flatten, occupied, refuse_changes
from .signals import stopping

STORE, TABLE, PICTURE = "scan.zarr", "scan.csv", "scan.png"


def read_scan(scenario: Scenario) -> tuple[list[varied.Axis], bool]:
    if "scan" not in scenario.plans:
        raise InputError("scan", "missing. Add a [scan] table; see `hejax example dark-field`.")
    axes, averaged = varied.read_scan(
        scenario.plans["scan"], scenario.simulation, scenario.all_names
    )
    if averaged and not scenario.jitter:
        raise InputError("scan.jitter", "there is no [jitter] table. Add one.")
    return axes, averaged


def _counts(scenario: Scenario) -> dict[str, Callable[..., Any]]:
    first = scenario.simulation.pulses[beamline_index(scenario.simulation.pulses) or 0]
    is_probe = isinstance(first, AbstractWave) and first.travels
    counts = {"signal_photons": signal_photons, "flipped_photons": flipped_photons}
    return dict(list(counts.items())[: 1 + is_probe])  # type: ignore[arg-type]


def _empty(scenario: Scenario, axes: list[varied.Axis]) -> xr.Dataset:
    """The table before any point. The user's names label its arrays, but never name their files."""
    coordinates = {}
    for parameter, values, unit in axes:
        label = varied.label_of(parameter, scenario.all_names, scenario.simulation)
        notes = {"units": unit or "1", "long_name": label}
        shown = [float(f"{x:.12g}") for x in typed.in_unit(parameter.kind, values, unit)]
        coordinates[parameter.name] = (parameter.name, shown, notes)
    per = ["", " per µm", " per µm²"][3 - scenario.simulation.grid.ndim if scenario.has_grid else 0]
    labels = {name: name.replace("_", " ") + per for name in _counts(scenario)}
    labels |= scanned.labels(scenario)
    shape = [len(axis.values) for axis in axes]
    variables: dict[str, Any] = {
        name + suffix: (list(coordinates), np.full(shape, np.nan), {"long_name": label + more})
        for name, label in labels.items()
        for suffix, more in (("", ""), ("_error", ", error"))
    }
    variables["done"] = (list(coordinates), np.zeros(shape, np.int8))
    attributes = {"format": FORMAT, "versions": versions(), "scan": scenario.to_toml()}
    attributes |= {"scenario": scenario.text, "arrays": [*coordinates, *variables]}
    attributes |= {"warnings": [], "diagnostics": []}
    return xr.Dataset(variables, coordinates, attributes)


def _as_text(cell: str) -> str:
    """A spreadsheet would take it for a formula if it began with one of these."""
    return "'" * cell.lstrip().startswith(tuple("=+-@")) + cell


def as_csv(table: xr.Dataset) -> bytes:
    """With a byte-order mark, by which spreadsheets know UTF-8."""
    names = [name for name in table.attrs["arrays"] if name != "done"]
    text = io.StringIO()
    writer, units = csv.writer(text), [table[name].attrs.get("units", "1") for name in names]
    headers = zip((table[name].long_name for name in names), units, strict=True)
    writer.writerow(_as_text(name + f" ({unit})" * (unit != "1")) for name, unit in headers)
    columns = (table[name].broadcast_like(table.done).values.ravel() for name in names)
    writer.writerows([f"{x:.10g}" for x in row] for row in zip(*columns, strict=True))
    return text.getvalue().encode("utf-8-sig")


def _save_point(table: xr.Dataset, index: tuple, path: Path) -> None:
    """Zarr replaces each file in one step, and `done` goes last, so a kill loses no other point."""
    if table.attrs["warnings"] != zarr_folder.read_attributes(path)["warnings"]:
        group = zarr.open_group(path, mode="r+", zarr_format=2, use_consolidated=False)
        group.update_attributes({key: table.attrs[key] for key in ("warnings", "diagnostics")})
        zarr_folder.consolidate(path)
    config: Any = {"write_empty_chunks": True}
    for name in sorted(map(str, table.data_vars), key="done".__eq__):
        array = zarr.open_array(path / name, mode="r+", zarr_format=2)
        array = zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, config))
        array[index] = table[name].values[index]


def _stored(path: Path, overwrite: bool) -> xr.Dataset | None:
    """None if it is damaged and is to be replaced."""
    try:
        return zarr_folder.open_dataset(path)[zarr_folder.own_arrays(path)].load()
    except StoreError:
        if overwrite:
            return None
        raise


def _begin(table: xr.Dataset, folder: Path, resume: bool, overwrite: bool) -> xr.Dataset:
    """The table to go on with. Nothing is replaced unasked, nor anything that a user changed."""
    check_flags(resume, overwrite)
    path = folder / STORE
    arrays = zarr_folder.own_arrays(path) if zarr_folder.holds(path, "scan") else []
    old = _stored(path, overwrite) if arrays else None
    if old is not None and not (resume or overwrite):
        raise occupied(folder, "scan")
    if (folder / TABLE).exists() and (old is None or (folder / TABLE).read_bytes() != as_csv(old)):
        raise outputs.not_ours(folder / TABLE)
    if not outputs.is_replaceable(folder / PICTURE):
        raise outputs.not_ours(folder / PICTURE)
    if old is not None and resume:
        before, now = (flatten(tomllib.loads(each.attrs["scan"])) for each in (old, table))
        free = [key for key in before | now if key.startswith("optimize")]
        refuse_changes(
            folder, before, now, "Undo that, or replace the scan with --overwrite.", free
        )
        return old
    if arrays:
        zarr_folder.check_replaceable(path, arrays)
    outputs.remove(folder, r"scan\.(csv|png)")
    with outputs.scratch(path) as new:
        zarr_folder.write_dataset(table, new)
        zarr_folder.replace(new, path, arrays)
    return table


def _planned(scenario: Scenario, axes: list[varied.Axis]) -> Scan:
    """An automatic grid is chosen again for the whole scan, and a user's own is checked."""
    values, planning = {axis.parameter.name: axis.values for axis in axes}, scenario.planning
    return Scan(
        scenario.simulation, values, planning is not None, (planning or {}).get("tolerance")
    )


def _point(scenario: Scenario, setup: AbstractSetup, averaged: bool) -> dict[str, Estimate]:
    result, counts = setup.evaluate(precision=scenario.precision), _counts(scenario)
    readings = detectors.read_all(scenario.detectors, result, scenario.analysis, parts=False)
    if averaged:
        functions = [*counts.values(), *detectors.counters(readings).values()]
        means = average(dict(enumerate(functions)), setup, scenario.jitter, progress=False)  # type: ignore[arg-type]
        row = {name: Estimate(means[i].mean, means[i].error) for i, name in enumerate(counts)}
        found = [
            detectors.jittered(means[i], x.analysis) for i, x in enumerate(readings, len(counts))
        ]
    else:
        row = {name: count(result, error=True) for name, count in counts.items()}
        found = [reading.found for reading in readings]
    return row | scanned.row(scenario, found)


def run_scan(
    scenario: Scenario, output: Path, resume: bool, overwrite: bool, devices: Devices = None
) -> xr.Dataset:
    """Write the store and the CSV table into a folder.

    `devices` share the points. Of several processes, the first alone reads and writes the folder,
    and only its table holds the points of an earlier run.
    """
    (axes, averaged), folder = read_scan(scenario), outputs.local(output)
    places, table = places_for(devices, {}), _empty(scenario, axes)
    stopped = "Stopped, with every finished point saved. Continue with --resume."

    def outcomes(positions: np.ndarray) -> Iterator[Outcome]:
        """With known values even on a grid, since each count is stored with its error."""
        plan = _planned(scenario, axes)
        evaluate = plan.evaluator(
            lambda setup: _point(scenario, setup, averaged), places, Mode.KNOWN
        )
        return evaluate.outcomes(plan.points[positions])

    with stopping(stopped), exclusive(folder):
        with writing(folder / STORE):
            if is_first():
                table = _begin(table, folder, resume, overwrite)
        left = np.flatnonzero(gather({"done": table.done.values})[0]["done"] == 0)
        try:
            with progress_bar("points", table.done.size, is_first()) as report:
                for position, row, diagnostics in outcomes(left) if left.size else ():
                    index = np.unravel_index(left[position], table.done.shape)
                    _enter(table, index, row, diagnostics)
                    with writing(folder / STORE):
                        if is_first():
                            _save_point(table, index, folder / STORE)
                    report(int(table.done.sum()))
        finally:
            if is_first():
                _pass_on_warnings(table)
        if is_first():
            outputs.write_signed(folder / TABLE, as_csv(table), lambda path: True)
    return table


def _enter(
    table: xr.Dataset, index: tuple, row: dict[str, Estimate], found: list[Diagnostic]
) -> None:
    for name, number in detectors.with_errors(row).items():
        table[name].values[index] = number
    where = scanned.place(table, index)
    notes = table.attrs.setdefault("diagnostics", [])  # older stores have only the texts
    for each in found:
        if (text := _as_stored(where, each)) not in table.attrs["warnings"]:
            table.attrs["warnings"].append(text)
            notes.append({"point": where, "diagnostic": each.as_json()})
    table.done.values[index] = 1


def _as_stored(where: str, diagnostic: Diagnostic) -> str:
    return f"at {where}, {diagnostic}"


def _pass_on_warnings(table: xr.Dataset) -> None:
    """Those of all finished points, also of an earlier run."""
    notes = table.attrs.get("diagnostics", [])
    found = [(note["point"], Diagnostic.from_json(note["diagnostic"])) for note in notes]
    described = {_as_stored(*each) for each in found}
    for text in table.attrs["warnings"]:
        if text not in described:
            Diagnostic(Kind.OTHER, "scan", text).warn()
    warn_of_points(found, f'The attribute "warnings" of {STORE} lists them all.')
