"""The systematic errors of a simulation's counts, from the pulses' footprints and without a run.

The fields of any simulation are right for its periodic box. A photon count asks for more: the box
and the times must hold one whole collision, and no second one. Each pulse is taken as its Gaussian
footprint (a `Footprint`), and the amplitude with which a pump scatters a probe as the integral of
pump²·probe over space and time. The errors are the parts of it that are missed or false.
"""

import dataclasses
import functools
import itertools
import math
import weakref
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from hejax.errors import Diagnostic, Kind
from hejax.numerics.user_code import fingerprints
from hejax.physics.pulses import Footprint
from hejax.physics.pulses.base import as_beams
from hejax.solvers.grid.planning.overlap import PARALLEL, is_localised, log_overlap, meeting_times
from hejax.solvers.grid.problem import AbstractSimulation

LIMIT = 0.01
"""A count warns when its relative error is above this."""

_MOST_PULSES = 16  # each pair takes some milliseconds
_MOST_IMAGES = 256  # the nearest periodic images of a pump that are followed
_LEAST_TIMES, _MOST_TIMES = 400, 8000  # at which the overlap is sampled from the start to the end
_TAILS = 1e-6  # of a collision's peak overlap, below which its tails are left out
_WINGS = 3e-3  # the share of a pulse's energy that its footprint may miss
_WRAP_MARGIN = 4  # a count's relative error over the energy share that wraps round; empirical
_NEAR_MISS = 3  # pulses nearly miss each other if meeting in focus gave this times the amplitude
# A focused pulse scatters off itself. These two are fitted to `scatter`'s channel "0+0-0".
_SELF_SCATTERING = 0.2  # its amplitude over divergence²·field³
_SELF_SCATTERING_DECAY = 4  # half of it is missed by a run of ±1/4 of a Rayleigh range
_PLAN = "sim.replan() or hx.Simulation.around chooses them for these pulses"


class Shares(NamedTuple):
    """Amplitudes of the scattered light, over that of the whole collision in open space.

    Attributes:
        early: What is scattered before the start.
        late: What is scattered after the end.
        images: What the periodic images of the pumps add.
        aligned: What there would be if the pulses met in focus.
    """

    early: float = 0.0
    late: float = 0.0
    images: float = 0.0
    aligned: float = 0.0


@dataclasses.dataclass(frozen=True)
class Audit:
    """What the footprints say of a simulation. Arrays have one row for each pulse.

    Attributes:
        footprints: Those of the pulses, widened to hold their rings and wings.
        rates: The amplitude of the light that is scattered out of the pulse in open space, and then
            the four amplitudes that `Shares` names. Their common unit is arbitrary.
        own: The share of the signal's photons that the pulse scatters off itself.
        missed: The share of that light's amplitude which falls outside the times.
        aliased: The share of the signal's photons that aliasing adds or takes.
        distortion: A count's relative error from how the grid holds and moves the pulses.
        cut: The largest share of a pulse's energy that lies outside the box.
        cut_error: A count's relative error from that.
    """

    footprints: list[Footprint | None]
    rates: np.ndarray
    own: np.ndarray
    missed: np.ndarray
    aliased: float
    distortion: float
    cut: float
    cut_error: float

    def shares(self, probes: Any = slice(None)) -> Shares:
        """For the light that is scattered out of some of the pulses, by default of all."""
        total = self.rates[probes].sum(axis=0)
        whole, aligned = total[0], total[4]
        return Shares(*total[1:] / (whole + 1e-100 * aligned)) if aligned else Shares()

    def systematic_errors(self, probes: Any = slice(None)) -> Iterator[Diagnostic]:
        """Each relative error of a count of that light, however small.

        A count is the square of an amplitude, so it changes by twice the share of that.
        """
        early, late, images, _ = map(float, self.shares(probes))
        cause = f"{early:.1%} of the collision is over by then, so photons are missing"
        yield Diagnostic(Kind.COLLISION_CUT, "start", cause, f"Start earlier; {_PLAN}.", 2 * early)
        cause = f"{late:.1%} of the collision is still to come, so photons are missing"
        yield Diagnostic(Kind.COLLISION_CUT, "end", cause, f"End later; {_PLAN}.", 2 * late)
        size = (1 + images) ** 2 - 1
        cause = (
            "pulses meet again across the edge of the periodic box, which may change the photons "
            f"by {min(size, 99):.0%}"
        )
        advice = f"Enlarge the box or end earlier; {_PLAN}."
        yield Diagnostic(Kind.PERIODIC_IMAGE, "grid.size", cause, advice, size)
        cause = f"{self.cut:.1%} of a pulse's energy lies outside the box"
        advice = f"Enlarge it; {_PLAN}."
        yield Diagnostic(Kind.PULSE_CLIPPED, "grid.size", cause, advice, float(self.cut_error))
        cause = (
            "poor resolution: the grid distorts the pulses, which may change the photons by "
            f"{min(self.distortion, 1):.0%}"
        )
        advice = f"Give more points; {_PLAN}."
        yield Diagnostic(Kind.POOR_RESOLUTION, "grid.shape", cause, advice, float(self.distortion))


def divergence(footprint: Footprint) -> float:
    """A pulse's larger half-angle of divergence in radians, or 0 if it has no carrier."""
    return float(footprint.spreads[1:].max() / (footprint.wavenumber or math.inf))


def _overlap_with_images(
    pump: Footprint, probe: Footprint, simulation: AbstractSimulation
) -> tuple[np.ndarray, np.ndarray]:
    """The shifts to the nearest periodic images, and the overlap with each during the run."""
    start, end = simulation.start, simulation.end
    ndim, size = simulation.grid.ndim, np.array(simulation.grid.size)
    speed = np.linalg.norm(pump.direction - probe.direction)
    shortest = min(np.hypot(pump.widths, probe.widths)) / max(speed, PARALLEL)
    count = int(np.clip(3 * (end - start) / shortest, _LEAST_TIMES, _MOST_TIMES))
    times = np.linspace(start, end, count)
    gaps = (pump.center_at(times) - probe.center_at(times))[:, :ndim]
    nearest = np.unique(np.round(gaps / size), axis=0)
    neighbours = np.array(list(itertools.product((-1, 0, 1), repeat=ndim)))
    shifts = np.unique((nearest[:, None] + neighbours).reshape(-1, ndim), axis=0) * size
    shifts = shifts[np.argsort(np.abs(shifts).sum(axis=1))][:_MOST_IMAGES]
    return shifts, np.trapezoid(np.exp(log_overlap(pump, probe, times, ndim, shifts)), times)


def _pair_rates(pump: Footprint, probe: Footprint, simulation: AbstractSimulation) -> np.ndarray:
    """What one pump adds to a probe's row of `Audit.rates`. Nothing, if the two never part."""
    ndim = simulation.grid.ndim
    shifts, overlaps = _overlap_with_images(pump, probe, simulation)
    # A pulse may be given beyond the box's edge, so the collision is with the nearest strong image.
    meant = int(np.argmax(overlaps > 0.5 * overlaps.max())) if overlaps.max() else 0
    moved = pump.moved(-np.pad(shifts[meant], (0, 3 - ndim)))
    if (meeting := meeting_times(moved, probe, ndim, _TAILS)) is None:
        return np.zeros(5)
    times, logarithm = meeting
    step = times[1] - times[0]
    rate = np.exp(logarithm) * step
    at_start, at_end = np.interp(
        [simulation.start, simulation.end], times + step / 2, rate.cumsum()
    )
    in_focus = pump.moved(probe.center - pump.center, probe.time - pump.time)
    times, logarithm = meeting_times(in_focus, probe, ndim, _TAILS) or meeting
    aligned = np.exp(logarithm).sum() * (times[1] - times[0])
    parts = rate.sum(), at_start, rate.sum() - at_end, overlaps.sum() - overlaps[meant], aligned
    opening = (1 - pump.direction @ probe.direction) ** 2  # parallel waves do not interact
    return opening * pump.amplitude**2 * probe.amplitude * np.array(parts)


def _self_scattering(footprint: Footprint, simulation: AbstractSimulation) -> tuple[float, float]:
    """The amplitude of a pulse's scattering off itself, and the share of it outside the times."""
    if simulation.grid.ndim == 1 or not footprint.wavenumber:
        return 0.0, 0.0
    angle = divergence(footprint)
    room = max(min(footprint.time - simulation.start, simulation.end - footprint.time), 0)
    rayleigh_ranges = room * footprint.wavenumber * angle**2 / 2
    missed = 1 / (1 + (_SELF_SCATTERING_DECAY * rayleigh_ranges) ** 2)
    return _SELF_SCATTERING * angle**2 * footprint.amplitude**3, missed


def _audit(simulation: AbstractSimulation) -> Audit:
    grid, scheme, pulses = simulation.grid, simulation.scheme, as_beams(simulation.pulses)
    ndim, count = grid.ndim, len(pulses)
    footprints = [pulse.enclosure(_WINGS) for pulse in pulses]
    localised = {
        index: each
        for index, each in enumerate(footprints if count <= _MOST_PULSES else [])
        if each and is_localised(each, ndim)
    }
    rates, (own, missed) = np.zeros((count, 5)), np.zeros((2, count))
    for index, probe in localised.items():
        if scheme.carried not in (None, index):
            continue
        pumps = (each for other, each in localised.items() if other != index)
        # These factors make the square of an amplitude proportional to a number of photons.
        volume = np.linalg.det(probe.curvature(probe.time, ndim)) ** -0.5
        wavenumber = probe.wavenumber + probe.spreads[0]
        rates[index] = sum(_pair_rates(pump, probe, simulation) for pump in pumps)
        rates[index] *= np.sqrt(wavenumber / volume)
        if scheme.carried is None:
            own[index], missed[index] = _self_scattering(probe, simulation)
            own[index] *= np.sqrt(volume / wavenumber)
    own = own**2 / ((own**2).sum() + (rates[:, 0] ** 2).sum() + 1e-300)
    cut = max((pulse.cut_share(grid) for pulse in pulses), default=0.0)
    cut_error = max((pulse.cut_error(grid) for pulse in pulses), default=0.0)
    for each in (pulses[index].footprint() for index in localised):  # a Gaussian's tails wrap too
        room = np.divide(grid.size, each.extents(simulation.start, ndim)) if each else []
        outside = sum(math.erfc(x / math.sqrt(2)) for x in room)
        cut, cut_error = max(cut, outside), max(cut_error, _WRAP_MARGIN * outside)
    aliased, distortion = scheme.false_share(simulation), scheme.distortion(simulation)
    return Audit(footprints, rates, own, missed, aliased, distortion, cut, cut_error)


@dataclasses.dataclass(frozen=True)
class _ByValue:
    """A simulation as a cache's key. It is held weakly, so that the cache keeps no fields alive."""

    values: Hashable
    simulation: Callable[[], Any] = dataclasses.field(compare=False)


@functools.lru_cache(maxsize=64)
def _cached_audit(key: _ByValue) -> Audit:
    return _audit(key.simulation())


def audit(simulation: AbstractSimulation) -> Audit:
    """Needs known values. It says little of very many pulses, or of any with no footprint."""
    with_footprints = [pulse if pulse.footprint() else None for pulse in simulation.pulses]
    leaves, structure = jax.tree.flatten((with_footprints, simulation.vacuum, simulation.scheme))
    numbers = tuple(hash(np.asarray(leaf).tobytes()) for leaf in leaves)
    box = simulation.grid, simulation.start, simulation.end
    values = box, structure, numbers, fingerprints(simulation)
    return _cached_audit(_ByValue(values, weakref.ref(simulation)))


def diagnostics(simulation: AbstractSimulation) -> Iterator[Diagnostic]:
    """Each reason why all of a simulation's photon counts may be poor. Needs known values."""
    found = audit(simulation)
    yield from (each for each in found.systematic_errors() if (each.size or 0) > LIMIT)
    aligned = found.shares().aligned
    if aligned > _NEAR_MISS and (size := float(found.aliased * aligned**2)) > LIMIT:
        cause = (
            f"they nearly miss each other, and scatter {aligned**-2:.0e} of the photons that they "
            f"could, while this grid may add {found.aliased:.0e} of those"
        )
        advice = "Count them with hx.scatter, or plan for a lower tolerance."
        yield Diagnostic(Kind.NEAR_MISS, "pulses", cause, advice, size)
