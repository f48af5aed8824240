"""The Fourier transform of light on a grid, at wave vectors that are not the grid's own."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from hejax.numerics.spline import b_spline
from hejax.numerics.types import Vector
from hejax.numerics.xla import phasor
from hejax.physics.modes import Modes

_BLOCK_BYTES = 2**25

Transform = Callable[[Array], Array]
"""From wave vectors (n, ndim), less any carrier, to a(k) over (n, 3)."""


def exact(lattice: Modes, amplitudes: Vector) -> Transform:
    """A Fourier sum over all the grid's points for each wave. It suits a few thousand."""
    grid, (packet, places) = lattice.domain.grid, lattice.packet(amplitudes)

    def one(wave: Array) -> Array:
        total = packet
        for k, place in zip(wave[::-1], places[::-1], strict=True):
            total = total @ phasor(-k * place.ravel())
        return grid.volume * total

    batch = max(_BLOCK_BYTES * grid.shape[-1] // (48 * grid.points), 1)
    return lambda waves: lax.map(jax.checkpoint(one), waves, batch_size=batch)


def interpolated(lattice: Modes, amplitudes: Vector) -> Transform:
    """Cubic splines through a lattice twice as fine, with their blur taken out beforehand.

    It is right to about 1e-4 of the amplitudes nearby, and suits millions of waves.
    """
    grid, (table, places) = lattice.domain.grid, lattice.packet(amplitudes)
    middles = []
    for axis, (place, count, step) in enumerate(zip(places, grid.shape, grid.spacing, strict=True)):
        middles.append(place.min() + count // 2 * step)
        offsets = jnp.arange(count) - count // 2
        table = jnp.moveaxis(table, axis + 1, -1)
        table = jnp.roll(table, -jnp.argmin(place.ravel()), -1)
        table = table / lax.broadcast_to_rank(jnp.sinc(offsets / (2 * count)) ** 4, table.ndim)
        table = jnp.pad(table, [(0, 0)] * grid.ndim + [(0, count)])
        table = jnp.fft.fft(jnp.roll(table, -(count // 2), -1))
        table = jnp.moveaxis(table[..., np.arange(-1, 2 * count + 2) % (2 * count)], -1, axis + 1)
    table, shape = jnp.moveaxis(table, 0, -1), np.array(grid.shape)

    def one(wave: Array) -> Array:
        position = wave * np.array(grid.size) / np.pi
        first = jnp.floor(position)
        corner = (*(first.astype(int) % (2 * shape)), jnp.zeros((), int))
        total: Any = lax.dynamic_slice(table, corner, (4,) * grid.ndim + (3,))
        for t in position - first:
            total = sum(b_spline(t + 1 - knot) * row for knot, row in enumerate(total))
        return total

    def many(waves: Array) -> Array:
        return grid.volume * phasor(-waves @ jnp.stack(middles))[:, None] * jax.vmap(one)(waves)

    return many
