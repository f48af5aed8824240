"""A scenario's measured foci in words, and the counts with their twins."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hejax.errors import silenced
from hejax.errors.estimate import Estimate
from hejax.observables.photons import signal_photons
from hejax.physics import units
from hejax.physics.pulses import zernike
from hejax.scenario.file import Scenario
from hejax.scenario.measured_focus import MeasuredFocus
from hejax.studies.focus.fit import FittedImage
from hejax.system.tables import Rows

from . import detectors

_LARGEST = 4  # so many terms are named


def _distinct(scenario: Scenario) -> Iterator[tuple[str, Any, MeasuredFocus]]:
    """Each measured focus with its pulse and that pulse's label. A belt's copies share one."""
    for index, focus in scenario.foci.items():
        if scenario.foci.get(index - 1) is not focus:
            yield scenario.labels[index], scenario.simulation.pulses[index], focus


def images(scenario: Scenario) -> list[tuple[str, FittedImage]]:
    """Each fitted image, with a title."""
    return [
        (f"{Path(each.name).name}, the focus of {label} at {each.defocus:g} µm", each)
        for label, _, focus in _distinct(scenario)
        for each in (focus.fit.images if focus.fit else ())
    ]


def _wavefront(aberrations: Any) -> str:
    terms = np.asarray(aberrations)[3:] / units.nm
    names = [*zernike.NAMES, *(f"term {j}" for j in range(len(zernike.NAMES), zernike.MOST))][3:]
    largest = (f"{names[j]} {terms[j]:.3g}" for j in np.argsort(-np.abs(terms))[:_LARGEST])
    degree = zernike.degree(len(aberrations))
    return f"{np.linalg.norm(terms):.3g} nm RMS up to degree {degree}: {', '.join(largest)} nm"


def describe(scenario: Scenario) -> Rows:
    rows = []
    for label, pulse, focus in _distinct(scenario):
        names = ", ".join(Path(each).name for each in focus.keys["path"])
        rows += [(f"focus of {label}", f"fitted to {names}{' earlier' * (focus.fit is None)}")]
        rows += [("  wavefront", _wavefront(pulse.aberrations))]
        if (fit := focus.fit) is not None:
            rows += [
                ("  residual", f"{fit.residual:.1%}, or {fit.unexplained:.1%} without the noise"),
                ("  Strehl ratio", str(fit.strehl)),
                ("  peak intensity", f"{fit.peak_intensity} W/cm²"),
            ]
        twin = "fits as well: its even terms have the other sign. Defocused images settle it"
        rows += [("  twin", "ruled out" if focus.twin is None else twin)]
    return rows


def _counts(scenario: Scenario, setup: Any) -> dict[str, Estimate]:
    result = setup.evaluate()
    found = {"signal photons": signal_photons(result, error=True)}
    for placement in scenario.detectors:
        reading = detectors.read(placement, result, scenario.analysis, parts=False)
        found[f"{reading.name}: signal"] = reading.found.signal
        found[f"{reading.name}: shots"] = reading.found.shots
    return found


def twins(scenario: Scenario) -> Rows:
    """Both counts, wherever a twin changes one by more than its error."""
    rows, setup, own = [], scenario.simulation, None
    for label, pulse, focus in _distinct(scenario):
        if (twin := focus.twin_of(pulse)) is None:
            continue
        title = f"twin of {label}"
        if scenario.has_grid:
            rows.append((title, "may count otherwise. Run it with use_twin = true"))
            continue
        pulses = list(setup.pulses)
        with silenced():  # the scenario's own counts have given their warnings
            for index in (i for i, each in scenario.foci.items() if each is focus):
                pulses[index] = pulses[index].replace(aberrations=twin)
            own = own or _counts(scenario, setup)
            other = _counts(scenario, setup.replace(pulses=pulses))
        differing = [
            (f"  {name}", f"{other[name]} with the twin, and {count} without")
            for name, count in own.items()
            if abs(other[name].value - count.value) > other[name].error + count.error
        ]
        verdict = "changes these counts" if differing else "gives the same counts, within errors"
        rows += [(title, verdict), *differing]
    return rows
