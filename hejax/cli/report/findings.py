"""All that a report computes."""

import dataclasses
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from hejax.errors import InputError
from hejax.errors.estimate import Estimate
from hejax.farfield.result import AbstractResult
from hejax.observables.photons import signal_photons
from hejax.physics.pulses import StaticField
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.scenario.detectors import Placement
from hejax.scenario.file import Scenario
from hejax.scenario.runs import detectors, reach
from hejax.scenario.runs.claims import Claims
from hejax.solvers.emission.collision import Collision
from hejax.system.progress import patience

from . import beamline
from .sensitivity import Effects, Sensitivity

_TOLERANCE = 3e-3  # of a collision that stands in for a grid


@dataclasses.dataclass
class Findings:
    """`steps` are each parameter's name and step. `means` and `effects` go by detector.

    The effects on the combination are under None.
    """

    result: AbstractResult
    total: Estimate
    readings: list[detectors.Reading]
    means: dict[str, Any]
    steps: list[tuple[str, str]]
    effects: dict[str | None, Effects]
    beamline: dict[str, Any] | None
    claims: Claims
    outlook: reach.Outlook | None


def without_grid(scenario: Scenario) -> Scenario:
    """The same pulses as a collision, which a report can afford to run some hundred times."""
    if not scenario.has_grid:
        return scenario
    simulation = scenario.simulation
    exact = all(isinstance(x, AbstractSpectralPulse | StaticField) for x in simulation.pulses)
    if simulation.grid.ndim < 3 or not exact:
        raise InputError(
            "pulse",
            "a report counts photons in 3D, and needs pulses of the kinds focused, aperture or "
            "dipole, or LASY files. For fields on a grid, use hejax run and hejax plot.",
        )
    collision = Collision(simulation.pulses, simulation.vacuum, _TOLERANCE)
    return dataclasses.replace(scenario, simulation=collision)


def find(scenario: Scenario, with_readings: Callable[..., None], autodiff: bool) -> Findings:
    """`with_readings` hears of the result, the counts and any beamline once they are known."""
    if scenario.has_beamline and not scenario.detectors:
        fix = 'Add a [[detector]] with its place and size, such as at = "5 m", diameter = "10 um".'
        raise InputError("detector", f"missing: a beamline's report needs a camera. {fix}")
    result = scenario.simulation.evaluate()
    total = signal_photons(result, error=True)
    placements = scenario.detectors or [Placement("best ideal detector", {}, None, True)]
    readings = detectors.read_all(placements, result, scenario.analysis)
    sensitivity = Sensitivity(scenario, readings)
    with ThreadPoolExecutor(1) as compiler:
        gradient = compiler.submit(sensitivity.gradient if autodiff else lambda: None)
        line = beamline.describe(result, readings, scenario.analysis)
        with_readings(result, readings, line)
        means = detectors.means(scenario, readings)
        records = [detectors.record(each, means.get(each.name)) for each in readings]
        claims = Claims.of(records, scenario.analysis)
        outlook = None if claims.campaign.reach is False else reach.find(scenario, claims)
        with patience("finding what matters"):
            effects = sensitivity.effects(sensitivity.stepped(), gradient.result())
    steps = [(x, step.text) for x, step in zip(sensitivity.labels, sensitivity.steps, strict=True)]
    return Findings(result, total, readings, means, steps, effects, line, claims, outlook)
