"""Run a scenario of the emission scheme into a store.

The store holds the scenario and the counts, and is written whole or not at all. The light itself is
not stored, since scattering it again takes seconds.
"""

import tomllib
from collections.abc import Callable
from pathlib import Path

from hejax.errors.estimate import Estimate
from hejax.io import zarr_folder
from hejax.physics.formatting import channel
from hejax.scenario.file import Scenario
from hejax.scenario.optics import beamline_index
from hejax.solvers.emission.collision import scatter
from hejax.system import outputs
from hejax.system.hosts import any_process, exclusive, is_first, writing
from hejax.system.tables import Rows
from hejax.system.versions import EMISSION_FORMAT, versions

from . import beamline, counts, detectors, reach
from .claims import Claims, Record
from .counts import Counts
from .resuming import check_output, flatten, refuse_changes, replacing
from .signals import stopping

_MOST_CHANNELS = 4


def describe_devices(devices: int) -> Rows:
    text = f"the {devices} share only the shots of a [jitter] table, or the starts of a study"
    return [("devices", text)] * (devices > 1)


def _describe_channels(scenario: Scenario) -> Rows:
    """The brightest, one to a line."""
    found = [channel(name, scenario.labels) for name in scatter(scenario.simulation).channels]
    if len(found) > _MOST_CHANNELS + 1:
        found[_MOST_CHANNELS:] = [f"and {len(found) - _MOST_CHANNELS} fainter ones"]
    return [("" if index else "channels", text) for index, text in enumerate(found or ["none"])]


def describe_plan(scenario: Scenario, devices: int) -> Rows:
    names = {f"pulse[{index}]": label for index, label in enumerate(scenario.labels)}
    rows = [
        (names.get(key, key), text)
        for key, text in scenario.simulation.describe()
        if key != "channels"
    ]
    if (line := beamline_index(scenario.simulation.pulses)) is None:
        rows += _describe_channels(scenario)
    else:
        rows += beamline.describe_optics(scenario.simulation.pulses[line])
    return rows if scenario.jitter else rows + describe_devices(devices)


def _write(path: Path, scenario: Scenario, found: Counts, claims: Claims, further: Record) -> None:
    attributes = {
        "format": EMISSION_FORMAT,
        "solver": "emission",
        "versions": versions(),
        "scenario": scenario.text,
        "resolved_scenario": scenario.to_toml(),
        **claims.as_json(),
        "detectors": claims.detectors,
        **{key: each for key, each in further.items() if each},
    }
    zarr_folder.write_numbers(detectors.with_errors(found), attributes, path)


def _read(path: Path) -> tuple[Counts, list[Record]]:
    dataset = zarr_folder.open_dataset(path)
    names = [name for name in dataset.attrs["arrays"] if not name.endswith("_error")]
    found = {x: Estimate(float(dataset[x]), float(dataset[f"{x}_error"])) for x in names}
    return found, dataset.attrs.get("detectors", [])


def stored_budget(path: Path) -> list[Record]:
    """The photons along a finished run's beamline, if it has one."""
    return zarr_folder.read_attributes(outputs.local(path)).get("beamline", [])


def stored_reach(path: Path) -> Record | None:
    return zarr_folder.read_attributes(outputs.local(path)).get("reach")


def run_scenario(
    scenario: Scenario,
    path: Path,
    *,
    resume: bool = False,
    overwrite: bool = False,
    devices: int | None = None,
    announce: Callable[[], None] = lambda: None,
) -> tuple[Counts, list[Record]]:
    """Every process counts, and the first writes. To resume is to read the finished counts."""
    path = outputs.local(path)
    with stopping("Stopped before the counts were stored. Run it again."), exclusive(path):
        resuming = check_output(scenario, path, resume, overwrite)
        any_process(False)  # no process changes the folder while another still looks at it
        if resuming:
            stored = tomllib.loads(zarr_folder.read_attributes(path)["resolved_scenario"])
            fix = "Undo that, replace the run with --overwrite, or write to another output."
            refuse_changes(
                path, flatten(stored), flatten(scenario.in_terms_of(stored).tables()), fix
            )
        if scenario.has_beamline:
            beamline.check(scenario)
        announce()
        if resuming:
            return _read(path)
        result = scatter(scenario.simulation)
        found = counts.take(result, scenario.observe)
        claims = Claims.of(detectors.take(scenario, result, devices), scenario.analysis)
        further: Record = {"beamline": scenario.has_beamline and beamline.take(result)}
        further["reach"] = reach.is_asked(scenario) and reach.find(scenario, claims).as_json()
        with writing(path):
            if is_first():
                with replacing(path) as new:
                    _write(new, scenario, found, claims, further)
        return found, claims.detectors
