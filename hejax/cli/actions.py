"""What `check`, `run` and `optimize` do and print."""

import functools
from pathlib import Path

import jax
import numpy as np
import typer
from jax.sharding import Mesh

import hejax as hx

from ..describe import Rows, as_text, describe_simulation
from ..errors import InputError
from ..io import runner
from ..io.hosts import is_first
from ..io.scenario import Scenario, load_scenario
from ..memory import format_bytes, snapshot_copies
from ..result import Result
from ..sharding import make_mesh
from . import runtime


def _say(rows: Rows) -> None:
    if rows and is_first():
        typer.echo(as_text(rows))


def _load(file: Path, devices: int, store: Path | None = None) -> tuple[Scenario, Mesh | None]:
    """The scenario and its mesh. An automatic grid is that of the store, or is rounded to fit."""
    scenario = load_scenario(file)
    if store is not None:
        scenario = runner.as_stored(scenario, store)
    if devices == 1:
        return scenario, None
    if scenario.around is not None and store is None:
        grid, halo = scenario.simulation.grid, scenario.simulation.scheme.halo
        multiple = devices**2 if grid.ndim == 1 else devices
        if all(count % multiple or count < halo * devices for count in grid.shape):
            scenario = load_scenario(file, multiple=multiple)
    return scenario, make_mesh(scenario.simulation, devices)


def _describe(scenario: Scenario, mesh: Mesh | None) -> Rows:
    integrator, schedule = runner.prepare(scenario, mesh)
    arrays = snapshot_copies(integrator)
    size = 48 * scenario.simulation.grid.points * arrays * len(schedule.times) * scenario.fields
    output = ("output", f"{len(schedule.times)} snapshots, {format_bytes(size)}")
    return [*describe_simulation(scenario.simulation, (integrator, schedule)), output]


def check(file: Path, devices: int | None, convergence: bool) -> None:
    scenario, mesh = _load(file, runtime.start(devices))
    if scenario.optimize is not None:
        from ..io.study import read_study
        from ..studies.space import Space

        _, arguments = read_study(scenario)
        Space(scenario.simulation, arguments["free"], arguments.get("total_energy"))
    _say(_describe(scenario, mesh))
    if convergence:
        _say(
            [
                (
                    "signal photons",
                    str(hx.check_convergence(scenario.simulation, mesh=mesh, progress=True)),
                )
            ]
        )


def _counts(result: Result) -> Rows:
    if result.signal is None:
        return []
    per = ["", " per µm", " per µm²"][3 - result.grid.ndim]
    counts = {"signal photons": hx.signal_photons, "laser photons": hx.laser_photons}
    pulses = result.simulation.pulses
    if result.envelope is None and all(
        isinstance(pulse, hx.FocusedPulse | hx.MeasuredPulse) for pulse in pulses
    ):
        counts["discernible photons"] = functools.partial(hx.discernible_photons, refine=2)
    rows = [(name, f"{count(result):.6g}{per}") for name, count in counts.items()]
    probe = getattr(result.simulation.scheme, "probe", 0)
    if getattr(pulses[probe], "wavenumber", 0):
        rows.append(("flipped photons", f"{hx.flipped_photons(result):.6g}{per} of pulse[{probe}]"))
        rows.append(("flip probability", f"{hx.flip_probability(result):.6g}"))
    return rows


def run(
    file: Path, output: Path, devices: int, resume: bool, overwrite: bool, interval: float
) -> None:
    resuming = runner.check_output(output, resume, overwrite)
    scenario, mesh = _load(file, devices, output if resuming else None)
    _say(_describe(scenario, mesh))
    result = runner.run_scenario(
        scenario,
        output,
        mesh=mesh,
        resume=resume,
        overwrite=overwrite,
        checkpoint_interval=interval,
    )
    try:
        counts = _counts(result)
    except InputError as error:  # the run is safe; only its Fourier transform does not fit the mesh
        counts = [("photons", f"not counted: {error.problem}")]
    _say([("wrote", str(output)), *counts])


def optimize(file: Path, output: Path, devices: int, resume: bool, overwrite: bool) -> None:
    from ..io.study import read_study, run_study

    scenario, _ = _load(file, 1)
    options: dict[str, object] = {}
    if devices > 1 and jax.process_count() == 1 and read_study(scenario)[1].get("starts", 1) > 1:
        options["devices"] = devices
    elif devices > 1:
        scenario, options["mesh"] = _load(file, devices)
    study, best = run_study(scenario, output, resume, overwrite, **options)
    rows = [("objective", f"{study.value:.7g} ({study.status})")]
    for name, value in study.parameters.items():
        unit = study.history[name].units
        shown, unit = (np.degrees(value), "deg") if unit == "rad" else (value, unit.strip("1"))
        rows.append((name, f"{np.array2string(shown, precision=5, threshold=8)} {unit}"))
    _say([*rows, *([("check", str(study.check))] if study.check else []), ("wrote", str(best))])
