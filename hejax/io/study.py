"""The [optimize] table of a scenario, and the files that a study leaves."""

import dataclasses
import functools
import inspect
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import optax
import tomli_w
import zarr

from .. import outputs
from ..errors import InputError, StoreError, suggest, within
from ..observables.detector import Detector
from ..result import Result
from ..sharding import make_mesh
from ..studies.optimize import Study, default_optimizer, optimize
from ..studies.parameters import Parameter
from . import quantities as q
from . import schema, zarr_folder
from .checkpoint import Checkpoints
from .file_pulses import CONTENT
from .hosts import any_process, exclusive, is_first, writing
from .scenario import Scenario, observable

_OPTIMIZERS = ("lbfgs", "adam", "adabelief", "rmsprop", "sgd")
_OF_STUDY: schema.Keys = {
    "maximize": q.flag,
    "steps": q.integer,
    "starts": q.integer,
    "seed": q.integer,
    "tolerance": q.number,
    "total_energy": q.energy,
    "check": q.flag,
}
_DETECTOR: schema.Keys = {
    "direction": q.Several(q.number),
    "half_angle": q.angle,
    "wavelengths": q.Several(q.wavelength, 2),
    "polarization": q.Several(q.number),
}


def _detector(key: str, table: Any) -> Detector:
    arguments = schema.read_table(table, key, _DETECTOR)
    with within(key):
        return Detector(**arguments)


_OF_OBJECTIVE: schema.Keys = {
    "probe": q.integer,
    "purity": q.number,
    "smooth": q.number,
    "detector": _detector,
}
_KEYS: schema.Keys = {"objective": q.word, "optimizer": q.word, "learning_rate": q.number}
_KEYS |= {"free": lambda key, table: table, **_OF_STUDY, **_OF_OBJECTIVE}


def _free(table: Any, scenario: Scenario) -> dict[str, Any]:
    if isinstance(table, list):
        table = {q.string("free", name): [] for name in table}
    free = {}
    for name, bounds in schema.fold_keys(table, "free").items():
        parameter = Parameter.find(scenario.simulation, name)
        if parameter.kind in CONTENT:
            raise InputError(
                name, "a scenario cannot hold changed fields. Optimise them from Python."
            )
        if not isinstance(bounds, list) or len(bounds) not in (0, 2):
            raise InputError(name, 'give bounds such as ["1 um", "3 um"], or [] for none.')
        reader = (schema.PULSE_KEYS if parameter.path[0] == "pulses" else schema.VACUUM_KEYS).get(
            parameter.kind, q.number
        )
        free[re.sub(r"^pulse\[", "pulses[", name)] = [
            reader(name, bound) for bound in bounds
        ] or None
    return free


def read_study(scenario: Scenario) -> tuple[Callable[[Result], Any], dict[str, Any]]:
    """The objective and the other arguments of `optimize`."""
    if scenario.optimize is None:
        raise InputError(
            "optimize", "missing. Add an [optimize] table; see `hejax example optimize`."
        )
    table = schema.read_table(scenario.optimize, "optimize", _KEYS, ("objective", "free"))
    with within("optimize"):
        function = observable("objective", table["objective"])
        own = {key: table[key] for key in _OF_OBJECTIVE if key in table}
        for key in own.keys() - inspect.signature(function).parameters.keys():
            raise InputError(key, f"{table['objective']} does not take it. Remove it.")
        if table["objective"] == "discernible_photons":
            own.setdefault("smooth", 0.25 if "purity" in own else 1.0)
        name = table.get("optimizer", "lbfgs")
        if name not in _OPTIMIZERS:
            raise InputError(
                "optimizer", f"{name!r:.60} is unknown. {suggest(name[:60], _OPTIMIZERS)}"
            )
        if name == "lbfgs" and "learning_rate" in table:
            raise InputError("learning_rate", "L-BFGS finds its own step. Remove it.")
        optimizer = (
            default_optimizer()
            if name == "lbfgs"
            else getattr(optax, name)(table.get("learning_rate", 0.1))
        )
        arguments = {key: table[key] for key in _OF_STUDY if key in table}
        arguments |= {"free": _free(table["free"], scenario), "optimizer": optimizer}
    arguments["fit_grid"] = scenario.planning is not None
    if "tolerance" in (scenario.planning or {}):
        arguments["grid_tolerance"] = (scenario.planning or {})["tolerance"]
    return functools.partial(function, **own), arguments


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
    The devices of one process share several starts; otherwise they split the grid.
    """
    objective, arguments = read_study(scenario)
    if devices > 1 and jax.process_count() == 1 and arguments.get("starts", 1) > 1:
        arguments["devices"] = devices
    elif devices > 1:
        arguments["mesh"] = make_mesh(scenario.simulation, devices)
    named = output.suffix.lower() == ".toml"
    folder = output.with_suffix(".study") if named else output
    best = output if named else folder / "best.toml"
    history, checkpoints = (
        outputs.local(folder) / "history.zarr",
        Checkpoints(folder / "checkpoints"),
    )
    replaceable = functools.partial(_is_own_scenario, history=history)
    with exclusive(folder):
        if not replaceable(best):
            raise outputs.not_ours(best)
        begun, old = checkpoints.notes() is not None, _history_arrays(history)
        if (begun or old or best.exists()) and not (overwrite or (resume and begun)):
            fix = (
                "Continue it with --resume, replace it with --overwrite, or choose another output."
            )
            raise StoreError(f"{output} already holds a study. {fix}")
        any_process(False)  # no process changes the folder while another still looks at it
        with writing(folder):
            if overwrite and is_first():
                checkpoints.remove()
        study = optimize(objective, scenario.simulation, checkpoint=checkpoints.folder, **arguments)
        with writing(folder):
            if is_first():
                text = dataclasses.replace(scenario, simulation=study.simulation).to_toml()
                outputs.write_signed(best, text.encode(), replaceable)
                with outputs.scratch(history) as new:
                    listed = study.history.assign_attrs(arrays=list(study.history.variables))
                    listed.to_zarr(zarr.storage.LocalStore(new), zarr_format=2)
                    zarr_folder.replace(new, history, old)
    return study, best
