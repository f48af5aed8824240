"""Whether a simulation's box and times hold one whole collision, so that its photons count.

The fields of any simulation are right for its periodic box. A photon count asks for more.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ..pulses import Footprint
from .overlap import log_overlap, meeting_times
from .problem import AbstractSimulation

LIMIT = 0.01
"""A count warns when the outlines of the pulses put its error above this."""

_MOST_PULSES = 16  # each pair takes some milliseconds
_WITHIN = 400  # times at which the window is sampled, at the least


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


def findings(simulation: AbstractSimulation) -> Iterator[tuple[str, str]]:
    """A key and a message for each reason to doubt its photon counts. Needs known values.

    It knows nothing of pulses that have no outline or no end, nor of very many.
    """
    outlines, ndim = simulation.footprints(), simulation.grid.ndim
    if len(outlines) > _MOST_PULSES:
        return
    total, carried = np.zeros(5), simulation.scheme.carried
    for (_, pump), (index, probe) in itertools.permutations(enumerate(outlines), 2):
        if not (pump and probe and carried in (None, index)):
            continue
        if np.isinf([each.widths[: 1 if ndim == 1 else 3] for each in (pump, probe)]).any():
            continue
        if rates := _rates(pump, probe, simulation):
            opening = (1 - pump.direction @ probe.direction) ** 2
            total += opening * pump.amplitude**2 * probe.amplitude * np.array(rates)
    if not total[4]:
        return
    early, late, false, aligned = total[1:] / (total[0] + 1e-100 * total[4])
    plan = "sim.replan() or hx.Simulation.around chooses them for these pulses"
    if 2 * early > LIMIT:
        cause = f"{early:.1%} of the collision is over by then, so photons are missing"
        yield "start", f"{cause}. Start earlier; {plan}."
    if 2 * late > LIMIT:
        cause = f"{late:.1%} of the collision is still to come, so photons are missing"
        yield "end", f"{cause}. End later; {plan}."
    if 2 * false > LIMIT:
        cause = (
            "pulses meet again across the edge of the periodic box, which may change the photons "
            f"by {min((1 + false) ** 2 - 1, 99):.0%}"
        )
        yield "grid.size", f"{cause}. Enlarge the box or end earlier; {plan}."
    if aligned > 3 and (noise := simulation.scheme.false_share(simulation)) * aligned**2 > LIMIT:
        cause = (
            f"they nearly miss each other, and scatter {aligned**-2:.0e} of the photons that they "
            f"could, while this grid may add {noise:.0e} of those"
        )
        yield "pulses", f"{cause}. Count them with hx.scatter, or plan for a lower tolerance."
