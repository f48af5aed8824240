"""What `check`, `run` and `optimize` do and print."""

import functools
import warnings
from pathlib import Path

import numpy as np
import typer

import hejax as hx

from ..describe import Rows, as_text, describe_simulation
from ..errors import AccuracyWarning, InputError
from ..integrator import Integrator, Schedule
from ..io import runner
from ..io.hosts import is_first
from ..io.scenario import Scenario, load_scenario
from ..memory import format_bytes, snapshot_copies
from ..result import Result


def _say(rows: Rows) -> None:
    if rows and is_first():
        typer.echo(as_text(rows))


def _announce(scenario: Scenario, integrator: Integrator, schedule: Schedule) -> None:
    count, simulation = len(schedule.times), integrator.simulation
    size = 48 * simulation.grid.points * snapshot_copies(integrator) * count * scenario.fields
    output = ("output", f"{count} snapshots, {format_bytes(size)}")
    _say([*describe_simulation(simulation, (integrator, schedule)), output])


def check(file: Path, devices: int, convergence: bool) -> None:
    scenario = load_scenario(file, devices=devices)
    if scenario.optimize is not None:
        from ..io.study import read_study
        from ..studies.space import Space

        _, arguments = read_study(scenario)
        Space(scenario.simulation, arguments["free"], arguments.get("total_energy"))
    integrator, schedule = runner.prepare(scenario, devices)
    _announce(scenario, integrator, schedule)
    if convergence:
        found = hx.check_convergence(
            scenario.simulation, mesh=integrator.domain.mesh, progress=True
        )
        _say([("signal photons", str(found))])


def _counts(result: Result) -> Rows:
    if result.signal is None:
        return []
    per = ["", " per µm", " per µm²"][3 - result.grid.ndim]
    counts = {"signal photons": hx.signal_photons, "laser photons": hx.laser_photons}
    pulses = result.simulation.pulses
    rows = [(name, f"{count(result):.6g}{per}") for name, count in counts.items()]
    if result.envelope is None and all(
        isinstance(pulse, hx.FocusedPulse | hx.MeasuredPulse) for pulse in pulses
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("error", AccuracyWarning)
            try:
                text = f"{hx.discernible_photons(result, refine=2):.6g}{per}"
            except AccuracyWarning:
                text = "too few to count on this grid (refine it, or lower around.tolerance)"
        rows.append(("discernible photons", text))
    probe = result.simulation.scheme.carried or 0
    if getattr(pulses[probe], "wavenumber", 0):
        rows.append(("flipped photons", f"{hx.flipped_photons(result):.6g}{per} of pulse[{probe}]"))
        rows.append(("flip probability", f"{hx.flip_probability(result):.6g}"))
    return rows


def run(
    file: Path, output: Path, devices: int, resume: bool, overwrite: bool, interval: float
) -> None:
    scenario = load_scenario(file, devices=devices)
    result = runner.run_scenario(
        scenario,
        output,
        devices=devices,
        resume=resume,
        overwrite=overwrite,
        checkpoint_interval=interval,
        announce=functools.partial(_announce, scenario),
    )
    try:
        counts = _counts(result)
    except InputError as error:  # the run is safe; only its Fourier transform does not fit the mesh
        counts = [("photons", f"not counted: {error.problem}")]
    _say([("wrote", str(output)), *counts])


def optimize(file: Path, output: Path, devices: int, resume: bool, overwrite: bool) -> None:
    from ..io.study import run_study

    study, best = run_study(
        load_scenario(file, devices=devices), output, resume, overwrite, devices
    )
    rows = [("objective", f"{study.value:.7g} ({study.status})")]
    for name, value in study.parameters.items():
        unit = study.history[name].units
        shown, unit = (np.degrees(value), "deg") if unit == "rad" else (value, unit.strip("1"))
        rows.append((name, f"{np.array2string(shown, precision=5, threshold=8)} {unit}"))
    _say([*rows, *([("check", str(study.check))] if study.check else []), ("wrote", str(best))])
