"""Plane waves and uniform crossed fields."""

from typing import Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Complex

from hejax.errors import Diagnostic, Kind
from hejax.numerics.grid import Grid
from hejax.numerics.sharding import Domain
from hejax.numerics.types import AXES, Scalar, Triple
from hejax.numerics.vectors import dot
from hejax.numerics.xla import phasor

from .base import AbstractProfile
from .footprint import Footprint


class PlaneWave(AbstractProfile):
    """E = amplitude·ε·cos(k(k̂·x − t) − phase). All arguments are keywords.

    Args:
        amplitude: The peak field in E_cr.
        wavelength: The wavelength in µm. `inf` gives a uniform crossed field.
        direction: The way it travels, as a vector of any length. Components left out are zero.
        polarization: The direction of the electric field, across `direction`.
        ellipticity: The minor axis over the major: 0 (the default) is linear, and ±1 circular.
        phase: The carrier's phase, in radians. By default, 0.

    Example:
        ```python
        wave = hx.PlaneWave(amplitude=1e-4, wavelength=0.8, direction=1, polarization=(0, 1))
        ```
    """

    def profile(self, domain: Domain, time: Scalar, carrier: Scalar) -> Complex[Array, "*shape"]:
        return phasor(carrier * (dot(tuple(self.frame[0]), domain.positions()) - time))

    def moved(self, shift: Triple, delay: Scalar) -> Self:
        phase = self.phase + self.wavevector @ shift - self.wavenumber * delay
        return eqx.tree_at(lambda pulse: pulse.phase, self, phase)

    def footprint(self) -> Footprint:
        return self._gaussian(self.amplitude, np.zeros(3), 0.0, [np.inf] * 3)

    def box_problem(self, grid: Grid, time: float) -> Diagnostic | None:
        periods = np.abs(self.wavevector[: grid.ndim]) * np.array(grid.size) / (2 * np.pi)
        for name, count, length in zip(AXES, periods, grid.size, strict=False):
            if abs(count - round(count)) > 1e-6:
                fitting = length * max(round(count), 1) / count
                cause = (
                    f"the plane wave does not fit the period: {count:.7g} waves span the box along "
                    f"{name}, so it jumps at the edge"
                )
                advice = f"A size of {fitting:.9g} µm would fit."
                return Diagnostic(Kind.NOT_PERIODIC, "", cause, advice)
        return None
