"""A run's Zarr store.

A snapshot's chunks are written beyond the end of the arrays, where no reader looks. The arrays are
then lengthened, and last the consolidated metadata is replaced in one atomic step. So whenever the
writer dies, `xarray.open_zarr` sees whole snapshots only.
"""

import math
import tomllib
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import tomli_w
import zarr

from hejax.errors import InputError, Kind, silenced, warn
from hejax.io import zarr_folder
from hejax.io.zarr_folder import holds_emission, open_dataset, own_arrays, read_attributes
from hejax.numerics.sharding import Domain
from hejax.numerics.types import AXES, COMPONENTS
from hejax.scenario.file import OBSERVABLES, Scenario, parse_scenario
from hejax.scenario.schema import PLANS
from hejax.solvers.emission.collision import scatter
from hejax.solvers.emission.result import Scattered
from hejax.solvers.grid.dataset import FORMAT, PREFIXES, TIME_ATTRIBUTES, versions
from hejax.solvers.grid.result import Result
from hejax.system.hosts import is_first, writing
from hejax.system.versions import EVERY_CHUNK

_CHUNK_POINTS = 2**22


def _chunks(domain: Domain) -> list[int]:
    """Chunks of a bounded size. Where they can tile a shard, no two processes write to one."""
    chunks = [
        count // shards for count, shards in zip(domain.grid.shape, domain.split, strict=True)
    ]
    for axis, count in enumerate(chunks):
        parts = math.ceil(math.prod(chunks) / _CHUNK_POINTS)
        tiling = [count // n for n in range(parts, min(count, 4 * parts) + 1) if count % n == 0]
        chunks[axis] = tiling[0] if tiling else max(count // parts, 1)
    return chunks


class Store:
    """Appends snapshots. Every process of a run calls each method, and writes its own shards."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.attributes = read_attributes(path)

    @staticmethod
    def create(path: Path, scenario: Scenario, domain: Domain, example: Any) -> None:
        """An empty store. `example` gives the type of each of the fields, signal and envelope that
        is kept; or it is a `Result` that has them."""
        parts = example
        if isinstance(example, Result):
            parts = {x: y.dtype for x in PREFIXES if (y := getattr(example, x)) is not None}
        grid = domain.grid
        attributes = {
            "format": FORMAT,
            "versions": versions(),
            "scenario": scenario.text,
            "resolved_scenario": scenario.to_toml(),
            "around": scenario.around,
            "size": list(grid.size),
            "planned_times": list(scenario.times),
            "complete_snapshots": 0,
            EVERY_CHUNK: True,
        }
        group = zarr.create_group(path, zarr_format=2, attributes=attributes)

        def add(name: str, axes: Any, shape: Any, chunks: Any, dtype: Any, **notes: str) -> Any:
            # Doubles hardly compress, and the attempt costs more than the writing.
            options = {"chunks": tuple(chunks), "dtype": dtype, "compressors": None}
            options["config"] = {"write_empty_chunks": True}
            described: Any = {"_ARRAY_DIMENSIONS": list(axes), **notes}
            return group.create_array(  # another reader takes a lost chunk for the fill value
                name, shape=shape, fill_value=math.nan, attributes=described, **options
            )

        add("t", "t", (0,), (1024,), float, **TIME_ATTRIBUTES)
        for name, axis in zip(AXES, grid.axes, strict=False):
            add(name, name, axis.shape, axis.shape, float, units="um")[:] = axis
        layout = (("t", *AXES[: grid.ndim]), (0, *grid.shape), (1, *_chunks(domain)))
        for part, kind in parts.items():
            for name in COMPONENTS:
                add(PREFIXES[part] + name, *layout, kind, units="E_cr")
        for name in scenario.observe:
            per = ("", "/um", "/um^2")[3 - grid.ndim] * (name == "energy" or "photons" in name)
            add(name, "t", (0,), (1024,), float, units=OBSERVABLES[name] + per)
        zarr_folder.consolidate(path)

    @property
    def complete(self) -> int:
        return self.attributes["complete_snapshots"]

    def _beyond(self, name: str) -> Any:
        """An array as it will be with one more snapshot. Nothing on disk says so yet."""
        array = zarr.open_array(self.path / name, mode="r+", zarr_format=2)
        longer = array.metadata.update_shape((self.complete + 1, *array.shape[1:]))
        config: Any = {"write_empty_chunks": True}
        return zarr.Array(zarr.AsyncArray(longer, array.store_path, config))

    def append(self, moment: Result) -> None:
        parts = {prefix: getattr(moment, part) for part, prefix in PREFIXES.items()}
        fields = {prefix: array for prefix, array in parts.items() if array is not None}
        scalars = {"t": moment.times, **(moment.observed or {})}
        with writing(self.path):
            arrays = {
                prefix + name: self._beyond(prefix + name)
                for prefix in fields
                for name in COMPONENTS
            }
            arrays |= {name: self._beyond(name) for name in scalars}
        # Where a chunk spans processes, as after a resume on other devices, they take turns.
        shard = np.floor_divide(moment.grid.shape, moment.domain.split) % moment.grid.shape
        aligned = not fields or not np.any(shard % arrays["Ex"].chunks[1:])
        for turn in range(1 if aligned else jax.process_count()):
            with writing(self.path):
                for prefix, array in (
                    fields.items() if aligned or turn == jax.process_index() else ()
                ):
                    for piece in array.addressable_shards:
                        for name, values in zip(COMPONENTS, np.asarray(piece.data)[0], strict=True):
                            arrays[prefix + name][(self.complete, *piece.index[2:])] = values
        with writing(self.path):
            if is_first():
                for name, value in scalars.items():
                    arrays[name][self.complete] = np.asarray(value.addressable_data(0))[0]
                for array in arrays.values():
                    array.update_attributes({})  # writes the longer shape
        self.update(complete_snapshots=self.complete + 1)

    def update(self, **attributes: Any) -> None:
        self.attributes |= attributes
        with writing(self.path):
            if is_first():
                group = zarr.open_group(self.path, mode="r+", zarr_format=2, use_consolidated=False)
                for name in own_arrays(self.path):
                    array: Any = group[name]
                    # Undo what a run that died in mid-commit had lengthened.
                    if (
                        array.attrs["_ARRAY_DIMENSIONS"][0] == "t"
                        and array.shape[0] != self.complete
                    ):
                        array.resize((self.complete, *array.shape[1:]))
                group.update_attributes(self.attributes)
                zarr_folder.consolidate(self.path)


def stored_scenario(path: str | Path) -> Scenario:
    """The scenario that a store was made from, with every automatic choice as it was then."""
    with silenced():
        return parse_scenario(read_attributes(Path(path))["resolved_scenario"], name=str(path))


def load_result(path: str | Path, snapshots: int | slice = slice(None)) -> Any:
    """The result in a store of `hejax run`, for the observables and the plots.

    A store of the emission scheme gives a `Scattered`: its scenario is scattered again.

    Args:
        path: The store.
        snapshots: The index of one, or a slice. By default, all that are complete.

    Example:
        ```python
        import subprocess
        import sys
        from pathlib import Path

        Path("line.toml").write_text(hx.Scenario(line).to_toml())
        subprocess.run([sys.executable, "-m", "hejax", "run", "line.toml"], check=True)
        print(hx.signal_photons(hx.load_result("line.zarr", -1)))
        ```
    """
    return (_scatter_again if holds_emission(path) else _read_snapshots)(path, snapshots)


def _scatter_again(path: str | Path, snapshots: int | slice) -> Scattered:
    if snapshots not in (-1, slice(None)):
        raise InputError("snapshot", f"{path} holds only the outgoing light. Leave it out.")
    zarr_folder.check_whole(Path(path))
    try:
        collision = stored_scenario(path).simulation
    except InputError as error:
        need = f"{path} is scattered again from its pulses; xarray opens its counts without them."
        raise InputError(error.key, f"{error.problem} {need}") from None
    return scatter(collision)


def _read_snapshots(path: str | Path, snapshots: int | slice) -> Result:
    dataset = open_dataset(path)
    count = dataset.sizes["t"]
    if not count or isinstance(snapshots, int) and not -count <= snapshots < count:
        raise InputError(
            "snapshot", f"{path} holds {count} complete snapshots. Count from 0, or back from -1."
        )
    dataset = dataset.isel(t=[snapshots] if isinstance(snapshots, int) else snapshots)
    try:
        scenario = stored_scenario(path)
    except InputError as error:
        scenario = _without_files(path, error)
    parts = [
        jnp.asarray(np.stack([dataset[prefix + name].values for name in COMPONENTS], axis=1))
        if prefix + "Ex" in dataset
        else None
        for prefix in PREFIXES.values()
    ]
    observed = {name: jnp.asarray(dataset[name].values) for name in scenario.observe} or None
    simulation = scenario.simulation
    series: list[Any] = [jnp.asarray(dataset.t.values), *parts, observed]
    return Result(simulation, Domain(simulation.grid), *series, precision=scenario.precision)


def _without_files(path: str | Path, error: InputError) -> Scenario:
    """If the files that pulses came from are gone, the stored fields still open, without those."""
    tables = tomllib.loads(read_attributes(Path(path))["resolved_scenario"])
    nothing = {"kind": "plane", "amplitude": 0, "wavelength": math.inf, "theta": 0}

    def needs_file(pulse: dict[str, Any]) -> bool:
        return pulse["kind"] == "file" or any(isinstance(part, dict) for part in pulse.values())

    tables = {key: table for key, table in tables.items() if key not in PLANS}
    tables["pulse"] = [nothing if needs_file(pulse) else pulse for pulse in tables["pulse"]]
    advice = "Going on without it, so counts of laser photons will be wrong."
    warn(error.key, error.problem.removesuffix("."), advice, kind=Kind.MISSING_DATA)
    return parse_scenario(tomli_w.dumps(tables), name=str(path))
