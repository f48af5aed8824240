"""Fresnel's integrals in polar coordinates, for a beamline whose openings are all discs.

Each disc has Gauss nodes that end at its edge. The field is split into azimuthal modes about the
disc's own centre, and each mode is carried by a Hankel integral. A beamline that is round about
its axis has one mode. Offsets, tilts and screens add as many as their phases need.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np

from hejax.numerics.bessel import bessel_j
from hejax.numerics.quadrature import gauss
from hejax.numerics.tracing import constant, is_traced, sp, xp
from hejax.physics.optics.shapes import SOFT_REACH

from .chain import Chain, Masks, Span
from .masks import gauss_count
from .route import SOURCE
from .sizes import Sizes, for_points, tabulated

_MATRICES = 8  # of a Hankel kernel's size, that are alive at once
_ACROSS_AN_EDGE = 40  # Gauss nodes, for the profile of a soft one
# J_m comes from the upward recurrence, whose error grows as J_m falls. So it is taken as zero below
# exp(−18), where the two meet for SciPy's J₀ and J₁; or below exp(−12.5) for the traced ones.
_FOLDS = {False: 18.0, True: 12.5}


class Disc(NamedTuple):
    """Nodes over (radius, azimuth), which hold the modes from −`order` to `order`."""

    center: Any
    radius: Any
    size: int
    order: int

    @property
    def radii(self) -> Any:
        return self.radius * gauss(self.size)[0]

    @property
    def rings(self) -> Any:
        """The area that each radius stands for."""
        return 2 * math.pi * self.radii * self.radius * gauss(self.size)[1]

    def coordinates(self, order: int | None = None) -> tuple[Any, Any]:
        count = 2 * (self.order if order is None else order) + 1
        turns = 2 * np.pi * np.arange(count)[None] / count
        radii = self.radii[:, None]
        return self.center[0] + radii * np.cos(turns), self.center[1] + radii * np.sin(turns)


class Wave(NamedTuple):
    """A field over (batch, radius, azimuth) on a term's disc; or a factor of the source's beam."""

    term: int
    field: Any


@functools.cache
def _onsets(order: int, folds: float) -> np.ndarray:
    """For each m up to an order: the argument below which J_m is under exp(−folds), by Debye."""
    angles = np.geomspace(1e-3, 40, 400)
    found = np.interp(folds / np.arange(1, order + 1), angles - np.tanh(angles), angles)
    return np.append(0, np.arange(1, order + 1) / np.cosh(found))


def _hankel(squared: Any, modes: Any) -> Any:
    """Σᵢ J_m(xⱼᵢ)·modes[m, i, :], over (m, j, :). The arguments x come squared."""
    j0, j1 = bessel_j(squared)
    parts = xp.concatenate([modes.real, modes.imag], axis=-1)
    found = (j0 @ parts[0])[None]
    if len(modes) > 1:
        x, is_program = xp.sqrt(squared + 1e-300), is_traced((squared, modes))
        inverse, onsets = 2 / x, _onsets(len(modes), _FOLDS[is_traced(squared)])

        def step(pair: Any, given: Any) -> tuple[Any, Any]:
            (before, now), (m, onset, part) = pair, given
            return (now, xp.where(x > onset, m * inverse * now - before, 0.0)), now @ part

        pair, given = (j0, x * j1), (np.arange(1.0, len(modes)), onsets[2:], parts[1:])
        if is_program:
            rest = jax.lax.scan(jax.checkpoint(step), pair, given)[1]
        else:
            rest = np.empty((len(modes) - 1, *found.shape[1:]))
            for m, each in enumerate(zip(*given, strict=True)):
                pair, rest[m] = step(pair, each)
        found = xp.concatenate([found, rest])
    half = modes.shape[-1]
    return found[..., :half] + 1j * found[..., half:]


def _resampled(field: Any, order: int) -> Any:
    """A field over the azimuth, which comes last, on the nodes for a higher order."""
    if (own := field.shape[-1] // 2) == order or own == 0:
        return field
    modes = xp.fft.fft(field, norm="forward")
    gap = np.zeros((*field.shape[:-1], 2 * (order - own)))
    padded = xp.concatenate([modes[..., : own + 1], gap, modes[..., own + 1 :]], axis=-1)
    return xp.fft.ifft(padded, norm="forward")


def _length(pair: Any) -> Any:
    return xp.hypot(*constant((pair[0], pair[1])))


class Polar:
    """The discs of a chain, and the steps of the light between them. It is used as `Cartesian` is.

    `least_order` leaves room for the modes that a derivative of a round beamline would excite.
    """

    carries_tables = False

    def __init__(
        self,
        chain: Chain,
        end: tuple[Span, Span] | None,
        depth: float,
        sizes: Sizes,
        least_order: int,
    ) -> None:
        self.chain, self.route, self.discs = chain, chain.route, {}
        self._outlines = {i: self._outline(i) for i, x in enumerate(self.route.terms) if x.ends[0]}
        phases: dict[int, Any] = {}
        for index, (center, radius) in self._outlines.items():
            phases[index], skew = self._skew(index, phases)
            bands = []
            for axis in (0, 1):
                targets = [
                    (self.route.terms[i].place, self._span(i, axis))
                    for i in chain.fed_by(index, axis)
                ]
                if end is not None and chain.reaches_end(index, axis):
                    targets.append((len(self.route.places), end[axis]))
                bands.append(chain.band(index, axis, self._span(index, axis), targets))
            # Along a radius it is at most hypot(*bands), and their larger one if all is concentric.
            if end is not None and chain.reaches_end(index, 0):
                skew = skew + self._toward_corners(index, end)
            band = xp.minimum(xp.maximum(*bands) + skew, xp.hypot(*bands))
            for i in self.route.terms[index].masks:
                if (softness := chain.shapes[i].softness) is not None:
                    band = band + 1.5 * depth / softness
            count = sizes(gauss_count(constant(band * radius), depth))
            # Jₙ(phase) is negligible beyond this order, by Airy's limit.
            order = phases[index] + 0.4 * depth ** (4 / 3) * (phases[index] + 0.5) ** (1 / 3)
            order = xp.where(phases[index] > 1e-9, order + 2 * depth - 12, least_order)
            self.discs[index] = Disc(center, radius, count, sizes(order))

    def _outline(self, index: int) -> tuple[Any, Any]:
        """The centre and the radius of a term's nodes."""
        term = self.route.terms[index]
        if term.masks:
            shape = self.chain.shapes[term.masks[0]]
            return shape.center, shape.halves[0] + shape.fringe
        (left, right), (low, high) = self.chain.span(index, 0), self.chain.span(index, 1)
        return xp.stack([left + right, low + high]) / 2, xp.maximum(right - left, high - low) / 2

    def _span(self, index: int, axis: int) -> Span:
        center, radius = constant(self._outlines[index])
        return center[axis] - radius, center[axis] + radius

    def _toward_corners(self, index: int, end: tuple[Span, Span]) -> Any:
        """How much higher the spatial frequency is toward a camera's corners than its sides."""
        way = self.chain.transfer(index, len(self.route.places))
        toward = way.a * self._outlines[index][0] + way.place
        x, y = (abs(xp.stack(span) - toward[axis]).max() for axis, span in enumerate(end))
        return constant(self.chain.k * (xp.hypot(x, y) - xp.maximum(x, y)) / (abs(way.b) + 1e-9))

    def _skew(self, index: int, phases: dict[int, Any]) -> tuple[Any, Any]:
        """A bound on the phase that varies around a term's rim, and its slope at this term."""
        chain, (center, radius), term = self.chain, self._outlines[index], self.route.terms[index]
        slopes, before = [0.0], [0.0]
        for feeder in self.route.feeding(term.place, 0):
            if feeder == SOURCE:
                beam = chain.gaussian(term.place)
                slope = abs(beam.curvature * (center - beam.place) + beam.slope)
            else:
                way, own = chain.transfer(feeder, term.place), self._outlines[feeder][0]
                slope = (way.d * (center - way.place) - own) / way.b + way.slope
                # No mode arrives whose order exceeds the argument of its Hankel kernel.
                reach = constant(chain.k * radius * self._outlines[feeder][1] / abs(way.b))
                before.append(xp.minimum(phases[feeder], reach))
            slopes.append(_length(slope))
        leaving = [0.0]
        for later in chain.fed_by(index, 0):
            way = chain.transfer(index, self.route.terms[later].place)
            leaving.append(_length((way.a * center - self._outlines[later][0] + way.place) / way.b))
        skew = constant(chain.k) * (
            functools.reduce(xp.maximum, slopes) + functools.reduce(xp.maximum, leaving)
        )
        if term.place == self.route.focus:
            skew = skew + xp.maximum(*chain.focus.detail)  # type: ignore[union-attr]
        for i in term.within:
            if (a := chain.line.optics[i].absorption(chain.k, chain.shifts[i])) is not None:
                skew = skew + 2 * constant(a) * _length(chain.shapes[i].center - center)
        skew = skew + chain.screen_detail(index)
        return functools.reduce(xp.maximum, before) + skew * constant(radius), skew

    @property
    def most_nodes(self) -> int:
        return max(each.size + 16 * each.order for each in self.discs.values())

    def bytes_needed(self, batch: int) -> list[float]:
        found, focus = [], self.route.focus
        for index, term in enumerate(self.route.terms):
            disc = self.discs.get(index, Disc(None, None, 0, 0))
            feeders = [self.discs[i] for i in self.route.feeding(term.place, 0) if i != SOURCE]
            kernel = disc.size * max((each.size for each in feeders), default=0)
            fields = batch if focus is not None and term.place >= focus else 1
            found.append(
                _MATRICES * (8.0 * kernel + 16.0 * fields * disc.size * (2 * disc.order + 1))
            )
        return found

    # The steps of the light

    def start(self) -> list[Wave]:
        return [Wave(SOURCE, np.ones((1, 1, 1), complex))]

    def coordinates(self, index: int) -> tuple[Any, Any]:
        return self.discs[index].coordinates()

    def areas(self, index: int) -> Any:
        disc = self.discs[index]
        return disc.rings[:, None] / (2 * disc.order + 1)

    def _leaving(self, wave: Wave, place: int, toward: Any, order: int) -> Any:
        """Fresnel's integrand toward a centre at a later place, over (m, radius, ±m × batch)."""
        k, own, way = self.chain.k, self.discs[wave.term], self.chain.transfer(wave.term, place)
        phase = sum(way.leaving(k, x, toward[a], a) for a, x in enumerate(own.coordinates()))
        weights = xp.exp(1j * phase) * own.rings[:, None]
        modes = xp.fft.fft(wave.field * weights[None], norm="forward")
        m = np.arange(min(order, own.order) + 1)
        return xp.concatenate([modes[..., m], modes[..., -m]]).T

    def _modes(self, wave: Wave, place: int, leaving: Any, radii: Any) -> tuple[Any, Any]:
        """The modes m ≥ 0 and −m ≤ 0 at some radii about that centre.

        Each is over (m, radius, batch), and lacks the phase that is `arriving`.
        """
        k, own, way = self.chain.k, self.discs[wave.term], self.chain.transfer(wave.term, place)
        found = _hankel((k / way.b * radii[:, None] * own.radii[None]) ** 2, leaving)
        m, batch = np.arange(len(leaving)), len(wave.field)
        turns = xp.where(way.b > 0, (-1j) ** (m % 4), 1j ** (m % 4))[:, None, None]
        found = way.amplitude(k) ** 2 * turns * found
        return found[..., :batch], found[..., batch:]

    def _arriving(self, wave: Wave, place: int, toward: Any, points: tuple[Any, ...]) -> Any:
        way, center = self.chain.transfer(wave.term, place), self.discs[wave.term].center
        phases = (
            way.arriving(self.chain.k, x, center[a], toward[a], a) for a, x in enumerate(points)
        )
        return xp.exp(1j * sum(phases))[None]

    def _of_source(self, wave: Wave, place: int, points: tuple[Any, ...]) -> Any:
        beam, k = self.chain.gaussian(place), self.chain.k
        return (
            wave.field[0, 0, 0] * (beam.field(k, points[0], 0) * beam.field(k, points[1], 1))[None]
        )

    def arriving(self, waves: list[Wave], index: int) -> Any:
        """The field over (batch, radius, azimuth) on a term's disc."""
        disc, place, total = self.discs[index], self.route.terms[index].place, 0.0
        points = disc.coordinates()
        for wave in waves:
            if wave.term == SOURCE:
                total = total + self._of_source(wave, place, points)
                continue
            leaving = self._leaving(wave, place, disc.center, disc.order)
            ahead, back = self._modes(wave, place, leaving, disc.radii)
            field = xp.fft.ifft(xp.concatenate([ahead, back[:0:-1]]).T, norm="forward")
            total = total + _resampled(field, disc.order) * self._arriving(
                wave, place, disc.center, points
            )
        return total

    def mask(self, index: int, optic: int) -> Any:
        """1, or for a soft edge the share that it holds of a Gaussian at each node."""
        shape, radii = self.chain.shapes[optic], self.discs[index].radii[:, None]
        if shape.softness is None:
            return 1.0
        (places, weights), reach = gauss(_ACROSS_AN_EDGE), SOFT_REACH * shape.softness
        low = xp.clip(radii - reach, 0, shape.halves[0])
        width = xp.minimum(radii + reach, shape.halves[0]) - low
        r, own = (low + width * places[None]) / shape.softness, radii / shape.softness
        rice = r * xp.exp(-((r - own) ** 2) / 2) * sp.special.i0e(r * own)
        return width / shape.softness * (rice @ weights)[:, None]

    def transmission(self, index: int) -> Any:
        chain, term, (x, y) = self.chain, self.route.terms[index], self.coordinates(index)
        found = (
            self.mask(index, term.masks[0]) * chain.dimming(term, x, 0) * chain.dimming(term, y, 1)
        )
        return found * xp.exp(1j * chain.screen_phase(term, x, y))

    def keep_transmissions(self, places: range) -> None:
        """They are cheap, so none is kept."""

    def photons(self, waves: list[Wave], index: int, masks: Masks) -> float:
        """What arrives on a term and is not absorbed there, within a sum of products of masks."""
        weight = sum(x * math.prod(self.mask(index, i) for i in some) for x, some in masks)
        weight = weight * self.chain.unabsorbed(self.route.terms[index], *self.coordinates(index))
        return (self.areas(index) * weight * (abs(self.arriving(waves, index)) ** 2).sum(0)).sum()

    def emitted(self, field: Any, index: int) -> Wave:
        return Wave(index, field)

    def through(self, waves: list[Wave], index: int) -> list[Wave]:
        term, factor = self.route.terms[index], self.chain.factor(self.route.terms[index])
        if not term.masks:
            return [wave._replace(field=factor * wave.field) for wave in waves]
        return [
            Wave(index, self.arriving(waves, index) * (factor * self.transmission(index))[None])
        ]

    def at_points(self, waves: list[Wave], x: Any, y: Any) -> Any:
        """The field over (batch, point) at the camera. x and y broadcast to the points."""
        points = tuple(each.ravel() for each in xp.broadcast_arrays(x, y))
        is_program = is_traced((waves, points, self.chain.line, self.chain.k, self.chain.places))
        return sum(self._at_points(wave, points, is_program) for wave in waves)

    def _at_points(self, wave: Wave, points: tuple[Any, ...], is_program: bool) -> Any:
        end = len(self.route.places)
        if wave.term == SOURCE:
            return self._of_source(wave, end, points)
        way, own = self.chain.transfer(wave.term, end), self.discs[wave.term]
        toward = way.a * own.center + way.place  # about this point, no mode is added
        offsets = points[0] - toward[0] + 1e-30, points[1] - toward[1]
        polar, orders = (xp.hypot(*offsets), xp.arctan2(*offsets[::-1])), np.arange(own.order + 1)
        leaving = self._leaving(wave, end, toward, own.order)

        def modes(radii: Any) -> Any:
            """Over (radius, [m ≥ 0, −m ≤ 0], m, batch). An odd one is odd in the radius."""
            both = xp.stack(self._modes(wave, end, leaving, radii)).transpose(2, 0, 1, 3)
            return both * xp.where(radii[:, None] < 0, (-1.0) ** orders[None], 1)[:, None, :, None]

        at_radii = tabulated(modes, polar[0], self.chain.k * own.radius / abs(way.b), is_program)

        def field(radii: Any, azimuths: Any) -> Any:
            both, turn = at_radii(radii), xp.exp(1j * azimuths[:, None] * orders[None])[..., None]
            return (both[:, 0] * turn).sum(1) + (both[:, 1] * turn.conj())[:, 1:].sum(1)

        numbers = own.size + 4 * len(orders) * len(wave.field)
        found = for_points(field, polar, numbers, is_program)
        return found.T * self._arriving(wave, end, toward, points)
