"""Known answers on every solver and precision, with their errors and speeds on this machine."""

import contextlib
import functools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

import hejax as hx
from hejax.errors import Diagnostic, collected
from hejax.solvers.grid.stepping.job import Job
from hejax.system import capacity

_POINTS = {"cpu": 48}  # along each axis of the plane wave's grid
_POINTS_ELSEWHERE = 144  # which keep an accelerator busy, in under 2 GB
_PER_WAVELENGTH = 12  # points along each axis
_PERIODS = 3.5
_ALLOWED = {"double": 1e-6, "single": 3e-5}  # for the fields of a plane wave

# From independent codes; docs/validation.md has both set-ups.
_HEAD_ON_PHOTONS, _DARK_FIELD_PHOTONS = 53.071, 26.66


class Check(NamedTuple):
    """`run` computes afresh and gives the relative error. `updates` are its points times steps."""

    solver: str
    precision: str
    answer: str
    run: Callable[[], float]
    allowed: float
    updates: int = 0
    devices: int = 1


class Outcome(NamedTuple):
    """The seconds of the `first` run include its compiling, and those of the `second` do not."""

    check: Check
    error: float = math.nan
    first: float = math.nan
    second: float = math.nan
    failure: str | None = None

    @property
    def passes(self) -> bool:
        return self.failure is None and self.error <= self.check.allowed


def _off(found: Any, known: Any) -> float:
    return abs(float(found) / float(known) - 1)


def _head_on() -> list[hx.FocusedPulse]:
    laser: Any = {"energy": 25, "wavelength": 0.8, "duration": 14.72 * hx.units.fs, "waist": 1.6}
    axes = hx.orientation(0), hx.orientation(math.pi, 0, math.pi / 4)
    return [hx.FocusedPulse(**laser, **each) for each in axes]


def _by_emission() -> float:
    return _off(hx.signal_photons(hx.scatter(hx.Collision(_head_on()))), _HEAD_ON_PHOTONS)


def _by_beamline() -> float:
    m, colour = hx.units.m, {"photon_energy": 9.8 * hx.units.keV, "duration": 25 * hx.units.fs}
    optics = [
        hx.Stop(at=-1.6 * m, size=(160, math.inf)),
        *(hx.Lens(at=at, focal_length=m, size=400) for at in (-m, m)),
        hx.Aperture(at=2.4 * m, size=(100, 400)),
        hx.Lens(at=2.4 * m, focal_length=3 * m),
    ]
    given: Any = {"photons": 1e12, "waist": 200, **colour, **hx.orientation(0)}
    line = hx.Beamline(hx.CollimatedPulse(**given), optics)
    found = hx.laser_photons(hx.scatter(hx.Collision([line])), hx.Camera(line, 5.4 * m, size=10))
    return _off(found, _DARK_FIELD_PHOTONS)


def _flips(scheme: Any, precision: str) -> float:
    """Of two flat pulses on a line."""
    flat: Any = {"amplitude": 1e-3, "width": 1.5, "center": 0}
    probe = hx.GaussianPulse(direction=1, polarization=(0, 1, 1), wavelength=0.1, **flat)
    pump = hx.GaussianPulse(direction=-1, polarization=(0, 0, 1), wavelength=0.8, **flat)
    simulation = hx.Simulation.around([probe, pump], hx.HeisenbergEuler((4,)), scheme)
    result = hx.simulate(simulation, signal=True, precision=precision, progress=False)
    return _off(hx.flip_probability(result), hx.theory.flip_probability(probe, pump))


def _in_3d(precision: str) -> float:
    simulation = hx.Simulation.around(_head_on(), scheme=hx.Spectral(False), tolerance=1e-3)
    result = hx.simulate(simulation, precision=precision, progress=False)
    return _off(hx.signal_photons(result), _HEAD_ON_PHOTONS)


def _plane_wave(points: int, precision: str, devices: int) -> Check:
    """It runs along the box's diagonal for some periods and a half, and so changes its sign."""
    wavelength = 1 / math.sqrt(3)
    wave = hx.PlaneWave(
        amplitude=1e-3, wavelength=wavelength, direction=(1, 1, 1), polarization=(1, -1, 0)
    )
    grid = hx.Grid(size=(points / _PER_WAVELENGTH,) * 3, shape=(points,) * 3)
    simulation = hx.Simulation(grid, [wave], scheme=hx.Stencil(), end=_PERIODS * wavelength)
    options: Any = {"precision": precision}
    if devices > 1:
        options["mesh"] = hx.make_mesh(simulation, devices)

    def run() -> float:
        fields: Any = hx.simulate(
            simulation, times=(0, simulation.end), progress=False, **options
        ).fields
        return float(abs(fields[1] + fields[0]).max() / abs(fields[0]).max())

    updates = grid.points * Job.prepare(simulation, **options).schedule.steps
    answer = f"a plane wave on {points}³" + f", {devices} devices" * (devices > 1)
    return Check("stencil", precision, answer, run, _ALLOWED[precision], updates, devices)


def checks(points: int | None = None) -> Iterator[Check]:
    """`points` are along each axis of the stencil's grid, and are rounded to whole waves."""
    points = points or _POINTS.get(jax.default_backend(), _POINTS_ELSEWHERE)
    points = _PER_WAVELENGTH * max(round(points / _PER_WAVELENGTH), 1)
    yield Check("emission", "double", "photons of two lasers", _by_emission, 2e-4)
    yield Check("beamline", "double", "a dark field's background", _by_beamline, 2e-4)
    schemes = {"spectral": hx.Spectral(), "envelope": hx.Envelope(), "stencil": hx.Stencil()}
    for precision in _ALLOWED:
        for name, scheme in schemes.items():
            run = functools.partial(_flips, scheme, precision)
            yield Check(name, precision, "flips on a line", run, 1e-3)
        run = functools.partial(_in_3d, precision)
        yield Check("spectral", precision, "photons of two lasers", run, 3e-3)
        yield _plane_wave(points, precision, 1)
    most = jax.device_count()
    for devices in sorted({*(2**n for n in range(1, most.bit_length())), most} - {1}):
        with contextlib.suppress(hx.InputError):  # the grid does not split so
            yield _plane_wave(points, "double", devices)


def measure(check: Check) -> Outcome:
    """A check that fails in any way is an outcome too, so that the others still run."""
    times = [time.perf_counter()]
    warned: list[Diagnostic]
    try:
        with collected() as warned:
            for _ in range(2):
                error = check.run()
                times.append(time.perf_counter())
    except Exception as problem:  # such as a device's lack of memory
        return Outcome(check, failure=f"{type(problem).__name__}: {problem}".splitlines()[0])
    first, second = np.diff(times)
    return Outcome(check, error, first, second, str(warned[0]) if warned else None)


def describe_machine() -> str:
    devices = jax.devices()
    kinds = ", ".join(sorted({each.device_kind for each in devices}))
    count = f"{len(devices)} device{'s' * (len(devices) > 1)}"
    versions = f"hejax {hx.__version__}, JAX {jax.__version__}"
    return f"{versions}; {count} ({kinds}), {capacity.cores()} cores"


_ROW = "{:<9} {:<9} {:<33} {:>7} {:>7} {:>8} {:>8}  {}"
HEADING = _ROW.format(
    "solver", "precision", "known answer", "error", "allowed", "first", "again", ""
)


def describe(outcome: Outcome, before: list[Outcome]) -> str:
    """A row under the `HEADING`. One on several devices is compared with that on one."""
    check = outcome.check
    notes = ["ok" if outcome.passes else f"FAILED {outcome.failure or ''}".strip()]
    if check.updates and outcome.passes:
        notes.append(f"{check.updates / outcome.second / 1e6:.3g} million point steps a second")
        for alone in before if check.devices > 1 else ():
            own = alone.check
            if (
                own.updates
                and (own.precision, own.devices) == (check.precision, 1)
                and alone.passes
            ):
                gain = alone.second / outcome.second
                notes.append(
                    f"{gain:.2f} times one device, or {gain / check.devices:.0%} efficient"
                )
    figures = f"{outcome.error:.0e}", f"{check.allowed:.0e}"
    seconds = (f"{each:.2f} s" for each in (outcome.first, outcome.second))
    return _ROW.format(*check[:3], *figures, *seconds, "; ".join(notes))
