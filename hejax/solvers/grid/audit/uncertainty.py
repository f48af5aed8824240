"""The error of a photon count on a grid, and the warning when it is too large.

The error has two parts:

- *Systematic errors* are a share of any count. They come from a collision that the times cut short,
  from a box that is too small and from too few points. The audit of `footprints.py` gives them.
- *False photons* are added or lost whatever the count's size, so they matter for faint counts. They
  are aliases, round-off, and fields that are still bound to the pulses at the first or the last
  time. A model gives a rough number, and where that might matter `shifted_run.py` measures them.

`assess` takes these steps in order. The factors called empirical have no derivation. What holds
them to account is experiments/random_edits.py, which compares stated errors with true ones.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jaxtyping import Array

from hejax.errors import Diagnostic, Kind, warn
from hejax.errors.estimate import Estimate
from hejax.farfield.count import Count
from hejax.numerics.xla import quick_jit
from hejax.physics import units
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.solvers.grid import single_precision as single
from hejax.solvers.grid.light import Snapshots
from hejax.solvers.grid.schemes.solvers import count_stages

from .footprints import LIMIT, Audit, audit, divergence

# When to warn, and when to measure
_THRESHOLD_LIMIT = 0.1  # in place of LIMIT, for the photons above a threshold
_PARAXIAL_LIMIT = 0.1  # in place of LIMIT, for the error of paraxial beams
_TOLERANCES = 10  # an automatic grid allows its tolerance to each of its several choices
_MODEL_MARGIN = 10  # the model of false photons may be this many times too low; empirical
_CHEAP = 3e7  # points times evaluations of the source, which take a second or two
_ROUND_OFF = 1e-22  # of all photons: about what is left of a count that vanishes by symmetry

# False photons. All are empirical.
_SEEN_DIVERGENCES = 5  # a pulse's scattered light stays within this many divergences of its axis
_CONE_MARGIN = 2  # false light may be this many times narrower than the narrowest pulse
_DRIFT_AS_NOISE = 0.1  # the share of single precision's drift that acts as a false amplitude
_BOUND_FIELDS = 0.1  # false photons of bound fields, for each that a pulse scatters off itself
_NOISE_MARGIN = 2  # on the measured false photons, which may partly cancel between the two runs
_BOUND_OVER_LIKELY = 3  # a bound takes the worst phase between true and false light

# The stated error. All are empirical.
_FOOTPRINT_MARGIN = 1.5  # on the systematic errors, since footprints are only roughly the pulses
_DRIFT_MARGIN = 3  # a count's relative error over that of the fields, in single precision
_THRESHOLD_MARGIN = 2  # on the relative error that the quadrature behind a threshold aims at
_LEAST_ERROR = 1e-6  # no count of the signal claims a smaller relative error
_LEAST_LASER_ERROR = 1e-9  # nor does a count of the lasers, which need no time steps
_LEAST_SIMULATED = 1e-3  # keeps the error finite if the times miss the whole collision


class Assessed(Snapshots, Protocol):
    """A result whose `noisy` gives one result for each signal of `shifted_run.noise_in`."""

    @property
    def signal(self) -> Array | None: ...
    def noisy(self) -> list[Any]: ...


class _FalsePhotons(NamedTuple):
    """How many photons the grid may add or lose. `likely` decides the warning, and `bound` goes
    into the stated error."""

    likely: float = 0.0
    bound: float = 0.0


@dataclasses.dataclass(frozen=True)
class _Case:
    """One count of one result, with what several steps need to know about it."""

    result: Assessed
    count: Count
    compute: Callable[[Any], Any]
    found: Audit
    photons: float

    @property
    def limit(self) -> float:
        """The relative error above which the count warns."""
        planned = _TOLERANCES * self.result.simulation.planned_tolerance
        return max(_THRESHOLD_LIMIT if self.count.least else LIMIT, planned)

    @functools.cached_property
    def seen(self) -> np.ndarray:
        """For each pulse, whether the count takes the light that is scattered out of it."""
        count, window = self.count, self.count.window
        probe = count.probe or self.result.simulation.scheme.carried or 0
        seen = np.ones(len(self.found.footprints), bool)
        for index, footprint in enumerate(self.found.footprints):
            if footprint and window is not None:
                gap = math.acos(np.clip(footprint.direction @ window.direction, -1, 1))
                seen[index] = gap <= window.half_angle + _SEEN_DIVERGENCES * divergence(footprint)
            if count.of == "flipped" and index != probe:
                seen[index] = False
        return seen

    @functools.cached_property
    def systematic(self) -> list[Diagnostic]:
        """Those of the pulses that are seen, or of all pulses if these scatter nothing."""
        scatters = self.found.rates[self.seen].any()
        return list(self.found.systematic_errors(self.seen if scatters else slice(None)))

    @property
    def is_spoilt(self) -> bool:
        """Whether the systematic errors alone exceed the limit. False photons then add no news."""
        return _total_size(self.systematic) > self.limit

    @property
    def exposure(self) -> float:
        """The largest share of the false photons that the detector's cone can take."""
        narrowest = min((divergence(each) for each in self.found.footprints if each), default=0)
        if self.count.window is None or not narrowest:
            return 1.0
        across = _CONE_MARGIN * float(self.count.window.half_angle) / narrowest
        return min(across, 1.0) ** (self.result.domain.grid.ndim - 1)

    @functools.cached_property
    def total(self) -> float:
        """The photons of the whole signal times the `exposure`. False photons scale with it."""
        return _about_all_photons(self.result, self.found) * self.exposure


def assess(
    result: Assessed, count: Count, compute: Callable[[Any], Any], value: Any, error: bool
) -> Estimate:
    """A count with its error. It warns if the likely error is above the limit.

    Args:
        result: The result that was counted. Its values must be known.
        count: What was counted.
        compute: Takes the same count from another result.
        value: What `compute` gave for this result.
        error: Whether the error is asked for. If so, false photons are always measured.
    """
    count = count._replace(window=jax.device_get(count.window))
    found = audit(result.simulation)
    if count.of == "laser":
        return Estimate(value, abs(float(value)) * _laser_error(result, count, found))
    case = _Case(result, count, compute, found, abs(float(value)) * float(count.per))
    # A count at an earlier time is not meant to be that of a whole collision, so it never warns.
    may_warn = np.asarray(result.times)[-1] == result.simulation.end and found.rates.any()
    has_noise = result.signal is not None and (may_warn or error)
    false = _false_photons(case, must_measure=error) if has_noise else _FalsePhotons()
    estimate = Estimate(value, _stated_error(case, false.bound) / float(count.per))
    if may_warn:
        _warn(case, estimate, false.likely)
    return estimate


def is_cheap(result: Snapshots) -> bool:
    """Whether a second run is so quick that it may be made unasked."""
    simulation = result.simulation
    solver, step = simulation.scheme.stepping(simulation, None, True)
    evaluations = (simulation.end - simulation.start) / step * count_stages(solver, otherwise=8)
    return evaluations * simulation.grid.points <= _CHEAP


def _laser_error(result: Assessed, count: Count, found: Audit) -> float:
    """The relative error of a count of the lasers' photons. It warns if the box cuts them."""
    if found.cut > LIMIT:
        cause = f"{found.cut:.0%} of a pulse's energy lies in rings and wings outside the box"
        advice = "Enlarge it, or count with hx.scatter."
        warn(count.name, cause, advice, kind=Kind.PULSE_CLIPPED, size=found.cut)
    return found.cut + _paraxial_error(result) + _LEAST_LASER_ERROR


def _false_photons(case: _Case, must_measure: bool) -> _FalsePhotons:
    """Model them, measure them if they might matter, and add the light that the times miss."""
    round_off = _ROUND_OFF * case.total
    # A symmetry that empties a count holds for its noise too, and for the light that is missed.
    is_empty = case.photons <= round_off and not _looks_beyond_the_grid(case)
    modelled = round_off if is_empty else _modelled(case)
    might_matter = modelled > max(case.limit * case.photons / _MODEL_MARGIN, 2 * round_off)
    if must_measure or (might_matter and not case.is_spoilt and is_cheap(case.result)):
        likely, bound = _measured(case)
    else:
        likely = bound = modelled
    missed = 0.0 if is_empty else _missed_self_scattering(case)
    return _FalsePhotons(likely + missed / _BOUND_OVER_LIKELY, bound + missed)


def _modelled(case: _Case) -> float:
    """The false photons that the pulses' footprints lead one to expect."""
    found, simulation, shares = case.found, case.result.simulation, case.found.shares()
    rounding = 0.0
    if case.result.precision == "single":
        rounding = single.noise(simulation) + _DRIFT_AS_NOISE * single.drift(simulation)
    # A source that is switched on or off in mid-collision radiates. Amplitudes count squared.
    switching = shares.early + shares.late
    stray = case.total * (rounding**2 + _BOUND_FIELDS * found.own.sum() + switching**2)
    # Aliases are as strong as if the pulses met in focus, even if they nearly miss each other.
    aliases = case.total * found.aliased * max(shares.aligned, 1) ** 2
    interference = math.sqrt(case.photons * stray)
    return aliases + stray + interference


def _measured(case: _Case) -> _FalsePhotons:
    """The false photons that a second run with displaced pulses shows.

    The noise n is the difference of the two runs. With the signal s, the counts of n, s + n and
    s + in give |n|² and both phases of the interference term 2s*n.
    """
    noisy = case.result.noisy()
    alone, *added = (float(case.compute(each)) * float(case.count.per) for each in noisy)
    interference = math.hypot(*(each - case.photons - alone for each in added))
    # Light that the grid cannot hold is folded into other directions, where it shows as noise.
    lost = _about_all_photons(noisy[0], case.found) * _looks_beyond_the_grid(case) * case.exposure
    # The difference holds the false photons of both runs, and half of them are this one's.
    likely = interference / _BOUND_OVER_LIKELY + (alone + lost) / 2
    bound = interference + _NOISE_MARGIN * alone + lost
    # An alias whose phase the displacement hardly changes cancels, so the model sets a floor.
    floor = case.found.aliased * case.photons
    return _FalsePhotons(max(likely, floor), max(bound, floor))


def _missed_self_scattering(case: _Case) -> float:
    """A bound on the change by light that a pulse scatters off itself outside the run's times."""
    missed = case.total * (case.found.own * case.found.missed**2) @ case.seen
    return missed + 2 * math.sqrt(case.photons * missed)  # |s + m|² − |s|² ≤ |m|² + 2|s||m|


def _stated_error(case: _Case, false: float) -> float:
    """In photons: the bound on the false ones, and all errors that are a share of the count."""
    result = case.result
    relative = _FOOTPRINT_MARGIN * _total_size(case.systematic) + _paraxial_error(result)
    relative += _THRESHOLD_MARGIN * case.count.least + _LEAST_ERROR
    if result.precision == "single":
        relative += _DRIFT_MARGIN * single.drift(result.simulation)
    # If the times hold only a share of the amplitude, the whole count is larger by its square.
    shares = case.found.shares(case.seen)
    simulated = max(1 - (shares.early + shares.late), _LEAST_SIMULATED)
    return (false + case.photons * relative) / simulated**2


def _warn(case: _Case, estimate: Estimate, false: float) -> None:
    """If the errors together exceed the limit, warn of each that does so alone, or of the worst."""
    errors = list(case.systematic)
    if false and not case.is_spoilt and false > _ROUND_OFF * case.total + 1e-100:
        errors.append(_grid_noise(case, estimate, false))
    if _total_size(errors) > case.limit:
        worst = max(errors, key=lambda each: each.size or 0)
        for each in [each for each in errors if (each.size or 0) > case.limit] or [worst]:
            each.warn()
    elif (size := _paraxial_error(case.result)) > _PARAXIAL_LIMIT:
        cause = f"paraxial beams this tight may change the photons by {size:.0%}"
        warn("pulses", cause, "Use FocusedPulse.", kind=Kind.PARAXIAL, size=size)


def _grid_noise(case: _Case, estimate: Estimate, false: float) -> Diagnostic:
    """Its size is the false photons over the count."""
    result, (value, error) = case.result, map(float, estimate)
    known = f"It is below {value + error:.2g}" if error > value / 2 else f"It is {estimate}"
    cause = (
        f"{value:.2g} is not well above the {false / float(case.count.per):.2g} that this grid's "
        f"noise may add or lose. {known}"
    )
    finer = "use a smaller tolerance for the automatic grid, or a finer grid"
    finer += ", and double precision" * (result.precision == "single")
    pulses = [pulse.ideal() for pulse in result.simulation.pulses]
    if result.domain.grid.ndim == 3 and all(isinstance(p, AbstractSpectralPulse) for p in pulses):
        advice = f"hx.scatter resolves it; or {finer}."
    else:
        advice = f"{finer.capitalize()}; in 3D, hx.scatter resolves such counts for focused pulses."
    size = float(false / (case.photons + 1e-300))
    return Diagnostic(Kind.GRID_NOISE, case.count.name, cause, advice, size)


def _total_size(errors: Iterable[Diagnostic]) -> float:
    return sum(each.size or 0 for each in errors)


def _paraxial_error(result: Assessed) -> float:
    """The relative difference between the counts of paraxial beams and of the exact pulses that
    they stand for. The paraxial approximation leaves out terms of order divergence²."""
    beams = [pulse.footprint() for pulse in result.simulation.pulses if pulse.ideal() is not pulse]
    return sum(divergence(each) ** 2 for each in beams if each) * (result.domain.grid.ndim > 1)


@quick_jit
def _squared(signal: Array) -> Array:
    return (signal[-1].real ** 2 + signal[-1].imag ** 2).sum()


def _about_all_photons(result: Assessed, found: Audit) -> float:
    """The signal's energy over that of a photon of the reddest pulse."""
    signal, grid = result.signal, result.domain.grid
    assert signal is not None
    # NumPy sums a small array sooner than JAX compiles the sum.
    local = signal.is_fully_addressable and len(signal.devices()) == 1 and signal.size < 1e7
    last = np.asarray(signal)[-1] if local else None
    squared = float(_squared(signal) if last is None else np.vdot(last, last).real)
    carried = result.simulation.scheme.carried
    footprints = found.footprints if carried is None else [found.footprints[carried]]
    colours = [each.wavenumber or each.spreads[0] for each in footprints if each]
    wavenumber = min(filter(None, colours), default=2 * math.pi / max(grid.size))
    # The density is (E² + B²)/2, and the mean over a cycle halves it again for an envelope.
    energy = units.energy_density * grid.cell_volume * squared / (2 if carried is None else 4)
    return energy / (units.hbar_c * wavenumber)


def _looks_beyond_the_grid(case: _Case) -> bool:
    """Whether the count takes directions in which light of the pulses' colours would have a wave
    vector above the grid's Nyquist limit."""
    window, footprints = case.count.window, case.found.footprints
    if window is None:  # such light is counted where it aliases to, unless a threshold hides it
        return bool(case.count.least)
    grid, carried = case.result.domain.grid, case.result.simulation.scheme.carried
    nyquist, axis = np.pi / np.array(grid.spacing), window.direction[: grid.ndim]
    if carried is not None and (probe := footprints[carried]):
        gap = np.abs(axis - probe.direction[: grid.ndim])
        spread = window.half_angle * np.sqrt(np.abs(1 - axis**2))
        return bool((probe.wavenumber * (gap + spread) > nyquist).any())
    wavenumber = max((each.wavenumber for each in footprints if each), default=0.0)
    if window.band is not None:
        wavenumber = max(min(wavenumber, window.band[1]), window.band[0])
    steepest = np.cos(np.maximum(np.arccos(np.minimum(np.abs(axis), 1)) - window.half_angle, 0))
    return bool((wavenumber * steepest > nyquist).any())
