"""What a scenario's detectors count, as it stands and under its jitter."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hejax.errors import AccuracyWarning, collected
from hejax.errors.estimate import Estimate
from hejax.farfield.result import AbstractResult
from hejax.observables.camera import Camera, interference
from hejax.observables.detection import Detection, Shots, detect, of_means
from hejax.observables.detector import Detector
from hejax.observables.finder import find_detector
from hejax.observables.photons import laser_photons
from hejax.observables.statistics.analysis import Analysis
from hejax.physics.formatting import rounded_up
from hejax.scenario.detectors import Placement
from hejax.scenario.file import Scenario
from hejax.scenario.optics import in_scenario_terms
from hejax.system.tables import Rows
from hejax.system.version import __version__

Record = dict[str, Any]
"""A detector's figures as JSON holds them."""

_MEAN_TOLERANCE = 5e-3


class Reading(NamedTuple):
    """What a detector has `found`. `place` makes the `detector` from any pulses.

    A camera has `parts`: the two causes of its background, and the interference.
    """

    name: str
    place: Callable[[Any], Detector]
    detector: Detector
    found: Detection
    reason: str | None = None
    parts: dict[str, Estimate] | None = None


def read(placement: Placement, result: AbstractResult, parts: bool = True) -> Reading:
    """What one detector counts. Each of its warnings begins with its name."""
    with collected() as found, in_scenario_terms():
        reading = _read(placement, result)
        if parts and isinstance(camera := reading.detector, Camera):
            reading = reading._replace(parts=_parts(result, camera))
    name = placement.name
    for each in found:
        each.within(name if name.startswith("detector") else f'detector "{name}"').warn()
    return reading


def _parts(result: AbstractResult, camera: Camera) -> dict[str, Estimate]:
    """As counts, so with the camera's efficiency."""
    laser, mixed = (
        Estimate(*(float(camera.efficiency * x) for x in count))
        for count in (
            laser_photons(result.quietly(), camera, error=True),
            interference(result, camera, error=True),
        )
    )
    own = Estimate(float(camera.background), 0.0)
    return {"laser_background": laser, "own_background": own, "interference": mixed}


def _read(placement: Placement, result: AbstractResult) -> Reading:
    if not placement.is_best:
        detector = placement(result.pulses)
        return Reading(placement.name, placement, detector, detect(result, detector, error=True))
    best = find_detector(result, probe=placement.pulse, **placement.arguments)
    return Reading(
        placement.name, lambda _: best.detector, best.detector, best.estimates, best.reason
    )


def counters(readings: Sequence[Reading]) -> dict[str, Callable[[Any], Any]]:
    """The observables of which `jittered` takes the averages."""
    return {reading.name: Shots(reading.place).counts for reading in readings}


def jittered(counts: Any) -> Detection:
    """The counts and the shots needed, from the `Average` of a signal and a background."""
    return of_means(counts.mean, counts.error, Analysis())


def with_errors(counts: Mapping[str, Estimate]) -> dict[str, Any]:
    """Each value under its name, and its error under the name with "_error", as files hold them."""
    return {
        name + suffix: number
        for name, count in counts.items()
        for suffix, number in zip(("", "_error"), count, strict=True)
    }


def _figures(counts: Mapping[str, Estimate]) -> Record:
    """JSON has no NaN and no infinity."""
    return {key: float(x) if math.isfinite(x) else None for key, x in with_errors(counts).items()}


def record(reading: Reading, counts: Any = None) -> Record:
    given = {key: x for key, x in vars(reading.detector).items() if x is not None}
    found: Record = {"name": reading.name, "description": reading.detector.describe()}
    found |= {"detector": {key: np.asarray(x).tolist() for key, x in given.items()}}
    found |= _figures(reading.found._asdict() | (reading.parts or {})) | {"reason": reading.reason}
    if counts is not None:
        quantiles = {f"{level:g}": float(pair[0]) for level, pair in counts.quantiles.items()}
        spread = {"signal_std": float(counts.std[0]), "signal_quantiles": quantiles}
        found["jitter"] = _figures(jittered(counts)._asdict()) | spread
    return found


def means(
    scenario: Scenario, readings: Sequence[Reading], devices: int | None = None
) -> dict[str, Any]:
    """Each detector's `Average` of its signal and its background, if there is jitter."""
    if not readings or not (jitter := scenario.jitter):
        return {}
    from hejax.studies.average import average

    setup = scenario.simulation
    # A mean need not be better than the counts that it is made of.
    tolerance = max(setup.count_tolerance or 0, _MEAN_TOLERANCE)
    return average(counters(readings), setup, jitter, devices=devices, tolerance=tolerance)


def take(scenario: Scenario, result: AbstractResult, devices: int | None = None) -> list[Record]:
    readings = [read(placement, result) for placement in scenario.detectors]
    found = means(scenario, readings, devices)
    return [record(reading, found.get(reading.name)) for reading in readings]


def in_words(figures: Record, key: str) -> str:
    """A figure that its error swamps is given as a bound."""
    value, error = figures[key], figures[f"{key}_error"]
    if value is None:
        return "no number is enough"
    if error is None:
        return f"over {value:.2g}"
    if key != "shots" and error > value / 2:
        return f"below {rounded_up(abs(value) + error)}"
    return f"{value:.5g}" if error <= 1e-5 * value else str(Estimate(value, error))


def _describe_parts(figures: Record) -> Rows:
    laser, own = (in_words(figures, f"{key}_background") for key in ("laser", "own"))
    mixed = Estimate(figures["interference"], figures["interference_error"])
    sign = "+" * (mixed.value > 0)
    return [
        ("  background", f"{laser} from the laser and {own} of its own, as aimed"),
        ("  interference", f"{sign}{mixed} of the signal with the laser; it is not in the shots"),
    ]


def describe(records: Sequence[Record]) -> Rows:
    def line(figures: Record) -> str:
        signal, background, shots = (in_words(figures, key) for key in Detection._fields)
        return f"signal {signal}, background {background} in a shot; shots to 5σ: {shots}"

    rows = []
    for each in records:
        rows += [(each["name"], each["description"]), ("  as aimed", line(each))]
        rows += [("  with jitter", line(each["jitter"]))] if "jitter" in each else []
        rows += _describe_parts(each) if "interference" in each else []
        rows += [("  note", each["reason"])] if each["reason"] else []
    return rows


def as_json(
    counts: dict[str, Estimate],
    records: Sequence[Record],
    warned: list[Warning],
    budget: Sequence[Record] = (),
) -> bytes:
    """The key "warnings" holds every warning's text, and "diagnostics" hejax's own as values."""
    whole = {"hejax": __version__, **_figures(counts), "detectors": records}
    whole |= {"beamline": budget} if budget else {}
    whole["warnings"] = [str(each) for each in warned]
    whole["diagnostics"] = [
        x.diagnostic.as_json() for x in warned if isinstance(x, AccuracyWarning)
    ]
    return json.dumps(whole, indent=2, allow_nan=False).encode() + b"\n"
