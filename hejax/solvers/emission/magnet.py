"""The light that a static field scatters. It is uniform, so each wave keeps its wave vector."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hejax.numerics.types import Vector
from hejax.numerics.vectors import across, cross, scale, subtract
from hejax.numerics.xla import quick_jit
from hejax.physics.medium import Medium
from hejax.physics.pulses import StaticField
from hejax.physics.vacuum import AbstractVacuum
from hejax.physics.waves import Nodes


@quick_jit
def response(vacuum: AbstractVacuum, statics: Sequence[StaticField]) -> Float[Array, "6 6"]:
    """∂(P, M)/∂(E, B), summed along the path."""

    def at(fields: Array) -> Array:
        polarization, magnetization = Medium(vacuum).response(tuple(fields[:3]), tuple(fields[3:]))
        return jnp.stack(polarization + magnetization)

    jacobian = jax.jacfwd(at)
    parts = [s.length * jacobian(jnp.concatenate([s.electric, s.magnetic])) for s in statics]
    return sum(parts[1:], parts[0])


def driven(waves: Nodes, polarization: Vector, magnetization: Vector) -> Vector:
    """(iω/2)(P⊥ − k̂ × M): the light that a source's spectrum sends into waves."""
    radiating = subtract(
        across(waves.direction, polarization), cross(waves.direction, magnetization)
    )
    return scale(0.5j * waves.frequency, radiating)


def radiate(matrix: Float[Array, "6 6"], waves: Nodes, laser: Vector) -> Vector:
    """The light that a laser's waves give in static fields whose `response` is this matrix."""
    fields = laser + cross(waves.direction, laser)
    parts = tuple(sum(x * field for x, field in zip(row, fields, strict=True)) for row in matrix)
    return driven(waves, parts[:3], parts[3:])
