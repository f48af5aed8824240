"""The [optimize] table of a scenario."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import optax

from hejax.errors import InputError, suggest, within
from hejax.farfield.result import AbstractResult
from hejax.observables.detection import Shots
from hejax.observables.sensitivity import Sensitivity
from hejax.physics.pulses.orientation import ANGLES
from hejax.studies.objective import as_least_angle
from hejax.studies.optimize import default_optimizer
from hejax.studies.parameters import Parameter
from hejax.studies.space import Space

from . import emission, schema, typed, varied
from . import quantities as q
from .analysis import indices_of
from .detectors import Placement, read_placement
from .file import Scenario
from .output import OBSERVABLES, observable

_OPTIMIZERS = ("lbfgs", "adam", "adabelief", "rmsprop", "sgd")
_OF_REACH = {"sigma_c1": "c1", "sigma_c2": "c2", "area": "area", "born_infeld_shots": "born_infeld"}
_AIMS = ("shots", *_OF_REACH)
_OF_STUDY: schema.Keys = {
    "maximize": q.flag,
    "steps": q.integer,
    "starts": q.integer,
    "seed": q.integer,
    "tolerance": q.number,
    "total_energy": q.energy,
    "least_angle": q.angle,
    "check": q.flag,
}
_OF_OBJECTIVE: schema.Keys = {
    "probe": q.integer,
    "purity": q.number,
    "smooth": q.number,
    "detector": schema.unread,
}
_KEYS: schema.Keys = {"objective": q.word, "optimizer": q.word, "learning_rate": q.number}
_KEYS |= {"free": schema.unread, "jitter": q.flag, **_OF_STUDY, **_OF_OBJECTIVE}


def _free(table: Any, scenario: Scenario) -> dict[str, Any]:
    """The argument `free` of `optimize`: each parameter's bounds in hejax's units, or None."""
    if isinstance(table, list):
        table = {q.string("free", name): [] for name in table}
    free = {}
    for name, bounds in varied.entries(table, "free").items():
        parameter = varied.parameter_named(name, scenario.simulation, scenario.all_names)
        if not isinstance(bounds, list) or len(bounds) not in (0, 2):
            raise InputError(name, 'give bounds such as ["1 um", "3 um"], or [] for none.')
        if parameter.name in free:
            raise InputError(name, "it is given twice, in two spellings. Keep one.")
        reader = q.Several(typed.reader_of(parameter.kind), 10_000)
        ends = [reader(name, bound) for bound in bounds]
        is_energy = parameter.kind == "wavelength" and "ev" in typed.unit_in(bounds).lower()
        free[parameter.name] = (ends[::-1] if is_energy and ends[0] > ends[1] else ends) or None
    return free


def _placement(given: Any, scenario: Scenario) -> Placement:
    """A table of its own, or one of the [[detector]] tables by its name or its number."""
    if isinstance(given, dict):
        found = read_placement(
            "optimize.detector", given, scenario.simulation.pulses, scenario.names
        )
    elif not (listed := scenario.detectors):
        raise InputError("optimize.detector", "missing. Add a [[detector]] table.")
    else:
        found = listed[schema.index_of("optimize.detector", given, [each.name for each in listed])]
    if found.is_best:
        fix = "Give the opening that `hejax run` prints for it."
        raise InputError("optimize.detector", f"the best detector cannot be optimised for. {fix}")
    return found


def _placements(given: Any, scenario: Scenario) -> Placement | list[Placement]:
    """Those whose shots are counted: by default the combination, or else the first."""
    if isinstance(given, list) and len(given) != 1:
        given = indices_of("optimize.detector", given, scenario.detectors)
    elif given is None:
        given = scenario.analysis.combine or 0
    if isinstance(given, tuple):
        return [_placement(index, scenario) for index in given]
    return _placement(given[0] if isinstance(given, list) else given, scenario)


def _sensitivity(name: str, given: Any, scenario: Scenario) -> Sensitivity:
    campaign, of = scenario.analysis, _OF_REACH[name]
    if not isinstance(placements := _placements(given, scenario), list):
        cause = "one detector fixes only one combination of c₁ and c₂"
        fix = "Give two or more, and write combine = true in [analysis]."
        raise InputError("optimize.objective", f"{cause}. {fix}")
    if (shots := None if of == "born_infeld" else campaign.shots) is None and of != "born_infeld":
        cause = f"missing, and {name} is that after some shots"
        raise InputError("analysis.shots", f"{cause}. Give their number, or a beam_time.")
    return Sensitivity(placements, of, shots, sigma=campaign.sigma, off_shots=campaign.off_shots)


def _objective(table: dict[str, Any], scenario: Scenario) -> Callable[[AbstractResult], Any]:
    name, own = table["objective"], {key: table[key] for key in _OF_OBJECTIVE if key in table}
    with within("optimize"):
        if name not in (known := [*_AIMS, *OBSERVABLES]):
            fix = f"For the reach, give one of {', '.join(_OF_REACH)}."
            fix = fix if name in ("reach", "c1", "c2") else suggest(name[:60], known)
            raise InputError("objective", f"{name!r:.60} is unknown. {fix}")
        function = None if name in _AIMS else observable("objective", name)
        if not scenario.has_grid:
            emission.check_observable("objective", name)
            emission.check_in_beamline("objective", name, scenario.simulation.pulses)
        takes = inspect.signature(function).parameters.keys() if function else {"detector"}
        for key in own.keys() - takes:
            raise InputError(key, f"{name} does not take it. Remove it.")
    if name in _OF_REACH:
        return _sensitivity(name, own.get("detector"), scenario)
    if function is None:
        return Shots(_placements(own.get("detector"), scenario), **scenario.analysis.assumed)
    if name == "discernible_photons":
        own.setdefault("smooth", 0.25 if "purity" in own else 1.0)
    if "detector" not in own:
        return functools.partial(function, **own)
    placement = _placement(own.pop("detector"), scenario)
    return lambda result: function(result, detector=placement(result.pulses), **own)


def _check_polarisers(scenario: Scenario, names: list[str]) -> None:
    """A camera that moves in an optimisation keeps its polariser, however the beam turns."""
    found = [Parameter.find(scenario.simulation, name) for name in names]
    for camera in (
        x for x in scenario.detectors if isinstance(x.arguments.get("polarization"), str)
    ):
        paths = [x.path[2:] for x in found if x.path[:2] == ("pulses", camera.pulse)]
        is_turned = any(path[0] in (*ANGLES, "direction", "polarization") for path in paths)
        if is_turned and any(path[:2] == ("cameras", camera.index) for path in paths):
            cause = (
                f"the polariser of {camera.name} cannot follow a beam that turns while it varies"
            )
            raise InputError("optimize.free", f"{cause}. Vary the beam's angles, or the camera.")


def read_study(scenario: Scenario) -> tuple[Callable[[AbstractResult], Any], dict[str, Any]]:
    """The objective and the other arguments of `optimize`."""
    if scenario.optimize is None:
        raise InputError(
            "optimize", "missing. Add an [optimize] table; see `hejax example optimize`."
        )
    table = schema.read_table(scenario.optimize, "optimize", _KEYS, ("objective", "free"))
    objective = _objective(table, scenario)
    with within("optimize"):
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
    if scenario.precision == "single":
        arguments["precision"] = "single"
    arguments["fit_grid"] = scenario.planning is not None
    if "tolerance" in (scenario.planning or {}):
        arguments["grid_tolerance"] = (scenario.planning or {})["tolerance"]
    if table.get("jitter") and not scenario.jitter:
        raise InputError("optimize.jitter", "there is no [jitter] table. Add one.")
    if table.get("jitter", True) and scenario.jitter:
        arguments["jitter"] = scenario.jitter
    _check_polarisers(scenario, [*arguments["free"], *arguments.get("jitter", ())])
    as_least_angle(arguments.get("least_angle"), scenario.simulation)
    return objective, arguments
