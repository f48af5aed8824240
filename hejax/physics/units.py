"""Multiply by these to get hejax's units: `25 * units.fs`, `1e15 * units.volt_per_metre`.

| quantity | hejax's unit | factors |
| --- | --- | --- |
| length and time (c = 1) | µm | `pm`, `nm`, `um`, `mm`, `m`; `fs`, `ps`, `s` |
| E and cB | E_cr = 1.32e18 V/m | `volt_per_metre`, `tesla` |
| energy | J | `J`, `mJ`, `eV`, `keV` |
| power | W | `W`, `TW`, `PW` |
| angle | rad | `rad`, `mrad`, `urad`, `deg` |
"""

import math

from scipy import constants

um = 1.0
pm = 1e-6
nm = 1e-3
mm = 1e3
m = 1e6

s = constants.c * m
ps = 1e-12 * s
fs = 1e-15 * s

J = 1.0
mJ = 1e-3
eV = constants.e
keV = 1e3 * eV

W = 1.0
TW = 1e12
PW = 1e15

rad = 1.0
mrad = 1e-3
urad = 1e-6
deg = math.pi / 180

alpha = constants.fine_structure
E_cr = constants.m_e**2 * constants.c**3 / (constants.e * constants.hbar)
"""The critical field in V/m."""
volt_per_metre = 1 / E_cr
tesla = constants.c / E_cr
"""cB in E_cr for a magnetic field of 1 T."""
energy_density = constants.epsilon_0 * E_cr**2 / m**3
"""ε₀E_cr² in J/µm³."""
hbar_c = constants.hbar * s
"""ħc in J·µm: a photon of wavenumber k has the energy hbar_c·k."""


def amplitude_from_intensity(watt_per_cm2: float) -> float:
    """The amplitude in E_cr of a wave with a given intensity.

    Args:
        watt_per_cm2: Its peak intensity in W/cm², averaged over a cycle.

    Example:
        ```python
        print(hx.units.amplitude_from_intensity(1e22))
        ```
    """
    return (2 * watt_per_cm2 * 1e4 / (constants.epsilon_0 * constants.c)) ** 0.5 / E_cr


def intensity_from_amplitude(amplitude: float) -> float:
    """The peak intensity in W/cm² of a wave, averaged over a cycle.

    Args:
        amplitude: The peak field in E_cr.

    Example:
        ```python
        print(hx.units.intensity_from_amplitude(2e-4))
        ```
    """
    return (amplitude / amplitude_from_intensity(1.0)) ** 2


def wavelength_from_photon_energy(energy: float) -> float:
    """The wavelength of a photon, in µm.

    Args:
        energy: Its energy in J.

    Example:
        ```python
        print(hx.units.wavelength_from_photon_energy(12.9 * hx.units.keV))
        ```
    """
    return 2 * math.pi * hbar_c / energy
