"""Photons per µm² along a beamline and across it, for pictures. It needs known values.

All is at the central colour and the first level of accuracy. The planes between two optics share
the nodes on the openings before them. A plane just behind an edge, or near an edge's image, needs
very many nodes. It is left out if that is too much work, and is never computed with too few.

Fringes are often finer than a pixel. Along a cut, Cartesian nodes resolve them, and a pixel is
their mean. Elsewhere a pixel is the mean of exact values at scattered points, so that such fringes
show as grain, and not as a false pattern.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hejax.farfield.lasers import Laser

from . import cartesian, propagation
from .cartesian import Cartesian
from .chain import Chain, Span
from .masks import Nodes1D
from .polar import Polar
from .propagation import Beams, Job, Method
from .retardation import Retardation
from .route import SOURCE, Route, find_route, frame_angle, optics_before
from .sizes import Sizes

# Work is counted in bytes of arrays that are filled, so a picture is the same on every machine.
_CUT_WORK = 1e9  # for all the planes of one light
_MOST_WORK = 1.2e9  # for one image; or for the waves of a stretch that would else stay mostly grey
_TIER = 3.0  # planes share their nodes if their needs differ by less than this factor
_MOST_JOINED = 4  # cells along the beam
_FAINT = 1e-4  # of the signal's strongest mode in amplitude: weaker ones are dropped
SIGNAL_DECADES = 8  # below its peak; fainter light is that of the dropped modes and pump tails
_MOST_POINTS = 2**19  # along a cut
_SAMPLES = 3  # in each pixel of an image along each axis, where they are cheap
_FEWEST_PIXELS = 24


class Profile(NamedTuple):
    """Photons per µm² in the cells between two rows of `edges`. NaN marks what was left out."""

    edges: tuple[np.ndarray, np.ndarray]
    density: np.ndarray


class Tier(NamedTuple):
    """Nodes, and the indices of the planes that they serve."""

    method: Method
    planes: np.ndarray


Spans = tuple[Span, Span]


class _Planes(Chain):
    """A chain whose nodes serve all of several `chains`, which differ only in where they end."""

    def __init__(self, chains: Sequence[Chain]) -> None:
        vars(self).update(vars(chains[0]))
        self._chains = chains

    def leaving_angles(self, index: int, axis: int, x: Any, targets: Any) -> Span:
        chains, end = self._chains[:1], len(self.route.places)
        if any(place == end for place, _ in targets):  # angles are linear in 1/b, so two bound all
            ordered = sorted(self._chains, key=lambda x: 1 / (x.transfer(index, end).b or 1e-9))
            chains = [ordered[0], ordered[-1]]
        lows, highs = zip(*(c.leaving_angles(index, axis, x, targets) for c in chains), strict=True)
        return np.min(lows, axis=0), np.max(highs, axis=0)


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def _strong(matrix: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span a matrix's own rows, but for what is faint."""
    _, sizes, rows = np.linalg.svd(matrix, full_matrices=False)
    return rows[sizes >= _FAINT * sizes[0]]


def _scattered(edges: np.ndarray, samples: int, seed: int) -> np.ndarray:
    """A point at random in each of `samples` parts of each cell. They mirror about the middle."""
    count = (len(edges) - 1) * samples
    shifts = np.random.default_rng(seed).uniform(-0.5, 0.5, count // 2)
    places = np.arange(count) + 0.5 + np.concatenate([shifts, [0.0] * (count % 2), -shifts[::-1]])
    return edges[0] + (edges[-1] - edges[0]) * places / count


def _sizes(method: Cartesian, term: int) -> list[int]:
    return [getattr(method.nodes.get((term, axis)), "size", 1) for axis in (0, 1)]


def _is_round(method: Method) -> bool:
    """Whether the light depends on the distance from the axis alone."""
    line = method.chain.line
    offsets = [line.offset, line.tilt, *(getattr(x, "offset", (0, 0)) for x in line.optics)]
    is_plain = isinstance(method, Polar) and not any(x.order for x in method.discs.values())
    return is_plain and not np.any(offsets)


class Light:
    """The "laser" or the "signal" of a collision, in any plane.

    x and y are turned by `angle` with the beamline's wire or slit, if that is turned.

    Args:
        beams: The beamline and its pumps.
        of: "laser" or "signal".
        memory: The bytes that one step may use.
        effort: A factor on the work that a picture may take.
    """

    def __init__(self, beams: Beams, of: str, memory: float, effort: float = 1.0) -> None:
        self.beams, self.line, self.is_signal = beams, beams.line, of == "signal"
        self._memory, self._effort = memory, effort
        self._k, self._depth = self.line.wavenumber, Job((of,), 0, math.inf).depth
        self._shifts = np.array([x.shifts(np.array([self._k]))[0] for x in self.line.optics])
        self._whole = find_route(self.line, [self.line], len(self.line.optics), False)
        self.angle = frame_angle(self.line, self._whole.turned_with)

    @functools.cached_property
    def _pumps(self) -> tuple[Retardation, Any]:
        """Their phase, as the few modes in time and polarisation that carry the signal."""
        pumps = [Laser(x, tuple(Laser(x).spectrum.own_counts())) for x in self.beams.pumps]
        retardation = Retardation(self.line, pumps, self.angle, 0, Sizes())
        paths = propagation.weighted_paths(self.beams, retardation)
        flat = np.asarray(paths).reshape(len(paths), -1)
        rows = _strong(flat.T)
        return retardation, (rows.conj() @ flat).reshape(-1, *paths.shape[1:])

    def _routes(self, at: float) -> list[Route]:
        """To a plane, along the whole beamline's axes. Discs may take either kind of nodes."""
        stop = optics_before([self.line], at)
        route = find_route(self.line, [self.line], stop, self.is_signal)
        route = route._replace(turned_with=self._whole.turned_with, aligned=self._whole.aligned)
        return [route, route._replace(is_polar=False)][: 1 + route.is_polar]

    def _chain(self, route: Route, at: float) -> Chain:
        focus = self._pumps[0].focus if self.is_signal else None
        return Chain(self.line, route, self._k, self._shifts, focus, at)

    def _method(self, chains: Sequence[Chain], spans: Spans) -> Method:
        chain = _Planes(chains)
        if chain.route.is_polar:
            reach = math.hypot(*np.abs(spans).max(axis=1))  # for the corners, in every plane
            return Polar(chain, ((-reach, reach),) * 2, self._depth, Sizes(), 0)
        return Cartesian(chain, spans, self._depth, Sizes())

    def _work(self, method: Method) -> float:
        """That of `_waves`. It is infinite if it does not fit the memory."""
        route, batch = method.route, len(self._pumps[1]) if self.is_signal else 1
        needs = np.array(method.bytes_needed(batch))
        is_later = np.array([self.is_signal and x.place > route.focus for x in route.terms])  # type: ignore[operator]
        if isinstance(method, Polar):
            orders = [getattr(method.discs.get(i), "order", 0) for i in range(len(needs))]
            work = needs * (0.5 + np.array(orders) / 100)
        elif method.carries_tables:  # `bytes_needed` counts one field of the batch
            tables = [math.prod(_sizes(method, i)) for i in range(len(needs))]
            work = needs = needs + 48.0 * (batch - 1) * is_later * np.array(tables)
        else:  # `_waves` keeps a few of the focus's rows
            work = needs = needs * np.where(is_later, 0.25, 1)
        return work.sum() if needs.max(initial=0) <= self._memory else math.inf

    def _waves(self, method: Method) -> list[Any]:
        """Behind the route's last opening."""
        route = method.route
        if route.focus is None or route.focus_term is None:
            return propagation.carry(method, method.start(), range(len(route.places)))
        source = propagation.signal_source(method, *self._pumps)
        wave: Any = method.emitted(source, route.focus_term)
        if isinstance(method, Cartesian):
            f, g = (_strong(x.reshape(-1, x.shape[2])) for x in (source.swapaxes(1, 2), source))
            wave = wave._replace(core=f.conj() @ source @ g.conj().T, factors=(f, g))
        return propagation.carry(method, [wave], range(route.focus + 1, len(route.places)))

    def _photons(self, chain: Chain, field: np.ndarray) -> np.ndarray:
        passed = abs(chain.absorbed(chain.route.stop)) ** 2
        return self.line.photon_count * passed * (abs(field) ** 2).sum(0)

    def _at_points(self, method: Method, waves: list[Any], x: Any, y: Any) -> np.ndarray:
        """Only once for each radius, if the light is round."""
        x, y = (each.ravel() for each in np.broadcast_arrays(x, y))
        back: Any = slice(None)
        if _is_round(method):
            x, back = np.unique(np.hypot(x, y).round(9), return_inverse=True)
            y = 0 * x
        return self._photons(method.chain, method.at_points(waves, x, y))[back]

    # Along the beam

    def cut(self, planes: np.ndarray, across: np.ndarray, axis: int) -> Profile:
        """Through the axis, over z and x or y. `planes` and the even `across` are cells' edges.

        No optic may lie within a cell. Each shows the plane in its middle. Where planes are
        costly, a few cells are joined into one.
        """
        places, rows = _middles(planes), len(across) - 1
        spans: Any = ((across[0], across[-1]), (0.0, 0.0))[:: 1 - 2 * axis]
        lit = np.flatnonzero((places > 0) | (not self.is_signal))
        edges, columns = (
            list(planes[: len(planes) - len(lit)]),
            [np.zeros(rows)] * (len(places) - len(lit)),
        )
        left, count = _CUT_WORK * self._effort, len(lit)
        for _, group in itertools.groupby(lit, lambda i: optics_before([self.line], places[i])):
            cells = list(group)
            own = planes[cells[0] : cells[-1] + 2]
            allowed = left * (len(cells) / count) ** 0.5  # most stretches leave much unused
            chains, tiers = self._choose(_middles(own), spans, rows, allowed)
            work = sum(len(some) * self._work_of_a_plane(x, rows) for x, some in tiers)
            if (joined := min(math.ceil(2 * work / allowed), _MOST_JOINED)) > 1:
                own = np.append(own[:-1:joined], own[-1])
                chains, tiers = self._choose(_middles(own), spans, rows, allowed, joined)
            found = np.full((len(chains), rows), np.nan)
            for method, some in tiers:
                left -= self._work(method) + len(some) * self._work_of_a_plane(method, rows)
                waves = self._waves(method)
                for index in some:
                    method.chain = chains[index]
                    found[index] = self._line(method, waves, across, axis, len(columns) + index)
            edges, columns = [*edges, *own[1:]], [*columns, *found]
            left, count = max(left, _CUT_WORK * self._effort / 8), count - len(cells)
        return Profile((np.array(edges), across), np.array(columns))

    def _choose(
        self, places: np.ndarray, spans: Spans, rows: int, allowed: float, joined: int = 1
    ) -> tuple[list[Chain], list[Tier]]:
        """A chain to each plane of a stretch, and the tiers of those that are to be computed."""
        ways = [[self._chain(route, z) for z in places] for route in self._routes(places[0])]

        def work(tier: Tier) -> float:
            planes = len(tier.planes) * joined / _MOST_JOINED
            return self._work(tier.method) + planes * self._work_of_a_plane(tier.method, rows)

        def affordable(chains: list[Chain], most: float, most_tiers: int) -> list[Tier]:
            needs = np.array([_need(each, spans) for each in chains])
            order = np.argsort(needs, kind="stable")
            while len(order):
                ranks = np.log(needs[order[-1]] / needs[order]) // math.log(_TIER)
                ranks = np.minimum(ranks, most_tiers - 1)
                groups = (order[ranks == each] for each in np.unique(ranks))
                tiers = [Tier(self._method([chains[i] for i in x], spans), x) for x in groups]
                if sum(map(work, tiers)) <= most:
                    return tiers
                order = order[: np.searchsorted(needs[order], needs[order[-1]] / 1.25)]
            return []

        for limits in ((allowed, 3), (max(allowed, _MOST_WORK * self._effort), 1)):
            choices = [(each, affordable(each, *limits)) for each in ways]
            counts = [sum(len(x.planes) for x in tiers) for _, tiers in choices]
            if max(counts) > len(places) / 2:
                break
        return choices[int(np.argmax(counts))]

    def _work_of_a_plane(self, method: Method, points: int) -> float:
        """That of a cut; or for polar nodes, that of any so many points."""
        route, batch = method.route, len(self._pumps[1]) if self.is_signal else 1
        last = [i for i in route.feeding(len(route.places), 0) if i != SOURCE]
        if isinstance(method, Polar):
            discs = [method.discs[i] for i in last]
            kernels = sum(x.size * (32 + 1.5 * x.order) for x in discs) * points
            modes = sum(x.size * (2 * x.order + 1) for x in discs) * batch * 32
            return 1 + kernels / (1 + _is_round(method)) + modes
        sizes = [_sizes(method, i) for i in last]
        is_table = (
            method.carries_tables if self.is_signal else any(map(method.is_table, route.terms))
        )
        return 1 + sum(max(x) * (100 + 30 * batch) + batch * is_table * math.prod(x) for x in sizes)

    def _line(
        self, method: Method, waves: list[Any], edges: np.ndarray, axis: int, seed: int
    ) -> np.ndarray:
        """In the cells along x or y, in the plane where the method's chain ends."""
        if isinstance(method, Polar):
            points = _scattered(edges, 1, seed)
            return self._at_points(method, waves, *(points, 0.0)[:: 1 - 2 * axis])
        chain, cells, width = method.chain, len(edges) - 1, edges[-1] - edges[0]
        band = chain.intensity_band(len(chain.route.places), axis, (edges[0], edges[-1]))
        count = cells * (8 + math.floor(width * band / (2 * math.pi * cells) * 1.2))
        if count > _MOST_POINTS:
            return np.full(cells, np.nan)
        even = Nodes1D(edges[0] + (count // 2 + 0.5) * width / count, width / count, count)
        return self._photons(chain, _along(method, waves, even, axis)).reshape(cells, -1).mean(1)

    # Across the beam

    def image(self, at: float, center: Any, halves: Any, pixels: int) -> Profile:
        """What arrives at a place, over x and y. Costly light gets fewer than so many `pixels`."""
        spans: Any = tuple((c - h, c + h) for c, h in zip(center, halves, strict=True))
        allowed = _MOST_WORK * self._effort

        def offer(method: Method) -> tuple[int, float, Method]:
            count, work = pixels, self._work(method)
            if isinstance(method, Polar):
                each = self._work_of_a_plane(method, pixels**2) / (1 + 3 * _is_round(method))
                count = int(pixels * min(allowed / 2 / each, 1) ** 0.5)
                work += each * (count / pixels) ** 2
            return count * (work <= allowed), -work, method

        offers = [offer(self._method([self._chain(x, at)], spans)) for x in self._routes(at)]
        count, _, method = max(offers, key=lambda x: x[:2])
        x, y = edges = tuple(np.linspace(a, b, max(count, _FEWEST_PIXELS) + 1) for a, b in spans)
        if count < _FEWEST_PIXELS:
            return Profile((x, y), np.full((len(x) - 1, len(y) - 1), np.nan))
        waves, samples = self._waves(method), 1 if isinstance(method, Polar) else _SAMPLES
        columns, rows = (_scattered(each, samples, 0) for each in edges)
        if isinstance(method, Polar):
            found = self._at_points(method, waves, columns[:, None], rows[None])
        else:
            field = method.at_points(waves, columns[:, None], rows[None])
            found = self._photons(method.chain, field)
        return Profile((x, y), found.reshape(count, samples, count, samples).mean((1, 3)))

    def made(self, laser: "Light", center: Any, half: float, pixels: int) -> Profile:
        """The signal where it is made: in a square of the focus, as far as the pumps reach."""
        retardation, paths = self._pumps
        low, high = np.array(retardation.focus.spans, float).T
        halves = np.minimum(half, (high - low) / 2)
        found = laser.image(0.0, np.clip(center, low + halves, high - halves), halves, pixels)
        x, y = map(_middles, found.edges)
        path = retardation.interpolated(paths, x[:, None], y[None])
        return found._replace(density=found.density * (abs(self._k * path) ** 2).sum(0))


def _need(chain: Chain, spans: Spans) -> float:
    """About the most nodes that an opening needs along an axis, for a chain's last plane."""
    end, found = len(chain.route.places), 1.0
    for axis in (0, 1):
        for index in (x for x in chain.route.feeding(end, axis) if x != SOURCE):
            low, high = chain.span(index, axis)
            band = chain.band(index, axis, (low, high), [(end, spans[axis])])
            found = max(found, band * (high - low) / math.pi)
    return found


def _along(method: Cartesian, waves: list[Any], points: Nodes1D, axis: int) -> np.ndarray:
    """The field over (batch, point), on even points along x or y through the axis."""
    chain, k, end, other = method.chain, method.chain.k, len(method.route.places), 1 - axis

    @functools.cache
    def to_axis(feeder: int) -> np.ndarray:
        if feeder == SOURCE:
            return chain.gaussian(end).field(k, np.zeros(1), other)
        way, own = chain.transfer(feeder, end), method.nodes[feeder, other]
        phase = way.leaving(k, own.places, 0.0, other) + way.arriving(k, 0.0, 0.0, 0.0, other)
        return way.amplitude(k) * own.step * np.exp(1j * phase)

    lines: dict[int, Any] = {}
    for wave in waves:
        kernel, factor = to_axis(wave.terms[other]), wave.factors[other]
        core = wave.core.swapaxes(1, 2) if axis else wave.core
        line = core @ (kernel if factor is None else factor @ kernel)
        line = line if wave.factors[axis] is None else line @ wave.factors[axis]
        lines[wave.terms[axis]] = lines.get(wave.terms[axis], 0.0) + line
    total = 0.0
    for feeder, line in lines.items():
        if feeder == SOURCE:
            total = total + line * chain.gaussian(end).field(k, points.places, axis)[None]
            continue
        way, own = chain.transfer(feeder, end), method.nodes[feeder, axis]
        before = np.exp(1j * way.leaving(k, own.places, points.center, axis)) * own.step
        after = np.exp(1j * way.arriving(k, points.places, own.center, points.center, axis))
        given = before, way.amplitude(k) * after, k * own.step * points.step / way.b, (own, points)
        total = total + cartesian._chirp_z(line, *given)
    return np.asarray(total)
