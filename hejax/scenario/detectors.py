"""The [[detector]] tables of a scenario."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from hejax.errors import InputError, suggest, within
from hejax.farfield.light import find_probe
from hejax.numerics.tracing import is_traced
from hejax.observables.camera import Camera
from hejax.observables.detector import Detector
from hejax.physics.pulses import AbstractPulse, AbstractWave
from hejax.physics.pulses.orientation import orientation

from . import quantities as q
from . import schema, typed
from .optics import beamline_index, cameras_of, in_scenario_terms, line_named

MOST = 32
_KINDS = ("cone", "ring", "rectangle", "best", "camera")
_POLARISERS = {"crossed": 2, "parallel": 1}  # rows of the probe's frame


def _polarization(key: str, value: Any) -> Any:
    if not isinstance(value, str):
        return q.Several(q.number)(key, value)
    if (word := q.word(key, value)) not in _POLARISERS:
        raise InputError(key, f"{value!r:.60} is unknown. {suggest(word[:60], _POLARISERS)}")
    return word


def _band(key: str, value: Any) -> Any:
    ends = q.Several(q.wavelength, 2)(key, value)
    return sorted(ends) if isinstance(ends, list) else ends


KEYS: schema.Keys = {
    "name": q.label,
    "kind": q.word,
    "pulse": schema.unread,
    "direction": q.Several(q.number),
    "theta": q.angle,
    "phi": q.angle,
    "half_angle": q.angle,
    "inner_angle": q.angle,
    "half_widths": q.Several(q.angle, 2),
    "side": q.Several(q.number),
    "wavelengths": _band,
    "polarization": _polarization,
    "purity": q.share,
    "efficiency": q.share,
    "background": q.bare_number(
        "Give the counts in one shot, with no unit. Multiply a rate by the time for which the "
        "detector counts in a shot."
    ),
    "fluctuation": q.share,
    "systematic": q.share,
    **{key: schema.OPTIC_KEYS[key] for key in ("at", "diameter", "size", "offset")},
}
_ONLY_OF_CAMERA = ("at", "diameter", "size", "offset")
VARIABLE = (*_ONLY_OF_CAMERA, "purity", "efficiency", "background")
"""The keys of a camera that a study may vary."""
_SHARES = ("fluctuation", "systematic")
_OF_BEST = ("purity", "efficiency", "background", *_SHARES)


@dataclasses.dataclass(frozen=True)
class Placement:
    """A [[detector]] table. Called with the pulses, it gives the `Detector`.

    Attributes:
        name: Its name, for reports.
        arguments: Those of `Detector` or `Camera`; or, if it `is_best`, those of `find_detector`.
        pulse: The index of the pulse whose direction it follows, if any.
        is_best: Whether its opening is to be searched for.
        index: Its place among the [[detector]] tables, and so among any cameras of the beamline.
    """

    name: str
    arguments: dict[str, Any]
    pulse: int | None = None
    is_best: bool = False
    index: int | None = None

    @property
    def is_camera(self) -> bool:
        return "at" in self.arguments

    def __call__(self, pulses: Sequence[AbstractPulse]) -> Detector:
        arguments = dict(self.arguments)
        if self.index is not None and self.index < len(held := cameras_of(pulses)):
            if is_traced(held[self.index].sensor):  # the solver must find it among its own
                return held[self.index]
            arguments |= {key: getattr(held[self.index], key) for key in VARIABLE}
        polariser = arguments.get("polarization")
        if self.pulse is not None or isinstance(polariser, str):
            frame = find_probe(pulses, None, self.pulse).frame
            if self.pulse is not None:
                arguments.setdefault("direction", frame[0])
            if self.pulse is not None and "half_widths" in arguments:
                arguments.setdefault("side", frame[1])
            if isinstance(polariser, str):
                arguments["polarization"] = frame[_POLARISERS[polariser]]
        return (Camera if self.is_camera else Detector)(**arguments)


def _check_opening(kind: str | None, given: dict[str, Any], aimed: bool) -> None:
    """Refuse an opening that is not of the stated kind, or is missing beside a direction."""
    found = "rectangle" if "half_widths" in given else "ring" if "inner_angle" in given else "cone"
    if kind not in (None, found):
        needs = {"cone": "half_angle alone", "ring": "inner_angle and half_angle"}
        raise InputError(
            "kind", f"a {kind} takes {needs.get(kind or '', 'half_widths')}. Give that."
        )
    if aimed and not {"half_angle", "half_widths"} & given.keys():
        raise InputError("half_angle", 'missing. Give one such as "5 deg", or kind = "best".')


def _check_camera(kind: str | None, given: dict[str, Any]) -> None:
    fix = 'Give a camera\'s place, such as at = "5 m", and its diameter or size.'
    if kind not in (None, "camera"):
        raise InputError("kind", f"only a camera counts a beamline's light. Remove it. {fix}")
    if "at" not in given:
        raise InputError("at", f"missing, and only a camera counts a beamline's light. {fix}")
    for key in (x for x in given if x not in (*VARIABLE, *_SHARES, "polarization")):
        raise InputError(key, "a camera takes no angles or colours. Give its diameter or size.")
    check_place("at", given["at"])


def check_place(key: str, at: float) -> None:
    if at <= 0:
        raise InputError(key, "there is no signal before the focus. Give a positive place.")


def read_placement(
    key: str, table: Any, pulses: Sequence[AbstractPulse], names: Sequence[str | None]
) -> Placement:
    given = schema.read_table(table, key, KEYS)
    with in_scenario_terms(), within(key):
        name, kind, pulse = (
            given.pop("name", key),
            given.pop("kind", None),
            given.pop("pulse", None),
        )
        if kind is not None and kind not in _KINDS:
            raise InputError("kind", f"{kind!r:.60} is unknown. {suggest(kind[:60], _KINDS)}")
        is_camera = kind == "camera" or bool(given.keys() & _ONLY_OF_CAMERA)
        if is_camera := is_camera or beamline_index(pulses) is not None:
            pulse = line_named(pulse, pulses, names)
            _check_camera(kind, given)
        elif pulse is not None:
            beam = pulses[pulse := schema.index_of("pulse", pulse, names)]
            if not isinstance(beam, AbstractWave) or not beam.travels:
                raise InputError("pulse", "it has no direction to follow. Give theta and phi.")
        if kind == "best":
            for extra in given.keys() - set(_OF_BEST):
                raise InputError(extra, "the best detector chooses that itself. Remove it.")
            Detector(polarization=np.ones(3), **given)  # checks them
            return Placement(name, given, pulse, True)
        if turned := {angle: given.pop(angle) for angle in ("theta", "phi") if angle in given}:
            if "direction" in given:
                raise InputError("direction", "it is given beside theta or phi. Keep one of them.")
            given["direction"] = orientation(**{"theta": 0.0} | turned)["direction"]
        if key.startswith("detector") and not is_camera:
            _check_opening(kind, given, "direction" in given or pulse is not None)
        if "purity" in given:
            given.setdefault("polarization", "crossed")
        placement = Placement(name, given, pulse)
        placement(pulses)
    return placement


def read_detectors(
    tables: Any, pulses: Sequence[AbstractPulse], names: Sequence[str | None]
) -> list[Placement]:
    tables = [tables] if isinstance(tables, dict) else tables
    if not isinstance(tables, list) or len(tables) > MOST:
        raise InputError("detector", f"expected up to {MOST} tables [[detector]].")
    found = [read_placement(f"detector[{i}]", x, pulses, names) for i, x in enumerate(tables)]
    schema.refuse_repeated("detector", [each.name for each in found])
    return [dataclasses.replace(each, index=index) for index, each in enumerate(found)]


def write_detectors(tables: Any, pulses: Sequence[AbstractPulse]) -> Any:
    """The tables as they were typed, but for what has changed in the beamline's cameras."""
    if not (cameras := cameras_of(pulses)):
        return tables
    found = []
    for table, camera in zip(
        [tables] if isinstance(tables, dict) else tables, cameras, strict=True
    ):
        table = schema.fold_keys(table, "detector")
        given = {"offset": 0, "efficiency": 1, "background": 0}
        given |= schema.read_table(table, "detector", KEYS)
        for key in (x for x in VARIABLE if x in given):
            if np.any((value := getattr(camera, key)) != given[key]):
                table[key] = typed.written(key, value, typed.unit_for(key, table.get(key)))
        found.append(table)
    return found
