"""The [optimize] table of a scenario, and the files that a study leaves."""

import dataclasses
import functools
import inspect
import re
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import optax

from ..errors import InputError, StoreError, suggest, within
from ..observables.detector import Detector
from ..result import Result
from ..sharding import make_mesh
from ..studies.optimize import Study, default_optimizer, optimize
from ..studies.parameters import Parameter
from . import quantities as q
from . import schema
from .hosts import exclusive, is_first, writing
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
        if parameter.kind == "fields":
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
    arguments["fit_grid"] = scenario.around is not None
    if "tolerance" in (scenario.around or {}):
        arguments["grid_tolerance"] = (scenario.around or {})["tolerance"]
    return functools.partial(function, **own), arguments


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
    made = [best, folder / "history.zarr", folder / "checkpoints"]
    with exclusive(folder):
        if any(path.exists() for path in made) and not (overwrite or (resume and made[2].exists())):
            fix = (
                "Continue it with --resume, replace it with --overwrite, or choose another output."
            )
            raise StoreError(f"{output} already holds a study. {fix}")
        with writing(folder):
            if overwrite and is_first():
                shutil.rmtree(made[2], ignore_errors=True)
        study = optimize(objective, scenario.simulation, checkpoint=made[2], **arguments)
        with writing(folder):
            if is_first():
                study.history.to_zarr(made[1], mode="w", zarr_format=2)
                text = dataclasses.replace(scenario, simulation=study.simulation).to_toml()
                best.write_text(text, encoding="utf-8")
    return study, best
