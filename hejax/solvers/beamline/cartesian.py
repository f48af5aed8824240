"""Fresnel's integrals on even nodes in x and y, which serve any beamline.

Each axis is carried on its own by a chirp-z transform. Behind straight edges the field is a short
sum of products f(x)·g(y), and is kept so. Any other opening makes it a full table.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hejax.numerics.blocks import in_blocks
from hejax.numerics.tracing import constant, is_traced, xp

from .chain import Chain, Masks, Span
from .masks import Nodes1D, flank_phase, gauss_count, mask, straight_mask
from .route import SOURCE, Term
from .sizes import BLOCK, Sizes, for_each, for_points, tabulated

_LEAST_NODES = 16  # across an opening
_TABLES = 4  # full tables that are alive at once


class Wave(NamedTuple):
    """A field Σ core[…, a, b]·f[a](x)·g[b](y), with one first axis over any times or polarisations.

    Attributes:
        terms: Where x and y were last sampled.
        core: Over (batch, a, b).
        factors: f and g over their nodes. With None, that axis of the core is over the nodes.
    """

    terms: tuple[int, ...]
    core: Any
    factors: tuple[Any, ...]

    @property
    def is_table(self) -> bool:
        return any(x is None and y != SOURCE for x, y in zip(self.factors, self.terms, strict=True))

    def table(self) -> Any:
        """Over (batch, x, y)."""
        f, g = self.factors
        core = self.core if g is None else self.core @ g[None]
        return core if f is None else f.T[None] @ core

    def along(self, axis: int, change: Any, term: int) -> "Wave":
        """With a linear change of the values along one axis, which come last in its argument."""
        terms, factors, core = list(self.terms), list(self.factors), self.core
        terms[axis] = term
        if factors[axis] is not None:
            factors[axis] = change(factors[axis])
        else:
            core = change(core) if axis else change(core.swapaxes(1, 2)).swapaxes(1, 2)
        return Wave(tuple(terms), core, tuple(factors))


def _fast(count: int) -> int:
    """An even number, of at least so many, that an FFT takes quickly."""
    from scipy.fft import next_fast_len

    return 2 * next_fast_len(-(-count // 2), real=True)


def _chirp_z(values: Any, before: Any, after: Any, rate: Any, ends: tuple[Nodes1D, Nodes1D]) -> Any:
    """after[j]·Σᵢ before[i]·values[…, i]·exp(−i·rate·i·j), by Bluestein's convolution."""
    (i, j), size = (each.offsets for each in ends), _fast(ends[0].size + ends[1].size)
    lags = (np.arange(size) + len(i)) % size - len(i) + j[0] - i[0]
    kernel = xp.fft.fft(xp.exp(0.5j * rate * lags**2.0))
    before, after = before * xp.exp(-0.5j * rate * i**2.0), after * xp.exp(-0.5j * rate * j**2.0)

    def rows(some: Any) -> Any:
        spectrum = xp.fft.fft(some * before[None], size)
        return xp.fft.ifft(spectrum * kernel[None])[:, : len(j)] * after[None]

    flat = values.reshape(-1, len(i))
    if len(flat) * size > 2 * BLOCK:
        blocks = in_blocks(flat, max(BLOCK // size, 1))
        found = for_each(rows, blocks, is_traced((before, after))).reshape(-1, len(j))[: len(flat)]
    else:
        found = rows(flat)
    return found.reshape(*values.shape[:-1], len(j))


class Cartesian:
    """The nodes on each term of a chain, and the steps of the light between them.

    Args:
        chain: The beamline at one colour.
        end: The x and y that the camera spans. With None, the last place's intensity is summed.
        depth: Each integral is right to about exp(−depth²/2) of the beam's field.
        sizes: What fixes the numbers of nodes.
    """

    def __init__(
        self, chain: Chain, end: tuple[Span, Span] | None, depth: float, sizes: Sizes
    ) -> None:
        self.chain, self.route = chain, chain.route
        self.nodes: dict[tuple[int, int], Nodes1D] = {}
        self._points: dict[tuple[int, int], int] = {}
        self._kept: dict[int, Any] = {}
        for index, term in reversed(list(enumerate(self.route.terms))):
            for axis in (each for each in (0, 1) if term.ends[each]):
                later = chain.fed_by(index, axis)
                targets = [(self.route.terms[i].place, self.nodes[i, axis].span) for i in later]
                if end is not None and chain.reaches_end(index, axis):
                    targets.append((len(self.route.places), end[axis]))
                self.nodes[index, axis] = self._choose(index, axis, targets, depth, sizes)
            for i in (i for i in term.masks if chain.shapes[i].serration is not None):
                phase = flank_phase(chain.shapes[i], self._both(index))
                self._points[index, i] = sizes(gauss_count(phase, depth))

    def _both(self, index: int) -> tuple[Nodes1D, Nodes1D]:
        return self.nodes[index, 0], self.nodes[index, 1]

    def _choose(self, index: int, axis: int, targets: Any, depth: float, sizes: Sizes) -> Nodes1D:
        chain, term = self.chain, self.route.terms[index]
        low, high = chain.span(index, axis)
        center, width = constant(((low + high) / 2, high - low))
        band = chain.band(index, axis, (low, high), targets)
        if term.place == self.route.focus:  # it has no edge, so one node for each period is enough
            count = sizes(xp.maximum(width * band / (2 * math.pi), _LEAST_NODES))
            return Nodes1D(center, width / count, count + 1 - count % 2)
        if not targets:  # the square of a soft mask is summed, so the mask must be resolved
            soft = [x for i in term.masks if (x := chain.shapes[i].softness) is not None]
            blur = sum(depth / each for each in soft)
        else:
            blur = 0.0

        # Of N nodes, 2m are margin, and a share 2·depth²/(πm) of the frequencies goes to the
        # filter. At the best m, (√N − √(4/π)·depth)² nodes are left for the integrand.
        def needed(band: Any) -> Any:
            useful = xp.maximum(width * (band + blur) / math.pi, _LEAST_NODES)
            return (xp.sqrt(useful) + depth * math.sqrt(4 / math.pi)) ** 2

        def margin(count: Any) -> Any:
            return depth * (count / math.pi) ** 0.5

        fewest = needed(band)
        beyond = width * margin(fewest) / (fewest - 2 * margin(fewest))
        count = sizes(needed(chain.band(index, axis, (low - beyond, high + beyond), targets)))
        count = _fast(count) if count < 1e9 else count
        return Nodes1D(center, width / (count - 2 * margin(count)), count, margin(count), depth)

    def is_table(self, term: Term) -> bool:
        """Whether it is no product of a function of x and one of y."""
        shapes = self.chain.shapes
        return self.chain.has_screen(term) or not all(shapes[i].is_straight for i in term.masks)

    def bytes_needed(self, batch: int) -> list[float]:
        """For each term. Behind the focus, `batch` fields are carried."""
        found, is_full, rows = [], False, 1.0
        for index, term in enumerate(self.route.terms):
            counts = [self.nodes[index, a].size if term.ends[a] else 1 for a in (0, 1)]
            is_full = is_full or self.is_table(term)
            if term.place == self.route.focus:
                found.append(16.0 * _TABLES * batch * math.prod(counts))
                is_full, rows = False, max(counts)
                continue
            numbers = math.prod(counts) if is_full else 2 * (rows + 2) * max(counts)
            found.append(16.0 * _TABLES * numbers)
        return found

    @property
    def most_nodes(self) -> int:
        return max((each.size for each in self.nodes.values()), default=1)

    @property
    def carries_tables(self) -> bool:
        """Whether the signal becomes a full table behind the focus."""
        focus = self.route.focus
        return focus is not None and any(
            x.place > focus and self.is_table(x) for x in self.route.terms
        )

    # The steps of the light

    def start(self) -> list[Wave]:
        return [Wave((SOURCE, SOURCE), np.ones((1, 1, 1), complex), (None, None))]

    def _carried(self, wave: Wave, index: int, axis: int) -> Wave:
        """To a term's nodes along one axis."""
        chain, k, target = self.chain, self.chain.k, self.nodes[index, axis]
        place, feeder = self.route.terms[index].place, wave.terms[axis]
        if feeder == SOURCE:
            field = chain.gaussian(place).field(k, target.places, axis)[None]
            factors = (wave.factors[0], field) if axis else (field, wave.factors[1])
            return wave._replace(factors=factors).along(axis, lambda values: values, index)
        way, own = chain.transfer(feeder, place), self.nodes[feeder, axis]
        before = xp.exp(1j * way.leaving(k, own.places, target.center, axis)) * own.step
        after = xp.exp(1j * way.arriving(k, target.places, own.center, target.center, axis))
        given = before, way.amplitude(k) * after, k * own.step * target.step / way.b, (own, target)
        return wave.along(axis, lambda values: _chirp_z(values, *given), index)

    def coordinates(self, index: int) -> tuple[Any, Any]:
        return self.nodes[index, 0].places[:, None], self.nodes[index, 1].places[None]

    def areas(self, index: int) -> Any:
        return self.nodes[index, 0].step * self.nodes[index, 1].step

    def arriving(self, waves: list[Wave], index: int) -> Any:
        """The field over (batch, x, y), on a term that ends along both axes."""
        return sum(self._carried(self._carried(x, index, 1), index, 0).table() for x in waves)

    def _straight(self, index: int, axis: int, optics: Sequence[int] | None = None) -> Any:
        """A term's absorption along an axis, times the straight masks of its optics, or of some."""
        term, nodes, shapes = self.route.terms[index], self.nodes[index, axis], self.chain.shapes
        optics = term.masks if optics is None else optics
        ends = [i for i in optics if shapes[i].is_straight and shapes[i].halves[axis] is not None]
        masks = (straight_mask(shapes[i], nodes, axis) for i in ends)
        return math.prod(masks, start=self.chain.dimming(term, nodes.places, axis))

    def transmission(self, index: int) -> Any:
        """Of a term over (x, y), but for its constant factor."""
        if index in self._kept:
            return self._kept[index]
        term, shapes = self.route.terms[index], self.chain.shapes
        found = self._straight(index, 0)[:, None] * self._straight(index, 1)[None]
        for i in (i for i in term.masks if not shapes[i].is_straight):
            found = found * mask(shapes[i], self._both(index), self._points.get((index, i), 0))
        if self.chain.has_screen(term):
            found = found * xp.exp(1j * self.chain.screen_phase(term, *self.coordinates(index)))
        return found

    def mask(self, index: int, optic: int) -> Any:
        """Of one optic alone, over (x, y)."""
        shape, nodes = self.chain.shapes[optic], self._both(index)
        if not shape.is_straight:
            return mask(shape, nodes, self._points.get((index, optic), 0))
        x, y = (
            np.ones(each.size) if shape.halves[a] is None else straight_mask(shape, each, a)
            for a, each in enumerate(nodes)
        )
        return x[:, None] * y[None]

    def keep_transmissions(self, places: range) -> None:
        """Compute those of some places now, for several fields that will pass them in turn."""
        for index, term in enumerate(self.route.terms):
            if term.place in places and self.is_table(term):
                self._kept[index] = self.transmission(index)

    def photons(self, waves: list[Wave], index: int, masks: Masks) -> float:
        """What arrives on a term and is not absorbed there, within a sum of products of masks."""
        term, total = self.route.terms[index], 0.0
        if self.is_table(term) or any(x.is_table for x in waves):
            weight = sum(x * math.prod(self.mask(index, i) for i in some) for x, some in masks)
            weight = weight * self.chain.unabsorbed(term, *self.coordinates(index))
            for i in range(len(waves[0].core)):
                field = self.arriving([x._replace(core=x.core[i : i + 1]) for x in waves], index)
                total += (weight * abs(field[0]) ** 2).sum()
            return total * self.areas(index)
        waves = [self._carried(self._carried(x, index, 1), index, 0) for x in waves]
        for coefficient, some in masks:
            weights = [
                self._straight(index, axis, some) * self.chain.dimming(term, nodes.places, axis)
                for axis, nodes in enumerate(self._both(index))
            ]
            for a, b in itertools.product(waves, repeat=2):
                x, y = (
                    (f * w[None]) @ g.conj().T
                    for f, g, w in zip(a.factors, b.factors, weights, strict=True)
                )
                total += coefficient * np.vdot(b.core, x.T[None] @ a.core @ y[None]).real
        return total * self.areas(index)

    def emitted(self, field: Any, index: int) -> Wave:
        """The wave that a field over (batch, x, y) on a term sends on."""
        if index == self.route.focus_term:  # its few nodes are cheaper to carry than many fields
            return Wave((index, index), field, tuple(np.eye(x.size) for x in self._both(index)))
        return Wave((index, index), field, (None, None))

    def through(self, waves: list[Wave], index: int) -> list[Wave]:
        term, factor = self.route.terms[index], self.chain.factor(self.route.terms[index])
        if self.is_table(term):
            field = self.arriving(waves, index) * (factor * self.transmission(index))[None]
            return [self.emitted(field, index)]
        waves = [wave._replace(core=factor * wave.core) for wave in waves]
        for axis in (each for each in (0, 1) if term.ends[each]):
            passed = self._straight(index, axis)

            def cut(values: Any, passed: Any = passed) -> Any:
                return values * passed.reshape((1,) * (values.ndim - 1) + (-1,))

            waves = [self._carried(x, index, axis).along(axis, cut, index) for x in waves]
        return waves

    def _factors_at_camera(
        self, wave: Wave, axis: int, places: Any, is_program: bool
    ) -> Callable[[Any], Any]:
        """A wave's f or g over (a, place), as a function of any of these places."""
        chain, k, end = self.chain, self.chain.k, len(self.route.places)
        if (feeder := wave.terms[axis]) == SOURCE:
            return lambda x: chain.gaussian(end).field(k, x, axis)[None]
        way, own, factor = chain.transfer(feeder, end), self.nodes[feeder, axis], wave.factors[axis]
        toward = constant(places.mean())
        before = xp.exp(1j * way.leaving(k, own.places, toward, axis)) * own.step * way.amplitude(k)
        rates = k / way.b * own.step * own.offsets

        def smooth(x: Any) -> Any:
            kernel = before[None] * xp.exp(-1j * (x[:, None] - toward) * rates[None])
            return kernel if factor is None else kernel @ factor.T

        at = tabulated(smooth, places, abs(rates[0]), is_program)
        return lambda x: at(x).T * xp.exp(1j * way.arriving(k, x, own.center, toward, axis))[None]

    def at_points(self, waves: list[Wave], x: Any, y: Any) -> Any:
        """The field over (batch, point) at the camera. x and y are lists of points, or else a
        column and a row that span a table."""
        is_program = is_traced((waves, x, y, self.chain.line, self.chain.k, self.chain.places))
        total = 0.0
        for wave in waves:
            f, g = (self._factors_at_camera(wave, *each, is_program) for each in enumerate((x, y)))
            if x.ndim == 2:
                table = wave._replace(factors=(f(x.ravel()), g(y.ravel()))).table()
                total = total + table.reshape(len(table), -1)
                continue

            def field(x: Any, y: Any, f: Any = f, g: Any = g, core: Any = wave.core) -> Any:
                return (f(x)[None] * (core @ g(y)[None])).sum(axis=1).T

            total = total + for_points(field, (x, y), self.most_nodes, is_program).T
        return total
