"""How large a channel's source must be: first a guess from the footprints, and then more orders
wherever the computed series shows that it needs them."""

import math
from typing import Any, NamedTuple

import numpy as np

from hejax.errors import InputError
from hejax.numerics.refinement import refine_until
from hejax.numerics.tracing import constant, xp
from hejax.numerics.vectors import square
from hejax.system.capacity import format_bytes

from . import hermite
from .footprints import take
from .hermite import MOST_ORDERS, ORDERS
from .kernels import CUTOFF, STEEPNESS
from .scene import Scene
from .source import Layout, Size, Source, tables_as_needed

BYTES_PER_POINT = 400
"""A source takes this much while it is made."""
BYTES_PER_TERM = 3
"""The memory bounds the work too: so many bytes buy one term of a sum of waves."""
ROUGHEST = 0.25
"""No source is made for a larger relative error."""

# A source's error is its distance from a second, rougher estimate, which errs 6 to 8 times more.
_KEPT = 0.75  # the share of the orders that the second estimate keeps
_FEWER_SLICES = 0.72  # the same for the slices
_LONGER_TAIL = 6.0  # it leaves out this many times more beyond its outermost slices
_SHALLOWER = 0.25  # and it follows the pulses' spectra to a `depth` that is less by so much

# How a source's allowed error, its `accuracy`, is shared out. These margins are empirical.
_TAILS = 12  # the accuracy over the share of the amplitude that may lie beyond the slices
_CUTOFF_SHARE = 1 / 8  # of the accuracy, for the light that the kernel's cutoff fades out
_MORE_FOLDS = 2.5  # the pulses' fields are better than the accuracy by so many e-folds
_LAST_ORDERS = 0.7  # of the accuracy, for the power in the last orders: a total errs by about that
_SQUARE_LAW = 3e-3  # below this accuracy, the error is nearer to the root of that power
_LONGEST_STEP = 1.8  # the largest `phase_step`, however rough the source
_DEEPEST = 5.9  # beyond exp(−5.9²), a sum of waves is round-off

# A series that is too short may need other widths, and not more orders. These are empirical too.
_MOMENT = 8  # the power of the distance whose mean says how far out a series' tails lie
_LEAST_RESCALE = 0.08  # widths that change by more, in their logarithm, are tried first
_RESCALING_GAINS = 300  # unless the last orders hold over this many times the power allowed
_RESCALING_ROUNDS, _ROUNDS = 2, 5  # the rounds that may try that, and all rounds
_COARSER = 3  # a source that does not fit the memory is tried for an error this many times larger
_HOPELESS = 30  # and it is refused once that relative error passes this


class Sized(NamedTuple):
    """A source, its rougher `second` estimate, and the relative error that a lack of memory
    `unresolved` on it, if any."""

    source: Source
    second: Source
    unresolved: float = 0.0

    @property
    def least(self) -> Source:
        """The smaller of the two that is good enough. That is the second, if the first one's
        further orders hold next to nothing."""
        return (
            self.source if last_orders(self.source).sum() > self.source.size.tail else self.second
        )


def phase_step(accuracy: float) -> float:
    """How much a wave's phase may spread from one slice to the next, in radians. The kernel's
    cutoff then takes `_CUTOFF_SHARE` of this relative error from a Gaussian source."""
    moment = 2 * math.prod(range(1, STEEPNESS, 2))
    return min(2 * CUTOFF * (_CUTOFF_SHARE * accuracy / moment) ** (1 / STEEPNESS), _LONGEST_STEP)


def first_size(scene: Scene, channel: int, accuracy: float) -> Size:
    """A guess at the size for an accuracy, from the footprints. The rule for the orders is
    empirical. Needs known values."""
    survey, folds = take(scene.survey, np.array([channel])), math.log(1 / accuracy)
    tail = accuracy / _TAILS
    slices = math.ceil(np.ptp(survey.ends(np.array([tail]))) / phase_step(accuracy))
    # A short series may miss rings, and not show it.
    least = 6 if accuracy > (ROUGHEST / 2 if scene.has_rings else 0.02) else ORDERS
    orders = (
        least + 0.5 * np.maximum(survey.structure[0] - 1.2, 0) * (folds + 1) + max(folds - 10, 0)
    )
    depth = math.sqrt(
        folds + _MORE_FOLDS + survey.darkness[0] * (scene.footprints.falloff.max() > 1)
    )
    return Size(max(slices, 5), _rounded(orders - 0.9), (1.0,) * 3, tail, min(depth, _DEEPEST))


def _rounded(orders: Any) -> tuple[int, ...]:
    steps = np.where(np.asarray(orders) < ORDERS, 2, ORDERS // 2)
    return tuple(np.minimum(steps * np.ceil(orders / steps), MOST_ORDERS).astype(int).tolist())


def rougher(size: Size) -> Size:
    """The size of a source's second estimate."""
    return Size(
        math.ceil(_FEWER_SLICES * size.slices),
        tuple(math.ceil(_KEPT * count) for count in size.orders),
        size.scales,
        min(_LONGER_TAIL * size.tail, 0.3),
        size.depth - _SHALLOWER,
    )


def finer(size: Size) -> Size:
    """The inverse of `rougher`."""
    return size._replace(
        slices=math.ceil(size.slices / _FEWER_SLICES),
        orders=tuple(min(math.ceil(count / _KEPT), MOST_ORDERS) for count in size.orders),
        tail=size.tail / _LONGER_TAIL,
    )


def _weighted(source: Source) -> Any:
    """The coefficients, scaled so that each slice's power is its share of the amplitude."""
    values = constant(source.coefficients)
    values = values / (abs(values.real).max() + abs(values.imag).max() + 1e-300)
    norms = xp.sqrt(square(values).sum((1, 2, 3, 4))) + 1e-100
    return values / xp.sqrt(norms * norms.sum())[:, None, None, None, None]


def last_orders(source: Source) -> Any:
    """Along each axis: the share of the power in the orders that the second estimate lacks."""
    power = square(_weighted(source)).sum((0, 4))
    parts = [power.sum(tuple({0, 1, 2} - {axis})) for axis in range(3)]
    return xp.stack([each[math.ceil(_KEPT * len(each)) :].sum() for each in parts])


def _grown(source: Source, allowed: float, may_rescale: bool) -> Size:
    """The size that should bring the power in the last orders down to what is `allowed`.

    Along each axis where there is more, the widths are changed so that the series reaches as far in
    space as in its spectrum. Unless that alone may do, and `may_rescale`, orders are added as well,
    by extrapolating how the power falls with them.
    """
    values, size = _weighted(source), source.size
    orders, scales = list(map(float, size.orders)), list(size.scales)
    for axis, count in enumerate(size.orders):
        rows = np.moveaxis(values, axis + 1, 0).reshape(count, -1)
        products = rows @ rows.conj().T
        kept, power = math.ceil(_KEPT * count), products.diagonal().real
        last, before = (power[first:].sum() for first in (kept, 2 * kept - count - 1))
        if last <= allowed:
            continue
        nodes, matrix = hermite.rule(count)
        at_nodes = matrix / np.linalg.norm(matrix, axis=0)[None]
        in_space, in_spectrum = (
            nodes**_MOMENT @ (each.conj() * (products @ each)).sum(0).real
            for each in (at_nodes, at_nodes * (1j ** np.arange(count))[:, None])
        )
        factor = (in_space / in_spectrum) ** (0.5 / _MOMENT)
        scales[axis] = round(float(scales[axis] * factor), 3)
        if (
            may_rescale
            and abs(math.log(factor)) > _LEAST_RESCALE
            and last < _RESCALING_GAINS * allowed
        ):
            continue
        fall = max(math.log(before / last), 0.05) / (count - kept + 1)
        more = math.log(2 * last / allowed) / (fall * _KEPT)
        orders[axis] += np.clip(more, 0.15 * count, 0.8 * count)
    return size._replace(orders=_rounded(orders), scales=tuple(scales))


def _within(scene: Scene, channel: int, size: Size, memory: float, embedded: bool) -> Source | None:
    """The source of this size, or None if it takes more memory or more work than `memory`
    allows."""
    if size.points * BYTES_PER_POINT > memory:
        return None
    layout = Layout(scene, {channel: size})
    requests = layout.requests(tables_as_needed(scene.beams))
    if sum(each.terms for each in requests.values()) > memory / BYTES_PER_TERM:
        return None
    return layout.sources(requests, embedded)[channel]


def _largest_within(
    scene: Scene, channel: int, size: Size, accuracy: float, memory: float
) -> tuple[Source, float]:
    """The source of this size, with 0. If the memory does not hold it: a smaller source, with the
    relative error for which that was made."""
    error = 0.0
    while (source := _within(scene, channel, size, memory, False)) is None:
        if (error := _COARSER * (error or accuracy)) > _HOPELESS:
            raise InputError(
                "memory",
                f"{format_bytes(memory)} hold no source of the channel "
                f"{scene.channels[channel].name}, as the pulses overlap very far beyond a focus. "
                "Check their units, or raise it.",
            )
        smaller = first_size(scene, channel, min(error, 1.0))
        orders = [max(a, 0.8 * b) for a, b in zip(smaller.orders, size.orders, strict=True)]
        size = smaller._replace(
            orders=_rounded(np.array(orders) * min(1, _COARSER / error)), scales=size.scales
        )
    return source, error


class _Trial(NamedTuple):
    """A source after some `rounds` of growing, and the size that its series asks for."""

    source: Source
    rounds: int
    wanted: Size

    def is_enough(self) -> bool:
        return self.wanted == self.source.size


def sized(
    scene: Scene, channel: int, accuracy: float, memory: float, before: Source | None
) -> Sized:
    """A source whose second estimate is about this accurate, as far as the memory allows.

    `before` is the source of a lower accuracy, if there is one.
    """
    size = first_size(scene, channel, accuracy)
    allowed = _LAST_ORDERS * accuracy * min(accuracy / _SQUARE_LAW, 1) ** 0.5
    if before is not None:  # a small detector may err by the root of the power that a series lacks
        share = accuracy / (_TAILS * before.size.tail)
        lower = max(last_orders(before).max() * share**1.5, (accuracy / 3) ** 2)
        grown = _grown(before, min(allowed, lower), False)
        size = size._replace(orders=tuple(map(max, size.orders, grown.orders)), scales=grown.scales)

    def trial(source: Source, rounds: int) -> _Trial:
        may_rescale = rounds < _RESCALING_ROUNDS and before is None
        return _Trial(source, rounds, _grown(source, allowed, may_rescale))

    def larger(last: _Trial) -> _Trial | None:
        source = _within(scene, channel, last.wanted, memory, False)
        return None if source is None else trial(source, last.rounds + 1)

    source, unresolved = _largest_within(scene, channel, size, accuracy, memory)
    if not unresolved:
        last = refine_until(_Trial.is_enough, trial(source, 0), larger, _ROUNDS)
        is_out_of_memory = not last.is_enough() and last.rounds < _ROUNDS
        source, unresolved = last.source, accuracy * is_out_of_memory
    if unresolved:  # the second estimate errs by about that, and the source itself by a step less
        unresolved = max(unresolved / _COARSER, float(last_orders(source).sum()))
    second = _within(scene, channel, rougher(source.size), math.inf, True)
    assert second is not None
    return Sized(source, second, unresolved)
