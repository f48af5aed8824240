"""What a scenario's detectors count, as it stands and under its jitter."""

import itertools
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hejax.errors import AccuracyWarning, collected
from hejax.errors.estimate import Estimate
from hejax.farfield.result import AbstractResult
from hejax.observables.camera import Camera, interference
from hejax.observables.detection import Detection, Shots, analysis_of, detect, of_means
from hejax.observables.detector import Detector
from hejax.observables.finder import find_detector
from hejax.observables.overlap import warn_of_overlaps
from hejax.observables.photons import laser_photons
from hejax.observables.statistics.analysis import Analysis
from hejax.scenario.analysis import Campaign
from hejax.scenario.detectors import Placement
from hejax.scenario.file import Scenario
from hejax.scenario.optics import in_scenario_terms
from hejax.system.version import __version__

from .claims import Claims, Record, finite

_MEAN_TOLERANCE = 5e-3


class Reading(NamedTuple):
    """What a detector has `found`. `place` makes the `detector` from any pulses.

    A camera has `parts`: the two causes of its background, and the interference.
    """

    name: str
    place: Callable[[Any], Detector]
    detector: Detector
    found: Detection
    analysis: Analysis
    reason: str | None = None
    parts: dict[str, Estimate] | None = None


def read(
    placement: Placement, result: AbstractResult, campaign: Campaign, parts: bool = True
) -> Reading:
    """What one detector counts. Each of its warnings begins with its name."""
    with collected() as found, in_scenario_terms():
        reading = _read(placement, result, campaign.assumed)
        if parts and isinstance(camera := reading.detector, Camera):
            reading = reading._replace(parts=_parts(result, camera))
    name = placement.name
    for each in found:
        each.within(name if name.startswith("detector") else f'detector "{name}"').warn()
    return reading


def warn_of_shared_light(detectors: Mapping[str, Detector]) -> None:
    """Of detectors that are combined, by their names."""
    for pair in itertools.combinations(detectors, 2):
        with collected() as found:
            warn_of_overlaps([detectors[name] for name in pair])
        for each in found:
            cause = each.cause.replace("numbers 0 and 1", '"{}" and "{}"'.format(*pair))
            each.replace(key="analysis.combine", cause=cause).warn()


def read_all(
    placements: Sequence[Placement], result: AbstractResult, campaign: Campaign, parts: bool = True
) -> list[Reading]:
    found = [read(each, result, campaign, parts) for each in placements]
    warn_of_shared_light({found[i].name: found[i].detector for i in campaign.combine})
    return found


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


def _read(placement: Placement, result: AbstractResult, assumed: dict[str, Any]) -> Reading:
    if not placement.is_best:
        detector = placement(result.pulses)
        found = detect(result, detector, error=True, **assumed)
        return Reading(placement.name, placement, detector, found, analysis_of(detector, **assumed))
    best = find_detector(result, probe=placement.pulse, **placement.arguments, **assumed)
    analysis = analysis_of(detector := best.detector, **assumed)
    return Reading(
        placement.name, lambda _: detector, detector, best.estimates, analysis, best.reason
    )


def counters(readings: Sequence[Reading]) -> dict[str, Callable[[Any], Any]]:
    """The observables of which `jittered` takes the averages."""
    return {reading.name: Shots(reading.place).counts for reading in readings}


def jittered(counts: Any, analysis: Analysis) -> Detection:
    """The counts and the shots needed, from the `Average` of a signal and a background."""
    return of_means(counts.mean, counts.error, analysis)


def with_errors(counts: Mapping[str, Estimate]) -> dict[str, Any]:
    """Each value under its name, and its error under the name with "_error", as files hold them."""
    return {
        name + suffix: number
        for name, count in counts.items()
        for suffix, number in zip(("", "_error"), count, strict=True)
    }


def _figures(counts: Mapping[str, Estimate]) -> Record:
    return {key: finite(x) for key, x in with_errors(counts).items()}


def record(reading: Reading, counts: Any = None) -> Record:
    given = {key: x for key, x in vars(reading.detector).items() if x is not None}
    found: Record = {"name": reading.name, "description": reading.detector.describe()}
    found |= {"detector": {key: np.asarray(x).tolist() for key, x in given.items()}}
    found |= _figures(reading.found._asdict() | (reading.parts or {})) | {"reason": reading.reason}
    if counts is not None:
        quantiles = {f"{level:g}": float(pair[0]) for level, pair in counts.quantiles.items()}
        spread = {"signal_std": float(counts.std[0]), "signal_quantiles": quantiles}
        spread["background_std"] = float(counts.std[1])
        found["jitter"] = _figures(jittered(counts, reading.analysis)._asdict()) | spread
    return found


def means(
    scenario: Scenario, readings: Sequence[Reading], devices: int | None = None
) -> dict[str, Any]:
    """Each detector's `Average` of its signal and its background, if there is jitter."""
    if not readings or not (jitter := scenario.jitter):
        return {}
    return mean_counts({x.name: x.place for x in readings}, scenario.simulation, jitter, devices)


def mean_counts(
    places: Mapping[str, Any], setup: Any, jitter: dict[str, Any], devices: int | None = None
) -> dict[str, Any]:
    from hejax.studies.average import average

    # A mean need not be better than the counts that it is made of.
    tolerance = max(setup.count_tolerance or 0, _MEAN_TOLERANCE)
    functions = {name: Shots(place).counts for name, place in places.items()}
    return average(functions, setup, jitter, devices=devices, tolerance=tolerance)


def take(scenario: Scenario, result: AbstractResult, devices: int | None = None) -> list[Record]:
    readings = read_all(scenario.detectors, result, scenario.analysis)
    found = means(scenario, readings, devices)
    return [record(reading, found.get(reading.name)) for reading in readings]


def as_json(
    counts: dict[str, Estimate],
    claims: Claims,
    warned: list[Warning],
    budget: Sequence[Record] = (),
    reach: Record | None = None,
) -> bytes:
    """The key "warnings" holds every warning's text, and "diagnostics" hejax's own as values."""
    whole = {"hejax": __version__, **_figures(counts), **claims.as_json()}
    whole |= {"beamline": budget} if budget else {}
    whole |= {"reach": reach} if reach else {}
    whole["warnings"] = [str(each) for each in warned]
    whole["diagnostics"] = [
        x.diagnostic.as_json() for x in warned if isinstance(x, AccuracyWarning)
    ]
    return json.dumps(whole, indent=2, allow_nan=False).encode() + b"\n"
