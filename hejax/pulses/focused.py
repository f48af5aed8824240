"""Focused pulses, given as a laboratory gives them."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from .. import units
from .._arguments import (
    argument,
    as_array,
    as_integer,
    as_scalar,
    namespace,
    require_one,
    require_positive,
)
from .._spline import spline
from .._types import Component, Converted, Numbers, Scalar, Vector
from .._xla import phasor
from ..errors import InputError
from ..grid import Grid
from ..modes import Modes
from ..nodes import Nodes
from .base import AbstractTimed, check_amplitude
from .footprint import Footprint
from .spectral import AbstractSpectralPulse
from .support import ParaboloidSupport

_PHASE_SPAN = 2.5
"""The knots of `spectral_phase` cover the band where the spectrum is above exp(−2.5²)."""


def _waist(key: str, value: Any) -> Any:
    waist = as_array(key, value)
    if waist.shape not in [(), (2,)]:
        raise InputError(
            key, f"the shape is {waist.shape}. Give one radius, or two for an ellipse."
        )
    return waist


def _knots(key: str, value: Any) -> Any:
    knots = as_array(key, value)
    if knots.ndim != 1 or knots.size < 2:
        raise InputError(key, f"the shape is {knots.shape}. Give a list of at least two angles.")
    return knots


def _mode(key: str, value: Any) -> tuple[int, int]:
    if np.shape(value) != (2,):
        raise InputError(key, f"got {value!r:.60}. Give the Laguerre–Gauss indices (p, l).")
    return as_integer(key, value[0], 0, 20), as_integer(key, value[1], -20, 20)


class FocusedPulse(AbstractSpectralPulse, AbstractTimed):
    """An exact vacuum solution that looks like a `GaussianBeam` when it is in focus.

    - `energy` in J, `photons`, or the peak `amplitude` of the plain Gaussian mode of that energy.
    - `wavelength`, or `photon_energy` in J.
    - `waist`: the 1/e field radius; or two, along the polarisation and across it.
    - `width` or `duration`: before any chirp stretches the pulse.
    - `chirp`: group-delay dispersion in µm², such as `200 * units.fs**2`. Positive puts red first.
    - `spectral_phase`: angles at evenly spaced frequencies within ±5/width of the carrier. They
      are the coefficients of a cubic B-spline, which is level beyond them.
    - `mode`: Laguerre–Gauss indices (p, l), in 3D.
    """

    waist: Converted[Any, Numbers] = argument("waist", _waist, kw_only=True)
    wavelength: Scalar | None = argument("wavelength", as_scalar, kw_only=True, default=None)
    photon_energy: Scalar | None = argument("photon_energy", as_scalar, kw_only=True, default=None)
    energy: Scalar | None = argument("energy", as_scalar, kw_only=True, default=None)
    photons: Scalar | None = argument("photons", as_scalar, kw_only=True, default=None)
    amplitude: Scalar | None = argument("amplitude", as_scalar, kw_only=True, default=None)
    chirp: Scalar = argument("chirp", as_scalar, kw_only=True, default=0.0)
    spectral_phase: Converted[Any, Numbers | None] = argument(
        "spectral_phase", _knots, kw_only=True, default=None
    )
    mode: Converted[tuple[int, int], Any] = argument(
        "mode", _mode, kw_only=True, static=True, default=(0, 0)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_one(wavelength=self.wavelength, photon_energy=self.photon_energy)
        require_one(energy=self.energy, photons=self.photons, amplitude=self.amplitude)

    @property
    def wavenumber(self) -> Scalar:
        if self.photon_energy is None:
            return super().wavenumber
        return self.photon_energy / units.hbar_c

    @property
    def waists(self) -> Vector:
        return (self.waist, self.waist) if np.ndim(self.waist) == 0 else tuple(self.waist)

    def _added_phase(self, detuning: Component) -> Component:
        phase = self.chirp * detuning**2 / 2
        if self.spectral_phase is None:
            return phase
        fraction = (detuning * self.length / (2 * _PHASE_SPAN) + 1) / 2
        return phase + spline(self.spectral_phase, [fraction * (len(self.spectral_phase) - 1)])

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
        # The paraxial beam's Fourier transform: its waves lie about the paraboloid k∥ = k − k⊥²/2k.
        off_shell = along + (first**2 + second**2) / (2 * self.wavenumber)
        gaussian = jnp.exp(-transverse - (off_shell * self.length / 2) ** 2)
        spectrum = measure * math.sqrt(math.pi) * self.length * gaussian
        if self.mode != (0, 0):
            spectrum = spectrum * self._laguerre(u, v)
        return spectrum * phasor(self._added_phase(detuning))

    def strength(self, lattice: Modes | Nodes) -> Scalar:
        return self._strength_of(lattice, self._in_focus(lattice))

    def _strength_of(self, lattice: Modes | Nodes, waves: Vector) -> Scalar:
        if self.amplitude is not None:
            return self.amplitude / (2 * lattice.volume)
        measure = lattice.photons if self.energy is None else lattice.energies
        wanted, ndim = self.photons if self.energy is None else self.energy, lattice.ndim
        share = 2 ** ((3 - ndim) / 2) * self._cross_section(ndim) / self._cross_section(3)
        return jnp.sqrt(share * wanted / measure(waves).sum())

    def support(self) -> ParaboloidSupport:
        return ParaboloidSupport(self.footprint())

    def _peak(self) -> Scalar:
        """The paraxial amplitude of the plain Gaussian mode."""
        if self.amplitude is not None:
            return self.amplitude
        energy = (
            self.photons * units.hbar_c * self.wavenumber if self.energy is None else self.energy
        )
        volume = (math.pi / 2) ** 1.5 * math.prod(self.waists) * self.length
        return (2 * energy / (units.energy_density * volume)) ** 0.5

    def _stretch(self) -> Scalar:
        """How much longer the pulse is for its spectral phase."""
        chirped = (1 + (2 * self.chirp / self.length**2) ** 2) ** 0.5
        if self.spectral_phase is None:
            return chirped
        # Each frequency arrives with its group delay; the weakest need not be followed as far.
        u = np.linspace(-_PHASE_SPAN, _PHASE_SPAN, len(self.spectral_phase))
        delays = (self.spectral_phase[1:] - self.spectral_phase[:-1]) / np.diff(u) / 2  # in widths
        weights = np.exp(-2 * ((u[1:] + u[:-1]) / 2) ** 2)
        return chirped + 2 * (delays**2 @ weights / weights.sum() + 1e-30) ** 0.5

    def footprint(self) -> Footprint:
        outline = self._outline(self._peak(), self.focus, self.delay, [self.length, *self.waists])
        # A mode's tail begins at its outermost ring and then falls like the Gaussian's.
        rings = 1 + (math.sqrt(2 * self.mode[0] + abs(self.mode[1]) + 1) - 1) / 2
        return dataclasses.replace(
            outline,
            widths=outline.widths * namespace(self).array([self._stretch(), rings, rings]),
            spreads=outline.spreads * np.array([1, rings, rings]),
        )

    def check(self) -> None:
        for key in ("photon_energy", "energy", "photons", "waist"):
            require_positive(key, getattr(self, key))
        super().check()
        given = next(k for k in ("amplitude", "energy", "photons") if getattr(self, k) is not None)
        check_amplitude(given, self._peak())

    def check_grid(self, grid: Grid) -> None:
        super().check_grid(grid)
        if self.mode != (0, 0) and grid.ndim < 3:
            raise InputError("mode", "Laguerre–Gauss modes need three axes. Use a 3D grid.")
