"""Where a pulse's spectrum lies, and the plane waves that sum to it. NumPy for known values."""

import copy
import functools
import math
import statistics
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from hejax.numerics.quadrature import even, gauss
from hejax.numerics.tracing import constant, xp
from hejax.numerics.types import Scalar, Vector
from hejax.numerics.vectors import dot
from hejax.physics.waves import Nodes, ellipse, fan, versine_of

from .footprint import Footprint
from .measured_spectrum import MeasuredSpectrum

FAINT = 1e-5
"""Of a sampled pulse's peak amplitude; whatever lies beyond is dropped."""
MOST_KNOTS = 192
"""Along an axis of a sampled pulse's table, unless the samples need more."""
LASER_DEPTH = 6.0
"""As background, a pulse is followed down to exp(−6²) in amplitude: 1e-11 photons of 1e20."""


_STEPS = 32
_MOST_FREQUENCIES = 8192  # a long pulse in a tight focus has a band of thousands of its own widths


def gaussian_reach(share: float) -> float:
    """In widths, where that share of a Gaussian's energy lies further out, on both sides."""
    return -statistics.NormalDist(0, 0.5).inv_cdf(min(share, 0.5) / 2)


class Support:
    """That of a pulse that is Gaussian in its transverse wave vector, and in frequency unless
    it has a measured `line`."""

    def __init__(self, footprint: Footprint, line: MeasuredSpectrum | None = None) -> None:
        self.footprint, self.line = footprint, line

    @property
    def has_wings(self) -> bool:
        """Whether its tails may fade more slowly than a Gaussian's."""
        return self.line is not None

    def rounded(self) -> Self:
        """With its footprint rounded to about 1% of its own scales, and constant to derivatives.

        Nodes made from it stand still under a small change of the pulse. So a derivative need not
        follow them, and is still exactly that of the sum over them.
        """
        held = copy.copy(self)
        vars(held).update(constant({k: v for k, v in vars(self).items() if k != "footprint"}))
        old = Footprint(**constant(vars(self.footprint)))
        sizes = xp.exp2(xp.round(_STEPS * xp.log2(xp.append(old.widths, old.spreads))) / _STEPS)
        scales = xp.stack(
            [sizes[3], sizes[4:].min() / old.wavenumber, 1 + 0 * sizes[0], sizes[:3].min()]
        )
        steps = (
            xp.exp2(xp.floor(xp.log2(scales) + 0.37 / _STEPS))[np.repeat(range(4), [1, 3, 3, 4])]
            / _STEPS
        )
        values = xp.hstack([old.wavenumber, *old.frame[:2], old.center, old.time])
        values = steps * xp.round(values / steps)
        along = values[1:4] / xp.sqrt(values[1:4] @ values[1:4])
        major = values[4:7] - along * (along @ values[4:7])
        major = major / xp.sqrt(major @ major)
        frame = xp.stack([along, major, xp.cross(along, major)])
        held.footprint = Footprint(
            old.amplitude,
            values[0],
            frame,
            values[7:10],
            values[10],
            sizes[:3],
            sizes[3:],
            old.speed,
        )
        return held

    def band(self, depth: float) -> tuple[Scalar, Scalar]:
        """The frequencies between which the spectrum is above exp(−depth²)."""
        k, half = self.footprint.wavenumber, depth * self.footprint.spreads[0]
        if self.line is None:
            return xp.maximum(k - half, 1e-3 * k), k + half
        frequency, moduli, _ = self.line.samples()
        lit, step = xp.abs(moduli) > xp.exp(-(depth**2)), 2 * (frequency[1] - frequency[0])
        low, high = xp.where(lit, frequency, np.inf).min(), xp.where(lit, frequency, 0).max()
        return xp.maximum(low - step, 1e-3 * k), high + step

    def _colour(self, frequency: np.ndarray) -> np.ndarray:
        if self.line is None:
            return np.exp(
                -(((frequency - self.footprint.wavenumber) / self.footprint.spreads[0]) ** 2)
            )
        return np.abs(np.interp(frequency, *self.line.samples()[:2], 0, 0))

    def _frequencies(self, depth: float, count: int, embedded: bool) -> tuple[Any, Any]:
        (low, high), (places, weights) = self.band(depth), even(count, embedded)
        return low + (high - low) * places, (high - low) * weights

    def _frequency_count(self, depth: float, lags: np.ndarray, needed: np.ndarray) -> float:
        """With which no periodic copy of the pulse comes within these times of its peak."""
        spare = 2 * (depth - needed) / self.footprint.spreads[0]
        return (
            np.ptp(self.band(depth)) * (lags + self.tails(depth)[0] - spare).max() / (2 * np.pi)
            + 0.5
        )

    def across(self, depth: float) -> Any:
        """The same for k along the two transverse axes."""
        return depth * self.footprint.spreads[1:]

    def _rays(self, frequency: Any, reach: Any, depth: float) -> tuple[Any, Any]:
        """The versines between which it is, at these frequencies and transverse reaches."""
        outer = versine_of((reach / frequency) ** 2)
        return 0 * outer, outer

    def nodes(self, depth: float, counts: Sequence[int], embedded: bool = False) -> Nodes:
        """Waves that cover the spectrum, counted over (frequency, along a ray, rays)."""
        frequency, step = self._frequencies(depth, counts[0], embedded)
        sideways, reach, turn = ellipse(xp.diag(self.across(depth)), even(counts[2], embedded)[0])
        limits = self._rays(frequency[:, None], reach[None], depth)
        cell = step[:, None] * turn[None]
        frame = xp.broadcast_to(self.footprint.frame, (counts[0], 3, 3))
        return fan(frequency, frame, sideways[None], cell, *limits, gauss(counts[1], embedded))

    def own_nodes(self, counts: Sequence[int]) -> Nodes:
        """For its energy, from its `own_counts`."""
        return self.nodes(3.5, (2 * counts[0], *counts[1:]))

    def magnitude(self, nodes: Nodes) -> np.ndarray:
        """Roughly |a(k)| against its peak, in NumPy. Needs known values."""
        offset, spreads = (
            nodes.offset_from(self.footprint.wavenumber * self.footprint.direction),
            self.footprint.spreads,
        )
        sideways = [dot(tuple(axis), offset) for axis in self.footprint.frame[1:]]
        gaps = (
            self._off_centre(nodes.frequency - self.footprint.wavenumber, offset, sideways),
            *sideways,
        )
        across = (gaps[1] / spreads[1]) ** 2 + (gaps[2] / spreads[2]) ** 2
        return self._colour(self.footprint.wavenumber + gaps[0]) * np.exp(-across)

    def _off_centre(self, detuning: Any, offset: Vector, sideways: Sequence[Any]) -> Any:
        return detuning

    def tails(self, depth: float) -> np.ndarray:
        """The half-widths in focus beyond which the field is under exp(−depth²) of its peak."""
        tails = depth * self.footprint.widths
        if self.line is not None:  # a faint pedestal adds its energy to a count, not its field
            added = self.footprint.widths[0] - self.line.length * self.line.stretch
            tails[0] = self.line.lasting(math.exp(-1.2 * depth**2) / 2) + depth * max(added, 0)
        return tails

    def holding(self, share: float) -> np.ndarray:
        """The half-widths in focus beyond which this share of the energy lies, along each axis."""
        reaches = gaussian_reach(share) * self.footprint.widths
        if self.line is not None:
            reaches[0] = max(reaches[0], self.line.lasting(share))
        return reaches

    def counts(self, depth: float, places: np.ndarray, needed: np.ndarray) -> np.ndarray:
        """The nodes that give the field to exp(−needed²) at places (z − t, x, y, z) in its frame.

        The constants are fitted to the quadrature errors of Gaussian beams.
        """
        footprint, across, tails = self.footprint, self.across(depth), self.tails(depth)
        structure = max((tails[1:] * across / (2 * depth) - depth).max(), 0)
        radius = np.hypot(*(places[:, 1:3] * across[None]).T) / 2 + 0.7 * depth * structure
        defocus = np.abs(places[:, 3]) * across.max() ** 2 / (2 * footprint.wavenumber)
        lags = np.abs(places[:, 0]) + defocus / (2 * footprint.wavenumber)
        return np.array(
            [
                self._frequency_count(depth, lags, needed),
                (np.hypot(0.55 * needed * depth + 1, 0.32 * defocus) + 0.5 * radius).max(),
                (needed * (1.9 * radius / depth + 1.8)).max(),
            ]
        )

    def own_counts(self) -> np.ndarray:
        """The nodes that resolve |a(k)|² down to `LASER_DEPTH`. Needs known values."""
        footprint, (low, high) = self.footprint, self.band(LASER_DEPTH)
        detail = self.tails(2.0) * np.append(footprint.spreads[0], self.across(2.0) / 2) / 4
        bandwidths = (high - low) / (2 * LASER_DEPTH * footprint.spreads[0])
        counts = np.array([23 * bandwidths, 23, 15]) * np.maximum(detail, 1) ** 0.5
        counts[0] = counts[0] if self.line is None else 1.5 * len(self.line.moduli)
        return np.minimum(counts, [_MOST_FREQUENCIES, 96, 64])


class ParaboloidSupport(Support):
    """That of a paraxial beam's Fourier transform."""

    def own_counts(self) -> np.ndarray:
        """A ring has two flanks, where a disc has one."""
        return super().own_counts() * np.array([1, 1.6, 1])

    def band(self, depth: float) -> tuple[Scalar, Scalar]:
        """Its waves lie about a paraboloid, so steep ones have a higher frequency."""
        k, spreads = self.footprint.wavenumber, self.footprint.spreads
        turns = np.linspace(0, np.pi / 2, 7)
        squared = (depth * np.sin(turns)) ** 2 * (spreads[1:] ** 16).sum() ** 0.125
        along = k + depth * np.cos(turns) * spreads[0] - squared / (2 * k)
        return super().band(depth)[0], xp.sqrt(along**2 + squared).max()

    def _rays(self, frequency: Any, reach: Any, depth: float) -> tuple[Any, Any]:
        """At one frequency, the paraboloid lights a ring."""
        k, half = self.footprint.wavenumber, depth * self.footprint.spreads[0]
        half = half + 2 / _STEPS * xp.maximum(frequency - k - half, 0)  # room for `rounded`

        def versine(gap: Any) -> Any:
            """Where k∥ − k + k⊥²/2k is that gap."""
            root = xp.sqrt(xp.maximum((frequency - k) * (frequency + k) - 2 * k * gap, 1e-30))
            return xp.clip((frequency - k + root) / frequency, 0, 2) + 0 * reach

        outer = xp.where(reach < frequency, super()._rays(frequency, reach, depth)[1], 2.0)
        return xp.where(frequency > k + half, versine(half), 0.0), xp.minimum(versine(-half), outer)

    def _off_centre(self, detuning: Any, offset: Vector, sideways: Sequence[Any]) -> Any:
        across = sideways[0] ** 2 + sideways[1] ** 2
        return dot(tuple(self.footprint.frame[0]), offset) + across / (
            2 * self.footprint.wavenumber
        )


class TableSupport(Support):
    """That of a spectrum (real, imaginary) given at knots in (|k| − carrier, kx, ky)."""

    def __init__(self, footprint: Footprint, table: Any, knots: Sequence[Any]) -> None:
        super().__init__(footprint)
        self.table, self.knots, self.power = table, knots, table[0] ** 2 + table[1] ** 2

    @property
    def has_wings(self) -> bool:
        return True

    def _lit(self, depth: float) -> Any:
        """The knots at which the spectrum is above exp(−depth²)."""
        return self.power > xp.maximum(xp.exp(-2 * depth**2), FAINT**2) * self.power.max()

    def band(self, depth: float) -> tuple[Scalar, Scalar]:
        k, knots = self.footprint.wavenumber, self.knots[0]
        lit, step = self._lit(depth).any(axis=(1, 2)), knots[1] - knots[0]
        low, high = xp.where(lit, knots, np.inf).min(), xp.where(lit, knots, -np.inf).max()
        return xp.maximum(k + low - step, 1e-3 * k), k + high + step

    def across(self, depth: float) -> Any:
        spreads, (_, x, y) = self.footprint.spreads[1:], self.knots
        x, y = xp.abs(x) + (x[1] - x[0]), xp.abs(y) + (y[1] - y[0])
        radii = (x[:, None] / spreads[0]) ** 2 + (y[None] / spreads[1]) ** 2
        return spreads * xp.sqrt((radii * self._lit(depth).any(axis=0)).max())

    def magnitude(self, nodes: Nodes) -> np.ndarray:
        sideways = [dot(tuple(axis), nodes.k) for axis in self.footprint.frame[1:]]
        places = (nodes.frequency - self.footprint.wavenumber, *sideways)
        nearest = tuple(
            np.clip(np.searchsorted(knots, place - (knots[1] - knots[0]) / 2), 0, len(knots) - 1)
            for knots, place in zip(self.knots, places, strict=True)
        )
        return np.sqrt(self.power[nearest])

    def counts(self, depth: float, places: np.ndarray, needed: np.ndarray) -> np.ndarray:
        """An aperture's edge may lie anywhere along a ray."""
        return super().counts(depth, places, needed) * np.array([1, 2, 1])

    def own_nodes(self, counts: Sequence[int]) -> Nodes:
        """The knots, whose sum is exact however sharp the spectrum's edges are (Parseval).

        Short axes are oversampled threefold, so every second knot does there.
        """
        footprint = self.footprint
        detuning, x, y = knots = [x[:: 2 if 8 < len(x) < MOST_KNOTS else 1] for x in self.knots]
        frequency = xp.maximum(
            footprint.wavenumber + detuning[:, None], 1e-3 * footprint.wavenumber
        )
        x, y = (each.reshape(1, -1) / frequency for each in xp.meshgrid(x, y, indexing="ij"))
        cos = xp.sqrt(xp.maximum(1 - x**2 - y**2, 1e-12))
        cell = math.prod((each[1] - each[0]) / (2 * math.pi) for each in knots)
        direction = xp.tensordot(footprint.frame.T, xp.stack([cos, x, y]), 1)
        return Nodes(frequency, tuple(direction), cell * (x**2 + y**2 < 1) / cos)

    def own_counts(self) -> np.ndarray:
        return np.array([len(each) for each in self.knots])

    @functools.cached_property
    def _profiles(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Along each axis: distances from the centroid, and the peak field and energy at each."""
        field, profiles = np.abs(np.fft.fftn(self.table[0] + 1j * self.table[1])), []
        for axis, count in enumerate(field.shape):  # the table holds a spline's coefficients
            blur = (2 + np.cos(2 * np.pi * np.fft.fftfreq(count))) / 3
            field *= np.expand_dims(blur, tuple({0, 1, 2} - {axis}))
        for axis, knots in enumerate(self.knots):
            others = tuple({0, 1, 2} - {axis})
            places = np.abs(2 * np.pi * np.fft.fftfreq(len(knots), knots[1] - knots[0]))
            peaks, energies = field.max(others), (field**2).sum(others)
            profiles.append(
                (places + places[1] / 2, peaks / peaks.max(), energies / energies.sum())
            )
        return profiles

    def tails(self, depth: float) -> np.ndarray:
        """Rings, wings and pre-pulses count, however far out."""
        level = max(math.exp(-(depth**2)), 10 * FAINT)
        tails = [places[peaks >= level].max() for places, peaks, _ in self._profiles]
        return np.maximum(tails, min(depth, 1.0) * self.footprint.widths)

    def holding(self, share: float) -> np.ndarray:
        reaches = []
        for places, _, energies in self._profiles:
            inward = np.argsort(-places)
            beyond = np.log(np.cumsum(energies[inward]) + 1e-300)
            step = 2 * places.min()
            reaches.append(
                np.interp(math.log(max(share, FAINT**1.5)), beyond, places[inward]) - step
            )
        return np.array(reaches)

    def beyond(self, reaches: np.ndarray) -> float:
        """About the share of the energy that lies further out than these half-widths."""
        layout = zip(self._profiles, reaches, strict=True)
        inside = [
            energies[places - 2 * places.min() <= x].sum() for (places, _, energies), x in layout
        ]
        return float(1 - np.prod(inside))
