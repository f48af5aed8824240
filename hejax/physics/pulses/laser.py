"""What a data sheet says of any laser pulse: its colour, its duration and its strength."""

import abc
import dataclasses
import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from hejax.errors import InputError
from hejax.numerics.arguments import (
    argument,
    as_array,
    as_instance,
    as_scalar,
    require_one,
    require_positive,
)
from hejax.numerics.spline import spline
from hejax.numerics.tracing import xp
from hejax.numerics.types import Component, Converted, Numbers, Scalar
from hejax.numerics.xla import phasor
from hejax.physics import units

from .base import AbstractTimed, check_amplitude
from .focus import FocalSpot, focal_spot, peak_intensity
from .footprint import Footprint
from .measured_spectrum import MeasuredSpectrum
from .spectral import AbstractSpectralPulse, changed

_PHASE_SPAN = 2.5
"""The knots of `spectral_phase` cover the band where the spectrum is above exp(−2.5²)."""

STRENGTHS = ("energy", "photons", "amplitude", "power", "intensity")


def _knots(key: str, value: Any) -> Any:
    knots = as_array(key, value)
    if knots.ndim != 1 or knots.size < 2:
        raise InputError(key, f"the shape is {knots.shape}. Give a list of at least two angles.")
    return knots


class AbstractLaser(AbstractSpectralPulse, AbstractTimed):
    """A pulse whose colour, duration and strength may each be given in several ways, which
    `FocusedPulse` explains.

    A subclass gives the shape of the focus: `spectrum`, `strength`, `footprint` and
    `_field_of_a_joule`.
    """

    wavelength: Scalar | None = argument("wavelength", as_scalar, kw_only=True, default=None)
    photon_energy: Scalar | None = argument("photon_energy", as_scalar, kw_only=True, default=None)
    energy: Scalar | None = argument("energy", as_scalar, kw_only=True, default=None)
    photons: Scalar | None = argument("photons", as_scalar, kw_only=True, default=None)
    amplitude: Scalar | None = argument("amplitude", as_scalar, kw_only=True, default=None)
    power: Scalar | None = argument("power", as_scalar, kw_only=True, default=None)
    intensity: Scalar | None = argument("intensity", as_scalar, kw_only=True, default=None)
    chirp: Scalar = argument("chirp", as_scalar, kw_only=True, default=0.0)
    spectral_phase: Converted[Any, Numbers | None] = argument(
        "spectral_phase", _knots, kw_only=True, default=None
    )
    # Any lets a type checker pass the ** of a dict of numbers.
    measured_spectrum: MeasuredSpectrum | Any = argument(
        "measured_spectrum",
        as_instance,
        MeasuredSpectrum,
        "hx.read_spectrum(path)",
        kw_only=True,
        default=None,
    )

    def __post_init__(self) -> None:
        measured = {"measured_spectrum": self.measured_spectrum}
        require_one(width=self.width, duration=self.duration, **measured)
        require_one(wavelength=self.wavelength, photon_energy=self.photon_energy, **measured)
        require_one(**{key: getattr(self, key) for key in STRENGTHS})

    @property
    def wavenumber(self) -> Scalar:
        if self.measured_spectrum is not None:
            return self.measured_spectrum.mean
        if self.photon_energy is None:
            return super().wavenumber
        return self.photon_energy / units.hbar_c

    @property
    def length(self) -> Scalar:
        return super().length if self.measured_spectrum is None else self.measured_spectrum.length

    def canonical(self) -> Self:
        given: dict[str, Any] = dict.fromkeys(STRENGTHS) | {"energy": np.ones(())}
        if self.measured_spectrum is None:
            wavelength, width = xp.asarray(2 * math.pi / self.wavenumber), xp.asarray(self.length)
            given |= {"wavelength": wavelength, "width": width}
        else:
            given |= {"measured_spectrum": changed(self.measured_spectrum, origin=None)}
        return changed(super().canonical(), photon_energy=None, duration=None, **given)

    def _added_phase(self, detuning: Component) -> Component:
        """The spectral phase of `chirp` and `spectral_phase`, in radians."""
        phase = self.chirp * detuning**2 / 2
        if self.spectral_phase is None:
            return phase
        fraction = (detuning * self.length / (2 * _PHASE_SPAN) + 1) / 2
        return phase + spline(self.spectral_phase, [fraction * (len(self.spectral_phase) - 1)])

    def _colour(self, detuning: Component) -> Component:
        """The field's spectrum, whose square is the energy per unit of frequency."""
        phase = phasor(self._added_phase(detuning))
        if self.measured_spectrum is not None:
            return phase * self.measured_spectrum(self.wavenumber + detuning)
        return phase * jnp.exp(-((detuning * self.length / 2) ** 2))

    def _moment(self, of_modulus: int, of_frequency: int) -> Scalar:
        """∫dω of powers of the `_colour`'s modulus and of the frequency."""
        if self.measured_spectrum is None:
            reach = xp.minimum(10 / self.length, self.wavenumber)
            detuning = (10 / self.length + reach) * (np.arange(48) + 0.5) / 48 - reach
            frequency, moduli = (
                self.wavenumber + detuning,
                math.e ** -((detuning * self.length / 2) ** 2),
            )
        else:
            frequency, moduli, _ = self.measured_spectrum.samples()
        return moduli**of_modulus @ frequency**of_frequency * (frequency[1] - frequency[0])

    @property
    def _given_field(self) -> Scalar | None:
        if self.intensity is None:
            return self.amplitude
        return units.amplitude_from_intensity(self.intensity)

    @abc.abstractmethod
    def _field_of_a_joule(self) -> Scalar:
        """The peak field in E_cr at that energy, without chirp or aberrations."""

    @property
    def joules(self) -> Scalar:
        """The energy in J, however the strength was given."""
        if self.energy is not None:
            return self.energy
        if self.photons is not None:
            return self.photons * units.hbar_c * self._moment(2, 0) / self._moment(2, -1)
        if self.power is not None:
            return self.power / units.s * 2 * math.pi * self._moment(2, 0) / self._moment(1, 0) ** 2
        return (self._given_field / self._field_of_a_joule()) ** 2

    def _peak(self) -> Scalar:
        given = self._given_field
        return self._field_of_a_joule() * self.joules**0.5 if given is None else given

    def _stretch(self) -> Scalar:
        """How much longer the pulse is for its spectral phase."""
        own = 1 if self.measured_spectrum is None else self.measured_spectrum.stretch
        chirped = (own**2 + (2 * self.chirp / self.length**2) ** 2) ** 0.5
        if self.spectral_phase is None:
            return chirped
        # Each frequency arrives with its group delay; the weakest need not be followed as far.
        u = np.linspace(-_PHASE_SPAN, _PHASE_SPAN, len(self.spectral_phase))
        delays = (self.spectral_phase[1:] - self.spectral_phase[:-1]) / np.diff(u) / 2  # in widths
        weights = np.exp(-2 * ((u[1:] + u[:-1]) / 2) ** 2)
        return chirped + 2 * (delays**2 @ weights / weights.sum() + 1e-30) ** 0.5

    def _laser_footprint(self, waists: Any, wider: Any = (1, 1)) -> Footprint:
        """The footprint with the spectrum of a Gaussian of these waists, and with a spot that is
        `wider` than that Gaussian's by two factors."""
        footprint = self._gaussian(self._peak(), self.focus, self.delay, [self.length, *waists])
        factors = xp.array([self._stretch(), *wider])
        return dataclasses.replace(footprint, widths=footprint.widths * factors)

    def _unaberrated(self) -> "AbstractLaser | None":
        """The pulse against which its Strehl ratio is taken, if it has aberrations."""
        return None

    def peak_field(self) -> float:
        """With any chirp, spectral phase, mode or aberration."""
        measured = self.measured_spectrum
        shaped = [self.chirp, self.spectral_phase, None if measured is None else measured.phases]
        shaped += [getattr(self, "aberrations", None), getattr(self, "mode", None)]
        if any(each is not None and np.any(each) for each in shaped):
            return float(units.amplitude_from_intensity(self.peak_intensity))
        return abs(float(self._peak()))

    def focal_spot(self) -> FocalSpot:
        """The pulse in its focal plane, from its exact waves. Needs known values."""
        return focal_spot(self, self._unaberrated())

    @property
    def strehl(self) -> float:
        """The peak intensity over that of the same pulse without aberrations."""
        ideal = self._unaberrated()
        return 1.0 if ideal is None else peak_intensity(self) / peak_intensity(ideal)

    @property
    def fwhm(self) -> tuple[float, float]:
        """The spot's full width at half maximum in µm: along the polarisation, and across it."""
        return self.focal_spot().fwhm

    @property
    def peak_intensity(self) -> float:
        """The highest intensity in the focal plane in W/cm², averaged over a cycle."""
        return peak_intensity(self)

    def check(self) -> None:
        for key in ("photon_energy", "energy", "photons", "power", "intensity"):
            require_positive(key, getattr(self, key))
        super().check()
        given = next(key for key in STRENGTHS if getattr(self, key) is not None)
        check_amplitude(given, self._peak())
