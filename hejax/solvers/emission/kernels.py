"""All the heavy arithmetic of a collision. Each kernel has one shape, and compiles once.

Complex numbers are pairs of real ones here, since those vectorise.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from hejax.numerics.bessel import bessels
from hejax.numerics.blocks import Kernel
from hejax.numerics.xla import cos_sin, store, together

from . import hermite
from .channels import source
from .hermite import ORDERS

COLUMNS = 256
"""The places in a block, at each of which a field is wanted at `ORDERS` times."""
ROWS = 12
"""The rows of waves that a kernel takes at once. A row has one frequency."""
RINGS, DIRECTIONS = 12, 96
"""The waves in a row."""
TILES = 16
"""The tiles that `radiate` takes at once."""

CUTOFF, STEEPNESS = 1.1 * math.pi, 8
"""A slice counts as exp(−(rate/cutoff)^steepness), if a wave's phase moves by `rate` to the next.

Where it moves by about a turn, the sum over the slices would add up what really cancels.
"""
_DARK = 25.0  # a tile is skipped if it is this many e-folds down at every wave of a block


class Rows(NamedTuple):
    """A pulse's plane waves or rings, in rows of one frequency.

    Attributes:
        detuning: Each row's frequency less the carrier's.
        steps: Each wave's phase per µm: along the pulse as seen from its peak, and across it. In
            place of the latter, a ring has the square of its radius in k.
        weights: The (real, imaginary) parts of each wave's weight in each of six sums.
    """

    detuning: Float[Array, " rows"]
    steps: Float[Array, "rows axes waves"]
    weights: Float[Array, "rows 2 6 waves"]


class Tiles(NamedTuple):
    """Slices' Hermite series, cut into cubes of `ORDERS` orders along each axis.

    Attributes:
        orders: Which cube of its series each tile is, along time and the two axes.
        forms: Nine rows that describe its slice. The first is the carrier (−ω, k). The second holds
            the two chirps, and a 1 that marks a tile as no padding. The rest are linear in a wave's
            (−ω, k) less the carrier, with a constant last: the three arguments of the Hermite
            functions, the phase, and three that give the phase's change from one slice to the next.
        coefficients: Those of (P, M), as real numbers.
    """

    orders: Any
    forms: Float[Array, "tiles 9 5"]
    coefficients: Float[Array, "tiles orders rest"]


def _over_rows(
    spatial: Callable[[Rows], Array], lags: Float[Array, "times n"], rows: Rows
) -> Float[Array, "2 6 times n"]:
    """From each row's sum in space to the field in time. Empty rows are skipped."""

    def add(total: Array, row: Rows) -> Array:
        real, imaginary = spatial(row).reshape(2, 6, 1, -1)
        cos, sin = (each[None] for each in together(cos_sin(-row.detuning * lags)))
        return total + jnp.stack([real * cos - imaginary * sin, real * sin + imaginary * cos])

    def step(total: Array, row: Rows) -> tuple[Array, None]:
        return lax.cond(row.steps.any(), add, lambda total, _: total, total, row), None

    zero = jnp.zeros((2, 6, *lags.shape))
    return lax.scan(jax.checkpoint(step), zero, rows)[0]


def _as_matrix(weights: Float[Array, "2 6 n"]) -> Float[Array, "2 6 2 n"]:
    """Complex weights as a real matrix, from (cosines, sines) to (real, imaginary)."""
    real, imaginary = weights
    return jnp.stack([jnp.stack([real, -imaginary], 1), jnp.stack([imaginary, real], 1)])


@Kernel
def plane_waves(columns: Float[Array, "11 n"], rows: Rows) -> Float[Array, "2 6 times n"]:
    """(E, B) of plane waves. A column is a place along and across the pulse, and its lags."""

    def spatial(row: Rows) -> Array:
        angle = sum(k[:, None] * x[None] for k, x in zip(row.steps, columns[:3], strict=True))
        return _as_matrix(row.weights).reshape(12, -1) @ jnp.concatenate(together(cos_sin(angle)))

    return _over_rows(spatial, columns[3:], rows)


@Kernel
def rings(columns: Float[Array, "11 n"], rows: Rows) -> Float[Array, "2 6 times n"]:
    """Richards and Wolf's integrals of a round pulse: with J₀, J₁ and J₂, for E and for B."""
    squared = columns[1] ** 2 + columns[2] ** 2

    def spatial(row: Rows) -> Array:
        along, across = row.steps[:, :, None]
        *orders, cos, sin = together(
            (*bessels(across * squared[None]), *cos_sin(along * columns[:1]))
        )
        waves = jnp.stack(orders)[:, None] * jnp.stack([cos, sin])[None]
        matrix = _as_matrix(row.weights).reshape(4, 3, -1).swapaxes(0, 1)
        return (matrix @ waves.reshape(3, -1, len(squared))).swapaxes(0, 1)

    return _over_rows(spatial, columns[3:], rows)


@Kernel
def vertex(legs: Complex[Array, "legs 6 n"], tensor: Array) -> Complex[Array, "6 n"]:
    """(P, M) from the legs' (E, B)."""
    return source(tensor, list(legs))


@Kernel
def radiate(waves: Float[Array, "4 rows n"], tiles: Tiles) -> Float[Array, "rows 2 6 n"]:
    """∫d⁴x exp(iωt − ik·x)·(P, M), at waves (−ω, k)."""

    def step(total: Array, tile: Tiles) -> tuple[Array, None]:
        carrier, chirps, *forms = tile.forms
        offsets = [wave - middle for wave, middle in zip(waves, carrier[:4], strict=True)]
        time, x, y, phase, rate, dx, dy = (
            sum((factor * each for factor, each in zip(form[:4], offsets, strict=True)), form[4])
            for form in forms
        )
        fading = ((rate + x * dx + y * dy) * (1 / CUTOFF)) ** STEEPNESS
        reach = jnp.sqrt(2.0 * ORDERS * (tile.orders + 1))
        beyond = sum(
            jnp.maximum(jnp.abs(each) - edge, 0) ** 2
            for each, edge in zip((time, x, y), reach, strict=True)
        )

        def add(total: Array) -> Array:
            size = jnp.exp(-(time**2 + x**2 + y**2) / 2 - fading)
            cos, sin = cos_sin(phase - chirps[0] * x**2 - chirps[1] * y**2)
            cos, sin, *across = together((size * cos, size * sin, x, y))
            first, second = store(list(map(hermite.polynomials, across, tile.orders[1:])))
            plane = (first[:, :, None] * second[:, None]).reshape(len(x), ORDERS**2, -1)
            slab = hermite.polynomials(time[:, :1], tile.orders[0])[..., 0] @ tile.coefficients
            found = (slab.reshape(len(x), 12, -1) @ plane).reshape(total.shape)
            turned = found[:, ::-1] * jnp.array([-1.0, 1.0])[None, :, None, None]
            return total + found * cos[:, None, None] + turned * sin[:, None, None]

        is_lit: Any = (beyond / 2 + fading < _DARK).any() & (chirps[2] > 0)
        return lax.cond(is_lit, add, lambda total: total, total), None

    zero = jnp.zeros((waves.shape[1], 2, 6, waves.shape[2]))
    return lax.scan(jax.checkpoint(step), zero, tiles)[0]
