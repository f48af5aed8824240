"""What a scenario's detectors count, as it stands and under its jitter."""

import contextlib
import json
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hejax.errors import AccuracyWarning, warn
from hejax.errors.estimate import Estimate
from hejax.farfield.result import AbstractResult
from hejax.observables.detection import Detection, Shots, detect, of_means
from hejax.observables.detector import Detector
from hejax.observables.finder import find_detector
from hejax.physics.formatting import rounded_up
from hejax.scenario.detectors import Placement
from hejax.scenario.file import Scenario
from hejax.system.tables import Rows
from hejax.system.version import __version__

Record = dict[str, Any]
"""A detector's figures as JSON holds them."""

_MEAN_TOLERANCE = 5e-3


class Reading(NamedTuple):
    """`place` makes the `detector` from the pulses."""

    name: str
    place: Callable[[Any], Detector]
    detector: Detector
    found: Detection
    reason: str | None = None


@contextlib.contextmanager
def _naming(name: str) -> Iterator[None]:
    """Warnings of accuracy begin with the detector's name."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        yield
    for each in caught:
        if issubclass(each.category, AccuracyWarning):
            warn(name if name.startswith("detector") else f'detector "{name}"', str(each.message))
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def read(placement: Placement, result: AbstractResult) -> Reading:
    with _naming(placement.name):
        return _read(placement, result)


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
    """From the `Average` of a signal and a background."""
    return of_means(counts.mean, counts.error)


def _figures(found: Detection) -> Record:
    return {
        key + suffix: float(number) if math.isfinite(number) else None
        for key, count in found._asdict().items()
        for suffix, number in zip(("", "_error"), count, strict=True)
    }


def record(reading: Reading, counts: Any = None) -> Record:
    given = {key: x for key, x in vars(reading.detector).items() if x is not None}
    found: Record = {"name": reading.name, "description": reading.detector.describe()}
    found |= {"detector": {key: np.asarray(x).tolist() for key, x in given.items()}}
    found |= _figures(reading.found) | {"reason": reading.reason}
    if counts is not None:
        quantiles = {f"{level:g}": float(pair[0]) for level, pair in counts.quantiles.items()}
        spread = {"signal_std": float(counts.std[0]), "signal_quantiles": quantiles}
        found["jitter"] = _figures(jittered(counts)) | spread
    return found


def means(
    scenario: Scenario, readings: Sequence[Reading], devices: int | None = None
) -> dict[str, Any]:
    """Each detector's `Average` of its signal and its background, if there is jitter."""
    if not readings or not (jitter := scenario.jitter):
        return {}
    from hejax.studies.average import average

    setup = scenario.simulation
    options: dict[str, Any] = {}
    if not scenario.has_grid:  # a mean need not be better than the counts that it is made of
        options["tolerance"] = max(setup.tolerance, _MEAN_TOLERANCE)
    return average(counters(readings), setup, jitter, devices=devices, **options)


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


def describe(records: Sequence[Record]) -> Rows:
    def line(figures: Record) -> str:
        signal, background, shots = (in_words(figures, key) for key in Detection._fields)
        return f"signal {signal}, background {background} in a shot; shots to 5σ: {shots}"

    rows = []
    for each in records:
        rows += [(each["name"], each["description"]), ("  as aimed", line(each))]
        rows += [("  with jitter", line(each["jitter"]))] if "jitter" in each else []
        rows += [("  note", each["reason"])] if each["reason"] else []
    return rows


def as_json(counts: dict[str, Estimate], records: Sequence[Record], warnings: list[str]) -> bytes:
    figures = {
        name + suffix: float(number) if math.isfinite(number) else None
        for name, count in counts.items()
        for suffix, number in zip(("", "_error"), count, strict=True)
    }
    whole = {"hejax": __version__, **figures, "detectors": records, "warnings": warnings}
    return json.dumps(whole, indent=2, allow_nan=False).encode() + b"\n"
