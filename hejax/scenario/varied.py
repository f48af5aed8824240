"""The tables that vary a scenario's parameters by name: [jitter] and [scan]."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from hejax.errors import InputError, suggest, within
from hejax.numerics.arguments import as_integer
from hejax.solvers.base import AbstractSetup
from hejax.studies.jitter import Jitter
from hejax.studies.parameters import Parameter, assign

from . import quantities as q
from . import schema, typed
from .detectors import VARIABLE, check_place
from .file_pulses import CONTENT
from .optics import beamline_index, cameras_of, in_scenario_terms, optics_of

MOST_POINTS = 100_000
Names = tuple[str | None, ...]
"""Those of the pulses, and then any of the cameras."""


def _is_range(table: dict[str, Any]) -> bool:
    return not table or any(key.strip().lower() in ("from", "to", "points") for key in table)


def entries(table: Any, key: str) -> dict[str, Any]:
    """A table's values by parameter name, though TOML reads an unquoted pump.delay as nested."""
    if not isinstance(table, dict):
        raise InputError(key, f"expected a table such as [{key}], got {table!r:.60}.")
    found: dict[str, Any] = {}
    for name, value in table.items():
        nested = isinstance(value, dict) and ("." not in name or not _is_range(value))
        parts = {f"{name}.{part}": x for part, x in value.items()} if nested else {}
        found |= entries(parts, key) if nested else {name: value}
    return found


def _heads(setup: AbstractSetup, names: Names) -> dict[str, str]:
    """The path of each pulse, optic and camera, by every name that a scenario may call it."""
    names, cameras = names[: len(setup.pulses)], names[len(setup.pulses) :]
    heads = {name: f"pulse[{index}]" for index, name in enumerate(names) if name}
    if (line := beamline_index(setup.pulses)) is None:
        return heads
    for index, optic in enumerate(optics_of(setup.pulses)):
        path = f"pulse[{line}].optics[{index}]"
        for own in filter(None, (optic.name, f"optic[{index}]", f"optics[{index}]")):
            heads.setdefault(own, path)
            for pulse in filter(None, (*names[line : line + 1], f"pulse[{line}]")):
                heads[f"{pulse}.{own}"] = path
    for index in range(len(cameras_of(setup.pulses))):
        for own in filter(None, (*cameras[index : index + 1], f"detector[{index}]")):
            heads[own] = f"pulse[{line}].cameras[{index}]"
    return heads


def parameter_named(given: str, setup: AbstractSetup, names: Names) -> Parameter:
    """The parameter that a scenario means. It may call a pulse or an optic by number or by name."""
    (head, _, rest), heads, path = given.rpartition("."), _heads(setup, names), given
    if head in heads:
        path = f"{heads[head]}.{rest}"
    elif heads and not re.match(r"(?i)pulses?\[|vacuum", given):
        optics = [x.name or f"optic[{i}]" for i, x in enumerate(optics_of(setup.pulses))]
        known = ", ".join(repr(name) for name in (*names, *optics) if name)
        cause = f"it names no pulse{', optic or camera' * bool(optics)}"
        raise InputError(given[:60], f"{cause}. Begin with one of {known}, then a dot.")
    name = next(iter(schema.fold_keys({path: 0}, "parameter")))
    if ".cameras[" in name and (own := name.rpartition(".")[2].partition("[")[0]) not in VARIABLE:
        raise InputError(given[:60], f"a camera has no {own!r:.60}. {suggest(own[:60], VARIABLE)}")
    try:
        parameter = Parameter.find(setup, name)
    except InputError as error:
        is_part = ".optics[" in name or ".cameras[" in name
        raise InputError(given[:60] if is_part else error.key, error.problem) from None
    if parameter.kind == "thickness" and Parameter(parameter.path).value(setup).ndim:
        raise InputError(given[:60], "a scenario cannot hold a changed map. Vary it from Python.")
    if parameter.kind in CONTENT:
        raise InputError(name, "a scenario cannot hold changed fields. Vary them from Python.")
    if parameter.kind == "size" and not np.isfinite(parameter.value(setup)).all():
        finite = np.isfinite(Parameter(parameter.path).value(setup)).argmax()
        fix = f"Name the width that it has: {head}.size[{finite}]."
        raise InputError(given[:60], f"it has no end in {'yx'[finite]}. {fix}")
    return parameter


def label_of(parameter: Parameter, names: Names, setup: AbstractSetup | None = None) -> str:
    """A parameter's name as a scenario would write it. The `setup` knows the optics' names."""
    head, _, rest = parameter.name.partition(".")
    if parameter.path[2:3] == ("optics",):
        index = int(parameter.path[3])
        own = setup and optics_of(setup.pulses)[index].name
        return f"{own or f'optic[{index}]'}.{rest.partition('.')[2]}"
    if parameter.path[2:3] == ("cameras",):
        index = int(parameter.path[3])
        known = names[len(setup.pulses) + index :] if setup else ()
        return f"{known[0] if known else f'detector[{index}]'}.{rest.partition('.')[2]}"
    own = names[int(parameter.path[1])] if parameter.path[0] == "pulses" and names else None
    return f"{own or head.replace('pulses', 'pulse')}.{rest}"


def _deviation(key: str, value: Any, kind: str) -> Any:
    """A standard deviation in hejax's units, or as a percentage."""
    if isinstance(value, list):
        return [_deviation(key, each, kind) for each in value[:100]]
    if isinstance(value, str) and value.strip().endswith("%"):
        return f"{100 * q.share(key, value):.12g}%"
    if kind == "pointing" and "rad" in typed.unit_in(value):
        fix = "Multiply the angle by the focal length: 1 µrad at 1 m is 1 um."
        raise InputError(key, f"it is the distance by which the focus moves. {fix}")
    reader = typed.reader_of(kind)
    deviation = reader(key, value)
    if (unit := typed.unit_in(value)) and not math.isclose(
        reader(key, f"2 {unit}"), 2 * reader(key, f"1 {unit}")
    ):
        raise InputError(
            key, f'a deviation in {unit} is ambiguous here. Give a share, such as "1%".'
        )
    return deviation


def read_jitter(table: Any, setup: AbstractSetup, names: Names) -> dict[str, Any]:
    """The [jitter] table, as the argument `jitter` of `average`."""
    found, given = {}, entries(table, "jitter")
    with in_scenario_terms(), within("jitter"):
        for name, value in given.items():
            parameter = parameter_named(name, setup, names)
            if parameter.name in found:
                raise InputError(name, "its jitter is given twice. Keep one.")
            found[parameter.name] = _deviation(name, value, parameter.kind)
        return found if found and len(Jitter(setup, found)) else {}


class Axis(NamedTuple):
    """An axis of a scan. Its `values` are in hejax's units, and were typed in `unit`."""

    parameter: Parameter
    values: np.ndarray
    unit: str


def _range(key: str, table: dict[str, Any], kind: str) -> tuple[np.ndarray, str]:
    reader = typed.reader_of(kind)
    keys: schema.Keys = {"from": reader, "to": reader, "points": q.integer, "log": q.flag}
    given = schema.read_table(table, key, keys, ("from", "to", "points"))
    unit = typed.unit_for(kind, *table.values())
    count = as_integer(f"{key}.points", given["points"], 1, MOST_POINTS)
    if given.get("log") and not given["from"] * given["to"] > 0:
        raise InputError(f"{key}.log", "the range reaches zero. Give two ends of one sign.")
    return (np.geomspace if given.get("log") else np.linspace)(
        given["from"], given["to"], count
    ), unit


def read_scan(table: Any, setup: AbstractSetup, names: Names) -> tuple[list[Axis], bool]:
    """The axes of the [scan] table, and whether each point is a mean over the jitter."""
    axes, given = [], entries(table, "scan")
    with in_scenario_terms(), within("scan"):
        averaged = q.flag("jitter", given.pop("jitter", False))
        for name, value in given.items():
            parameter = parameter_named(name, setup, names)
            if parameter.value(setup).ndim:
                raise InputError(name, f"it has several numbers. Name one, such as {name}[0].")
            if isinstance(value, dict):
                values, unit = _range(name, value, parameter.kind)
            else:
                read = q.Several(typed.reader_of(parameter.kind), MOST_POINTS)
                values, unit = (
                    np.atleast_1d(read(name, value)),
                    typed.unit_for(parameter.kind, value),
                )
            if not values.size or not np.isfinite(values).all() or len(set(values)) < len(values):
                example = '{from = "90 deg", to = "180 deg", points = 10}'
                raise InputError(
                    name, f"give a list of different values, or a range as in {example}."
                )
            if parameter.path[2:3] == ("cameras",) and parameter.kind == "at":
                check_place(name, values.min())
            for end in (values.min(), values.max()):
                assign(setup, {parameter.name: end}).check()
            axes.append(Axis(parameter, values, unit))
    if not 1 <= len({axis.parameter for axis in axes}) == len(axes) <= 2:
        raise InputError(
            "scan", f"it names {len(axes)} parameters. Name one, or two different ones."
        )
    if math.prod(len(axis.values) for axis in axes) > MOST_POINTS:
        raise InputError("scan", f"it has over {MOST_POINTS:,} points. Give fewer.")
    return axes, averaged
