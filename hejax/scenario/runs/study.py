"""A scenario's study carried out, and the files that it leaves."""

import dataclasses
import functools
import math
import tomllib
from pathlib import Path
from typing import Any

import jax
import tomli_w

from hejax.io import zarr_folder
from hejax.numerics.sharding import make_mesh
from hejax.observables.detection import Shots
from hejax.observables.sensitivity import Sensitivity
from hejax.scenario.file import Scenario
from hejax.scenario.study import read_study
from hejax.studies.optimize import Study, optimize
from hejax.system import outputs
from hejax.system.checkpoint import Checkpoints
from hejax.system.hosts import any_process, exclusive, is_first, writing
from hejax.system.tables import Rows

from . import detectors, reach, wording
from .claims import Claims
from .resuming import occupied
from .signals import stopping


def _is_own_scenario(path: Path, history: Path) -> bool:
    """Earlier releases did not sign theirs: it lies beside a history, in tomli-w's layout."""
    if outputs.is_replaceable(path):
        return True
    try:
        text = path.read_text("utf-8")
        unsigned = "arrays" not in zarr_folder.read_attributes(history)
        return unsigned and tomli_w.dumps(tomllib.loads(text)) == text
    except (OSError, ValueError):
        return False


def _history_arrays(path: Path) -> list[str]:
    """Those that hejax wrote, if there is a history."""
    if not zarr_folder.holds(path, "status"):
        return []
    arrays = zarr_folder.read_attributes(path).get("arrays") or zarr_folder.array_names(path)
    zarr_folder.check_replaceable(path, arrays)
    return arrays


def run_study(
    scenario: Scenario, output: Path, resume: bool, overwrite: bool, devices: int = 1
) -> tuple[Study, Path]:
    """Optimise, and write best.toml, history.zarr and checkpoints into a folder.

    An `output` that ends in .toml names the best scenario, and the rest goes beside it.
    The devices of one process share several starts; otherwise they split the grid, if any.
    """
    objective, arguments = read_study(scenario)
    if devices > 1 and jax.process_count() == 1 and arguments.get("starts", 1) > 1:
        arguments["devices"] = devices
    elif devices > 1 and scenario.has_grid:
        arguments["mesh"] = make_mesh(scenario.simulation, devices)
    named = output.suffix.lower() == ".toml"
    folder = output.with_suffix(".study") if named else output
    best = output if named else folder / "best.toml"
    history, checkpoints = (
        outputs.local(folder) / "history.zarr",
        Checkpoints(folder / "checkpoints"),
    )
    replaceable = functools.partial(_is_own_scenario, history=history)
    stopped = "Stopped, with a checkpoint of every finished step. Continue with --resume."
    with stopping(stopped), exclusive(folder):
        if not replaceable(best):
            raise outputs.not_ours(best)
        begun, old = checkpoints.exist(), _history_arrays(history)
        if (begun or old or best.exists()) and not (overwrite or (resume and begun)):
            raise occupied(output, "study")
        any_process(False)  # no process changes the folder while another still looks at it
        with writing(folder):
            if overwrite and is_first():
                checkpoints.remove()
        study = optimize(objective, scenario.simulation, checkpoint=checkpoints.folder, **arguments)
        with writing(folder):
            if is_first():
                text = dataclasses.replace(scenario, simulation=study.simulation).to_toml(
                    typed=True
                )
                outputs.write_signed(best, text.encode(), replaceable)
                with outputs.scratch(history) as new:
                    zarr_folder.write_dataset(study.history, new)
                    zarr_folder.replace(new, history, old)
    return study, best


def describe_optimum(scenario: Scenario, study: Study, devices: int = 1) -> Rows:
    """The figures of the detectors whose shots or whose reach were optimised."""
    objective, arguments = read_study(scenario)
    if not isinstance(objective, Shots | Sensitivity):
        return []
    given: Any = objective.detector if isinstance(objective, Shots) else objective.detectors
    placements = given if isinstance(given, list) else [given]
    members = tuple(range(len(placements))) if len(placements) > 1 else ()
    campaign = dataclasses.replace(scenario.analysis, combine=members)
    best = dataclasses.replace(scenario, simulation=study.simulation)
    options: dict[str, Any] = {"precision": scenario.precision}
    if devices > 1 and scenario.has_grid:
        options["mesh"] = make_mesh(best.simulation, devices)
    result = best.simulation.evaluate(**options)
    readings = [detectors.read(each, result, campaign, parts=False) for each in placements]
    means = detectors.means(best, readings) if "jitter" in arguments else {}
    claims = Claims.of([detectors.record(x, means.get(x.name)) for x in readings], campaign)
    if isinstance(objective, Shots):
        return wording.describe(claims)
    rows = wording.describe(claims) + reach.describe(reach.find(best, claims, **options).as_json())
    cause = "within the counts' tolerance, the detectors do not tell c₁ from c₂"
    note = ("note", f"{cause}. Lower the tolerance, or give them other polarisers.")
    return rows + [note] * (objective.of != "born_infeld" and math.isinf(study.value))
