"""A pulse's *support*: the region of wave vectors that its spectrum fills, and a quadrature over
it.

A *depth* d says how far a pulse is followed: down to exp(−d²) of its peak amplitude, which for a
Gaussian is d widths from the peak.

Nodes are counted along three axes: the frequency, the angle from the pulse's axis, and the azimuth
about it. An `embedded` rule has its nodes between those of the plain one, so that the difference of
their sums estimates the error.
"""

import copy
import functools
import math
import statistics
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from hejax.numerics.quadrature import even, gauss
from hejax.numerics.tracing import constant, xp
from hejax.numerics.types import Scalar
from hejax.physics.waves import Nodes, ellipse, polar_nodes, versine_of

from .footprint import ROUNDING, Footprint
from .measured_spectrum import MeasuredSpectrum, reach_holding

FAINT = 1e-5
"""Of a sampled pulse's peak amplitude; whatever lies beyond is dropped."""
MOST_KNOTS = 192
"""Along an axis of a sampled pulse's table, unless the samples need more."""
LASER_DEPTH = 6.0
"""As background, a pulse is followed down to exp(−6²) in amplitude: 1e-11 photons of 1e20."""
ENERGY_DEPTH = 3.5
"""For its energy, a pulse is followed down to exp(−3.5²) in amplitude, which is 2e-11 in power."""

SHELL = 0.9
"""A dipole's inward and outward shells part as exp(−0.9·r²/width²), at r from its focus."""

# A faint pedestal adds its energy to a count, and not its field. So a measured spectrum is followed
# in time until exp(−1.2·depth²) of its energy is left. The factor is empirical.
_PEDESTAL_FOLDS = 1.2
_NOISE_MARGIN = 10  # a table's tails end this many times above `FAINT`, where it was cut off
_MOST_FREQUENCIES = 8192  # a long pulse in a tight focus has a band of thousands of its own widths


def gaussian_reach(share: float) -> float:
    """In widths, where that share of a Gaussian's energy lies further out, on both sides."""
    return -statistics.NormalDist(0, 0.5).inv_cdf(min(share, 0.5) / 2)


def bessel_orders(phase: Any, depth: Any) -> Any:
    """The order beyond which Jₙ(phase) is negligible at a depth. So many harmonics make up a wave
    whose phase swings by that much. The form is that of Airy's limit, and the factor is fitted."""
    return phase + 0.8 * depth ** (4 / 3) * phase ** (1 / 3)


class Support:
    """The support of a pulse whose spectrum is a Gaussian in the transverse wave vector. In
    frequency it is a Gaussian too, unless it is `measured`.

    A subclass describes another shape. `band`, `across` and `nodes` must accept traced values. The
    other methods choose sizes, and get known values only.
    """

    def __init__(self, footprint: Footprint, measured: MeasuredSpectrum | None = None) -> None:
        self.footprint, self.measured = footprint, measured

    @property
    def has_wings(self) -> bool:
        """Whether its tails may fade more slowly than a Gaussian's."""
        return self.measured is not None

    def rounded(self) -> Self:
        """With its footprint `rounded`, and constant to derivatives."""
        held = copy.copy(self)
        vars(held).update(constant({k: v for k, v in vars(self).items() if k != "footprint"}))
        held.footprint = self.footprint.rounded()
        return held

    def band(self, depth: float) -> tuple[Scalar, Scalar]:
        """The frequencies between which the spectrum is above exp(−depth²)."""
        k, half = self.footprint.wavenumber, depth * self.footprint.spreads[0]
        if self.measured is None:
            return xp.maximum(k - half, 1e-3 * k), k + half
        frequency, moduli, _ = self.measured.samples()
        lit, step = xp.abs(moduli) > xp.exp(-(depth**2)), 2 * (frequency[1] - frequency[0])
        low, high = xp.where(lit, frequency, np.inf).min(), xp.where(lit, frequency, 0).max()
        return xp.maximum(low - step, 1e-3 * k), high + step

    def _frequencies(self, depth: float, count: int, embedded: bool) -> tuple[Any, Any]:
        """Evenly spaced frequencies over the `band`, and their weights."""
        (low, high), (places, weights) = self.band(depth), even(count, embedded)
        return low + (high - low) * places, (high - low) * weights

    def _frequency_count(self, depth: float, lags: np.ndarray, needed: np.ndarray) -> float:
        """A sum over even frequencies repeats in time. With this many, no copy of the pulse is
        above exp(−needed²) at these `lags` from its peak."""
        spare = 2 * (depth - needed) / self.footprint.spreads[0]
        return (
            np.ptp(self.band(depth)) * (lags + self.tails(depth)[0] - spare).max() / (2 * np.pi)
            + 0.5
        )

    def across(self, depth: float) -> Any:
        """Along the two transverse axes: the k beyond which the spectrum is under exp(−depth²)."""
        return depth * self.footprint.spreads[1:]

    def _rays(self, frequency: Any, reach: Any, depth: float) -> tuple[Any, Any]:
        """The versines 1 − cos θ between which there is light, at these frequencies. `reach` is the
        largest transverse k at each azimuth."""
        outer = versine_of((reach / frequency) ** 2)
        return 0 * outer, outer

    def nodes(self, depth: float, counts: Sequence[int], embedded: bool = False) -> Nodes:
        """Plane waves that cover the spectrum. `counts` are their numbers along the three axes."""
        frequency, step = self._frequencies(depth, counts[0], embedded)
        sideways, reach, turn = ellipse(xp.diag(self.across(depth)), even(counts[2], embedded)[0])
        limits = self._rays(frequency[:, None], reach[None], depth)
        cell = step[:, None] * turn[None]
        frame = xp.broadcast_to(self.footprint.frame, (counts[0], 3, 3))
        return polar_nodes(
            frequency, frame, sideways[None], cell, *limits, gauss(counts[1], embedded)
        )

    def _cone(
        self, depth: float, counts: Sequence[int], embedded: bool, frame: Any, versines: Any
    ) -> Nodes:
        """`nodes` between two cones about the frame's first row, the same at every frequency."""
        frequency, step = self._frequencies(depth, counts[0], embedded)
        turns = 2 * np.pi * even(counts[2], embedded)[0]
        cell = step[:, None] * np.full((1, counts[2]), 2 * np.pi / counts[2])
        inner, outer = (each + 0 * cell for each in versines)
        sideways = np.stack([np.cos(turns), np.sin(turns)], axis=-1)[None]
        frame = xp.broadcast_to(frame, (counts[0], 3, 3))
        return polar_nodes(
            frequency, frame, sideways, cell, inner, outer, gauss(counts[1], embedded)
        )

    def own_nodes(self, counts: Sequence[int]) -> Nodes:
        """The plane waves whose sum gives the pulse's own energy, from its `own_counts`."""
        return self.nodes(ENERGY_DEPTH, (2 * counts[0], *counts[1:]))

    def tails(self, depth: float) -> np.ndarray:
        """The half-widths in focus beyond which the field is under exp(−depth²) of its peak."""
        tails = depth * self.footprint.widths
        if self.measured is not None:
            added = self.footprint.widths[0] - self.measured.length * self.measured.stretch
            tails[0] = self.measured.lasting(
                math.exp(-_PEDESTAL_FOLDS * depth**2) / 2
            ) + depth * max(added, 0)
        return tails

    def holding(self, share: float) -> np.ndarray:
        """The half-widths in focus beyond which this share of the energy lies, along each axis."""
        reaches = gaussian_reach(share) * self.footprint.widths
        if self.measured is not None:
            reaches[0] = max(reaches[0], self.measured.lasting(share))
        return reaches

    def counts(self, depth: float, places: np.ndarray, needed: np.ndarray) -> np.ndarray:
        """The numbers of `nodes` that give the field to exp(−needed²) of its peak at some places.

        Each row of `places` is a distance from the peak: in time, along the two transverse axes,
        and along the beam from the focus. The further out, the more the waves' phases differ, and
        the more nodes their sum takes. The constants are fitted to the quadrature errors of
        Gaussian beams.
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
        """The numbers of nodes that resolve |a(k)|² down to `LASER_DEPTH`. The constants are
        empirical."""
        footprint, (low, high) = self.footprint, self.band(LASER_DEPTH)
        detail = self.tails(2.0) * np.append(footprint.spreads[0], self.across(2.0) / 2) / 4
        bandwidths = (high - low) / (2 * LASER_DEPTH * footprint.spreads[0])
        counts = np.array([23 * bandwidths, 23, 15]) * np.maximum(detail, 1) ** 0.5
        counts[0] = counts[0] if self.measured is None else 1.5 * len(self.measured.moduli)
        return np.minimum(counts, [_MOST_FREQUENCIES, 96, 64])


class ParaboloidSupport(Support):
    """The support of a paraxial beam's Fourier transform, whose waves lie about the paraboloid k∥ =
    k − k⊥²/2k."""

    def own_counts(self) -> np.ndarray:
        """At one frequency the light is a ring, which has two flanks to resolve. A disc has one."""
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
        half = half + 2 / ROUNDING * xp.maximum(frequency - k - half, 0)  # room for `rounded`

        def versine(gap: Any) -> Any:
            """Where k∥ − k + k⊥²/2k is that gap."""
            root = xp.sqrt(xp.maximum((frequency - k) * (frequency + k) - 2 * k * gap, 1e-30))
            return xp.clip((frequency - k + root) / frequency, 0, 2) + 0 * reach

        outer = xp.where(reach < frequency, super()._rays(frequency, reach, depth)[1], 2.0)
        return xp.where(frequency > k + half, versine(half), 0.0), xp.minimum(versine(-half), outer)


class TableSupport(Support):
    """The support of a spectrum that is a spline. The `table` holds its coefficients (real,
    imaginary) at `knots` in the frequency less the carrier's, kx and ky."""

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
        level = max(math.exp(-(depth**2)), _NOISE_MARGIN * FAINT)
        tails = [places[peaks >= level].max() for places, peaks, _ in self._profiles]
        return np.maximum(tails, min(depth, 1.0) * self.footprint.widths)

    def holding(self, share: float) -> np.ndarray:
        share = max(share, FAINT**1.5)
        return np.array(
            [reach_holding(x, energies, share) - 2 * x.min() for x, _, energies in self._profiles]
        )

    def beyond(self, reaches: np.ndarray) -> float:
        """About the share of the energy that lies further out than these half-widths."""
        layout = zip(self._profiles, reaches, strict=True)
        inside = [
            energies[places - 2 * places.min() <= x].sum() for (places, _, energies), x in layout
        ]
        return float(1 - np.prod(inside))
