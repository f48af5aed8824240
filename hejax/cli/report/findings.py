"""All that a report computes."""

import dataclasses
import itertools
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from hejax.errors import InputError
from hejax.errors.estimate import Estimate
from hejax.farfield.result import AbstractResult
from hejax.observables.photons import signal_photons
from hejax.physics.pulses import StaticField
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.scenario.detectors import Placement
from hejax.scenario.file import Scenario
from hejax.scenario.runs import detectors, reach, wording
from hejax.scenario.runs.claims import Claims
from hejax.solvers.emission.collision import Collision
from hejax.system.progress import progress_bar
from hejax.system.tables import Rows

from . import beamline
from .sensitivity import Effects, Sensitivity

_TOLERANCE = 3e-3  # of a collision that stands in for a grid


@dataclasses.dataclass
class Findings:
    """`steps` are each parameter's name and step. `means` and `effects` go by detector.

    The effects on the combination are under None. A draft has no effects yet.
    """

    result: AbstractResult
    total: Estimate
    readings: list[detectors.Reading]
    means: dict[str, Any]
    steps: list[tuple[str, str]]
    effects: dict[str | None, Effects] | None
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


def _effects(sensitivity: Sensitivity, gradient: Future | None) -> dict[str | None, Effects]:
    if gradient is not None or not sensitivity.runs:
        above = sensitivity.stepped()
        return sensitivity.effects(above, None if gradient is None else gradient.result())
    with progress_bar("runs to find what matters", 2 * sensitivity.runs) as report:
        done = itertools.count(1)
        sensitivity.after_run = lambda: report(next(done))
        return sensitivity.effects(sensitivity.stepped(), None)


def find(
    scenario: Scenario,
    autodiff: bool,
    *,
    say: Callable[[Rows], None],
    now_doing: Callable[[str], None],
    with_readings: Callable[..., None],
    with_draft: Callable[[Findings], None],
) -> Findings:
    """The quickest first, and each part is passed on as soon as it is known.

    `say` gets the counts in words. `with_readings` gets the result, the counts and any beamline.
    `with_draft` gets all but the effects, which take two runs for each parameter.
    """
    if scenario.has_beamline and not scenario.detectors:
        fix = 'Add a [[detector]] with its place and size, such as at = "5 m", diameter = "10 um".'
        raise InputError("detector", f"missing: a beamline's report needs a camera. {fix}")
    result = scenario.simulation.evaluate()
    total = signal_photons(result, error=True)
    placements = scenario.detectors or [Placement("best ideal detector", {}, None, True)]
    readings = detectors.read_all(placements, result, scenario.analysis)
    sensitivity = Sensitivity(scenario, readings)
    with ThreadPoolExecutor(1) as compiler:
        gradient = compiler.submit(sensitivity.gradient) if autodiff else None
        if not scenario.has_beamline:  # its pictures can be drawn meanwhile
            with_readings(result, readings, None)
        now_doing("taking the means over the jitter")
        means = detectors.means(scenario, readings)
        records = [detectors.record(each, means.get(each.name)) for each in readings]
        claims = Claims.of(records, scenario.analysis)
        say([("signal photons", str(total)), *wording.describe(claims)])
        now_doing("following the light through the optics")
        if line := beamline.describe(result, readings, scenario.analysis):
            with_readings(result, readings, line)
        now_doing("finding the reach")
        outlook = None if claims.campaign.reach is False else reach.find(scenario, claims)
        texts = [step.text for step in sensitivity.steps]
        steps = list(zip(sensitivity.labels, texts, strict=True))
        draft = Findings(result, total, readings, means, steps, None, line, claims, outlook)
        with_draft(draft)
        now_doing("finding what matters")
        return dataclasses.replace(draft, effects=_effects(sensitivity, gradient))
