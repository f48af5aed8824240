"""Observables in k: spectra, harmonics and phase velocity. `of` is "fields" or "signal"."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float

from hejax.errors import InputError
from hejax.farfield.light import conjugate
from hejax.numerics.fft import fft, ifft
from hejax.numerics.vectors import dot, norm_squared, safe_sqrt
from hejax.solvers.grid.light import Light
from hejax.solvers.grid.result import Result


@eqx.filter_jit
def spectrum(result: Result, of: str = "fields") -> Complex[Array, "6 *shape"]:
    """The Fourier coefficients over `grid.wavenumbers`: A·cos(kx) gives A/2 at ±k.

    Args:
        result: What `simulate` returned. Its last time is used.
        of: "fields" or "signal". By default, "fields".

    Example:
        ```python
        assert hx.spectrum(run).shape == (6, *line.grid.shape)
        ```
    """
    return fft(result.domain, result.last(of)) / result.grid.points


@eqx.filter_jit
def harmonic_field(
    result: Result, harmonic: ArrayLike, of: str = "signal", *, probe: int = 0
) -> Float[Array, "6 *shape"]:
    """The fields in E_cr, in the band ||k|/k_probe − harmonic| < ½.

    Args:
        result: What `simulate` returned. Its last time is used.
        harmonic: The multiple of the probe's wavenumber.
        of: "fields" or "signal". By default, "signal".
        probe: The index of the probe. By default, 0.

    Example:
        ```python
        electric = hx.harmonic_field(run, 1)[:3]
        ```
    """
    light = Light(result)
    if light.carried is not None:
        raise InputError("result", "an envelope holds one band only. Use Spectral or Stencil.")
    # A wave on the edge of two bands belongs to neither, whichever way round-off falls.
    band = jnp.abs(light.modes.frequency / light.probe(probe).wavenumber - harmonic) < 0.5 - 1e-12
    return ifft(result.domain, band[None] * fft(result.domain, result.last(of))).real


def harmonic_amplitude(
    result: Result, harmonic: ArrayLike, of: str = "signal", *, probe: int = 0
) -> Float[Array, ""]:
    """The largest |E| of `harmonic_field` on the grid, in E_cr.

    Args:
        result: What `simulate` returned. Its last time is used.
        harmonic: The multiple of the probe's wavenumber.
        of: "fields" or "signal". By default, "signal".
        probe: The index of the probe. By default, 0.

    Example:
        ```python
        assert hx.harmonic_amplitude(run, 1) > 0
        ```
    """
    electric = harmonic_field(result, harmonic, of, probe=probe)[:3]
    return jnp.asarray(safe_sqrt(norm_squared(tuple(electric)).max()))


@eqx.filter_jit
def phase_velocity_shift(result: Result, probe: int | None = None) -> Float[Array, ""]:
    """v/c − 1 for the probe, from the phase it has lost against the linear vacuum since the start.

    It keeps its digits however small it is. The phase lost must be under π.

    Args:
        result: What `simulate` returned. Its last time is used.
        probe: The index of the probe. By default the one carried as an envelope, or else the first
            beam.

    Example:
        ```python
        assert hx.phase_velocity_shift(run) < 0
        ```
    """
    light = Light(result)
    pulse = light.probe(probe)
    free, inside = light.free(), light.belongs_to(pulse)
    overlap = (inside * dot(conjugate(free), light.signal)).sum()
    phase = jnp.angle(1 + overlap / (inside * norm_squared(free)).sum())
    elapsed = result.times[-1] - result.simulation.start
    return -phase / (pulse.wavenumber * jnp.where(elapsed > 0, elapsed, 1.0))


def phase_velocity(result: Result, probe: int | None = None) -> Float[Array, ""]:
    """v/c for the probe. In weak fields it rounds to 1; see `phase_velocity_shift`.

    Args:
        result: What `simulate` returned. Its last time is used.
        probe: The index of the probe. By default the one carried as an envelope, or else the first
            beam.

    Example:
        ```python
        assert hx.phase_velocity(run) <= 1
        ```
    """
    return 1 + phase_velocity_shift(result, probe)
