"""The [optimize] table of a scenario."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any

import optax

from ..errors import InputError, suggest, within
from ..observables.detector import Detector
from ..seams import AbstractResult
from ..studies.optimize import default_optimizer
from ..studies.parameters import Parameter
from ..studies.space import Space
from . import emission, schema
from . import quantities as q
from .file import Scenario, observable
from .file_pulses import CONTENT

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


def read_study(scenario: Scenario) -> tuple[Callable[[AbstractResult], Any], dict[str, Any]]:
    """The objective and the other arguments of `optimize`."""
    if scenario.optimize is None:
        raise InputError(
            "optimize", "missing. Add an [optimize] table; see `hejax example optimize`."
        )
    table = schema.read_table(scenario.optimize, "optimize", _KEYS, ("objective", "free"))
    with within("optimize"):
        function = observable("objective", table["objective"])
        if not scenario.has_grid:
            emission.check_observable("objective", table["objective"])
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
    Space(scenario.simulation, arguments["free"], arguments.get("total_energy"))  # checks them
    arguments["fit_grid"] = scenario.planning is not None
    if "tolerance" in (scenario.planning or {}):
        arguments["grid_tolerance"] = (scenario.planning or {})["tolerance"]
    return functools.partial(function, **own), arguments
