"""A route at one colour: where its openings are, what they transmit, and the rays between them."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from hejax.numerics.tracing import constant, xp
from hejax.numerics.types import Scalar
from hejax.physics.optics.beamline import Beamline
from hejax.physics.optics.rays import Gaussian, ThinLens, Transfer, transfer
from hejax.physics.optics.shapes import Shape, turned_back

from .route import SOURCE, Route, Term, frame_angle, shapes_along
from .sizes import Sizes

Span = tuple[Any, Any]
"""The lowest and the highest value of something."""

Masks = list[tuple[float, list[int]]]
"""A sum of products of masks: for each a coefficient, and the optics whose masks are factors."""

_DEPTH = 4.6  # a Gaussian's spectrum is followed down to exp(−4.6²), which is 1e-9
_PROBES = 33  # along each axis, at which the slope of a screen's phase is taken


class Focus(NamedTuple):
    """The region in which the pumps act on the probe.

    Attributes:
        at: Its place along the beam.
        spans: Its x and y.
        detail: The highest spatial frequency of their phase in x and y, in rad/µm.
    """

    at: Scalar
    spans: tuple[Span, Span]
    detail: Any


class Chain:
    """All lengths across the beam are along the axes of the sampling.

    Args:
        line: The beamline.
        route: Its discrete choices.
        k: The wavenumber.
        shifts: n − 1 of each optic's material at that colour.
        focus: Where the pumps act, if the route passes them.
        end: The place of the camera, if the route ends at one.
    """

    def __init__(
        self, line: Beamline, route: Route, k: Scalar, shifts: Any, focus: Focus | None, end: Any
    ) -> None:
        self.line, self.route, self.k, self.shifts, self.focus = line, route, k, shifts, focus
        self.angle = frame_angle(line, route.turned_with)
        self.shapes: list[Shape] = shapes_along(line, route.turned_with, route.aligned)
        self.places = [
            sum(line.optics[i].at for i in place) / len(place) if place else focus.at  # type: ignore[union-attr]
            for place in route.places
        ] + [end]
        self._transfers: dict[tuple[int, int], Transfer] = {}

    def check(self, sizes: Sizes) -> None:
        """Note what the route takes for granted, which traced values may have changed."""
        optics, route = self.line.optics, self.route
        for place in route.places:
            for index in place[1:]:
                sizes.require(optics[index].at == optics[place[0]].at)
        for a, b in route.nested:
            sizes.require(self.shapes[a].holds(self.shapes[b]))
        for index, optic in enumerate(optics):
            sizes.require((optic.at < 0) == (index < route.before_focus))
            sizes.require(optic.at >= optics[max(index - 1, 0)].at)
            if self.places[-1] is not None:
                sizes.require((optic.at < self.places[-1]) == (index < route.stop))

    def _lenses(self, first: int, last: int) -> list[ThinLens]:
        found = []
        for index, optic in list(enumerate(self.line.optics))[first:last]:
            if (power := optic.power(self.shifts[index])) is not None:
                found.append(ThinLens(optic.at, power, turned_back(optic.offset, self.angle)))  # type: ignore[attr-defined]
        return found

    def transfer(self, term: int, place: int) -> Transfer:
        """From a term's place to a later one. Lenses at the first are included, and not those at
        the last."""
        key = first, _ = self.route.terms[term].place, place
        if key not in self._transfers:
            lenses = self._lenses(*map(self.route.first_optic, key))
            self._transfers[key] = transfer(self.places[first], lenses, self.places[place])
        return self._transfers[key]

    def gaussian(self, place: int) -> Gaussian:
        """The source's beam on reaching a place, if nothing had cut it."""
        line, source = self.line, self.line.source(self.k)
        source = source._replace(
            place=turned_back(line.offset, self.angle), slope=turned_back(line.tilt, self.angle)
        )
        lenses = self._lenses(0, self.route.first_optic(place))
        return source.after(line.start, lenses, self.places[place])

    def absorbed(self, last: int) -> Scalar:
        """The factor of the field from all the optics with no outline, among the first `last`."""
        pairs = list(enumerate(self.line.optics))[:last]
        return math.prod(x.outside(self.k, self.shifts[i]) for i, x in pairs if x.shape is None)

    # What a term transmits

    def factor(self, term: Term) -> Scalar:
        """The constant by which it multiplies the field within its masks."""
        optics, k, shifts = self.line.optics, self.k, self.shifts
        steps = (
            optics[i].inside(k, shifts[i]) - optics[i].outside(k, shifts[i]) for i in term.within
        )
        return math.prod(steps) * math.prod(optics[i].outside(k, shifts[i]) for i in term.outside)

    def dimming(self, term: Term, x: Any, axis: int) -> Any:
        """The absorption of lenses toward their rims, along one axis."""
        exponent = 0 * x
        for i in term.within:
            if (a := self.line.optics[i].absorption(self.k, self.shifts[i])) is not None:
                exponent = exponent - a * (x - self.shapes[i].center[axis]) ** 2
        return xp.exp(exponent)

    def has_screen(self, term: Term) -> bool:
        return any(self.line.optics[i].has_path for i in term.within)

    def screen_phase(self, term: Term, x: Any, y: Any) -> Any:
        """That of its screens and defects. It is complex where they absorb."""
        total = 0.0
        for i in (i for i in term.within if self.line.optics[i].has_path):
            local = xp.broadcast_arrays(*self.shapes[i].local(x, y))
            total = total + self.k * self.line.optics[i].path(*local, self.shifts[i])
        return total

    def unabsorbed(self, term: Term, x: Any, y: Any) -> Any:
        """The share of the photons that its lenses and screens pass."""
        dimming = self.dimming(term, x, 0) * self.dimming(term, y, 1)
        return (dimming * xp.exp(-xp.imag(self.screen_phase(term, x, y)))) ** 2

    # How quickly the light varies

    def span(self, index: int, axis: int) -> Span:
        """Of a term that ends along this axis."""
        term = self.route.terms[index]
        if term.place == self.route.focus:
            return self.focus.spans[axis]  # type: ignore[union-attr]
        spans = [x for i in term.masks if (x := self.shapes[i].span(axis)) is not None]
        lows, highs = zip(*constant(spans), strict=True)
        return functools.reduce(xp.minimum, lows), functools.reduce(xp.maximum, highs)

    def detail(self, index: int, axis: int) -> Scalar:
        """The highest spatial frequency in a term's smooth factors, in rad/µm."""
        term, found = self.route.terms[index], 0.0
        if term.place == self.route.focus:
            return self.focus.detail[axis]  # type: ignore[union-attr]
        for i in term.within:
            if (a := self.line.optics[i].absorption(self.k, self.shifts[i])) is not None:
                found = found + 2 * _DEPTH * xp.sqrt(a)
        return constant(found + self.screen_detail(index))

    def screen_detail(self, index: int) -> Scalar:
        """The steepest slope of its screens' phase, with room for the harmonics of that phase."""
        term = self.route.terms[index]
        if not self.has_screen(term):
            return 0.0
        (left, right), (low, high) = self.span(index, 0), self.span(index, 1)
        places = np.linspace(0, 1, _PROBES)
        x, y = left + (right - left) * places[:, None], low + (high - low) * places[None]
        if self.route.is_polar:  # a polynomial is far steeper in the corners, where no node lies
            u, v = 2 * places[:, None] - 1, 2 * places[None] - 1
            x = (left + right + (right - left) * u * np.sqrt(1 - v**2 / 2)) / 2
            y = (low + high + (high - low) * v * np.sqrt(1 - u**2 / 2)) / 2
        phase, width = self.screen_phase(term, x, y).real, xp.minimum(right - left, high - low)
        steps = xp.maximum(abs(xp.diff(phase, axis=0)).max(), abs(xp.diff(phase, axis=1)).max())
        maps = sum(self.line.optics[i].detail for i in term.within)
        return constant((1.5 * steps * (_PROBES - 1) + _PROBES) / width + maps)

    def arriving_angles(self, place: int, axis: int, x: Any) -> Span:
        """The range of the rays' angles at some points x of a place, times the wavenumber."""
        lows, highs = [], []
        for feeder in self.route.feeding(place, axis):
            if feeder == SOURCE:
                beam = self.gaussian(place)
                middle = beam.curvature.real * (x - beam.place[axis]) + beam.slope[axis]
                half = 2 * _DEPTH / (self.k * beam.waist(self.k))
            else:
                way, (low, high) = self.transfer(feeder, place), self.span(feeder, axis)
                b = _not_zero(way.b)
                middle = (way.d * (x - way.place[axis]) - (low + high) / 2) / b + way.slope[axis]
                half = (high - low) / (2 * abs(b))
            lows.append(middle - half)
            highs.append(middle + half)
        return self._range(lows, highs)

    def leaving_angles(
        self, index: int, axis: int, x: Any, targets: list[tuple[int, Span]]
    ) -> Span:
        """The same for the rays that reach some spans at later places."""
        lows, highs = [], []
        for place, (low, high) in targets:
            way = self.transfer(index, place)
            b = _not_zero(way.b)
            middle = ((low + high) / 2 - way.place[axis] - way.a * x) / b
            lows.append(middle - (high - low) / (2 * abs(b)))
            highs.append(middle + (high - low) / (2 * abs(b)))
        return self._range(lows, highs)

    def _range(self, lows: list[Any], highs: list[Any]) -> Span:
        ends = functools.reduce(xp.minimum, lows), functools.reduce(xp.maximum, highs)
        return constant((self.k * ends[0], self.k * ends[1]))

    def intensity_band(self, place: int, axis: int, span: Span) -> Scalar:
        """The highest spatial frequency of the intensity that arrives on a span."""
        low, high = self.arriving_angles(place, axis, xp.stack(span))
        return (high - low).max()

    def band(self, index: int, axis: int, span: Span, targets: list[tuple[int, Span]]) -> Scalar:
        """The highest spatial frequency in Fresnel's integral over a term, on the way to targets.

        The wavefront's curvature drops out, since the rays that leave share it. With no targets,
        it is the intensity that is summed.
        """
        place, x = self.route.terms[index].place, xp.stack(span)
        if not targets:
            return self.intensity_band(place, axis, span) + 2 * self.detail(index, axis)
        arriving = self.arriving_angles(place, axis, x)
        leaving = self.leaving_angles(index, axis, x, targets)
        bent = xp.maximum(arriving[1] - leaving[0], leaving[1] - arriving[0]).max()
        return bent + self.detail(index, axis)

    def path_spread(self, end: tuple[Span, Span] | None) -> Scalar:
        """At most the phase by which two ways through the openings differ, in radians.

        It is the phase that changes with the colour. So is that of a stack of lenses.
        """
        total, route = 0.0, self.route
        spans = [
            (term.place, axis, self.span(i, axis))
            for i, term in enumerate(route.terms)
            for axis in (0, 1)
            if term.ends[axis]
        ] + [(len(route.places), axis, span) for axis, span in enumerate(end or ())]
        for place in range(len(route.places) + 1):
            phases = [0.0]
            for _, axis, (low, high) in (each for each in spans if each[0] == place):
                for feeder in (x for x in route.feeding(place, axis) if x != SOURCE):
                    (first, last), way = self.span(feeder, axis), self.transfer(feeder, place)
                    phases.append((high - low + last - first) ** 2 / (8 * abs(_not_zero(way.b))))
            total = total + functools.reduce(xp.maximum, phases)
        for index, optic in enumerate(self.line.optics[: route.stop]):
            if (
                optic.material is not None
                and (power := optic.power(self.shifts[index])) is not None
            ):
                total = total + abs(power) * xp.maximum(*self.shapes[index].halves) ** 2
        return constant(self.k * total)

    def fed_by(self, index: int, axis: int) -> list[int]:
        """The terms that take their light from one, along an axis."""
        terms = self.route.terms
        return [
            i
            for i, term in enumerate(terms)
            if term.ends[axis] and index in self.route.feeding(term.place, axis)
        ]

    def reaches_end(self, index: int, axis: int) -> bool:
        return index in self.route.feeding(len(self.route.places), axis)


def _not_zero(b: Scalar) -> Scalar:
    """Where one opening is imaged onto the next, b is zero, and no number of nodes is enough."""
    return xp.where(abs(b) < 1e-9, 1e-9, b)
