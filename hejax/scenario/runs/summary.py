"""A scenario and its result in words."""

from collections.abc import Sequence
from typing import Any

import jax
from jaxtyping import Array

from hejax.errors import InputError, Kind, collected
from hejax.errors.estimate import Estimate
from hejax.numerics.xla import quick_jit
from hejax.observables.photons import discernible_count, photon_count
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.scenario.file import Scenario
from hejax.solvers.grid.describe import describe_simulation
from hejax.solvers.grid.result import Result
from hejax.solvers.grid.stepping.integrator import Integrator, Schedule
from hejax.solvers.grid.stepping.memory import snapshot_copies
from hejax.system.capacity import format_bytes
from hejax.system.tables import Rows

from .counts import flipped_from

_REFINE = 2


def of_plan(scenario: Scenario, integrator: Integrator, schedule: Schedule) -> Rows:
    count, simulation = len(schedule.times), integrator.simulation
    size = 48 * simulation.grid.points * snapshot_copies(integrator) * count * scenario.fields
    output = ("output", f"{count} snapshots, {format_bytes(size)}")
    return [*describe_simulation(simulation, (integrator, schedule)), output]


def of_result(result: Result, labels: Sequence[str] = ()) -> Rows:
    try:
        return _counts(result, labels)
    except InputError as error:  # the run is safe; only its Fourier transform does not fit the mesh
        return [("photons", f"not counted: {error.problem}")]


def _discernible(result: Result, per: str) -> str:
    """A count that the grid's noise swamps is given as its bound."""
    count = discernible_count(_REFINE)
    with collected() as diagnostics:
        value, error = map(float, result.estimate(count, count.compute, False))
    if not any(each.kind is Kind.GRID_NOISE for each in diagnostics):
        return f"{value:.6g}{per}"
    known = f"below {value + error:.2g}" if error > value / 2 else str(Estimate(value, error))
    solver = 'kind = "emission"' if result.ndim == 3 else "a lower around.tolerance"
    return f"{known}{per}: too few to count on this grid ({solver} resolves more)"


def has_probe(result: Result) -> bool:
    probe = result.pulses[result.carried or 0]
    return bool(getattr(probe, "wavenumber", 0) and getattr(probe, "travels", False))


@quick_jit
def _totals(result: Result, flips: bool) -> dict[str, Array]:
    """In one program, which transforms the signal and the pulses once."""
    light = result.light()
    totals = {of: light.photons(light.select(of)).sum() for of in ("signal", "laser")}
    if flips:
        totals["flipped"] = light.photons(light.select("flipped")).sum()
        totals["probe"] = result.quadrature.photons_of(None)
    return totals


def _has_exact_lasers(result: Result) -> bool:
    spectral = all(isinstance(pulse, AbstractSpectralPulse) for pulse in result.pulses)
    return spectral and result.carried is None


def prepare(integrator: Integrator) -> None:
    """Compile the counts of `of_result` in a second thread, while the run goes on."""
    if integrator.signal:
        result = integrator.result(integrator.shapes())
        if _has_exact_lasers(result):
            result.quadrature.prepare(discernible_count(_REFINE))
        _totals.ahead(result, has_probe(result))


def _counts(result: Result, labels: Sequence[str]) -> Rows:
    if result.signal is None:
        return []
    per, flips = ["", " per µm", " per µm²"][3 - result.grid.ndim], has_probe(result)
    found = jax.device_get(_totals(result, flips))
    discernible = _discernible(result, per) if _has_exact_lasers(result) else None

    def count(of: str) -> str:
        def compute(each: Result) -> Any:
            return found[of] if each.signal is result.signal else _totals(each, flips)[of]

        return (
            f"{result.estimate(photon_count(of, None, None, None), compute, False).value:.6g}{per}"
        )

    rows = [(f"{of} photons", count(of)) for of in ("signal", "laser")]
    rows += [("discernible photons", discernible)] if discernible else []
    if flips:
        index = result.carried or 0
        probe = labels[index] if labels else f"pulse[{index}]"
        rows.append(("flipped photons", count("flipped") + flipped_from(probe)))
        rows.append(("flip probability", f"{found['flipped'] / found['probe']:.6g}"))
    return rows
