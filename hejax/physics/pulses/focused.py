"""Focused pulses, given as a laboratory gives them."""

import dataclasses
import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from hejax.errors import InputError
from hejax.numerics.arguments import argument, as_array, as_integer, require_one, require_positive
from hejax.numerics.grid import Grid
from hejax.numerics.tracing import xp
from hejax.numerics.types import Component, Converted, Numbers, Scalar, Vector
from hejax.numerics.vectors import safe_sqrt
from hejax.numerics.xla import phasor
from hejax.physics import units
from hejax.physics.modes import Modes
from hejax.physics.waves import Nodes

from .base import FWHM_PER_WIDTH
from .footprint import Footprint
from .laser import AbstractLaser
from .spectral import changed
from .support import ParaboloidSupport, Support


def _waist(key: str, value: Any) -> Any:
    waist = as_array(key, value)
    if waist.shape not in [(), (2,)]:
        raise InputError(
            key, f"the shape is {waist.shape}. Give one radius, or two for an ellipse."
        )
    return waist


def _mode(key: str, value: Any) -> tuple[int, int]:
    if np.shape(value) != (2,):
        raise InputError(key, f"got {value!r:.60}. Give the Laguerre–Gauss indices (p, l).")
    return as_integer(key, value[0], 0, 20), as_integer(key, value[1], -20, 20)


class FocusedPulse(AbstractLaser):
    """A laser pulse with a Gaussian focus. It solves Maxwell's equations exactly, however tight.

    In focus, its field is about exp(−r²/waist² − (z − t)²/width²)·cos(k(z − t) − phase).
    All arguments are keywords. Lengths and times are in µm: write `25 * hx.units.fs`.

    Give one of `energy`, `photons`, `power`, `intensity` and `amplitude`; one of `waist` and
    `spot`; and either a `measured_spectrum`, or a colour and a length.

    Args:
        direction: The way it travels, as a vector of any length. `**hx.orientation(theta, phi,
            polarization_angle)` gives this and `polarization` from angles.
        polarization: The direction of the electric field, across `direction`.
        energy: The energy in J.
        photons: The number of photons.
        power: The peak power in W, before any chirp.
        intensity: The peak intensity in W/cm² of the paraxial Gaussian mode, before any chirp.
        amplitude: The peak field of that mode in E_cr.
        wavelength: The central wavelength in µm.
        photon_energy: In place of `wavelength`, in J: `12.9 * hx.units.keV`.
        duration: The FWHM of the intensity in time, in µm, before any chirp.
        width: In place of `duration`: the time from the peak to 1/e of the field, in µm.
        measured_spectrum: What `hx.read_spectrum` returns. It sets the colour and the duration.
        waist: The radius in µm at which the intensity in focus falls to 1/e². Two give an
            ellipse: along the polarisation, and across it.
        spot: In place of `waist`: the FWHM diameter of the intensity in µm, or two.
        focus: The place of the focus in µm. By default, the origin.
        delay: The time in µm at which the peak passes the focus. By default, 0.
        ellipticity: The minor axis over the major: 0 (the default) is linear, and ±1 circular.
        phase: The carrier's phase under the peak, in radians. By default, 0.
        chirp: The group-delay dispersion in µm², such as `200 * hx.units.fs**2`. A positive one
            puts red first. By default, 0.
        spectral_phase: Angles in radians, at even frequencies within ±5/width of the carrier.
            They are the coefficients of a cubic B-spline, which is level beyond them.
        mode: The Laguerre–Gauss indices (p, l). By default, (0, 0).

    Example:
        ```python
        pulse = hx.FocusedPulse(
            power=1e15, wavelength=0.8, duration=25 * hx.units.fs, spot=3.0, **hx.orientation(0)
        )
        assert round(float(pulse.joules), 1) == 26.6
        ```
    """

    waist: Converted[Any, Numbers | None] = argument("waist", _waist, kw_only=True, default=None)
    spot: Converted[Any, Numbers | None] = argument("spot", _waist, kw_only=True, default=None)
    mode: Converted[tuple[int, int], Any] = argument(
        "mode", _mode, kw_only=True, static=True, default=(0, 0)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_one(waist=self.waist, spot=self.spot)

    @property
    def _given_waist(self) -> Any:
        return self.waist if self.spot is None else self.spot / FWHM_PER_WIDTH

    @property
    def waists(self) -> Vector:
        """Along the polarisation and across it, in µm, however they were given."""
        waist = self._given_waist
        return (waist, waist) if np.ndim(waist) == 0 else tuple(waist)

    def canonical(self) -> Self:
        return changed(super().canonical(), waist=xp.asarray(self._given_waist), spot=None)

    @property
    def is_round(self) -> bool:
        return np.ndim(self._given_waist) == 0 and not any(self.mode)

    def _laguerre(self, u: Component, v: Component) -> Component:
        """The Laguerre–Gauss factor at u, v = k·waist/2, normalised to the Gaussian's energy."""
        radial, twist = self.mode
        n = abs(twist)
        rho = 2 * (u**2 + v**2)
        polynomial = sum(
            (-rho) ** j * (math.comb(radial + n, radial - j) / math.factorial(j))
            for j in range(radial + 1)
        )
        norm = math.sqrt(2**n * math.factorial(radial) / math.factorial(radial + n))
        return norm * (-1j) ** (2 * radial + n) * (u + 1j * np.sign(twist) * v) ** n * polynomial

    def _cross_section(self, ndim: int) -> Scalar:
        """∫exp(−r²/waist²) over the grid's transverse axes. In 1D and 2D it holds a central cut."""
        waists = self.waists
        if ndim == 3:
            return math.pi * waists[0] * waists[1]
        if ndim == 1:
            return 1.0
        # The transverse direction within the plane is k̂ × ẑ.
        _, major, minor = self.frame
        return jnp.sqrt(math.pi / ((minor[2] / waists[0]) ** 2 + (major[2] / waists[1]) ** 2))

    def spectrum(self, offset: Vector, detuning: Component, ndim: int) -> Complex[Array, "*shape"]:
        along, first, second = offset
        u, v = first * self.waists[0] / 2, second * self.waists[1] / 2
        measure = self._cross_section(ndim)
        transverse = u**2 + v**2
        if ndim < 3:
            transverse = (first**2 + second**2) * measure**2 / (4 * math.pi)
        if self.measured_spectrum is None:
            # The paraxial beam's Fourier transform has its waves about k∥ = k − k⊥²/2k.
            off_shell = along + (first**2 + second**2) / (2 * self.wavenumber)
            gaussian = jnp.exp(-transverse - (off_shell * self.length / 2) ** 2)
            spectrum = math.sqrt(math.pi) * self.length * gaussian
            spectrum = spectrum * phasor(self._added_phase(detuning))
        else:  # d|k| = cos θ dk∥, so this keeps the energy at each frequency
            cosine = jnp.maximum(self.wavenumber + along, 0) / (self.wavenumber + detuning + 1e-30)
            spectrum = self._colour(detuning) * jnp.exp(-transverse) * safe_sqrt(cosine)
            spectrum = spectrum * 2 * math.pi / self._moment(1, 0)
        return measure * spectrum * (1 if self.mode == (0, 0) else self._laguerre(u, v))

    def strength(self, lattice: Modes | Nodes) -> Scalar:
        return self._strength_of(lattice, self._in_focus(lattice))

    def _strength_of(self, lattice: Modes | Nodes, waves: Vector) -> Scalar:
        if (given := self._given_field) is not None:
            return given / (2 * lattice.volume)
        measure = lattice.energies if self.photons is None else lattice.photons
        wanted, ndim = self.joules if self.photons is None else self.photons, lattice.ndim
        share = 2 ** ((3 - ndim) / 2) * self._cross_section(ndim) / self._cross_section(3)
        return (share * wanted / measure(waves).sum()) ** 0.5

    def support(self) -> Support:
        if self.measured_spectrum is None:
            return ParaboloidSupport(self.footprint())
        return Support(self.footprint(), self.measured_spectrum)

    def _field_of_a_joule(self) -> Scalar:
        """That of the plain Gaussian mode, in the paraxial limit."""
        length = math.sqrt(math.pi / 2) * self.length
        if self.measured_spectrum is not None:
            length = 2 * math.pi * self._moment(2, 0) / self._moment(1, 0) ** 2
        return (4 / (units.energy_density * math.pi * math.prod(self.waists) * length)) ** 0.5

    def footprint(self) -> Footprint:
        # A mode's tail begins at its outermost ring and then falls like the Gaussian's.
        rings = 1 + (math.sqrt(2 * self.mode[0] + abs(self.mode[1]) + 1) - 1) / 2
        footprint = self._laser_footprint(self.waists, (rings, rings))
        return dataclasses.replace(
            footprint, spreads=footprint.spreads * np.array([1, rings, rings])
        )

    def check(self) -> None:
        require_positive("waist", self.waist)
        require_positive("spot", self.spot)
        super().check()

    def check_grid(self, grid: Grid) -> None:
        super().check_grid(grid)
        if self.mode != (0, 0) and grid.ndim < 3:
            raise InputError("mode", "Laguerre–Gauss modes need three axes. Use a 3D grid.")
