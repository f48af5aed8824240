"""The quadrature that serves any `FarField`: nodes on each lobe, refined to a tolerance."""

import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, PyTree

from hejax.errors import InputError, Kind, warn
from hejax.errors.estimate import Estimate
from hejax.numerics.arguments import as_integer
from hejax.numerics.tracing import is_traced, known_only, xp
from hejax.numerics.types import Component
from hejax.physics.formatting import rounded_up
from hejax.physics.pulses import AbstractWave
from hejax.system.progress import patience

from .base import FarField
from .count import Count, Density, Photons, Threshold, all_photons
from .counting import MOST_WAVES, Counted, Counter, Task, first_rule, refined_count, stacked
from .light import Refine
from .lobe_light import FarLight, Part, Term
from .lobes import angle_between
from .nodes import Rule, along_directions, angle_at
from .quadrature import Quadrature
from .window import Window

Rules = dict[Term, Rule]

_LASERS = 1e-6  # they are cheap, so they are refined this far unless they have sharp edges
_SHARP_EDGES = 0.01  # and are held to no less than this where an edge may cut another
_ROUGH = 0.01  # the tolerance of a map's nodes, and of a search that counts many times
_DEEP = 1e-4, 1e-8  # in a search for faint light: the share of amplitude, and so of photons, seen
_SEARCH = 8, 10, 12  # a rule that ranks detectors; the one that is chosen is then counted in full
_DEEP_SKY = 16, 16, 10  # a rule that follows the light out to that reach, to show where to search
_ALONG_ONE_DIRECTION = 1.15, 2.0  # times a rule's frequencies, as signal and lasers reach further
_WIDER_SPECTRUM = 1.0  # standard deviations more, which take a spectrum from five decades to seven
_UNMATCHED = 1e-4  # of all the light: a window that holds less of the lobes lies outside them all
_LASERS_REACH = 12.0  # standard deviations, at which 1e-11 photons of 1e20 are left
_FORWARD = 1.25  # the radius at which `angle_at` reaches a right angle
_WHOLE_LOBE = 20.0  # standard deviations, for a window that holds all of a lobe
_MOST_FREQUENCIES = 512
_WAVES_AT_ONCE = 50_000
# Over (frequency, along a ray, rays).
_DEFAULT_REFINE = {"threshold": (2, 3, 2), "map": (1, 8, 16), "spectrum": (6, 1, 1)}


class Kept(dict):
    """Work that an object keeps for later. It is shared with copies, and is never pickled."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, ()


def plain_task(of: str, window: Window | None = None) -> Task:
    """All the photons of the light that is counted."""
    of = "signal" if of == "flipped" else of
    return Task(all_photons("laser" if of == "laser" else "signal"), of, window)


def _factors(refine: Refine | None) -> tuple[int, ...]:
    factors = (
        list(refine) if isinstance(refine, Sequence) else [1 if refine is None else refine] * 3
    )
    if len(factors) != 3:
        raise InputError("refine", f"got {refine}. Give one whole number, or three.")
    return tuple(as_integer("refine", each, 1, 64) for each in factors)


def _above(signal: Photons, threshold: Threshold, light: Any) -> Component:
    """The photons of each wave that are above a threshold."""
    if threshold.resolve_frequency:
        return threshold.in_each_wave(signal, light)
    own = light.over_colours(signal, "signal", signal.window)
    rival = light.over_colours(threshold.leaked, "laser", signal.window)
    return signal(light) * light.brighter(own, rival, threshold.smooth)


def task_of(count: Count) -> Task:
    density, threshold, refine = count.density, count.threshold, _factors(count.refine)
    if threshold is None:
        return Task(density, "laser" if count.of == "laser" else "signal", count.window, refine)
    above = eqx.Partial(_above, density, threshold)
    return Task(above, "both", count.window, refine, not threshold.resolve_frequency, density)


def times(rule: Rule, factors: Sequence[int]) -> Rule:
    """A rule with more nodes by these factors. One that is large already grows less."""
    counts = np.multiply(rule.counts, factors)
    growing = np.greater(factors, 1)
    if (excess := counts.prod() / MOST_WAVES) > 1 and growing.any():
        counts = np.maximum(counts / excess ** (growing / growing.sum()), rule.counts)
    return rule._replace(counts=tuple(int(each) for each in counts))


def _require_known(values: PyTree) -> None:
    if is_traced(values):
        cause = "its solver places nodes by known values, and these are traced"
        raise InputError("result", f"{cause}. Count it outside jit, vmap and grad.")


def _every_pulse(counter: Counter) -> list[Term]:
    """Terms that leave out no laser, though an x-ray probe has 1e-8 of its pump's photons."""
    return counter.terms(_LASERS * min((x for x in counter.photons if x > 0), default=0.0))


def _near_carrier(lobes: Any, probe: AbstractWave) -> Any:
    """Whether each lobe is among those that are nearest to a probe's own light."""
    offsets = lobes.frequency[:, None] * lobes.direction - probe.wavevector[None]
    gaps = (offsets**2).sum(1) ** 0.5
    return gaps <= gaps.min() + 0.1 * probe.wavenumber


def _with_others(lobes: Any, probe: AbstractWave, pulses: Sequence[Any]) -> tuple[int, ...]:
    """The lobes that lie wholly nearer to another pulse's carrier than to a probe's."""
    own = np.asarray(probe.wavevector)
    offsets = lobes.frequency[:, None] * lobes.direction - own[None]
    reach = _WHOLE_LOBE * np.maximum(lobes.bandwidth, lobes.frequency * lobes.angles()[0])
    is_beyond = np.zeros(len(reach), bool)
    for gap in (np.asarray(x.wavevector) - own for x in pulses if isinstance(x, AbstractWave)):
        is_beyond |= offsets @ gap - gap @ gap / 2 > reach * np.linalg.norm(gap)
    return tuple(np.flatnonzero(is_beyond).tolist())


class AdaptiveQuadrature(Quadrature):
    """It needs known values, and then all that lies above the amplitudes runs in NumPy.

    So a new detector or a new observable compiles nothing.
    """

    default_refine = _DEFAULT_REFINE

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.tolerance, self.ndim, self.effort = result.tolerance, result.ndim, result.effort

    def is_compiled_with(self, arguments: PyTree) -> bool:
        return is_traced((self.result, arguments))

    @property
    def fields(self) -> tuple[FarField, FarField]:
        """The signal and the lasers."""
        return self.result.once("fields", self._far_fields)

    def _far_fields(self) -> tuple[FarField, FarField]:
        _require_known(self.result)
        return self.result.far_fields()

    def following(self, probe: int | None) -> Any:
        if is_traced(self.result) or self.ndim < 3:
            return self.result
        pulse, lobes = self.result.probe(probe), stacked(self.counter(plain_task("signal")).lobes)
        near = _near_carrier(lobes, pulse)
        own = max(np.flatnonzero(near), key=lambda index: lobes.photons[index])
        band = lobes.frequency[own] + _WHOLE_LOBE * lobes.bandwidth[own] * np.array([-1, 1])
        cone = min(_WHOLE_LOBE * lobes.angles()[0][own], math.pi)
        return self.result.with_effort(
            followed=Window(lobes.direction[own], np.asarray(cone), band)
        )

    def resolving(self, share: float) -> Any:
        if share > 5 * min(self.tolerance, _ROUGH) or self.effort.deep:
            return self.result
        return self.result.with_effort(deep=True)

    def counter(self, task: Task) -> Counter:
        _require_known(task)
        signal, lasers = self.fields
        if self.effort.deep:
            photons = np.array([lobe.photons for lobe in signal.support()]) + 1e-300
            accuracies = np.minimum(_DEEP[0] * np.sqrt(photons.max() / photons), 1)
            signal = signal.refined(dict(enumerate(accuracies.tolist()))) or signal
        return Counter(self, signal, lasers, task)

    def converged(self, of: str, window: Window | None = None) -> tuple[Counter, Rules]:
        """Rules on which all the photons in a window are right, and the light that they are for."""
        task, is_deep = plain_task(of, window), self.effort.deep
        if is_deep or (self.effort.rough and window is not None):
            counter = self.counter(task)
            reach = _DEEP[1] if is_deep else _ROUGH
            counts = _DEEP_SKY if window is None else _SEARCH
            rule = first_rule(task, reach)._replace(counts=counts)
            share = reach if window is None else _ROUGH
            allowed = share * counter.photons.sum()
            terms = _every_pulse(counter) if of == "laser" else counter.terms(allowed)
            return counter, dict.fromkeys(terms, rule)

        def converge() -> tuple[FarField, Rules]:
            tolerance = self.tolerance if window is None and of != "laser" else _ROUGH / 10
            with patience():
                found = refined_count(self.counter(plain), max(tolerance, self.tolerance))
            if of != "laser":
                return found.field, found.rules
            rules = {term.lobe: rule for term, rule in found.rules.items()}
            first, terms = first_rule(plain, _LASERS), _every_pulse(self.counter(plain))
            return found.field, {term: rules.get(term.lobe, first) for term in terms}

        plain = task._replace(of="laser" if of == "laser" else "signal")
        if window is None and of != "laser":
            plain = plain._replace(window=self.effort.followed)
        place = tuple(np.asarray(each).tobytes() for each in jax.tree.leaves(plain.window))
        field, rules = self.result.once(
            (plain.of, jax.tree.structure(plain.window), place), converge
        )
        counter = self.counter(task)
        counter.field = field
        return counter, rules

    def lit_lobes(self, field: FarField) -> list[int]:
        """The lobes that make up the whole of a field, without those that are negligible."""
        if field is self.fields[1]:
            return list(range(len(field.support())))
        return [term.lobe for term in self.converged("signal")[1]]

    def light(self, of: str, window: Window | None, refine: Refine | None) -> FarLight:
        counter, rules = self.converged(of, window)
        factors = _factors(refine)
        if factors[0] >= _DEFAULT_REFINE["spectrum"][0]:
            rules = {
                term: rule._replace(reach=(rule.reach[0] + _WIDER_SPECTRUM, rule.reach[1]))
                for term, rule in rules.items()
            }
        return counter.light({term: times(rule, factors) for term, rule in rules.items()})

    def count(self, count: Count, error: bool) -> Any:
        tolerance = max(self.tolerance, count.least)
        with known_only(), patience():
            counter, aim = self.counter(task_of(count)), tolerance
            if count.of == "flipped" and self.carried is None and self.ndim == 3:
                unseen = _with_others(
                    stacked(counter.lobes), self.result.probe(count.probe), self.pulses
                )
                counter = self.counter(counter.task._replace(unseen=unseen))
            if count.of == "laser" and any(lobe.rim is not None for lobe in counter.lobes):
                aim, tolerance = min(tolerance, _SHARP_EDGES / 10), max(tolerance, _SHARP_EDGES)
            elif count.of == "laser":
                aim = min(tolerance, _LASERS)
            enough = self.effort.enough * (count.of != "laser")
            found = refined_count(counter, aim, enough)
            estimate = Estimate(
                jax.device_put(found.value / count.per), float(found.error / count.per)
            )
        negligible = max(2 * counter.budget([]).omitted * (count.of == "laser"), enough, 1e-100)
        if not self.effort.quiet and not found.error <= tolerance * abs(found.value) + negligible:
            self._warn(count, estimate, found, tolerance)
        return estimate if error else estimate.value

    def _warn(self, count: Count, estimate: Estimate, found: Counted, tolerance: float) -> None:
        name, where = count.name, "" if count.where is None else f"in {count.where.describe()}, "
        estimate = Estimate(float(estimate.value), estimate.error)
        size = estimate.error / abs(estimate.value) if estimate.value else math.inf
        if found.is_faint:
            bound = rounded_up(abs(estimate.value) + estimate.error)
            cause = f"{where}the count is below {bound}, which is too faint to resolve"
            cause += f": {self.why_faint(count, found)}"
            return warn(name, cause, "Take that as a bound.", kind=Kind.TOO_FAINT, size=size)
        cause = max(found.errors, key=lambda key: found.errors[key])
        remedy = _REMEDIES["memory" if found.errors["memory"] > found.error / 10 else cause]
        if cause == "wings" and count.of != "laser" and self._is_unmatched(count):
            remedy = f"{self.why_faint(count, found).capitalize()}. Take the sum as a bound."
        cause = f"{where}{estimate} is not within the tolerance of {tolerance:g}"
        return warn(name, cause, remedy, kind=Kind.TOLERANCE_MISSED, size=size)

    def _is_unmatched(self, count: Count) -> bool:
        counter = self.counter(plain_task(count.of, count.window))
        return counter.photons.sum() < _UNMATCHED * sum(lobe.photons for lobe in counter.lobes)

    def why_faint(self, count: Count, found: Counted) -> str:
        """The reason, in words, why a count is smaller than its error."""
        if self._is_unmatched(count):
            return "no light is phase-matched into these directions and colours"
        if count.threshold is not None:
            return "the lasers outshine the signal wherever it is bright"
        opening = refined_count(self.counter(plain_task(count.of, count.window)), 0.1)
        if opening.value > 100 * (abs(found.value) + found.error):
            return "the light that arrives has the other polarisation"
        return "the light hardly reaches this far into its wings"

    def finest_angle(self, of: str) -> float:
        if self.ndim == 1:
            return 0.0
        counter, rules = self.converged(of)
        lobes = [(counter.lobes[term.lobe], rule) for term, rule in rules.items()]
        most = max(lobe.photons for lobe, _ in lobes)
        return min(
            min(float(lobe.angles()[self.ndim == 3]), 0.5) * min(16 / rule.counts[1], 1)
            for lobe, rule in lobes
            if lobe.photons >= 1e-3 * most
        )

    def toward(
        self,
        density: Density,
        directions: Array,
        of: str,
        window: Window | None,
        finer: float = 1.0,
    ) -> Array:
        """`finer` multiplies the frequencies along each direction."""
        counter, rules = self.converged(of)
        flat: Any = directions.reshape(-1, 3)
        band = window and window.band
        is_known = not is_traced((self.result, directions, window))
        flat = np.asarray(flat) if is_known else flat
        total: Any = 0 * flat[:, 0]
        for term, rule in rules.items():
            lobe, factor = counter.lobes[term.lobe], 2.0
            chunks: list[Any] = [slice(None)]
            reach = (_LASERS_REACH,) * 2 if of == "laser" else np.add(rule.reach, (1, 1.5))
            if is_known:  # along one direction the band is narrower
                factor = np.linalg.norm(np.linalg.inv(lobe.spread)[:, 0]) * lobe.bandwidth
                factor *= _ALONG_ONE_DIRECTION[of == "laser"]
            count = min(math.ceil(finer * factor * rule.counts[0]), _MOST_FREQUENCIES)
            if is_known:
                radius = reach[1] * lobe.angles()[0]
                if of == "laser":  # its lowest colours spread furthest, and still outshine a signal
                    lowest = max(1 - reach[0] * lobe.bandwidth / lobe.frequency, 1e-3)
                    radius = max(radius, min(radius / lowest, _FORWARD))
                radius = angle_at(radius)
                lit = np.flatnonzero(angle_between(flat, lobe.direction[None]) <= radius)
                chunks = (
                    np.array_split(lit, 1 + len(lit) * count // _WAVES_AT_ONCE) if len(lit) else []
                )
            for chunk in chunks:
                along = Rule((count,), tuple(reach))
                nodes = along_directions(lobe, flat[chunk], band, along, self.ndim)
                light = counter.light_at([Part(term, nodes)])
                found = light.split(density(light))[0].sum(0)
                if is_known:
                    total[chunk] += np.asarray(found)
                else:
                    total = total + found
        return total.reshape(directions.shape[:-1])

    def photons_of(self, probe: int | None) -> Array:
        pulse, (counter, rules) = self.result.probe(probe), self.converged("laser")
        index = next(i for i, each in enumerate(self.pulses) if each is pulse)
        own = [rule for term, rule in rules.items() if term.lobe == index]
        rule = times((own or [first_rule(counter.task, _LASERS)])[0], (2, 2, 2))
        light = counter.light(
            {Term(index): rule._replace(reach=tuple(np.maximum(rule.reach, 6.5)))}
        )
        return light.photons(light.laser).sum()

    def _bright_lobes(self, of: str) -> Any:
        counter, rules = self.converged(of)
        return stacked([counter.lobes[term.lobe] for term in rules])

    def angular_reach(self, probe: AbstractWave) -> Array:
        """That of the lobes that are nearest to the probe's carrier."""
        lobes = self._bright_lobes("signal")
        widest = (_near_carrier(lobes, probe) * lobes.angles()[0]).max()
        return xp.minimum(5 * widest, 1.0)

    def band(self) -> tuple[Array, Array]:
        both = self._bright_lobes("signal"), self._bright_lobes("laser")
        middle = xp.concatenate([lobes.frequency for lobes in both])
        half = xp.concatenate([7 * lobes.bandwidth for lobes in both])
        return xp.maximum((middle - half).min(), 0), (middle + half).max()


_REMEDIES = {
    "nodes": "The light has finer structure than the nodes can follow, as where an edge or a "
    "threshold cuts it. Raise refine, or the tolerance if this error will do.",
    "field": "The count is a small part of the light, or the source has structure that is hard to "
    "resolve. Raise the tolerance if this error will do.",
    "memory": "The pulses overlap far beyond their foci, and a finer source does not fit: raise "
    "the Collision's memory, or its tolerance if this error will do.",
    "wings": "The light that was left out is not negligible beside it. Take the error as a bound.",
    "order": "The fields are so strong that higher orders matter. Use hx.Simulation, or raise the "
    "tolerance if this error will do.",
}
