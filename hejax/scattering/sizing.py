"""How large a channel's box must be, and how many nodes it and its pulses need. NumPy only."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..pulses.spectral import AbstractSpectralPulse
from .channels import Channel
from .geometry import Boxes, Outlines

_RIDGE = np.sinh(np.linspace(-6, 6, 121))
_SLOPES = 1.5 ** np.arange(-8, 4)
_LATTICE = np.stack(np.meshgrid(*[np.linspace(-1, 1, 7)] * 4), -1).reshape(-1, 4)
_DEEPEST = 6.0
_EDGE = 3.0


def rounded(count: float) -> int:
    """Up to one of a few sizes, so that similar set-ups share their compiled programs."""
    step = 2 ** max(int(math.log2(max(count, 1))) - 2, 1)
    return step * max(math.ceil(count / step), 2)


def quantised(values: np.ndarray, per_octave: int = 16) -> tuple[float, ...]:
    """Rounded up, so that a small change of the pulses leaves the plan as it is."""
    return tuple((2 ** (np.ceil(per_octave * np.log2(values)) / per_octave)).tolist())


class Size(NamedTuple):
    """A box from −extents to +extents in u, and its points.

    `excess` is the variance of the source's spectrum in κ beyond that of the outlines. Each pulse
    is followed down to exp(−depth²) in its spectrum, on `counts` nodes.
    """

    extents: tuple[float, ...]
    excess: tuple[float, ...]
    shape: tuple[int, ...]
    depths: tuple[float, ...]
    counts: tuple[int, ...]

    def union(self, other: "Size") -> "Size":
        return Size(*(tuple(map(max, a, b)) for a, b in zip(self, other, strict=True)))


class Model:
    """Pulses as Gaussian beams in space, and as a few weighted waves."""

    def __init__(self, pulses: Sequence[AbstractSpectralPulse]) -> None:
        self.pulses = [pulse.support() for pulse in pulses]
        self.outlines, self.waves = Outlines.of(self.pulses), []
        for pulse, carrier in zip(self.pulses, self.outlines.carrier, strict=True):
            stretch = np.ptp(pulse.band(4.0)) / (8 * pulse.outline.spreads[0])
            nodes = pulse.nodes(4.0, (min(round(12 * stretch), 48), 8, 8))
            weights = (nodes.cell * pulse.magnitude(nodes)).ravel()
            waves = np.stack(np.broadcast_arrays(-nodes.frequency, *nodes.k), -1).reshape(-1, 4)
            self.waves.append((waves - carrier, weights / weights.sum()))

    def _widths(self, legs: np.ndarray, depth: float) -> np.ndarray:
        """Those of Gaussians that fade no sooner than the pulses, rings and wings included."""
        depths = np.maximum(depth / np.sqrt(np.maximum(legs, 1)), 1.5)
        return np.array([pulse.tails(d) / d for pulse, d in zip(self.pulses, depths, strict=True)])

    def extents(self, legs: np.ndarray, box: Boxes, depth: float) -> np.ndarray:
        """Follow the source along the last axis, where diffraction gives it slow tails."""
        outlines, level = self.outlines, math.exp(-(depth**2))
        place = outlines.locate(box.center[None] + _RIDGE[:, None] * box.axes[:, 3])
        swelling = outlines.swelling(place[..., 3])
        narrow = np.insert(swelling, 0, 1, axis=-1) * self._widths(legs, depth) ** 2
        weights, rows = legs[:, None] / narrow, (outlines.coordinates @ box.axes)[:, :3, :3]
        form = np.einsum("zpi,pij,pik->zjk", weights, rows, rows)
        pull = np.einsum("zpi,pij->zj", weights * place[..., :3], rows)
        variance = np.linalg.inv(form)
        center = -np.einsum("zij,zj->zi", variance, pull)
        fall = (weights * place[..., :3] ** 2).sum(axis=(1, 2)) + (center * pull).sum(axis=1)
        fall += np.log(swelling).sum(axis=-1) @ legs / 4 + np.linalg.slogdet(form)[1] / 4
        if np.count_nonzero(legs) == 1:  # far from its focus, a pulse is a plane wave to itself
            fall += np.log(swelling).sum(axis=-1) @ (legs > 0)
        shares = np.exp(fall.min() - fall) * np.gradient(_RIDGE)
        shares /= shares.sum()
        beyond = np.minimum(shares.cumsum(), shares[::-1].cumsum()[::-1])
        inside = 2 * beyond > level
        room = np.log(2 * beyond[inside] / level)[:, None]
        across = np.abs(center[inside]) + np.sqrt(np.linalg.diagonal(variance[inside]) * room)
        # The share beyond a Gaussian's edge is a few times below its height there.
        return np.append(0.93 * across.max(axis=0), np.abs(_RIDGE[inside]).max())

    def bands(self, legs: np.ndarray, box: Boxes, depth: float) -> np.ndarray:
        """Half the distance in κ at which the source's spectrum and its alias no longer overlap.

        That is Chernoff's bound on the difference of two sums of the legs' waves.
        """
        cumulant = np.zeros((len(_SLOPES), 4))
        slopes = _SLOPES[:, None] * depth / np.sqrt(np.diag(box.spectrum))
        for count, (waves, weights) in zip(legs, self.waves, strict=True):
            if count:
                growth = np.exp(np.clip(slopes[..., None] * (waves @ box.axes).T, -300, 300))
                cumulant += count * np.log((growth @ weights) * (1 / growth @ weights))
        return ((depth**2 + cumulant) / slopes).min(axis=0) / 2

    def nodes(
        self, legs: np.ndarray, box: Boxes, extents: np.ndarray, depth: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each pulse's depth, and counts with which it is right wherever the other legs are lit."""
        outlines, depths, counts = self.outlines, np.ones(len(legs)), np.zeros(3)
        place = outlines.locate(box.center[None] + (_LATTICE * extents) @ box.axes.T)
        swelling = outlines.swelling(place[..., 3])
        narrow = np.insert(swelling, 0, 1, axis=-1) * self._widths(legs, depth) ** 2
        fall = (place[..., :3] ** 2 / narrow).sum(axis=-1) + np.log(swelling).sum(axis=-1) / 4
        total, rim = fall @ legs, (_LATTICE**2).sum(axis=1)
        for index in np.flatnonzero(legs):
            needed = depth**2 + total.min() - (total - fall[:, index])
            depths[index] = np.sqrt(np.clip(needed.max(), 4, _DEEPEST**2))
            lit = needed > -1
            # An error near the box's edge fills a small share of it.
            local = np.sqrt(np.clip(needed[lit] - _EDGE * rim[lit], 1, _DEEPEST**2))
            own = self.pulses[index].counts(depths[index], place[lit, index], local)
            counts = np.maximum(counts, own)
        return depths, counts

    def size(
        self, channel: Channel, box: Boxes, offset: np.ndarray, error: float, growth: np.ndarray
    ) -> Size:
        """For a relative `error` in amplitude, at waves about κ = `offset`.

        `growth` multiplies the extents and the bands, where a measurement found them too small.
        """
        legs = np.bincount(channel.legs, minlength=len(self.pulses))
        depth = math.sqrt(-math.log(error))
        extents = np.array(quantised(self.extents(legs, box, depth) * growth[0]))
        bands = self.bands(legs, box, depth) * growth[1]
        excess = quantised(np.maximum((bands / depth) ** 2 - np.diag(box.spectrum), 0.2), 2)
        shape = tuple(map(rounded, 2 * extents * (bands + np.abs(offset)) / np.pi))
        depths, counts = self.nodes(legs, box, extents * (1 - 1 / np.array(shape)), depth)
        counts = tuple(map(rounded, counts))
        return Size(tuple(extents.tolist()), excess, shape, quantised(depths), counts)
