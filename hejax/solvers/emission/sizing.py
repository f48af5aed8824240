"""How large a channel's source must be: first a guess from the footprints, and then more orders
wherever the computed series shows that it needs them."""

import math
from typing import Any, NamedTuple

import numpy as np

from hejax.errors import InputError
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

_KEPT = 0.75  # of the orders, by the second estimate
_FEWER_SLICES, _LONGER_TAIL = 0.72, 6.0  # in the second estimate, whose error is then 6 to 8 times
_TAILS = 12  # an accuracy is this many times the amplitude beyond the slices
_LAST_ORDERS = 0.7  # of an accuracy, in their power: all the photons err by about that power
_SQUARE_LAW = 3e-3  # below this accuracy, the error is nearer to the root of that power
_DEEPEST = 5.9  # beyond exp(−5.9²), a sum of waves is round-off
_MOMENT = 8  # the power of the distance that finds where a series' last percents of a percent lie
_ROUNDS = 5


class Sized(NamedTuple):
    """A source, a rougher one from other nodes, and any relative error that the memory forced."""

    source: Source
    second: Source
    forced: float = 0.0

    @property
    def least(self) -> Source:
        """The smaller that will do. The second serves if the first has little more to it."""
        return (
            self.source if last_orders(self.source).sum() > self.source.size.tail else self.second
        )


def phase_step(accuracy: float) -> float:
    """The spread of a wave's phase from one slice to the next, at which the kernel's cutoff takes
    an eighth of this relative error from a Gaussian source."""
    moment = 2 * math.prod(range(1, STEEPNESS, 2))
    return min(2 * CUTOFF * (accuracy / (8 * moment)) ** (1 / STEEPNESS), 1.8)


def first_size(scene: Scene, channel: int, accuracy: float) -> Size:
    """From the footprints. Needs known values."""
    survey, folds = take(scene.survey, np.array([channel])), math.log(1 / accuracy)
    tail = accuracy / _TAILS
    slices = math.ceil(np.ptp(survey.ends(np.array([tail]))) / phase_step(accuracy))
    # A short series may miss rings, and not show it.
    least = 6 if accuracy > (ROUGHEST / 2 if scene.has_rings else 0.02) else ORDERS
    orders = (
        least + 0.5 * np.maximum(survey.structure[0] - 1.2, 0) * (folds + 1) + max(folds - 10, 0)
    )
    depth = math.sqrt(folds + 2.5 + survey.darkness[0] * (scene.footprints.falloff.max() > 1))
    return Size(max(slices, 5), _rounded(orders - 0.9), (1.0,) * 3, tail, min(depth, _DEEPEST))


def _rounded(orders: Any) -> tuple[int, ...]:
    steps = np.where(np.asarray(orders) < ORDERS, 2, ORDERS // 2)
    return tuple(np.minimum(steps * np.ceil(orders / steps), MOST_ORDERS).astype(int).tolist())


def rougher(size: Size) -> Size:
    """That of the second estimate."""
    return Size(
        math.ceil(_FEWER_SLICES * size.slices),
        tuple(math.ceil(_KEPT * count) for count in size.orders),
        size.scales,
        min(_LONGER_TAIL * size.tail, 0.3),
        size.depth - 0.25,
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
    """With more orders where the last ones matter, and widths that balance their reach in space
    with that in the spectrum."""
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
        if may_rescale and abs(math.log(factor)) > 0.08 and last < 300 * allowed:
            continue
        fall = max(math.log(before / last), 0.05) / (count - kept + 1)
        more = math.log(2 * last / allowed) / (fall * _KEPT)
        orders[axis] += np.clip(more, 0.15 * count, 0.8 * count)
    return size._replace(orders=_rounded(orders), scales=tuple(scales))


def _within(scene: Scene, channel: int, size: Size, memory: float, embedded: bool) -> Source | None:
    if size.points * BYTES_PER_POINT > memory:
        return None
    layout = Layout(scene, {channel: size})
    requests = layout.requests(tables_as_needed(scene.beams))
    if sum(each.terms for each in requests.values()) > memory / BYTES_PER_TERM:
        return None
    return layout.sources(requests, embedded)[channel]


def sized(
    scene: Scene, channel: int, accuracy: float, memory: float, before: Source | None
) -> Sized:
    """A source whose second estimate is about this accurate, as far as the memory allows.

    `before` is the source of a lower accuracy, if there is one.
    """
    size, forced = first_size(scene, channel, accuracy), 0.0
    allowed = _LAST_ORDERS * accuracy * min(accuracy / _SQUARE_LAW, 1) ** 0.5
    if before is not None:  # a small detector may err by the root of the power that a series lacks
        share = accuracy / (_TAILS * before.size.tail)
        lower = max(last_orders(before).max() * share**1.5, (accuracy / 3) ** 2)
        grown = _grown(before, min(allowed, lower), False)
        size = size._replace(orders=tuple(map(max, size.orders, grown.orders)), scales=grown.scales)
    while (source := _within(scene, channel, size, memory, False)) is None:
        if (forced := 3 * (forced or accuracy)) > 30:
            raise InputError(
                "memory",
                f"{format_bytes(memory)} hold no source of the channel "
                f"{scene.channels[channel].name}, as the pulses overlap very far beyond a focus. "
                "Check their units, or raise it.",
            )
        smaller = first_size(scene, channel, min(forced, 1.0))
        orders = [max(a, 0.8 * b) for a, b in zip(smaller.orders, size.orders, strict=True)]
        size = smaller._replace(
            orders=_rounded(np.array(orders) * min(1, 3 / forced)), scales=size.scales
        )
    for attempt in range(0 if forced else _ROUNDS):
        if (size := _grown(source, allowed, attempt < 2 and before is None)) == source.size:
            break
        if (larger := _within(scene, channel, size, memory, False)) is None:
            forced = accuracy
            break
        source = larger
    if forced:
        forced = max(forced / 3, float(last_orders(source).sum()))
    second = _within(scene, channel, rougher(source.size), math.inf, True)
    assert second is not None
    return Sized(source, second, forced)
