"""Gaussian pulses with flat fronts."""

from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from hejax.errors import Diagnostic, Kind
from hejax.numerics.arguments import argument, as_vector
from hejax.numerics.grid import Grid
from hejax.numerics.sharding import Domain
from hejax.numerics.tracing import xp
from hejax.numerics.types import Scalar, Triple
from hejax.numerics.xla import phasor

from .base import AbstractProfile, AbstractTimed, cut_problem
from .footprint import Footprint


class GaussianPulse(AbstractProfile, AbstractTimed):
    """A pulse with flat fronts, mostly for 1D. All arguments are keywords.

    E = amplitude·ε·exp(−s²/width²)·cos(ks − phase), with s = k̂·(x − center) − t.

    Args:
        amplitude: The peak field in E_cr.
        wavelength: The wavelength in µm. `inf` gives a unipolar pulse.
        width: The distance from the peak to 1/e of the field, in µm.
        duration: In place of `width`: the FWHM of the intensity, in µm.
        center: The place of the peak at t = 0, in µm.
        direction: The way it travels, as a vector of any length. Components left out are zero.
        polarization: The direction of the electric field, across `direction`.
        ellipticity: The minor axis over the major: 0 (the default) is linear, and ±1 circular.
        phase: The carrier's phase, in radians. By default, 0.

    Example:
        ```python
        pulse = hx.GaussianPulse(
            amplitude=1e-4, wavelength=0.8, width=3, center=-9, direction=1, polarization=(0, 1)
        )
        ```
    """

    center: Triple = argument("center", as_vector, kw_only=True)

    def _period(self, grid: Grid) -> tuple[Any, Any]:
        """The distance along k̂ at which the box repeats, and whether there is one.

        Crossing the box along axis i adds k̂ᵢ·sizeᵢ to s. The period is the largest common divisor.
        """
        shifts = xp.abs(self.frame[0, : grid.ndim]) * xp.array(grid.size)
        candidates = shifts.max() / xp.arange(1, 13)
        counts = shifts[None] / candidates[:, None]
        fits = (xp.abs(counts - xp.round(counts)) < 1e-3).all(axis=1)
        return candidates[xp.argmax(fits)], fits.any()

    def profile(self, domain: Domain, time: Scalar, carrier: Scalar) -> Complex[Array, "*shape"]:
        layout = zip(domain.positions(), self.center, self.frame[0], strict=True)
        s = sum(along * (x - center) for x, center, along in layout) - time
        period, _ = self._period(domain.grid)
        nearest = s - period * jnp.round(s / period)
        images = jnp.stack([nearest + image * period for image in (-1, 0, 1)])
        return (jnp.exp(-((images / self.length) ** 2)) * phasor(carrier * images)).sum(axis=0)

    def moved(self, shift: Triple, delay: Scalar) -> Self:
        center = self.center + shift - delay * self.frame[0]
        return eqx.tree_at(lambda pulse: pulse.center, self, center)

    def footprint(self) -> Footprint:
        return self._gaussian(self.amplitude, self.center, 0.0, [self.length, np.inf, np.inf])

    def box_problem(self, grid: Grid, time: float) -> Diagnostic | None:
        period, periodic = self._period(grid)
        if periodic:
            return cut_problem(np.array([self.length]), np.array([period]))
        return Diagnostic(
            Kind.NOT_PERIODIC,
            "",
            "the pulse is cut by the box: its flat fronts do not join up at the edges",
            "Use a direction (m/size_x, n/size_y, …) with small whole m and n, or a GaussianBeam.",
        )
