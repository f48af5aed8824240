"""What the pulses' outlines say of a simulation's box, times and points, before it is run.

The fields of any simulation are right for its periodic box. A photon count asks for more.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from hejax.errors.diagnostics import Diagnostic, Kind
from hejax.physics.pulses import Footprint
from hejax.physics.pulses.base import as_beams
from hejax.solvers.grid.planning.overlap import log_overlap, meeting_times
from hejax.solvers.grid.problem import AbstractSimulation

LIMIT = 0.01
"""A count warns when its error is above this."""

_MOST_PULSES = 16  # each pair takes some milliseconds
_WITHIN = 400  # times at which the window is sampled, at the least
_WINGS = 3e-3  # the share of a pulse's energy that its outline may miss
_PLAN = "sim.replan() or hx.Simulation.around chooses them for these pulses"
_recent: dict[Any, "Audit"] = {}


@dataclasses.dataclass(frozen=True)
class Audit:
    """Arrays are over the pulses.

    `rates` are the amplitudes of each one's scattering: see `_rates`. `own` is the share of the
    signal's photons that it scatters off itself, and `missed` the share of that amplitude outside
    the times. `aliased` is the share of the photons that aliases add or take.
    """

    outlines: list[Footprint | None]
    rates: np.ndarray
    own: np.ndarray
    missed: np.ndarray
    aliased: float
    distortion: float
    cut: float
    cut_error: float

    def shares(self, probes: Any = slice(None)) -> np.ndarray:
        """Those of the amplitude before the start, after the end, from images, and if aligned."""
        total = self.rates[probes].sum(axis=0)
        return total[1:] / (total[0] + 1e-100 * total[4]) if total[4] else np.zeros(4)

    def causes(self, probes: Any = slice(None)) -> Iterator[Diagnostic]:
        """For the light of some of the pulses."""
        early, late, false, _ = map(float, self.shares(probes))
        cause = f"{early:.1%} of the collision is over by then, so photons are missing"
        yield Diagnostic(Kind.COLLISION_CUT, "start", cause, f"Start earlier; {_PLAN}.", 2 * early)
        cause = f"{late:.1%} of the collision is still to come, so photons are missing"
        yield Diagnostic(Kind.COLLISION_CUT, "end", cause, f"End later; {_PLAN}.", 2 * late)
        size = (1 + false) ** 2 - 1
        cause = (
            "pulses meet again across the edge of the periodic box, which may change the photons "
            f"by {min(size, 99):.0%}"
        )
        advice = f"Enlarge the box or end earlier; {_PLAN}."
        yield Diagnostic(Kind.PERIODIC_IMAGE, "grid.size", cause, advice, size)
        cause = f"{self.cut:.1%} of a pulse's energy lies outside the box"
        advice = f"Enlarge it; {_PLAN}."
        yield Diagnostic(Kind.PULSE_CLIPPED, "grid.size", cause, advice, self.cut_error)
        cause = (
            "poor resolution: the grid distorts the pulses, which may change the photons by "
            f"{min(self.distortion, 1):.0%}"
        )
        advice = f"Give more points; {_PLAN}."
        yield Diagnostic(Kind.POOR_RESOLUTION, "grid.shape", cause, advice, self.distortion)


def _rates(
    pump: Footprint, probe: Footprint, simulation: AbstractSimulation
) -> tuple[float, float, float, float, float] | None:
    """Amplitudes of the probe's scattering: in open space, before the start, after the end, from
    the pump's periodic images, and if the two met in focus."""
    grid, start, end = simulation.grid, simulation.start, simulation.end
    ndim, size = grid.ndim, np.array(grid.size)
    speed = np.linalg.norm(pump.direction - probe.direction)
    shortest = min(np.hypot(pump.widths, probe.widths)) / max(speed, 1e-2)
    count = int(np.clip(3 * (end - start) / shortest, _WITHIN, 20 * _WITHIN))
    times = np.linspace(start, end, count)
    gaps = (pump.center_at(times) - probe.center_at(times))[:, :ndim]
    nearest = np.unique(np.round(gaps / size), axis=0)
    neighbours = np.array(list(itertools.product((-1, 0, 1), repeat=ndim)))
    images = np.unique((nearest[:, None] + neighbours).reshape(-1, ndim), axis=0) * size
    images = images[np.argsort(np.abs(images).sum(axis=1))][:256]
    within = np.trapezoid(np.exp(log_overlap(pump, probe, times, ndim, images)), times)
    # A pulse may be given beyond the box's edge, so the collision is the strongest image's.
    meant = int(np.argmax(within > 0.5 * within.max())) if within.max() else 0
    moved = pump.moved(-np.pad(images[meant], (0, 3 - ndim)))
    if (meeting := meeting_times(moved, probe, ndim, 1e-6)) is None:
        return None
    times, logarithm = meeting
    rate = np.exp(logarithm) * (times[1] - times[0])
    aligned = pump.moved(probe.center - pump.center, probe.time - pump.time)
    best = meeting_times(aligned, probe, ndim, 1e-6) or meeting
    before, after = np.interp([start, end], times + (times[1] - times[0]) / 2, rate.cumsum())
    false = within.sum() - within[meant]
    most = np.exp(best[1]).sum() * (best[0][1] - best[0][0])
    return rate.sum(), before, rate.sum() - after, false, most


def _alone(outline: Footprint, simulation: AbstractSimulation) -> tuple[float, float]:
    """The amplitude of a pulse's scattering off itself, and the share of it outside the times.

    The constants are fitted to `scatter`'s channel "0+0-0".
    """
    if simulation.grid.ndim == 1 or not outline.wavenumber:
        return 0.0, 0.0
    divergence = outline.spreads[1:].max() / outline.wavenumber
    room = max(min(outline.time - simulation.start, simulation.end - outline.time), 0)
    ranges = room * outline.wavenumber * divergence**2 / 2  # Rayleigh ranges
    return 0.2 * divergence**2 * outline.amplitude**3, 1 / (1 + (4 * ranges) ** 2)


def _audit(simulation: AbstractSimulation) -> Audit:
    grid, scheme, pulses = simulation.grid, simulation.scheme, as_beams(simulation.pulses)
    ndim, count = grid.ndim, len(pulses)
    outlines = [pulse.enclosure(_WINGS) for pulse in pulses]
    local = {
        index: each
        for index, each in enumerate(outlines if count <= _MOST_PULSES else [])
        if each and np.isfinite(each.widths[: 1 if ndim == 1 else 3]).all()
    }
    rates, (own, missed) = np.zeros((count, 5)), np.zeros((2, count))
    for index, probe in local.items():
        if scheme.carried not in (None, index):
            continue
        for pump in (each for other, each in local.items() if other != index):
            if found := _rates(pump, probe, simulation):
                opening = (1 - pump.direction @ probe.direction) ** 2
                rates[index] += opening * pump.amplitude**2 * probe.amplitude * np.array(found)
        volume = np.linalg.det(probe.curvature(probe.time, ndim)) ** -0.5
        wavenumber = probe.wavenumber + probe.spreads[0]
        rates[index] *= np.sqrt(wavenumber / volume)
        if scheme.carried is None:
            own[index], missed[index] = _alone(probe, simulation)
            own[index] *= np.sqrt(volume / wavenumber)
    own = own**2 / ((own**2).sum() + (rates[:, 0] ** 2).sum() + 1e-300)
    cut = max((pulse.cut_share(grid) for pulse in pulses), default=0.0)
    false = scheme.false_share(simulation), scheme.distortion(simulation)
    cut_error = max((pulse.cut_error(grid) for pulse in pulses), default=0.0)
    for each in (pulses[index].footprint() for index in local):  # even a Gaussian's tails wrap
        room = np.divide(grid.size, each.extents(simulation.start, ndim)) if each else []
        outside = sum(math.erfc(x / math.sqrt(2)) for x in room)
        cut, cut_error = max(cut, outside), max(cut_error, 4 * outside)
    return Audit(outlines, rates, own, missed, *false, cut, cut_error)


def audit(simulation: AbstractSimulation) -> Audit:
    """Needs known values. It knows little of pulses with no outline or no end, or of very many."""
    outlined = [pulse if pulse.footprint() else None for pulse in simulation.pulses]
    leaves, structure = jax.tree.flatten((outlined, simulation.vacuum, simulation.scheme))
    values = tuple(hash(np.asarray(leaf).tobytes()) for leaf in leaves)
    key = (simulation.grid, simulation.start, simulation.end, structure, values)
    if key not in _recent:
        if len(_recent) > 64:
            _recent.clear()
        _recent[key] = _audit(simulation)
    return _recent[key]


def diagnostics(simulation: AbstractSimulation) -> Iterator[Diagnostic]:
    """Each reason why all of a simulation's photon counts may be poor. Needs known values."""
    found = audit(simulation)
    yield from (each for each in found.causes() if (each.size or 0) > LIMIT)
    aligned = found.shares()[3]
    if aligned > 3 and (size := float(found.aliased * aligned**2)) > LIMIT:
        cause = (
            f"they nearly miss each other, and scatter {aligned**-2:.0e} of the photons that they "
            f"could, while this grid may add {found.aliased:.0e} of those"
        )
        advice = "Count them with hx.scatter, or plan for a lower tolerance."
        yield Diagnostic(Kind.NEAR_MISS, "pulses", cause, advice, size)


def findings(simulation: AbstractSimulation) -> Iterator[tuple[str, str]]:
    return ((each.key, f"{each.cause}. {each.advice}") for each in diagnostics(simulation))
