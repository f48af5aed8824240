"""Simulations in words, for the command line and for notebooks."""

import math
from collections.abc import Iterable

from hejax.numerics.tracing import is_traced
from hejax.physics import units
from hejax.system.tables import Rows

from .problem import AbstractSimulation
from .result import Result
from .stepping.integrator import Integrator, Schedule
from .stepping.memory import bytes_needed, format_bytes


def _by(values: Iterable[float], form: str = ".4g") -> str:
    return " × ".join(format(value, form) for value in values)


def _call(module: object) -> str:
    arguments = [
        f"{key}={value:.6g}"
        if getattr(value, "shape", None) == () or isinstance(value, float)
        else f"{key}={value!r:.40}"
        for key, value in vars(module).items()
        if value is not None
    ]
    return f"{type(module).__name__}({', '.join(arguments)})"


def describe_simulation(
    simulation: AbstractSimulation, prepared: tuple[Integrator, Schedule] | None = None
) -> Rows:
    """Its grid, times, pulses, steps and memory. `prepared` gives the options of a planned run."""
    grid, duration = simulation.grid, simulation.end - simulation.start
    rows = [
        ("grid", grid.describe()),
        (
            "time",
            f"{simulation.start:.6g} to {simulation.end:.6g} µm ({duration / units.fs:.4g} fs)",
        ),
    ]
    if is_traced(simulation):
        return rows
    rows += [("vacuum", _call(simulation.vacuum)), ("scheme", _call(simulation.scheme))]
    pulses = zip(
        simulation.pulses, simulation.footprints(), simulation.points_per_wavelength(), strict=False
    )
    for index, (pulse, footprint, counts) in enumerate(pulses):
        text = type(pulse).__name__
        if footprint and counts:
            text += f", {(pulse.footprint() or footprint).describe(pulse.peak_field())}"
            if footprint.wavenumber:
                text += (
                    f", {min(counts):.3g} points per wavelength"
                    if min(counts) < math.inf
                    else ", as an envelope"
                )
        rows.append((f"pulse[{index}]", text))
    integrator, schedule = prepared or Integrator.prepare(simulation)
    courant = max(schedule.sizes) / min(grid.spacing)
    memory = f"about {format_bytes(bytes_needed(integrator))}"
    if integrator.domain.mesh is not None:
        memory += f" on each of {_by(integrator.domain.split, 'd')} devices"
    how = ", in single precision" * (integrator.precision == "single")
    return [*rows, ("steps", f"{schedule.steps} at courant {courant:.3g}{how}"), ("memory", memory)]


def describe_result(result: Result) -> Rows:
    return result.describe()
