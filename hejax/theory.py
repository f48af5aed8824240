"""Closed forms to compare with. All are first order in the Lagrangian, and differentiable."""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from . import units
from ._types import Scalar
from .errors import InputError
from .pulses import AbstractWave, GaussianPulse
from .schemes.differences import dispersion

__all__ = [
    "dispersion",
    "flip_probability",
    "flip_probability_at",
    "flip_probability_on_axis",
    "harmonic_signal",
    "phase_velocity_shift",
    "refractive_index_shift",
]

_TAILS = 6.5  # widths, beyond which a Gaussian is below round-off


def refractive_index_shift(
    amplitude: Scalar, *, orthogonal: bool, alpha: Scalar = units.alpha
) -> Scalar:
    """n − 1 = α/(45π)·(11 ± 3)·A² for a weak probe that runs against a uniform crossed field."""
    return alpha / (45 * math.pi) * (14 if orthogonal else 8) * amplitude**2


def phase_velocity_shift(
    amplitude: Scalar, *, orthogonal: bool, alpha: Scalar = units.alpha
) -> Scalar:
    """1/n − 1 for the same probe."""
    shift = refractive_index_shift(amplitude, orthogonal=orthogonal, alpha=alpha)
    return -shift / (1 + shift)


def _integral(
    function: Callable[[Array], Array], low: ArrayLike, high: ArrayLike, wave: GaussianPulse
) -> Array:
    """Composite Gauss quadrature for arrays of limits, fine enough for a cube of the wave."""
    panels = 16 + 16 * math.ceil(_cycles(wave))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    low, high = jnp.broadcast_arrays(low, high)
    half = (high - low) / (2 * panels)

    def panel(index: Array) -> Array:
        return half * (
            function(low[..., None] + half[..., None] * (2 * index + 1 + nodes[None])) @ weights
        )

    return jax.lax.map(panel, jnp.arange(panels)).sum(axis=0)


def _cycles(wave: GaussianPulse) -> float:
    cycles = wave.length / wave.wavelength
    return 32.0 if isinstance(cycles, jax.core.Tracer) else float(cycles)


def _waveform(pulse: GaussianPulse) -> Callable[[Array], Array]:
    """The field as a function of s = k̂·(x − center) − t."""
    return lambda s: (
        pulse.amplitude
        * jnp.exp(-((s / pulse.length) ** 2))
        * jnp.cos(pulse.wavenumber * s - pulse.phase)
    )


def _flip_amplitude(probe: AbstractWave, pump: AbstractWave, alpha: Scalar) -> Scalar:
    """α·sin 2σ/(15 λ), where σ is the angle between the polarisations."""
    cos, sin = probe.frame[1:] @ pump.frame[1]
    return alpha * 2 * sin * cos * probe.wavenumber / (30 * math.pi)


def flip_probability(
    probe: AbstractWave, pump: GaussianPulse, alpha: Scalar = units.alpha
) -> Scalar:
    """P = (α sin 2σ/(15 λ_probe)·∫A_pump² dx)² for linear polarisations, head-on."""
    carrier = jnp.cos(2 * pump.phase) * jnp.exp(-((pump.wavenumber * pump.length) ** 2) / 2)
    integral = pump.amplitude**2 * pump.length * math.sqrt(math.pi / 8) * (1 + carrier)
    return (_flip_amplitude(probe, pump, alpha) * integral) ** 2


def _mean_over_probe(values: Callable[[Array], Array], width: Scalar) -> Array:
    """The mean over the probe's intensity of a function of its coordinate s."""
    u = np.linspace(-4.5, 4.5, 1501)
    return jnp.average(values(width * u), weights=np.exp(-2 * u**2))


def flip_probability_at(
    probe: GaussianPulse, pump: GaussianPulse, time: Scalar, alpha: Scalar = units.alpha
) -> Scalar:
    """The same during the collision: each slice of the probe has crossed a part of the pump."""
    gap = probe.frame[0] @ (pump.center - probe.center)
    field, far = _waveform(pump), _TAILS * pump.length

    def crossed(s: Array) -> Array:
        front = jnp.clip(gap - s - 2 * time, -far, far)
        return _integral(lambda s: field(s) ** 2, front, far, pump) ** 2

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
    """A thin probe that meets a paraxial pump of many cycles head-on, both peaking in the focus."""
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
    """
    if not set(photons) <= {4, 6}:
        raise InputError("photons", "the closed form has the 4- and 6-photon terms only.")
    c2 = 2 * alpha / (45 * math.pi) * (4 in photons)
    c3 = 16 * alpha / (315 * math.pi) * (6 in photons)

    def wave(pulse: GaussianPulse) -> tuple[Array, Array, Array, Array]:
        """Its value, its slope along its own direction, and ∫ of its square and its cube."""
        field, far = _waveform(pulse), _TAILS * pulse.length
        s = pulse.frame[0, 0] * (jnp.asarray(x) - pulse.center[0]) - time
        front = jnp.clip(s, -far, far)
        value, slope = jax.jvp(field, (s,), (jnp.ones_like(s),))
        squares = _integral(lambda s: field(s) ** 2, front, far, pulse)
        return value, slope, squares, _integral(lambda s: field(s) ** 3, front, far, pulse)

    (u, du, u2, u3), (v, dv, v2, v3) = wave(forward), wave(backward)
    bound = -(4 * c2 * u * v + 12 * c3 * u**2 * v**2) * (u + v) / 2
    return bound + du * (2 * c2 * v2 + 12 * c3 * u * v3) + dv * (2 * c2 * u2 + 12 * c3 * v * u3)
