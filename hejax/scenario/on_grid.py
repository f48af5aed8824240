"""A scenario on a grid: its [grid], [time], [around] and [scheme] tables.

This imports the grid solver, so it is itself imported only for a scenario that has a grid.
"""

from pathlib import Path
from typing import Any

from hejax.errors import InputError, within
from hejax.numerics.arguments import as_integer
from hejax.numerics.grid import Grid
from hejax.numerics.sharding import multiple_for
from hejax.solvers.grid.simulation import Simulation
from hejax.solvers.grid.single_precision import as_precision
from hejax.solvers.grid.stepping.memory import offer_emission

from . import schema
from .output import read_output
from .pulses import read_pulses
from .quantities import word


def _automatic(devices: int, pulses: Any, *arguments: Any, **options: Any) -> Simulation:
    """`Simulation.around`, with its grid rounded if no axis splits over the devices."""
    try:
        simulation = Simulation.around(pulses, *arguments, **options)
    except InputError as error:
        offer = offer_emission(pulses, options.get("ndim", 3))
        if error.key != "pulses" or offer in error.problem:
            raise
        raise InputError(error.key, error.problem + offer) from None
    multiple, least = multiple_for(simulation.grid, devices), simulation.scheme.halo * devices
    if devices == 1 or any(n % multiple == 0 and n >= least for n in simulation.grid.shape):
        return simulation
    return Simulation.around(pulses, *arguments, multiple=multiple, **options)


def read(
    tables: dict[str, Any], kind: str, keys: dict[str, Any], folder: Path, name: str, devices: int
) -> dict[str, Any]:
    """The arguments of a `Scenario`. `kind` and `keys` are those of the [scheme] table."""
    given = word("scheme.precision", keys.pop("precision", "double"))
    precision = as_precision("scheme.precision", given)
    automatic = "grid" not in tables
    time = schema.read_table(
        tables.get("time", {}), "time", schema.TIME_KEYS, ("end",) * (not automatic)
    )
    snapshots = as_integer("time.snapshots", time.pop("snapshots", 1), 1, schema.MOST_SNAPSHOTS)
    output = read_output(tables)
    if not output.get("fields", True) and not output["observe"]:
        raise InputError("output.fields", "nothing would be stored. List something in observe.")
    around = schema.read_table(tables.get("around", {}), "around", schema.AROUND_KEYS)
    if automatic and time:
        cause = "without a [grid], the times are chosen with the grid"
        raise InputError(f"time.{next(iter(time))}", f"{cause}. Remove it, or add a [grid].")
    if around and not automatic:
        raise InputError("around", "it steers the automatic grid. Remove it, or remove [grid].")

    grid = planned = None
    if not automatic:
        table = schema.fold_keys(tables["grid"], "grid")
        if "around" in table:
            planned = schema.read_table(table.pop("around"), "grid.around", schema.AROUND_KEYS)
        arguments = schema.read_table(table, "grid", schema.GRID_KEYS, ("size", "shape"))
        with within("grid"):
            grid = Grid(**arguments)
    vacuum = schema.read_vacuum(tables)
    scheme = schema.build("scheme", schema.SCHEMES[kind], keys, schema.SCHEME_KEYS)
    pulses, origins = read_pulses(tables.get("pulse"), folder, grid, devices > 1)
    with schema.computing(name):
        if grid is None:
            simulation = _automatic(devices, pulses, vacuum, scheme, **around)
        else:
            simulation = Simulation(grid, pulses, vacuum=vacuum, scheme=scheme, **time)
    settings = {"simulation": simulation, "snapshots": snapshots, "precision": precision}
    planning = {"around": around if automatic else None, "planned": planned}
    return {**settings, **planning, **output, **origins}


def check_detectors(simulation: Simulation, signal: bool | None) -> None:
    """Refuse a run from which a [[detector]] could count no photons."""
    if simulation.grid.ndim < 3:
        cause = "a grid of fewer than three axes counts photons per µm, which give no shots"
        raise InputError("detector", f'{cause}. Use three, or [scheme] kind = "emission".')
    if signal is False:
        raise InputError("output.signal", "a detector needs the signal. Set it to true.")


def write(settings: dict[str, Any], vacuum: dict[str, Any], planning: Any) -> dict[str, Any]:
    """The inverse of `read`, but for the pulses. `planning` is written as [grid.around]."""
    simulation = settings["simulation"]
    grid = schema.write_table(vars(simulation.grid), schema.GRID_KEYS)
    if planning is not None:
        grid["around"] = schema.write_table(planning, schema.AROUND_KEYS)
    time = {"start": simulation.start, "end": simulation.end, "snapshots": settings["snapshots"]}
    scheme = schema.write_kind("scheme", simulation.scheme, schema.SCHEMES, schema.SCHEME_KEYS)
    return {
        "grid": grid,
        "vacuum": vacuum,
        "scheme": scheme | ({"precision": "single"} if settings["precision"] == "single" else {}),
        "time": schema.write_table(time, schema.TIME_KEYS),
        "output": schema.write_table(settings, schema.OUTPUT_KEYS),
    }
