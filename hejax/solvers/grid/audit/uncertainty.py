"""The error of a photon count on a grid, and the warning when it is too large.

The audit gives the errors that are a share of any count. False photons it can only guess at, so
where they might matter, a second run measures them.
"""

import math
from collections.abc import Callable
from typing import Any, Protocol

import jax
import numpy as np
from jaxtyping import Array

from hejax.errors import warn
from hejax.errors.diagnostics import Diagnostic, Kind
from hejax.errors.estimate import Estimate
from hejax.farfield.result import Count
from hejax.farfield.window import Window
from hejax.numerics.xla import quick_jit
from hejax.physics import units
from hejax.physics.pulses import Footprint
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.solvers.grid import single_precision as single
from hejax.solvers.grid.light import Snapshots
from hejax.solvers.grid.schemes.solvers import LowStorageRungeKutta

from .outlines import LIMIT, Audit, audit

_CHEAP = 3e7  # points times evaluations of the source: a second or two
_SUSPICION = 10  # the audit's guess at false photons may be this many times too low
_THRESHOLD_LIMIT = 0.1
_PARAXIAL_LIMIT = 0.1
_ROUND_OFF = 1e-22  # of all photons: a count that vanishes by symmetry has nothing to warn of
_BUDGET = 1.5  # on the audit's shares, whose outlines are only roughly the pulses


class Assessed(Snapshots, Protocol):
    @property
    def signal(self) -> Array | None: ...
    def noisy(self) -> list[Any]: ...


@quick_jit
def _squared(signal: Array) -> Array:
    return (signal[-1].real ** 2 + signal[-1].imag ** 2).sum()


def _about_all_photons(result: Assessed, found: Audit) -> float:
    """Those of the signal, from its energy, as if they had the colours of the pulses."""
    signal, grid = result.signal, result.domain.grid
    assert signal is not None
    local = signal.is_fully_addressable and len(signal.devices()) == 1 and signal.size < 1e7
    last = np.asarray(signal)[-1] if local else None
    squared = float(_squared(signal) if last is None else np.vdot(last, last).real)
    carried = result.simulation.scheme.carried
    outlines = found.outlines if carried is None else [found.outlines[carried]]
    colours = [each.wavenumber or each.spreads[0] for each in outlines if each]
    wavenumber = min(filter(None, colours), default=2 * math.pi / max(grid.size))
    energy = units.energy_density * grid.cell_volume * squared / (2 if carried is None else 4)
    return energy / (units.hbar_c * wavenumber)


def _divergence(outline: Footprint) -> float:
    return float(outline.spreads[1:].max() / (outline.wavenumber or math.inf))


def _seen(found: Audit, count: Count, probe: int) -> np.ndarray:
    """Which pulses' scattered light a count takes."""
    seen = np.ones(len(found.outlines), bool)
    for index, outline in enumerate(found.outlines):
        if outline and count.window is not None:
            gap = math.acos(np.clip(outline.direction @ count.window.direction, -1, 1))
            seen[index] = gap <= count.window.half_angle + 5 * _divergence(outline)
        if count.of == "flipped" and index != probe:
            seen[index] = False
    return seen


def _exposure(found: Audit, window: Window | None, ndim: int) -> float:
    """At most the share of false photons that a narrow cone takes."""
    angles = [_divergence(each) for each in found.outlines if each]
    if window is None or not min(angles, default=0):
        return 1.0
    return min(2 * float(window.half_angle) / min(angles), 1.0) ** (ndim - 1)


def _beyond_the_grid(result: Assessed, found: Audit, count: Count) -> bool:
    """Whether a count takes directions in which the grid holds no waves of the pulses' colours."""
    if count.window is None:  # what the grid folds in counts instead, unless a threshold hides it
        return bool(count.least)
    grid, carried = result.domain.grid, result.simulation.scheme.carried
    outlines = [each for each in found.outlines if each]
    nyquist, axis = np.pi / np.array(grid.spacing), count.window.direction[: grid.ndim]
    if carried is not None and (probe := found.outlines[carried]):
        gap = np.abs(axis - probe.direction[: grid.ndim])
        spread = count.window.half_angle * np.sqrt(np.abs(1 - axis**2))
        return bool((probe.wavenumber * (gap + spread) > nyquist).any())
    wavenumber = max((each.wavenumber for each in outlines), default=0.0)
    if count.window.band is not None:
        wavenumber = max(min(wavenumber, count.window.band[1]), count.window.band[0])
    steepest = np.cos(
        np.maximum(np.arccos(np.minimum(np.abs(axis), 1)) - count.window.half_angle, 0)
    )
    return bool((wavenumber * steepest > nyquist).any())


def is_cheap(result: Snapshots) -> bool:
    simulation = result.simulation
    solver, step = simulation.scheme.stepping(simulation, None, True)
    stages = len(solver.tableau.stages) if isinstance(solver, LowStorageRungeKutta) else 8
    return (simulation.end - simulation.start) / step * stages * simulation.grid.points <= _CHEAP


def _measured(
    result: Assessed, found: Audit, count: Count, compute: Callable[[Any], Any], photons: float
) -> tuple[float, float]:
    """False photons, and how they beat with the true ones: the likely change, and a bound.

    The noise is the difference of two runs, so its amplitude is one to two times the false one.
    """
    noisy = result.noisy()
    alone, *added = (float(compute(each)) * float(count.per) for each in noisy)
    beating = math.hypot(*(each - photons - alone for each in added))
    lost = _about_all_photons(noisy[0], found) * _beyond_the_grid(result, found, count)
    lost *= _exposure(found, count.window, result.domain.grid.ndim)
    return beating / 3 + (alone + lost) / 2, beating + 2 * alone + lost


def _paraxial(result: Assessed) -> float:
    """By which a paraxial beam's count may differ from that of the exact pulse it stands for."""
    beams = [pulse.footprint() for pulse in result.simulation.pulses if pulse.ideal() is not pulse]
    return sum(_divergence(each) ** 2 for each in beams if each) * (result.domain.grid.ndim > 1)


def _remedy(result: Assessed) -> str:
    pulses = [pulse.ideal() for pulse in result.simulation.pulses]
    finer = "use a smaller tolerance for the automatic grid, or a finer grid"
    finer += ", and double precision" * (result.precision == "single")
    if result.domain.grid.ndim == 3 and all(isinstance(p, AbstractSpectralPulse) for p in pulses):
        return f"hx.scatter resolves it; or {finer}"
    return f"{finer.capitalize()}; in 3D, hx.scatter resolves such counts for focused pulses"


def assess(
    result: Assessed, count: Count, compute: Callable[[Any], Any], value: Any, error: bool
) -> Estimate:
    """Warns if the error is above the limit. With `error`, false photons are always measured."""
    simulation, count = result.simulation, count._replace(window=jax.device_get(count.window))
    found, photons = audit(simulation), abs(float(value)) * float(count.per)
    if count.of == "laser":
        if found.cut > LIMIT:
            cause = f"{found.cut:.0%} of a pulse's energy lies in rings and wings outside the box"
            warn(count.name, f"{cause}. Enlarge it, or count with hx.scatter.")
        return Estimate(value, abs(float(value)) * (found.cut + _paraxial(result) + 1e-9))
    seen = _seen(found, count, count.probe or simulation.scheme.carried or 0)
    causes = list(found.causes(seen if found.rates[seen].any() else slice(None)))
    at_end = np.asarray(result.times)[-1] == simulation.end
    judged = at_end and found.rates.any()
    limit = max(_THRESHOLD_LIMIT if count.least else LIMIT, 10 * simulation.recipe.tolerance)
    false = bound = total = drift = rounding = 0.0
    if result.precision == "single":
        drift = single.drift(simulation)
        rounding = (single.noise(simulation) + drift / 10) ** 2
    grave = sum(each.size or 0 for each in causes) > limit
    if result.signal is not None and (judged or error):
        total = _about_all_photons(result, found) * _exposure(
            found, count.window, simulation.grid.ndim
        )
        edges = total * (rounding + found.own.sum() / 10 + found.shares()[:2].sum() ** 2)
        aliases = total * found.aliased * max(found.shares()[3], 1) ** 2
        false = bound = aliases + edges + math.sqrt(photons * edges)
        # A symmetry that empties a count holds for its noise too, and for the light that is missed.
        is_empty = photons <= _ROUND_OFF * total and not _beyond_the_grid(result, found, count)
        if is_empty:
            false = bound = _ROUND_OFF * total
        in_doubt = _SUSPICION * false > max(limit * photons, 20 * _ROUND_OFF * total) and not grave
        if error or (in_doubt and is_cheap(result)):
            false, bound = _measured(result, found, count, compute, photons)
            # An alias that the displacement hardly turns is still in the audit's estimate.
            false, bound = (max(each, found.aliased * photons) for each in (false, bound))
        missed = 0.0 if is_empty else total * (found.own * found.missed**2) @ seen
        missed += 2 * math.sqrt(photons * missed)
        false, bound = false + missed / 3, bound + missed
    relative = _BUDGET * sum(each.size or 0 for each in causes) + 3 * drift
    stated = bound + photons * (relative + _paraxial(result) + 2 * count.least + 1e-6)
    # What a cut collision gives says little of what a whole one would.
    stated /= max(1 - sum(found.shares(seen)[:2]), 1e-3) ** 2
    estimate = Estimate(value, stated / float(count.per))
    if not judged:
        return estimate
    if not grave and false > _ROUND_OFF * total + 1e-100:
        message = _faint(result, estimate, false / float(count.per))
        causes.append(
            Diagnostic(
                Kind.GRID_NOISE,
                count.name,
                message,
                _remedy(result) + ".",
                float(false / (photons + 1e-300)),
            )
        )
    if sum(each.size or 0 for each in causes) > limit:
        worst = max(causes, key=lambda each: each.size or 0)
        for each in [each for each in causes if (each.size or 0) > limit] or [worst]:
            each.warn()
    elif _paraxial(result) > _PARAXIAL_LIMIT:
        cause = f"paraxial beams this tight may change the photons by {_paraxial(result):.0%}"
        warn("pulses", f"{cause}. Use FocusedPulse.")
    return estimate


def _faint(result: Assessed, estimate: Estimate, false: float) -> str:
    value, error = map(float, estimate)
    known = f"It is below {value + error:.2g}" if error > value / 2 else f"It is {estimate}"
    return (
        f"{value:.2g} is not well above the {false:.2g} that this grid's noise may add or lose. "
        f"{known}"
    )
