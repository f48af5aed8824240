"""Hermite functions, in which a slice of a source is expanded.

They are hₙ(u)·exp(−u²/2)/π^¼, with polynomials hₙ that make them orthonormal. A nearly Gaussian
source needs few, and its Fourier transform is again such a series, even under a curved wavefront.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

ORDERS = 8
"""The orders in a tile, along each axis."""
MOST_ORDERS = 128
LARGEST_ARGUMENT = 20.0
"""Beyond it every function is negligible, and the polynomials would overflow."""


@functools.cache
def rule(count: int) -> tuple[Float[np.ndarray, " count"], Float[np.ndarray, "orders count"]]:
    """Gauss and Hermite's nodes, and the matrix that takes values there to coefficients."""
    steps = np.sqrt(np.arange(1, count) / 2)
    nodes = np.linalg.eigvalsh(np.diag(steps, 1) + np.diag(steps, -1))
    functions = [0 * nodes, np.exp(-(nodes**2) / 2) / math.pi**0.25]
    for order in range(count - 1):
        rising = math.sqrt(2) * nodes * functions[-1] - math.sqrt(order) * functions[-2]
        functions.append(rising / math.sqrt(order + 1))
    table = np.array(functions[1:])
    return nodes, table / (table**2).sum(axis=0)


@functools.cache
def _ladders() -> Float[np.ndarray, "tile 2 power order"]:
    """The recurrence, unrolled over each tile: any of its orders is a polynomial times its first
    order, plus another times the order before that. These are the two polynomials' coefficients."""
    table = np.zeros((MOST_ORDERS // ORDERS, 2, ORDERS, ORDERS))
    for tile, pair in enumerate(table):
        before, now = np.zeros((2, 2, ORDERS))
        before[0, 0] = now[1, 0] = 1
        for index, order in enumerate(range(tile * ORDERS, (tile + 1) * ORDERS)):
            pair[..., index] = now
            rising = math.sqrt(2) * np.roll(now, 1, axis=1) - math.sqrt(order) * before
            before, now = now, rising / math.sqrt(order + 1)
    return table


@jax.custom_jvp
def _pair(y: Array, order: Int[Array, ""]) -> tuple[Array, Array]:
    """The polynomials of an order less one, and of that order."""

    def step(index: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        lower, upper = jnp.sqrt(index / (index + 1.0)), jnp.sqrt(2 / (index + 1.0))
        return pair[1], upper * y * pair[1] - lower * pair[0]

    return lax.fori_loop(0, order, step, (jnp.zeros_like(y), jnp.ones_like(y)))


@_pair.defjvp
def _pair_jvp(primals: Any, tangents: Any) -> Any:
    """A loop of unknown length has no reverse pass, but hₙ′ = √(2n)·hₙ₋₁."""
    (y, order), (before, now) = primals, _pair(*primals)
    root = jnp.sqrt(2.0 * order)
    return (before, now), ((2 * y * before - root * now) * tangents[0], root * before * tangents[0])


def polynomials(y: Float[Array, "rows n"], tile: Int[Array, ""]) -> Float[Array, "rows orders n"]:
    """Those of one tile's orders."""
    y, ladders = jnp.clip(y, -LARGEST_ARGUMENT, LARGEST_ARGUMENT), jnp.asarray(_ladders())[tile]
    total: Any = 0.0
    for start, ladder in zip(_pair(y, tile * ORDERS), ladders, strict=True):
        factor: Any = 0.0
        for coefficients in ladder[::-1]:
            factor = factor * y[:, None] + coefficients[None, :, None]
        total += factor * start[:, None]
    return total
