"""The Gaussian that approximates a pulse, for checks and for choosing grids and nodes."""

import dataclasses
import math
from typing import Any

import numpy as np
from jaxtyping import Float

from hejax.numerics.tracing import constant, xp
from hejax.numerics.types import Scalar
from hejax.physics import formatting as words
from hejax.physics import units

Times = float | Float[np.ndarray, " times"]

ROUNDING = 32
"""`Footprint.rounded` rounds each value to one part in so many of its natural scale."""
OFF_TIES = 0.37
"""An arbitrary offset. With it, round numbers do not fall where rounding jumps."""


def gaussian_energy(amplitude: Any, widths: Any) -> Scalar:
    """The energy in J of a pulse with this peak field, and with three widths along a last axis."""
    volume = (math.pi / 2) ** 1.5 * xp.prod(xp.asarray(widths), axis=-1)
    return units.energy_density / 2 * amplitude**2 * volume


def frame_of(direction: Any, polarization: Any) -> Float[np.ndarray, "3 3"]:
    """Unit rows: the direction, what the polarisation has across it, and their cross product."""
    direction, polarization = xp.asarray(direction), xp.asarray(polarization)
    along = direction / xp.linalg.norm(direction)
    major = polarization - along * (along @ polarization)
    major = major / xp.linalg.norm(major)
    return xp.stack([along, major, xp.cross(along, major)])


@dataclasses.dataclass(frozen=True)
class Footprint:
    """A pulse's *footprint*: the Gaussian that approximates it, in space and in wave vector.

    The field is about amplitude·exp(−Σ(sᵢ/widthᵢ)²), where sᵢ are the distances from the peak along
    the rows of `frame`. Footprints serve to check a set-up, and to choose grids and nodes. No field
    is computed from them.

    Attributes:
        amplitude: The peak field in E_cr.
        wavenumber: That of the carrier, in rad/µm.
        frame: As rows: the direction, the polarisation and their cross product.
        center: Where the peak is at `time`, in µm.
        time: When the pulse is in focus, in µm.
        widths: The 1/e half-widths of the field at that time, in µm. They are infinite where the
            pulse does not end.
        spreads: The 1/e half-widths of the spectrum about the carrier, in rad/µm. For a Gaussian
            with no chirp they are 2/widths.
        speed: 1 for light that travels, and 0 for light that converges from all sides. The first
            width is then in time, and the second also holds along the first row.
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

    def rounded(self) -> "Footprint":
        """With all but the amplitude rounded to about 1%, and constant to derivatives.

        Nodes that are made from it do not move under a small change of the pulse. So a derivative
        need not follow them, and is still exactly that of the sum over them.
        """
        old = Footprint(**constant(vars(self)))
        sizes = xp.exp2(xp.round(ROUNDING * xp.log2(xp.append(old.widths, old.spreads))) / ROUNDING)
        widths, spreads = sizes[:3], sizes[3:]
        # The natural scales of the wavenumber, of the two directions, and of the place and time.
        scales = xp.stack([spreads[0], spreads[1:].min() / old.wavenumber, 1.0, widths.min()])
        steps = xp.exp2(xp.floor(xp.log2(scales) + OFF_TIES / ROUNDING)) / ROUNDING
        steps = steps[np.repeat(range(4), [1, 3, 3, 4])]
        values = xp.hstack([old.wavenumber, *old.frame[:2], old.center, old.time])
        values = steps * xp.round(values / steps)
        frame, center, time = frame_of(values[1:4], values[4:7]), values[7:10], values[10]
        return Footprint(old.amplitude, values[0], frame, center, time, widths, spreads, old.speed)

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
