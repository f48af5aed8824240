"""The openings of a beamline, and the ways that light can take from one to the next.

An optic multiplies the field by `outside` + (`inside` − `outside`)·mask. The first part needs no
sampling, and the second ends at the outline. For several optics at one place the product is
multiplied out. So each place has a few *terms*, and the light is a sum over all ways to choose one
term at each place. This module makes those discrete choices, from known values.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hejax.errors import InputError
from hejax.numerics.tracing import is_traced
from hejax.physics.optics.beamline import Beamline
from hejax.physics.optics.shapes import Shape, turned_back

SOURCE = -1
"""Stands for a term, where light comes straight from the source."""

_MOST_WAYS = 256


class Term(NamedTuple):
    """One part of what the optics at a place do to the field. Optics are given by their index.

    Attributes:
        place: The index of the place.
        within: The optics whose (inside − outside)·mask is a factor.
        masks: Those of them whose mask matters, since it does not hold all of another.
        outside: The optics whose `outside` is a factor.
        ends: Whether the term ends in x, and in y. If not, that axis is not sampled here.
    """

    place: int
    within: tuple[int, ...]
    masks: tuple[int, ...]
    outside: tuple[int, ...]
    ends: tuple[bool, bool]


class Route(NamedTuple):
    """The way to the focus, to a camera or to an optic.

    Attributes:
        places: At each place that has an opening: the optics that have one. The focus, if the
            pumps act there, is a place with none.
        stop: How many of the optics the light meets.
        terms: Those of all places, in order.
        turned_with: The optic along whose own axes the sampling is done, if any is turned.
        aligned: The optics that are known to lie along those axes.
        nested: Pairs of optics at one place, of which the first holds the second.
        is_polar: Whether all openings are discs, so that polar coordinates serve.
        focus: The index of the focus among the places, or None.
        before_focus: How many of the optics lie before the focus.
    """

    places: tuple[tuple[int, ...], ...]
    stop: int
    terms: tuple[Term, ...]
    turned_with: int | None
    aligned: tuple[int, ...]
    nested: tuple[tuple[int, int], ...]
    is_polar: bool
    focus: int | None
    before_focus: int

    @property
    def focus_term(self) -> int | None:
        return next((i for i, term in enumerate(self.terms) if term.place == self.focus), None)

    def first_optic(self, place: int) -> int:
        """The index of the first optic that the light has not yet passed on reaching a place."""
        if place == len(self.places):
            return self.stop
        return self.places[place][0] if self.places[place] else self.before_focus

    def feeding(self, place: int, axis: int) -> list[int]:
        """The terms at which an axis may last have been sampled, on reaching a place."""
        found = [SOURCE]
        for each in range(place):
            terms = [(i, term) for i, term in enumerate(self.terms) if term.place == each]
            passes = any(not term.ends[axis] for _, term in terms)
            found = found * passes + [i for i, term in terms if term.ends[axis]]
        return found


def _same(values: Sequence[Any], problem: str) -> Any:
    if any(value != values[0] for value in values):
        raise InputError("optics", f"within the range of the parameters, {problem}. Narrow it.")
    return values[0]


def optics_before(variants: Sequence[Beamline], at: Any) -> int:
    """How many lie before a place, which is one for all the variants or one for each."""
    pairs = zip(variants, np.broadcast_to(at, len(variants)), strict=True)
    counts = [sum(bool(each.at < end) for each in line.optics) for line, end in pairs]
    return _same(counts, "an optic passes the focus or the camera")


def _frame(line: Beamline, variants: Sequence[Beamline], shaped: Sequence[int]) -> tuple[Any, ...]:
    """The optic whose axes the sampling takes, and all the optics that lie along those."""
    shapes: dict[int, Any] = {index: line.optics[index].shape for index in shaped}
    straight = [i for i, x in shapes.items() if not x.is_round and x.serration is None]
    endless = [i for i in straight if None in shapes[i].halves]
    first = next(iter(endless or straight), None)
    if first is not None and shapes[first].angle is None:
        first = None

    def angle(each: Beamline, index: int | None) -> Any:
        given = None if index is None else each.optics[index].shape.angle  # type: ignore[union-attr]
        return 0.0 if given is None else given

    def is_along(index: int) -> bool:
        if index == first:
            return True
        if is_traced((angle(line, index), angle(line, first))):  # a derivative would part them
            return False
        return all(angle(x, index) == angle(x, first) for x in (line, *variants))

    for index in (each for each in endless if not is_along(each)):
        cause = f"{line.label(index)} and {line.label(endless[0])} are endless, and not parallel"
        raise InputError(f"optics[{index}].size", f"{cause}. Give one of them a finite length.")
    return first, tuple(filter(is_along, straight))


def frame_angle(line: Beamline, turned_with: int | None) -> Any:
    """By which the axes of the sampling are turned, or None."""
    return None if turned_with is None else line.optics[turned_with].shape.angle  # type: ignore[union-attr]


def in_frame(shape: Shape, angle: Any, is_aligned: bool) -> Shape:
    """A shape along axes that are turned by an angle."""
    if angle is None:
        return shape._replace(angle=None) if is_aligned else shape
    own = None if is_aligned else (0.0 if shape.angle is None else shape.angle) - angle
    return shape._replace(center=turned_back(shape.center, angle), angle=own)


def shapes_along(line: Beamline, turned_with: int | None, aligned: Sequence[int]) -> list[Any]:
    """Each optic's outline, if it has one, along the axes of the sampling."""
    angle = frame_angle(line, turned_with)
    return [x.shape and in_frame(x.shape, angle, i in aligned) for i, x in enumerate(line.optics)]


def find_route(
    line: Beamline,
    variants: Sequence[Beamline],
    stop: int,
    with_focus: bool,
    is_general: bool = False,
) -> Route:
    """Through the first `stop` optics. The line may be traced, and its `variants` are known."""
    before = optics_before(variants, 0.0)
    shaped = [i for i, each in enumerate(line.optics[:stop]) if each.shape is not None]
    places: list[tuple[int, ...]] = []
    for index in shaped:
        if places and all(x.optics[index].at == x.optics[places[-1][0]].at for x in variants):
            places[-1] += (index,)
        else:
            places.append((index,))
    focus = sum(each[0] < before for each in places) if with_focus else None
    if focus is not None:
        places.insert(focus, ())
    turned_with, aligned = _frame(line, variants, shaped)
    known = [shapes_along(each, turned_with, aligned) for each in variants]
    nested: list[tuple[int, int]] = []
    for a, b in (pair for place in places for pair in itertools.permutations(place, 2)):
        if (b, a) not in nested and all(each[a].holds(each[b]) for each in known):
            nested.append((a, b))

    def term(place: int, within: tuple[int, ...]) -> Term:
        masks = tuple(a for a in within if not any((a, b) in nested for b in within))
        ends = [any(known[0][i].halves[axis] is not None for i in masks) for axis in (0, 1)]
        outside = tuple(i for i in places[place] if i not in within)
        return Term(
            place, within, masks, outside, (True, True) if place == focus else (ends[0], ends[1])
        )

    terms, ways = [], 1
    for index, place in enumerate(places):
        choices = [[(i,)] if line.optics[i].is_opaque else [(), (i,)] for i in place]
        terms += [term(index, sum(each, ())) for each in itertools.product(*choices)]
        if (ways := ways * int(np.prod([len(each) for each in choices]))) > _MOST_WAYS:
            fix = "Leave out the material of any that is nearly opaque, or use fewer stops."
            raise InputError("optics", f"over eight of them let light pass around them. {fix}")
    is_polar = all(known[0][i].is_disc for i in shaped) and all(len(x.masks) < 2 for x in terms)
    is_polar = is_polar and bool(shaped) and not is_general
    given = tuple(places), stop, tuple(terms), turned_with, aligned, tuple(nested)
    return Route(*given, is_polar, focus, before)
