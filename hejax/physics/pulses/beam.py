"""Paraxial Gaussian beams."""

import itertools
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from hejax.errors import silenced
from hejax.numerics.arguments import argument, as_scalar, as_vector, require_positive
from hejax.numerics.sharding import Domain
from hejax.numerics.types import Scalar, Triple, Vector
from hejax.numerics.vectors import dot
from hejax.numerics.xla import phasor

from .base import AbstractProfile, AbstractTimed, require_carrier
from .focused import FocusedPulse
from .footprint import Footprint


class GaussianBeam(AbstractProfile, AbstractTimed):
    """A paraxial pulse with a Gaussian focus, for a grid. All arguments are keywords.

    It solves Maxwell's equations to lowest order in wavelength/waist only; `FocusedPulse` is exact.

    Args:
        amplitude: The peak field in E_cr.
        wavelength: The wavelength in µm.
        width: The distance from the peak to 1/e of the field, in µm.
        duration: In place of `width`: the FWHM of the intensity, in µm.
        waist: The radius in µm at which the field in focus falls to 1/e.
        focus: The place of the focus in µm.
        delay: The time in µm at which the peak passes the focus. By default, 0.
        direction: The way it travels, as a vector of any length. Components left out are zero.
        polarization: The direction of the electric field, across `direction`.
        ellipticity: The minor axis over the major: 0 (the default) is linear, and ±1 circular.
        phase: The carrier's phase, in radians. By default, 0.

    Example:
        ```python
        beam = hx.GaussianBeam(
            amplitude=0.05, wavelength=1, width=2, waist=2, focus=(8, 8), delay=4,
            direction=(1, 0), polarization=(0, 0, 1),
        )
        ```
    """

    focus: Triple = argument("focus", as_vector, kw_only=True)
    waist: Scalar = argument("waist", as_scalar, kw_only=True)
    delay: Scalar = argument("delay", as_scalar, kw_only=True, default=0.0)

    def _single(self, offset: Vector, time: Scalar, carrier: Scalar, ndim: int) -> Array:
        """The beam without its images, at an offset from the focus."""
        z = dot(tuple(self.frame[0]), offset)
        r_squared = (dot(offset, offset) - z**2) / self.waist**2
        zeta = z / (self.wavenumber * self.waist**2 / 2)
        spread = 1 + zeta**2
        envelope = jnp.exp(-r_squared / spread - ((z + self.delay - time) / self.length) ** 2)
        phase = carrier * (z - time) + r_squared * zeta / spread
        # (1 + iζ)^((1 − d)/2) is the amplitude's decay and the Gouy phase at once.
        if ndim == 3:
            gouy = jax.lax.complex(1 / spread, -zeta / spread)
        elif ndim == 2:
            real = jnp.sqrt((jnp.sqrt(spread) + 1) / 2)
            gouy = jax.lax.complex(real, -zeta / (2 * real)) * jax.lax.rsqrt(spread)
        else:
            gouy = jnp.ones(())
        return envelope * gouy * phasor(phase)

    def profile(self, domain: Domain, time: Scalar, carrier: Scalar) -> Complex[Array, "*shape"]:
        grid = domain.grid
        travelled = self.frame[0] * (time - self.delay)

        def add_image(total: Array, image: Array) -> tuple[Array, None]:
            # Along each axis, the copies of the peak on either side of the point.
            offset = [0.0, 0.0, 0.0]
            for axis, (x, length) in enumerate(zip(domain.positions(), grid.size, strict=False)):
                gap = x - self.focus[axis]
                offset[axis] = gap - length * (
                    jnp.floor((gap - travelled[axis]) / length) + image[axis]
                )
            return total + self._single(tuple(offset), time, carrier, grid.ndim), None

        images = jnp.array(list(itertools.product((0, 1), repeat=grid.ndim)))
        zero = domain.place(jnp.zeros(grid.shape, complex))
        return jax.lax.scan(jax.checkpoint(add_image), zero, images)[0]

    def moved(self, shift: Triple, delay: Scalar) -> Self:
        """Its carrier's phase does not follow `delay`."""
        event = self.focus + shift, self.delay + delay, self.phase - self.wavenumber * delay
        return eqx.tree_at(lambda pulse: (pulse.focus, pulse.delay, pulse.phase), self, event)

    def ideal(self) -> FocusedPulse:
        with silenced():  # this pulse gave the same warnings when it was built
            arguments: dict[str, Any] = vars(self) | {"polarization": self.frame[1]}
            return FocusedPulse(**arguments)

    def footprint(self) -> Footprint:
        widths = [self.length, self.waist, self.waist]
        return self._gaussian(self.amplitude, self.focus, self.delay, widths)

    def check(self) -> None:
        super().check()
        require_positive("waist", self.waist)
        require_carrier(self)
