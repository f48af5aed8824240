"""Closed forms to compare with. All are first order in the Lagrangian, and differentiable."""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import wofz
from jaxtyping import Array, ArrayLike, Float

from hejax.errors import InputError
from hejax.numerics.arguments import require_double
from hejax.numerics.types import Scalar
from hejax.physics import units
from hejax.physics.pulses import AbstractWave, GaussianPulse
from hejax.solvers.grid.schemes.differences import dispersion

__all__ = [
    "dispersion",
    "flip_probability",
    "flip_probability_at",
    "flip_probability_on_axis",
    "harmonic_signal",
    "phase_velocity_shift",
    "refractive_index_shift",
]


def refractive_index_shift(
    amplitude: Scalar, *, orthogonal: bool, alpha: Scalar = units.alpha
) -> Scalar:
    """n − 1 = α/(45π)·(11 ± 3)·A² for a weak probe that runs against a uniform crossed field.

    Args:
        amplitude: The crossed field in E_cr.
        orthogonal: Whether the probe is polarised across it.
        alpha: The fine-structure constant. By default, CODATA's.

    Example:
        ```python
        print(hx.theory.refractive_index_shift(1e-4, orthogonal=True))
        ```
    """
    return alpha / (45 * math.pi) * (14 if orthogonal else 8) * amplitude**2


def phase_velocity_shift(
    amplitude: Scalar, *, orthogonal: bool, alpha: Scalar = units.alpha
) -> Scalar:
    """1/n − 1 for the probe of `refractive_index_shift`.

    Args:
        amplitude: The crossed field in E_cr.
        orthogonal: Whether the probe is polarised across it.
        alpha: The fine-structure constant. By default, CODATA's.

    Example:
        ```python
        assert hx.theory.phase_velocity_shift(1e-4, orthogonal=False) < 0
        ```
    """
    shift = refractive_index_shift(amplitude, orthogonal=orthogonal, alpha=alpha)
    return -shift / (1 + shift)


def _integral_beyond(pulse: GaussianPulse, power: int, s: Array) -> Array:
    """∫ of a power of the waveform from s to infinity, by Faddeeva's function for each harmonic."""
    require_double()
    width = pulse.length / math.sqrt(power)
    # Faddeeva's function overflows below the real axis, so for s < 0 take the whole less the tail.
    depth = jnp.where(s < 0, -s, s) / width

    def harmonic(order: int) -> Array:
        a = order * pulse.wavenumber * width / 2
        tail = jnp.exp(-(depth**2) + 2j * a * depth) * wofz(a + 1j * depth)
        part = jnp.where(s < 0, 2 * jnp.exp(-(a**2)) - tail.conj(), tail)
        return (part * jnp.exp(-1j * order * pulse.phase)).real

    total = sum(math.comb(power, n) * harmonic(power - 2 * n) for n in range(power + 1))
    return (pulse.amplitude / 2) ** power * width * math.sqrt(math.pi) / 2 * total


def _waveform(pulse: GaussianPulse) -> Callable[[Array], Array]:
    """The field as a function of s = k̂·(x − center) − t."""
    return lambda s: (
        pulse.amplitude
        * jnp.exp(-((s / pulse.length) ** 2))
        * jnp.cos(pulse.wavenumber * s - pulse.phase)
    )


def _flip_amplitude(probe: AbstractWave, pump: AbstractWave, alpha: Scalar) -> Scalar:
    """α·sin 2σ/(15 λ), where σ is the angle between the polarisations."""
    require_double()
    cos, sin = probe.frame[1:] @ pump.frame[1]
    return alpha * 2 * sin * cos * probe.wavenumber / (30 * math.pi)


def flip_probability(
    probe: AbstractWave, pump: GaussianPulse, alpha: Scalar = units.alpha
) -> Scalar:
    """P = (α sin 2σ/(15 λ_probe)·∫A_pump² dx)² for linear polarisations, head-on.

    Args:
        probe: A `GaussianPulse`.
        pump: A `GaussianPulse` that runs against it.
        alpha: The fine-structure constant. By default, CODATA's.

    Example:
        ```python
        print(hx.theory.flip_probability(*line.pulses), hx.flip_probability(run))
        ```
    """
    carrier = jnp.cos(2 * pump.phase) * jnp.exp(-((pump.wavenumber * pump.length) ** 2) / 2)
    integral = pump.amplitude**2 * pump.length * math.sqrt(math.pi / 8) * (1 + carrier)
    return (_flip_amplitude(probe, pump, alpha) * integral) ** 2


def _mean_over_probe(values: Callable[[Array], Array], width: Scalar) -> Array:
    """The mean over the probe's intensity of a function of its coordinate s."""
    require_double()
    u = np.linspace(-4.5, 4.5, 1501)
    return jnp.average(values(width * u), weights=np.exp(-2 * u**2))


def flip_probability_at(
    probe: GaussianPulse, pump: GaussianPulse, time: Scalar, alpha: Scalar = units.alpha
) -> Scalar:
    """`flip_probability` during the collision, when each slice of the probe has crossed a part.

    Args:
        probe: A `GaussianPulse`.
        pump: A `GaussianPulse` that runs against it.
        time: The time in µm.
        alpha: The fine-structure constant. By default, CODATA's.

    Example:
        ```python
        print(hx.theory.flip_probability_at(*line.pulses, time=0.0))
        ```
    """
    gap = probe.frame[0] @ (pump.center - probe.center)

    def crossed(s: Array) -> Array:
        return _integral_beyond(pump, 2, jnp.asarray(gap - s - 2 * time)) ** 2

    return _flip_amplitude(probe, pump, alpha) ** 2 * _mean_over_probe(crossed, probe.length)


def flip_probability_on_axis(
    *,
    amplitude: Scalar,
    wavelength: Scalar,
    width: Scalar,
    waist: Scalar,
    probe_wavelength: Scalar,
    probe_width: Scalar,
    angle: Scalar = math.pi / 4,
    alpha: Scalar = units.alpha,
) -> Scalar:
    """That of a thin probe that meets a paraxial pump of many cycles head-on, in its focus.

    Args:
        amplitude: The pump's peak field in E_cr.
        wavelength: The pump's, in µm.
        width: The pump's, in µm.
        waist: The pump's, in µm.
        probe_wavelength: In µm.
        probe_width: In µm.
        angle: That between the polarisations, in radians. By default, 45°.
        alpha: The fine-structure constant. By default, CODATA's.

    Example:
        ```python
        pump = {"amplitude": 3.4e-4, "wavelength": 0.8, "width": 4.5, "waist": 1.0}
        print(hx.theory.flip_probability_on_axis(**pump, probe_wavelength=1e-4, probe_width=3.4))
        ```
    """
    rayleigh = math.pi * waist**2 / wavelength
    u = np.linspace(-4.5, 4.5, 1501)

    def crossed(s: Array) -> Array:
        z = (s[:, None] + width * u[None]) / 2
        intensity = amplitude**2 / 2 * np.exp(-2 * u**2)[None] / (1 + (z / rayleigh) ** 2)
        return (intensity.sum(axis=1) * width * (u[1] - u[0])) ** 2

    factor = alpha * jnp.sin(2 * angle) / (15 * probe_wavelength)
    return factor**2 * _mean_over_probe(crossed, probe_width)


def harmonic_signal(
    forward: GaussianPulse,
    backward: GaussianPulse,
    x: Float[ArrayLike, " points"],
    time: Scalar,
    photons: Sequence[int] = (4, 6),
    alpha: Scalar = units.alpha,
) -> Float[Array, " points"]:
    """The signal's E along the shared polarisation of two pulses that start apart on the x axis.

    With the waves u(x − t) and v(x + t), and L_F = 4c₂uv + 12c₃u²v²:

        −L_F(u + v)/2 + [4c₂u′∫v² + 12c₃(u²)′∫v³]/2 − [4c₂v′∫u² + 12c₃(v²)′∫u³]/2

    where each integral covers the part of the other wave that has been crossed.

    Args:
        forward: The `GaussianPulse` that runs along x.
        backward: The one that runs against it.
        x: Places in µm.
        time: The time in µm.
        photons: The terms of the Lagrangian. By default, (4, 6).
        alpha: The fine-structure constant. By default, CODATA's.

    Example:
        ```python
        probe, pump = (each.replace(polarization=(0, 1)) for each in line.pulses)
        signal = hx.theory.harmonic_signal(probe, pump, np.linspace(-5, 5, 200), time=0.0)
        ```
    """
    if not set(photons) <= {4, 6}:
        raise InputError("photons", "the closed form has the 4- and 6-photon terms only.")
    c2 = 2 * alpha / (45 * math.pi) * (4 in photons)
    c3 = 16 * alpha / (315 * math.pi) * (6 in photons)

    def wave(pulse: GaussianPulse) -> tuple[Array, Array, Array, Array]:
        """Its value, its slope along its own direction, and ∫ of its square and its cube."""
        s = pulse.frame[0, 0] * (jnp.asarray(x) - pulse.center[0]) - time
        value, slope = jax.jvp(_waveform(pulse), (s,), (jnp.ones_like(s),))
        return value, slope, _integral_beyond(pulse, 2, s), _integral_beyond(pulse, 3, s)

    (u, du, u2, u3), (v, dv, v2, v3) = wave(forward), wave(backward)
    bound = -(4 * c2 * u * v + 12 * c3 * u**2 * v**2) * (u + v) / 2
    return bound + du * (2 * c2 * v2 + 12 * c3 * u * v3) + dv * (2 * c2 * u2 + 12 * c3 * v * u3)
