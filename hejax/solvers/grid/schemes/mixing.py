"""How much a grid and a step falsify the photon count, by sampling the source's mixing products.

The source holds the sums ±(k₁, ω₁) ± (k₂, ω₂) ± … of waves from the pulses. A sum radiates if it
lies on the light cone. A grid folds its k, and evenly spaced samples fold its ω, so that some land
on the cone falsely and others leave it.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from hejax.physics.pulses import Footprint

_SAMPLES = 2**15
_INFLATION = 1.4  # draws come from wider spectra and are weighted back, to reach the tails
_CANCELLATION = 10  # products of five or more waves cancel to about a tenth of their sizes' sum
# The rest are empirical. experiments/automatic_grids.py tests the grids that follow from them.
_LINEWIDTH = 0.3  # of the narrowest pulse's bandwidth: how near the light cone a product radiates
_BOUND_SHARE = 1e-3  # of the bound fields: the least amplitude that errors are measured against
_LEAST_SAMPLED = 1e-5  # the weight of an order of mixing, below which none of it is sampled
_LEAST_HELD = 1e-3  # and below which `reach` leaves it out


class Mixing:
    """A weighted random sample of the mixing products. Its seed is fixed.

    Args:
        footprints: Those of the pulses, from whose spectra the waves are drawn.
        orders: For each number of waves in a product (its legs), the relative strength.
        ndim: The number of the grid's axes.
        duration: That of the run in µm, which limits how sharply a frequency is defined.
        carried: The index of a pulse that is held as an envelope. Each product then has one wave of
            that pulse, and the grid's wave vectors are centred on its carrier.
    """

    def __init__(
        self,
        footprints: Sequence[Footprint],
        orders: dict[int, float],
        ndim: int,
        duration: float,
        carried: int | None = None,
    ) -> None:
        self.footprints, self.ndim, self.carried = footprints, ndim, carried
        carriers = np.array(
            [footprint.wavenumber * footprint.direction for footprint in footprints]
        )
        self.carriers = carriers
        self.centre = np.zeros(3) if carried is None else carriers[carried]
        bandwidths = [footprint.spreads[0] for footprint in footprints if footprint.spreads[0]]
        self.linewidth = max(_LINEWIDTH * min(bandwidths, default=0), 1 / max(duration, 1e-300))
        self.order = max([3, *(order for order, weight in orders.items() if weight > _LEAST_HELD)])

        rng = np.random.default_rng(0)
        alone = carried is not None and len(footprints) == 1
        draws = [
            self._draw(rng, n, w) for n, w in orders.items() if w > _LEAST_SAMPLED and not alone
        ]
        self.true = 0.0
        if not draws:
            return
        wavevector, frequency, coupling = map(np.concatenate, zip(*draws, strict=True))
        matters = coupling[:, 0] > 1e-9 * coupling[:, 0].max()
        self.wavevector, self.frequency = wavevector[matters], frequency[matters]
        self.coupling = coupling[matters]
        strength, mismatch = self._emission(self.wavevector)
        self.resonant = strength * self._line(mismatch)
        # Where nothing radiates in truth, measure against a small part of the bound fields.
        self.true = max(self.resonant.sum(), _BOUND_SHARE * strength.sum())
        if max(orders, key=orders.__getitem__) > 3:
            self.true /= _CANCELLATION

    def _draw(self, rng: np.random.Generator, legs: int, weight: float) -> tuple[np.ndarray, ...]:
        """Products of `legs` waves: Σk, Σω, and the weighted vertex as a four-vector."""
        footprints, shape = self.footprints, (legs, _SAMPLES)
        pulse = rng.choice([i for i in range(len(footprints)) if i != self.carried], shape)
        sign = rng.choice([-1.0, 1.0], shape)
        if self.carried is not None:
            pulse[0], sign[0] = self.carried, 1.0
        normal = rng.standard_normal((*shape, 3))
        likelihood = np.exp((1 - _INFLATION**2) / 2 * (normal**2).sum(axis=(0, 2)))
        weights = weight * likelihood * _INFLATION ** (3 * legs)
        strongest = max(footprint.amplitude for footprint in footprints) or 1.0
        wavevector, frequency, direction = np.empty((*shape, 3)), np.empty(shape), normal.copy()
        for index, footprint in enumerate(footprints):
            chosen = pulse == index
            weights *= (2 * footprint.amplitude / strongest) ** chosen.sum(axis=0)
            offset = normal[chosen] * (footprint.spreads * _INFLATION / 2**0.5)
            sideways = offset[:, 1:] @ footprint.frame[1:] / (footprint.wavenumber or 1.0)
            heading = footprint.direction + sideways * (np.arange(3) < self.ndim)
            direction[chosen] = heading = heading / np.linalg.norm(heading, axis=1, keepdims=True)
            frequency[chosen] = footprint.wavenumber + offset[:, 0]
            wavevector[chosen] = frequency[chosen][:, None] * heading

        def opening(a: int, b: int) -> np.ndarray:
            return np.maximum(1 - (direction[a] * direction[b]).sum(axis=1), 0) / 2

        # Parallel waves do not interact: each pair of legs carries the angle between them.
        for leg in range(3, legs, 2):
            weights *= opening(leg, leg + 1)
        coupling = np.zeros((_SAMPLES, 4))
        for a, b, c in [(0, 1, 2), (1, 2, 0), (2, 0, 1)]:
            coupling += (weights * opening(a, b))[:, None] * np.insert(direction[c], 0, 1, axis=1)
        return (sign[..., None] * wavevector).sum(0), (sign * frequency).sum(0), coupling

    def _emission(self, wavevector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The photon amplitude of each product if it radiates along a wave vector, and ω − |k|."""
        length = np.sqrt(np.einsum("ni,ni->n", wavevector, wavevector)) + 1e-300
        vertex = (
            self.coupling[:, 0] - np.einsum("ni,ni->n", self.coupling[:, 1:], wavevector) / length
        )
        return np.abs(vertex) * np.sqrt(length), self.frequency - length

    def _line(self, mismatch: np.ndarray) -> np.ndarray:
        """The line shape: how strongly a product radiates at a distance ω − |k| from the cone."""
        return np.maximum(1 - (mismatch / (2 * self.linewidth)) ** 2, 0) ** 2

    def _true_signal_at(self, wavevector: np.ndarray) -> np.ndarray:
        """Roughly the true signal against its peak: it surrounds each pulse's carrier."""
        widest = np.max([footprint.spread_along_axes() for footprint in self.footprints], axis=0)
        gaps = (wavevector[:, None] - self.carriers) / (3**0.5 * widest + self.linewidth)
        return np.exp(-(gaps**2).sum(axis=2).min(axis=1))

    def errors(
        self, spacing: Sequence[float], steps: Sequence[float | None]
    ) -> Float[np.ndarray, " n"]:
        """Estimates of the relative error of the photon count, one for each step in time.

        A step of None gives the error of the grid's `spacing` alone.
        """
        if not self.true:
            return np.zeros(len(steps))
        period = np.array([2 * np.pi / step for step in spacing] + [1e300] * (3 - self.ndim))
        zone = np.round((self.wavevector - self.centre) / period)
        moved = zone.any(axis=1)
        folded = self.wavevector - zone * period
        strength, mismatch = self._emission(folded)
        lost = self.resonant[moved].sum() / self.true
        errors = []
        for step in steps:
            turns = 0.0 if step is None else np.round(mismatch * step / (2 * np.pi))
            residue = mismatch if step is None else mismatch - turns * (2 * np.pi / step)
            false = np.flatnonzero((moved | (turns != 0)) & (np.abs(residue) < 2 * self.linewidth))
            amplitude = strength[false] * self._line(residue[false]) / self.true
            # False photons count quadratically on their own, and linearly on top of true ones.
            interference = 2 * amplitude @ self._true_signal_at(folded[false])
            errors.append(amplitude.sum() ** 2 + interference + lost**2)
        return np.array(errors)

    def error(self, spacing: Sequence[float], step: float | None = None) -> float:
        return float(self.errors(spacing, [step])[0])

    def reach(self) -> Float[np.ndarray, "3"]:
        """A bound on each component of the products' wave vectors, from the centre."""
        reaches = [footprint.reach(3.0) for footprint in self.footprints]
        if self.carried is not None:
            reaches[self.carried] -= np.abs(self.centre)
        return self.order * np.max(reaches, axis=0)
