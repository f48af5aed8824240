"""The Gaussian that approximates a pulse, for checks and for choosing grids and nodes."""

import dataclasses
import math

import numpy as np
from jaxtyping import Float

from hejax.physics import formatting as words
from hejax.physics import units

Times = float | Float[np.ndarray, " times"]


@dataclasses.dataclass(frozen=True)
class Footprint:
    """The field is about amplitude·exp(−Σ(sᵢ/widthᵢ)²) along the rows of `frame`.

    The rows are the direction, the polarisation and their cross product. `widths` hold at `time`,
    when the peak is at `center`, and are infinite where the pulse does not end. `spreads` are the
    same 1/e half-widths for the spectrum, about the carrier.

    With a `speed` of 0 the light stands: the first width is then in time, and the second also
    holds along the first row.
    """

    amplitude: float
    wavenumber: float
    frame: Float[np.ndarray, "3 3"]
    center: Float[np.ndarray, "3"]
    time: float
    widths: Float[np.ndarray, "3"]
    spreads: Float[np.ndarray, "3"]
    speed: float = 1.0

    @property
    def direction(self) -> Float[np.ndarray, "3"]:
        return self.frame[0]

    def describe(self, peak: float | None = None) -> str:
        """With the pulse's true `peak` field, where it is not that of its footprint."""
        peak = peak or self.amplitude
        heading = ", ".join(f"{round(x, 3) + 0:g}" for x in self.direction)
        colour = f", {words.colour(self.wavenumber)}" if self.wavenumber else ""
        way = "along" if self.speed else "about the axis"
        intensity = f"about {units.intensity_from_amplitude(peak):.2g} W/cm²"
        return f"{peak:.3g} E_cr ({intensity}) {way} ({heading}){colour}"

    def moved(self, shift: Float[np.ndarray, "3"], delay: float = 0.0) -> "Footprint":
        return dataclasses.replace(self, center=self.center + shift, time=self.time + delay)

    def center_at(self, time: Times) -> Float[np.ndarray, "*times 3"]:
        return self.center + np.multiply.outer(time - self.time, self.direction)

    def widths_at(self, time: Times) -> Float[np.ndarray, "*times 3"]:
        """The widths once diffraction has acted."""
        divergence = self.spreads * [0, 1, 1] / (self.wavenumber or math.inf)
        return np.hypot(self.widths, np.multiply.outer(time - self.time, divergence))

    def dilution(self, time: Times, ndim: int) -> Float[np.ndarray, "*times"]:
        """The peak field over the peak field in focus."""
        finite = np.isfinite(self.widths)
        shrink = np.prod(self.widths[finite] / self.widths_at(time)[..., finite], axis=-1)
        return shrink ** ((ndim - 1) / 4)

    def curvature(self, time: Times, ndim: int) -> Float[np.ndarray, "*times ndim ndim"]:
        """The matrix C in exp(−xᵀCx) on the grid's axes."""
        scaled = self.frame[:, :ndim] / self.widths_at(time)[..., None]
        return scaled.mT @ scaled

    def extents(self, time: Times, ndim: int) -> Float[np.ndarray, "*times ndim"]:
        """The 1/e half-width of a localised pulse's shadow on each axis."""
        return np.sqrt(np.linalg.diagonal(np.linalg.inv(self.curvature(time, ndim))))

    def spread_along_axes(self) -> Float[np.ndarray, "3"]:
        """The 1/e half-width of the spectrum's shadow on x, y and z."""
        return np.linalg.norm(self.frame * self.spreads[:, None], axis=0)

    def reach(self, depth: float) -> Float[np.ndarray, "3"]:
        """The largest |kx|, |ky| and |kz| at which the spectrum is above exp(−depth²)."""
        return np.abs(self.wavenumber * self.direction) + depth * self.spread_along_axes()
