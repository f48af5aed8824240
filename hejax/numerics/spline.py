"""Cubic B-splines on evenly spaced knots. `jax.scipy.ndimage` stops at linear interpolation."""

import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Inexact

from .types import Component


def b_spline(offset: Array) -> Array:
    """The weight B of a knot, at an offset from it of at most two knots."""
    gap = jnp.abs(offset)
    return ((2 - gap) ** 3 - 4 * jnp.maximum(1 - gap, 0) ** 3) / 6


def spline(coefficients: Inexact[Array, "*knots"], indices: Sequence[Component]) -> Component:
    """Σ coefficients[n]·B(index − n) at fractional indices. The edge coefficients repeat."""
    coefficients = jnp.asarray(coefficients)
    indices = jnp.broadcast_arrays(*indices)

    def term(total: Array, offsets: Array) -> tuple[Array, None]:
        weight, where = jnp.ones_like(indices[0]), []
        for index, offset, count in zip(indices, offsets, coefficients.shape, strict=True):
            knot = jnp.floor(index) + offset
            weight *= b_spline(index - knot)
            where.append(jnp.clip(knot, 0, count - 1).astype(int))
        return total + weight * coefficients[tuple(where)], None

    neighbours = jnp.array(list(itertools.product(range(-1, 3), repeat=coefficients.ndim)))
    zero = jnp.zeros_like(indices[0], coefficients.dtype)
    return jax.lax.scan(jax.checkpoint(term), zero, neighbours)[0]
