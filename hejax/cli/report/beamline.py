"""The part of a report that only a beamline has."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from hejax.errors import InputError, Kind, collected, warn
from hejax.errors.estimate import Estimate
from hejax.farfield.result import AbstractResult
from hejax.observables.camera import best_region
from hejax.physics import units
from hejax.scenario.analysis import Campaign
from hejax.scenario.optics import beamline_index, in_scenario_terms
from hejax.scenario.runs import beamline
from hejax.scenario.runs.claims import Claims
from hejax.scenario.runs.detectors import Reading, record
from hejax.scenario.runs.wording import in_words

PIXELS = 24  # along a camera's longer side


def pixel_of(camera: Any) -> float:
    return float(2 * max(camera.halves) / PIXELS)


def _budget(result: AbstractResult) -> list[dict[str, str]]:
    rows, found = beamline.take(result), []
    for before, row in zip([*rows[:1], *rows], rows, strict=False):
        cells = {"name": row["name"], "at": f"{row['at'] / units.m:.5g} m".replace("-", "−")}
        for light in ("laser", "signal"):
            taken, error = row[f"{light}_taken"], row[f"{light}_error"] + before[f"{light}_error"]
            cells[light] = in_words(row, light) if light == "laser" or row["at"] >= 0 else ""
            cells[f"{light}_taken"] = f"{taken:.3g}" if taken > error else ""
        found.append(cells)
    return found


def _best(result: AbstractResult, reading: Reading, campaign: Campaign) -> dict[str, Any] | None:
    """Nothing if the image cannot be computed, since the camera's counts do not need it."""
    camera: Any = reading.detector
    key, pixel = f'detector "{reading.name}"', pixel_of(camera)
    try:
        with collected() as warned, in_scenario_terms():
            best = best_region(result, camera, pixel=pixel, **campaign.assumed)
    except InputError as error:
        cause = f"it has no image, since {error.problem}".removesuffix(".")
        warn(key, cause, "Its counts are not affected.", kind=Kind.OTHER)
        return None
    for each in warned:
        each.within(key).warn()
    alone = dataclasses.replace(campaign, combine=())
    (figures,) = Claims.of([record(reading._replace(found=best.estimates))], alone).detectors
    return figures | {"count": int(np.sum(best.pixels)), "pixel": f"{pixel:.3g}"}


def _camera(result: AbstractResult, reading: Reading, campaign: Campaign) -> dict[str, Any]:
    assert reading.parts is not None
    mixed: Estimate = reading.parts["interference"]
    return {
        "laser": str(reading.parts["laser_background"]),
        "interference": f"{'+' * (mixed.value > 0)}{mixed}".replace("-", "−", mixed.value < 0),
        "best": _best(result, reading, campaign),
    }


def describe(
    result: AbstractResult, readings: Sequence[Reading], campaign: Campaign
) -> dict[str, Any] | None:
    """The optics, the photons that each takes, and each camera's further figures, as text."""
    if (index := beamline_index(result.pulses)) is None:
        return None
    line: Any = result.pulses[index]
    return {
        "optics": [(name.strip(), text) for name, text in beamline.describe_optics(line)],
        "budget": _budget(result),
        "cameras": [_camera(result, each, campaign) for each in readings],
    }
