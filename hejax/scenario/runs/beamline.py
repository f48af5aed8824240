"""A scenario's beamline in words: its optics, its focus, and the photons that each optic takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hejax.errors import InputError, Kind, warn
from hejax.errors.estimate import Estimate
from hejax.farfield.result import AbstractResult
from hejax.observables.camera import photon_budget
from hejax.physics import units
from hejax.physics.formatting import angle
from hejax.physics.optics.beamline import Beamline
from hejax.physics.optics.elements import AbstractOptic
from hejax.scenario.file import Scenario
from hejax.scenario.optics import in_scenario_terms, optics_of
from hejax.system.tables import Rows

Passage = dict[str, Any]
"""A row of `photon_budget`, as JSON holds it."""


def _length(value: Any) -> str:
    unit, size = ("m", units.m) if abs(value) >= 1e5 else ("mm", 1e3)
    return f"{value:.4g} µm" if abs(value) < 1e3 else f"{value / size:.5g} {unit}"


def _outline(optic: Any) -> list[str]:
    if (shape := optic.shape) is None:
        return []
    widths = {
        axis: f"{2 * x:.4g}" for axis, x in zip("xy", shape.halves, strict=True) if x is not None
    }
    if shape.is_round:
        parts = [f"{widths['x']} µm in diameter"]
    else:
        parts = [" × ".join(widths.values()) + " µm" + f" in {min(widths)}" * (len(widths) < 2)]
    if np.any(optic.offset):
        parts.append("about ({:.4g}, {:.4g}) µm".format(*optic.offset))
    if optic.angle:
        parts.append(f"turned by {angle(optic.angle)}")
    return parts + ["soft"] * bool(optic.softness) + [f"{optic.teeth} teeth"] * bool(optic.teeth)


def _describe_optic(optic: AbstractOptic, wavenumber: float) -> str:
    parts = [f"{type(optic).__name__.lower()} at {_length(optic.at)}", *_outline(optic)]
    shift, thickness = optic.shifts(np.array([wavenumber]))[0], getattr(optic, "thickness", 0.0)
    if np.ndim(thickness):
        rows, columns = np.shape(thickness)
        parts.append(f"a map of {columns} × {rows} pixels of {optic.material}")
    elif optic.material is not None:
        parts.append(f"{_length(thickness)} of {optic.material}" if thickness else optic.material)
    if (power := optic.power(shift)) is not None:
        parts.append(f"f = {_length(1 / power)}")
    elif optic.shape is None:
        parts.append(f"passes {abs(optic.outside(wavenumber, shift)) ** 2:.3%}")
    return ", ".join(parts + ["with aberrations"] * (vars(optic).get("aberrations") is not None))


def _describe_focus(line: Beamline) -> str:
    """That of the beam as if no edge cut it."""
    k = line.wavenumber
    beam = line.source(k).after(line.start, line.lenses_before(0.0), 0.0)
    reach = 1 / beam.curvature  # the distance behind the waist, less i Rayleigh lengths
    waist, place = np.sqrt(2 * abs(reach.imag) / k), -reach.real
    away, depth = (_length(float(f"{abs(x):.2g}")) for x in (place, reach.imag))
    text = f"{away} {'before' if place < 0 else 'behind'}" if place else "at"
    text += " the point where the pulses meet"
    text += ", about ({:.3g}, {:.3g}) µm".format(*beam.place) * bool(
        np.abs(beam.place).max() > 1e-3
    )
    return f"{text}; uncut, its waist is {waist:.3g} µm and its Rayleigh length {depth}"


def describe_optics(line: Beamline) -> Rows:
    """The optics and the focus, in the order in which the light meets them."""
    rows = [
        (f"  {optic.name or f'optic[{index}]'}", _describe_optic(optic, float(line.wavenumber)))
        for index, optic in enumerate(line.optics)
    ]
    rows.insert(sum(x.at < 0 for x in line.optics), ("  focus", _describe_focus(line)))
    return rows


def check(scenario: Scenario) -> Rows:
    """The cameras in words, unless a count would be refused."""
    pulses = scenario.simulation.pulses
    if len(pulses) < 2:
        raise InputError("pulse", "a beamline alone scatters nothing. Add a pump.")
    cameras = {each.name: each(pulses) for each in scenario.detectors}
    for index, camera in enumerate(scenario.detectors):
        if any(x.shape and x.at == camera.arguments["at"] for x in optics_of(pulses)):
            cause = "it lies in the plane of an optic"
            raise InputError(f"detector[{index}].at", f"{cause}. Move it before or behind that.")
    rows = []
    for placement in scenario.detectors:
        rows.append((placement.name, cameras[placement.name].describe()))
        optics, at = enumerate(optics_of(pulses)), placement.arguments["at"]
        if behind := [x.name or f"optic[{i}]" for i, x in optics if x.at > at]:
            rows.append(("  stands before", f"{', '.join(behind)}, so its counts are without that"))
    return rows


def take(result: AbstractResult) -> list[Passage]:
    """Nothing if it cannot be computed, since the cameras' counts do not need it."""
    try:
        with in_scenario_terms():
            budget = photon_budget(result)
    except InputError as error:
        cause = f"the photons that each takes are not counted, since {error.problem}"
        warn(error.key, cause.removesuffix("."), "The cameras are not affected.", kind=Kind.OTHER)
        return []
    (line,) = (each for each in result.pulses if isinstance(each, Beamline))
    names = {line.label(i): x.name or f"optic[{i}]" for i, x in enumerate(line.optics)}
    return [
        {"name": names.get(row.name, row.name), "at": row.at}
        | {"laser": row.laser.value, "laser_error": row.laser.error}
        | {"signal": row.signal.value, "signal_error": row.signal.error}
        | {"laser_taken": row.laser_taken, "signal_taken": row.signal_taken}
        for row in budget
    ]


def describe(budget: Sequence[Passage]) -> Rows:
    def count(row: Passage, light: str) -> str:
        value, error = row[light], row[f"{light}_error"]
        text = f"{value:.5g}" if error <= 1e-5 * value else str(Estimate(value, error))
        taken = row[f"{light}_taken"]
        return f"{light} {text}" + f" (takes {taken:.3g})" * (taken > error)

    rows = [
        (
            f"  {row['name']}",
            ", ".join(count(row, x) for x in ("laser", "signal")[: 1 + (row["signal"] > 0)]),
        )
        for row in budget
    ]
    return [("photons", "those that go on from each place"), *rows] if rows else []
