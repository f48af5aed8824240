"""Observables in space: energy, its flux, and the constraints."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from hejax.numerics.fft import fft, ifft
from hejax.numerics.types import Vector
from hejax.numerics.vectors import add, cross, dot, norm_squared, subtract
from hejax.physics import units
from hejax.physics.medium import Medium, invariants
from hejax.solvers.grid.result import Result


def _electric_and_magnetic(result: Result) -> tuple[Vector, Vector]:
    fields = tuple(result.last("fields"))
    return fields[:3], fields[3:]


def energy_density(result: Result) -> Float[Array, "*shape"]:
    """(E² + B²)/2 + E·P − L in J/µm³. An envelope adds its mean over a cycle.

    Args:
        result: What `simulate` returned. Its last time is used.

    Example:
        ```python
        assert hx.energy_density(run).shape == line.grid.shape
        ```
    """
    electric, magnetic = _electric_and_magnetic(result)
    medium = Medium(result.simulation.vacuum)
    polarization, _ = medium.response(electric, magnetic)
    nonlinear = dot(electric, polarization) - medium.lagrangian(*invariants(electric, magnetic))
    density = norm_squared(electric + magnetic) / 2 + nonlinear
    if result.envelope is not None:
        density += norm_squared(tuple(result.last("envelope"))) / 4
    return units.energy_density * density


def energy(result: Result) -> Float[Array, ""]:
    """The conserved energy in J: per µm in 2D, and per µm² in 1D.

    Args:
        result: What `simulate` returned. Its last time is used.

    Example:
        ```python
        assert hx.energy(run) > 0
        ```
    """
    return energy_density(result).sum() * result.grid.cell_volume


def poynting(result: Result) -> Float[Array, "3 *shape"]:
    """E × H in J/µm² per µm of time. Multiply by `units.s` for W/µm².

    Args:
        result: What `simulate` returned. Its last time is used.

    Example:
        ```python
        along_x = hx.poynting(run)[0]
        ```
    """
    electric, magnetic = _electric_and_magnetic(result)
    _, magnetization = Medium(result.simulation.vacuum).response(electric, magnetic)
    flux = jnp.stack(cross(electric, subtract(magnetic, magnetization)))
    if result.envelope is not None:
        envelope = result.last("envelope")
        flux += jnp.stack(cross(tuple(envelope[:3]), tuple(envelope[3:].conj()))).real / 2
    return units.energy_density * flux


def divergence(result: Result) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """∇·D and ∇·B in E_cr/µm, by FFT. Maxwell's equations keep both as they start.

    Args:
        result: What `simulate` returned. Its last time is used.

    Example:
        ```python
        of_d, of_b = hx.divergence(run)
        ```
    """
    electric, magnetic = _electric_and_magnetic(result)
    polarization, _ = Medium(result.simulation.vacuum).response(electric, magnetic)

    def of(vector: Vector) -> Array:
        transformed = tuple(fft(result.domain, jnp.stack(vector)))
        return ifft(result.domain, 1j * dot(result.domain.wavevectors(), transformed)).real

    return of(add(electric, polarization)), of(magnetic)
