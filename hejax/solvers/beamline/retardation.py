"""The optical path that the pumps add to each ray of the probe.

An x-ray probe hardly diffracts while it crosses a pump, so its rays are straight. Along a ray that
arrives at the time τ = t − z, the refractive index is 1 + ½(L_FF·uu + L_FG·(uv + vu) + L_GG·vv),
with u = E + n × B across the ray, and v = n × u.

A pump's plane wave varies along the ray as exp(−iηz), with η = ω − k_z. So ∫uu dz is a sum over η
alone, by Parseval's theorem, of the squares of Fourier sums over kₓ and k_y. That holds for any
pump at any angle, and no node lies along the ray.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hejax.errors import InputError
from hejax.farfield.lasers import Laser
from hejax.numerics.blocks import in_blocks
from hejax.numerics.tracing import constant, is_traced, sp, surely, xp
from hejax.physics.optics.beamline import Beamline
from hejax.physics.optics.shapes import turned
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.physics.waves import Nodes

from .chain import Focus
from .masks import normal_rule
from .sizes import BLOCK, Sizes, for_each

_DEPTH = 2.5, 0.45  # a pump is followed down to exp(−depth²) of its field: at first, and per level
_RINGS = 2.2, 1.15  # times further where it has rings or wings: at first, and again for each level
_RIM_PERIOD = 1.5, 1.25  # a blurred rim dims the rings toward the period, which is so much longer
_RIM_NODES = 3  # beyond a rim, over which it is blurred
_TURNS = 16  # directions on each of the circles that sample a pump's spectrum
_MOST_TIMES = 150
_LEAST_CROSSING = 1e-3  # 1 − cos θ, below which a pump is taken to run beside the probe
_FURTHEST = 4.0  # of a pump's reach: so far toward a probe that misses it, its rings are followed
_FLAT = 8.0, 3.0  # nodes of the path, and waists of the probe, around which nothing fades at first
_WORTH_CUTTING, _MANY = 2.0, 400.0  # times the region that is left; and radians across the whole
_PASSES = 40.0  # the work may be that of filling the memory so often


class _Even(NamedTuple):
    """The middles of `size` cells from a `start`."""

    start: Any
    step: Any
    size: int

    @property
    def places(self) -> Any:
        return self.start + self.step * (np.arange(self.size) + 0.5)


class _Crossing(NamedTuple):
    """Roughly how a pump crosses the probe's rays. Lengths are 1/e half-widths of its field.

    Attributes:
        center: The x, y and z at which its peak meets the ray with τ = 0.
        widths: Its x and y as the rays see them, for the whole length of the probe.
        length: Its extent along a ray.
        depth: The spread in z of the places where it meets the probe.
        pace: One over the τ in which it changes for a ray.
    """

    center: Any
    widths: Any
    length: Any
    depth: Any
    pace: Any


def _crossing(pump: AbstractSpectralPulse, line: Beamline, axes: Any) -> _Crossing:
    own = pump.footprint()
    frame, place, time, widths, spreads, k = constant(
        (
            own.frame @ axes.T,
            axes @ (own.center - line.focus),
            own.time - line.delay,
            own.widths,
            own.spreads,
            own.wavenumber,
        )
    )
    probe, velocity = constant(line.length), own.speed * frame[0]
    closing = xp.maximum(1 - velocity[0], _LEAST_CROSSING)
    lag = (place[0] - time) / closing  # from the pump's focus to the meeting
    divergence = spreads[1:].max() / k
    furthest = xp.sqrt(lag**2 + (probe**2 + widths[0] ** 2 / 2) / closing**2)
    across = xp.hypot(widths[1:], furthest * divergence * own.speed)
    if not own.speed:  # light from all sides fills a sphere as large as the pulse is long
        across = xp.hypot(across, widths[0])
    # A displacement within the pump, as the displacement of the ray that meets it.
    rows = frame[:, 1:] + frame[:, :1] * velocity[None, 1:] / closing
    sizes = xp.concatenate([widths[:1], across])
    drift = velocity[1:] / closing
    seen = xp.sqrt(((sizes[:, None] * rows) ** 2).sum(0) + (probe * drift) ** 2)
    along = frame[:, 0] - np.eye(3)[0] * own.speed if own.speed else frame[:, 0]
    length = ((along / sizes) ** 2).sum() ** -0.5
    core = xp.sqrt(((widths[:, None] * rows) ** 2).sum(0))
    pace = xp.sqrt(((drift / core) ** 2).sum() + (divergence / (widths[1:].min() * closing)) ** 2)
    pace = pace + (1 - own.speed) / widths[0]
    center = place + velocity * lag
    depth = xp.hypot(length, probe * velocity[0] / closing) / 2
    return _Crossing(center[np.array([1, 2, 0])], seen, length, depth, pace)


def _has_rings(pump: AbstractSpectralPulse) -> bool:
    return pump.rim() is not None or not pump.travels or pump.support().has_wings


def _spectrum_box(laser: Laser, axes: Any, depth: float) -> tuple[Any, ...]:
    """The range of η, and the band about a line through (η, kₓ, k_y) that holds a pump's waves.

    Gives the lowest and the highest η, the line's slopes, and the band's lowest and highest k.
    """
    pump, support = laser.pulse, laser.spectrum.support
    low, high = constant(support.band(depth))
    frequency = (low + (high - low) * np.linspace(0, 1, 5))[:, None, None]
    turns = 2 * np.pi * np.arange(_TURNS)[None, None] / _TURNS
    if not pump.travels:
        angles = np.pi + 0 * (frequency + turns)
    elif (rim := pump.rim()) is not None:
        angles = constant(rim[1]) + 0 * (frequency + turns)
    else:
        a, b = constant(support.across(depth))
        # At the ends of the band only the axis is lit, but the support may be no ellipsoid.
        radius = a * b / xp.hypot(b * np.cos(turns), a * np.sin(turns))
        angles = xp.arcsin(xp.minimum(radius / frequency, 1))
    angles = angles * np.linspace(0, 1, 7)[None, :, None]
    local = [xp.cos(angles), xp.sin(angles) * np.cos(turns), xp.sin(angles) * np.sin(turns)]
    waves = constant(axes @ pump.frame.T) @ (frequency[None] * xp.stack(local)).reshape(3, -1)
    eta, across = xp.linalg.norm(waves, axis=0) - waves[0], waves[1:]
    gaps = eta - eta.mean()
    slopes = across @ gaps / (gaps @ gaps)
    rest = across - slopes[:, None] * eta[None]
    return eta.min(), eta.max(), slopes, rest.min(axis=1), rest.max(axis=1)


class Retardation:
    """The nodes for the pumps' optical path, and that path on them.

    Args:
        line: The beamline.
        pumps: The other pulses.
        angle: By which the axes of the sampling are turned, or None.
        level: How finely to sample, from 0 up.
        sizes: What fixes the numbers of nodes.

    Attributes:
        focus: The region in which the pumps act.
        times: The arrival times τ of the rays, and `weights` the probe's share at each.
        least_error: About the error of a count at this level, whatever the level before gave.
        diffraction: About the phase that straight rays leave out, per unit of the probe's own
            transverse wavenumber plus that of the pumps.
    """

    def __init__(
        self, line: Beamline, pumps: Sequence[Laser], angle: Any, level: int, sizes: Sizes
    ) -> None:
        self._line, self._pumps, own = line, pumps, line.axes
        if angle is not None:
            own = xp.stack([own[0], *turned(own[1], own[2], -angle)])
        self.axes, depth = own, _DEPTH[0] + _DEPTH[1] * level
        fixed = constant(own)
        for pump in pumps:
            if pump.pulse.travels and surely(pump.frame[0] @ fixed[0] > 1 - _LEAST_CROSSING):
                cause = "a pump that runs with the probe scatters none of it"
                raise InputError("pulses", f"{cause}. Give it an angle; head-on is π, or 180°.")
        crossings = [_crossing(each.pulse, line, fixed) for each in pumps]
        wider = [_RINGS[0] * _RINGS[1] ** level if _has_rings(x.pulse) else 1.0 for x in pumps]
        boxes = [_spectrum_box(each, fixed, depth) for each in pumps]
        centers = xp.stack([each.center for each in crossings])
        reaches = xp.stack([depth * w * x.widths for x, w in zip(crossings, wider, strict=True)])

        # The path goes as the field squared, and so is narrower by √2.
        low, high = (
            (centers[:, :2] - reaches / 2**0.5).min(0),
            (centers[:, :2] + reaches / 2**0.5).max(0),
        )
        footprint = constant(line.footprint())
        probe, spot = fixed[1:] @ (footprint.center - constant(line.focus)), footprint.widths[1]
        if max(wider) > 1:  # rings far from a pump still meet the probe's own peak
            room = (high - low) / 2
            low = xp.clip(probe - room / 2, low - _FURTHEST * room, low)
            high = xp.clip(probe + room / 2, high, high + _FURTHEST * room)

        first = xp.stack([box[0] for box in boxes]).min()
        last = xp.stack([box[1] for box in boxes]).max()
        ends = [
            xp.stack([slopes * eta + edge for edge in edges])
            for _, _, slopes, *edges in boxes
            for eta in (first, last)
        ]
        at_first, at_last = xp.concatenate(ends[::2]), xp.concatenate(ends[1::2])
        detail = xp.maximum(xp.ptp(at_first, axis=0), xp.ptp(at_last, axis=0))
        if max(wider) == 1 and len(pumps) == 1:  # a Gaussian's square is √2 wider in k, and not 2
            detail = detail / 2**0.5

        # A long or a late pump meets the probe far from its focus, where it is wide and faint. Then
        # the path is faded out around the probe and the pumps' centres, further at each level.
        flat = xp.maximum(_FLAT[0] * math.pi / detail, _FLAT[1] * spot) * 2**level
        marks, fade = xp.concatenate([centers[:, :2], probe[None]]), flat / (2 * depth)
        inner, outer = marks.min(0) - 2 * flat, marks.max(0) + 2 * flat
        is_cut = (high - low > _WORTH_CUTTING * (outer - inner)) & ((high - low) * detail > _MANY)
        self._fade = is_cut, inner + flat / 2, outer - flat / 2, fade
        low, high = xp.where(is_cut, inner, low), xp.where(is_cut, outer, high)
        detail = detail + is_cut * 2 * depth / fade

        lengths = xp.stack([depth * w * x.length for x, w in zip(crossings, wider, strict=True)])
        period = 2**0.5 * lengths.max() + centers[:, 2].max() - centers[:, 2].min()
        count = sizes((last - first) * period / (2 * math.pi) + 2)
        self._eta = _Even(first, (last - first) / count, count)

        self._across: list[tuple[Any, list[_Even]]] = []
        for pump, center, reach, (_, _, slopes, lowest, highest) in zip(
            pumps, centers, reaches, boxes, strict=True
        ):
            # A sum over even k repeats in x. No copy of the pump may reach into the region.
            period = xp.maximum(high - center[:2], center[:2] - low) + reach
            has_rim = pump.pulse.rim() is not None
            period = period * (_RIM_PERIOD[0] * _RIM_PERIOD[1] ** level if has_rim else 1)
            self._across.append((slopes, []))
            for axis in (0, 1):
                band, margin = highest[axis] - lowest[axis], _RIM_NODES * has_rim
                step = band / (count := sizes(band * period[axis] / (2 * math.pi) + 2))
                self._across[-1][1].append(
                    _Even(lowest[axis] - margin * step, step, count + 2 * margin)
                )

        counts = [sizes((high - low)[axis] * detail[axis] / math.pi + 1) for axis in (0, 1)]
        self._places = [_Even(low[a], (high - low)[a] / n, n) for a, n in enumerate(counts)]
        at = centers[:, 2].mean()
        self.focus = Focus(at, ((low[0], high[0]), (low[1], high[1])), detail)
        spread = xp.stack([x.depth + abs(x.center[2] - at) for x in crossings]).max()
        self.diffraction = spread * detail.max() / (2 * depth) / constant(line.wavenumber)

        ratio = constant(line.length) * xp.stack([each.pace for each in crossings]).max()
        # The photons that a ray scatters are about a Gaussian in τ. Each rule sums that to
        # exp(−depth²), and Gauss–Hermite nodes are the fewer while it is wide.
        sharpness, reach, few = 3 * ratio**2 + 1e-9, 2**0.5 * depth + 0.5, depth**2 + 1
        hermite = few / xp.log1p(2 / sharpness)
        even = 1 + 2**0.5 * reach * (depth + 0.3) / math.pi * xp.sqrt(1 + sharpness)
        count = xp.where(hermite < int(few), xp.maximum(hermite, 2 + level), xp.maximum(even, few))
        places, self.weights = normal_rule(sizes(xp.minimum(count, _MOST_TIMES)), few, reach)
        self.times, self.least_error = line.length / 2 * places, math.exp(-(depth**2)) / 3

    @property
    def _numbers_of_an_eta(self) -> float:
        """In its largest array."""
        tables = [self._places, *(nodes for _, nodes in self._across)]
        return 2.0 * len(self.times) * max(float(x.size) * y.size for x, y in tables)

    @property
    def numbers(self) -> float:
        """How many it holds at once; or more, if its work is large."""
        return self._numbers_of_an_eta * max(self._eta.size / _PASSES, 1)

    def _field(self, pump: Laser, slopes: Any, across: list[_Even], etas: Any) -> Any:
        """The part of a pump's u with each η, over (η, τ, component, x, y)."""
        kx, ky = (slopes[a] * etas[:, None] + x.places[None] for a, x in enumerate(across))
        dx, dy = (each.step for each in across)
        line, eta, k = self._line, etas[:, None, None], (kx[:, :, None], ky[:, None])
        frequency = (k[0] ** 2 + k[1] ** 2 + eta**2) / (2 * eta)
        local = xp.stack(xp.broadcast_arrays(frequency - eta, *k)) / frequency[None]
        direction = xp.tensordot(self.axes.T, local, 1)
        rows = [each.reshape(len(eta), -1) for each in (frequency, *direction)]
        waves = pump.amplitude(Nodes(rows[0], tuple(rows[1:]), 1.0), xp.maximum(dx, dy))
        waves = waves.reshape(direction.shape)
        along, *sideways = xp.tensordot(self.axes, waves, 1)
        u = xp.stack(
            [a * eta / frequency + n * along for a, n in zip(sideways, local[1:], strict=True)], 1
        )
        origin = xp.tensordot(line.focus, direction, 1) - line.delay
        phase = frequency[:, None] * (origin[:, None] - self.times[None, :, None, None])
        # d³k = (ω/η)·dη·d²k.
        u = (u * (frequency / eta * dx * dy / (2 * math.pi) ** 2)[:, None])[:, None]
        u = u * xp.exp(1j * phase)[:, :, None]
        x, y = (
            xp.exp(1j * a[..., None] * b.places[None, None])
            for a, b in zip((kx, ky), self._places, strict=True)
        )
        return x.swapaxes(1, 2)[:, None, None] @ u @ y[:, None, None]

    def _faded(self) -> Any:
        """The weight of an η over (x, y)."""
        erf = sp.special.erf
        is_cut, inner, outer, fade = self._fade
        x, y = (
            xp.where(
                is_cut[a], (erf((x - inner[a]) / fade[a]) - erf((x - outer[a]) / fade[a])) / 2, 1
            )
            for a, x in enumerate(each.places for each in self._places)
        )
        return x[:, None] * y[None] * self._eta.step / math.pi

    def paths(self, hessian: Any, polarization: Any) -> Any:
        """The optical path times the probe's polarisation, over (τ, component, x, y) on its nodes.

        `hessian` holds the second derivatives of the Lagrangian by F and G.
        """

        def products(some: tuple[Any, Any]) -> Any:
            etas, weights = some
            pairs = zip(self._pumps, self._across, strict=True)
            u: Any = sum(self._field(pump, *across, etas) for pump, across in pairs)
            x, y = u[:, :, 0], u[:, :, 1]
            parts = [a.real * b.real + a.imag * b.imag for a, b in ((x, x), (x, y), (y, y))]
            return xp.stack([xp.tensordot(weights, each, 1) for each in parts])

        count = self._eta.size
        size = -(-count // math.ceil(min(count * self._numbers_of_an_eta / BLOCK, count)))
        blocks = in_blocks(self._eta.places, size, mode="edge"), in_blocks(np.ones(count), size)
        is_program = is_traced((self._line, [each.pulse for each in self._pumps]))
        xx, xy, yy = for_each(products, blocks, is_program).sum(0) * self._faded()[None, None]
        (ff, fg), (_, gg) = hessian / 2
        first, second = ff * xx + gg * yy - 2 * fg * xy, ff * yy + gg * xx + 2 * fg * xy
        mixed, (a, b) = (ff - gg) * xy + fg * (xx - yy), self.axes[1:] @ polarization
        return xp.stack([first * a + mixed * b, mixed * a + second * b], axis=1)

    def interpolated(self, table: Any, x: Any, y: Any) -> Any:
        """A table over (batch, x, y) on its nodes, at a column x and a row y, or at any points."""

        def weights(places: Any, nodes: _Even) -> Any:
            return xp.sinc((places.ravel()[:, None] - nodes.places[None]) / nodes.step)

        along_x, along_y = weights(x, self._places[0]), weights(y, self._places[1])
        if x.shape != y.shape:
            return along_x[None] @ table @ along_y.T[None]
        return ((along_x[None] @ table) * along_y[None]).sum(-1).reshape(-1, *x.shape)
