"""What `check`, `run`, `optimize`, `scan` and `report` do and print."""

import dataclasses
import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import typer

from hejax.errors import HejaxError, InputError
from hejax.errors.estimate import Estimate
from hejax.numerics.trace_cache import kept_in
from hejax.scenario.file import Scenario, load_scenario, needs_grid
from hejax.scenario.instrument_files import examine_maps, examine_parts
from hejax.scenario.optics import beamline_index, in_scenario_terms
from hejax.scenario.runs import detectors, focus, reach, wording
from hejax.scenario.runs.claims import Claims
from hejax.system import outputs
from hejax.system.cache import traces_folder
from hejax.system.hosts import is_first
from hejax.system.progress import patience
from hejax.system.tables import Rows, as_text


def _say(rows: Rows) -> None:
    if rows and is_first():
        typer.echo(as_text(rows))


def _load(file: Path, devices: int, precision: str | None) -> Scenario:
    scenario = load_scenario(file, devices=devices)
    if precision is None:
        return scenario
    from hejax.solvers.grid.single_precision import as_precision

    if as_precision("--precision", precision.lower()) == "single" and not scenario.has_grid:
        raise InputError("--precision", "the emission scheme is always double. Leave it out.")
    return dataclasses.replace(scenario, precision=precision.lower())


def _draw_readings(scenario: Scenario, file: Path, output: Path | None) -> None:
    if output is not None and output.suffix.lower() != ".png":
        raise InputError("--output", f"{output.name} is no name for a picture. End it with .png.")
    read = examine_parts(scenario.typed, file.parent) + focus.images(scenario)
    if not (read := read + examine_maps(scenario.typed_optics, file.parent)):
        return _say([("picture", "none, as no measured file is named")] * (output is not None))
    import matplotlib

    matplotlib.use("Agg")
    from hejax.plot.readings import readings

    picture, path = io.BytesIO(), output or file.with_name(f"{file.stem}-read.png")
    readings(read).savefig(picture, format="png", dpi=110)
    try:
        outputs.write_signed(path, picture.getvalue())
    except (OSError, HejaxError) as error:
        if output is not None:
            raise
        return _say([("picture", f"not written ({error}). Name another place with --output.")])
    return _say([("wrote", f"{path}: look at it, to see that the files were read rightly")])


@in_scenario_terms()
def check(file: Path, devices: int, convergence: bool, output: Path | None = None) -> None:
    from hejax.scenario.runs.check import check_scenario

    scenario = load_scenario(file, devices=devices)
    combined = [scenario.detectors[index] for index in scenario.analysis.combine]
    pulses = scenario.simulation.pulses
    detectors.warn_of_shared_light({x.name: x(pulses) for x in combined if not x.is_best})
    _draw_readings(scenario, file, output)
    for rows in check_scenario(scenario, devices, convergence):
        _say(rows)


def _without_grid(scenario: Scenario, output: Path, devices: int, **options: bool) -> tuple:
    from hejax.scenario.runs import beamline, counts, emission

    with patience("counting"):
        found, records = emission.run_scenario(
            scenario,
            output,
            announce=lambda: _say(emission.describe_plan(scenario, devices)),
            devices=devices if devices > 1 and jax.process_count() == 1 else None,
            **options,
        )
    collision = scenario.simulation
    if (probe := beamline_index(collision.pulses)) is None:
        probe = int(np.argmax([pulse.travels for pulse in collision.lasers]))
    rows = counts.describe(found, collision.tolerance, scenario.labels[probe])
    if scenario.has_beamline:
        rows = [("in the focus", "before the optics behind it"), *((f"  {k}", x) for k, x in rows)]
    budget = emission.stored_budget(output) if scenario.has_beamline and is_first() else []
    _say([("wrote", str(output)), *rows, *beamline.describe(budget)])
    is_stored = reach.is_asked(scenario) and is_first()
    claims = Claims.of(records, scenario.analysis)
    return found, claims, budget, emission.stored_reach(output) if is_stored else None


def _on_grid(scenario: Scenario, output: Path, errors: bool, **options: Any) -> tuple:
    from hejax.observables.photons import flipped_photons, signal_photons
    from hejax.scenario.runs import runner, summary

    def announce(integrator: Any, schedule: Any) -> None:
        summary.prepare(integrator)
        _say(summary.of_plan(scenario, integrator, schedule))

    result = runner.run_scenario(scenario, output, announce=announce, **options)
    _say([("wrote", str(output)), *summary.of_result(result, scenario.labels)])
    found: dict[str, Estimate] = {}
    if errors and result.signal is not None:
        found["signal_photons"] = signal_photons(result, error=True)
        if summary.has_probe(result):
            found["flipped_photons"] = flipped_photons(result, error=True)
    claims = Claims.of(detectors.take(scenario, result), scenario.analysis)
    if not reach.is_asked(scenario):
        return found, claims, [], None
    return found, claims, [], reach.find(scenario, claims, mesh=result.domain.mesh).as_json()


@in_scenario_terms()
def run(
    file: Path,
    output: Path,
    devices: int,
    resume: bool,
    overwrite: bool,
    interval: float,
    json: Path | None,
    warned: list[Warning],
    precision: str | None = None,
) -> None:
    if json is not None and json.suffix.lower() != ".json":
        raise InputError("--json", f"{json.name} is no name for such a file. End it with .json.")
    if json is not None and not outputs.is_replaceable(outputs.local(json)):
        raise outputs.not_ours(json)
    flags = {"resume": resume, "overwrite": overwrite}
    with kept_in(traces_folder() if devices == 1 and needs_grid(file) else None):
        scenario = _load(file, devices, precision)
        if scenario.has_grid:
            options = {"devices": devices, "checkpoint_interval": interval}
            found, claims, budget, outlook = _on_grid(
                scenario, output, json is not None, **options, **flags
            )
        else:
            found, claims, budget, outlook = _without_grid(scenario, output, devices, **flags)
    _say([*wording.describe(claims), *reach.describe(outlook)])
    _say([*focus.describe(scenario), *focus.twins(scenario)])
    if scenario.jitter and not claims.detectors:
        _say([("jitter", "not used, as there is no [[detector]]")])
    if json is not None and is_first():
        outputs.write_signed(json, detectors.as_json(found, claims, warned, budget, outlook))
        _say([("wrote", str(json))])


def _parameters(scenario: Scenario, values: dict[str, np.ndarray]) -> Rows:
    """With the names and in the units of the scenario."""
    from hejax.scenario import typed, varied

    rows, free = [], (scenario.optimize or {}).get("free")
    bounds = varied.entries(free, "free") if isinstance(free, dict) else {}
    given = {
        varied.parameter_named(k, scenario.simulation, scenario.all_names): x
        for k, x in bounds.items()
    }
    for name, value in values.items():
        parameter = varied.parameter_named(name, scenario.simulation, scenario.all_names)
        own = scenario.typed[int(parameter.path[1])] if parameter.path[0] == "pulses" else {}
        if parameter.path[2:3] == ("optics",):
            own = scenario.typed_optics[int(parameter.path[3])]
        elif parameter.path[2:3] == ("cameras",):
            own = {}
        unit = typed.unit_for(parameter.kind, own.get(parameter.kind), given.get(parameter))
        shown = np.asarray(typed.in_unit(parameter.kind, value, unit))
        text = np.array2string(shown, formatter={"all": "{:.5g}".format}, threshold=8)
        label = varied.label_of(parameter, scenario.all_names, scenario.simulation)
        rows.append((label, f"{text} {unit}".strip()))
    return rows


@in_scenario_terms()
def optimize(
    file: Path,
    output: Path,
    devices: int,
    resume: bool,
    overwrite: bool,
    precision: str | None = None,
) -> None:
    from hejax.scenario import schema, varied
    from hejax.scenario.runs import emission
    from hejax.scenario.runs.study import describe_optimum, run_study

    scenario = _load(file, devices, precision)
    study, best = run_study(scenario, output, resume, overwrite, devices)
    if not scenario.has_grid and study.history.sizes["start"] == 1:
        _say(emission.describe_devices(devices))
    name = str(schema.fold_keys(scenario.optimize, "optimize")["objective"]).replace("_", " ")
    first = float(study.history.objective[0, 0])
    start = f", from {first:.7g} at the start" * math.isfinite(first)
    rows = [(name, f"{study.value:.7g} ({study.status}){start}")]
    rows += _parameters(scenario, study.parameters)
    if study.at_bounds:
        found = (varied.parameter_named(key, scenario.simulation, ()) for key in study.at_bounds)
        labels = (varied.label_of(each, scenario.all_names, scenario.simulation) for each in found)
        sides = map("{} ({})".format, labels, study.at_bounds.values())
        rows.append(("on a bound", ", ".join(sides)))
    for other in study.optima[1:]:
        place = ", ".join(map(" = ".join, _parameters(scenario, other.parameters)))
        rows.append(("another end", f"{other.value:.7g} ({other.status}) at {place}"))
    _say([*rows, *([("check", str(study.check))] if study.check else []), ("wrote", str(best))])
    _say(describe_optimum(scenario, study, devices))


@in_scenario_terms()
def scan(file: Path, output: Path, resume: bool, overwrite: bool, devices: int = 1) -> None:
    import matplotlib

    matplotlib.use("Agg")
    from hejax import plot
    from hejax.scenario.runs import scan as scans
    from hejax.scenario.runs import scanned

    places = devices if devices > 1 else None
    table = scans.run_scan(scenario := load_scenario(file), output, resume, overwrite, places)
    if not is_first():
        return
    picture = io.BytesIO()
    plot.scan(table).savefig(picture, format="png", dpi=130)
    outputs.write_signed(output / scans.PICTURE, picture.getvalue())
    _say(scanned.describe(scenario, table, scans.read_scan(scenario)[1]))
    _say([("wrote", str(output / name)) for name in (scans.TABLE, scans.STORE, scans.PICTURE)])


def report(
    file: Path, output: Path, autodiff: bool = False, warned: Sequence[Warning] = ()
) -> None:
    import matplotlib

    matplotlib.use("Agg")
    from .report.page import write_report

    write_report(file, output, autodiff, warned, _say)
    _say([("wrote", str(output))])
