"""Plane waves summed at the points of a box, and the adjoint of that sum.

Waves come in rows of one frequency. Their phases separate along the box's axes, so a row costs
one matrix product, and one more turns frequency into time. A box is symmetric about its
centre, so cosines and sines over half of a plane do for all of it, and that product is real.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from .._xla import phasor, store

_BLOCK_BYTES = 2**24
_LONGEST_ROW = 512

Waves = tuple[Float[Array, "rows"], Float[Array, "3 rows waves"]]
"""The phase from one point of a box to the next: along time, and along its other axes."""


def _powers(step: Array, count: int, kept: int | None = None) -> Array:
    """exp(i·step·n) for `count` values of n about zero, or the first few, along a new last axis."""
    index = jnp.arange(kept or count) - (count - 1) / 2
    return store(phasor(step[..., None] * index.reshape((1,) * step.ndim + (-1,))))


def _factors(waves: Waves, shape: tuple[int, ...], sign: int) -> tuple[Array, Array, Array]:
    """The phases along time, over half the plane of the next two axes, and along the last.

    Those over the plane are cosines and then sines. The plane's first count is even.
    """
    steps = sign * waves[1]
    first, second = _powers(steps[0], shape[1], shape[1] // 2), _powers(steps[1], shape[2])
    half = (first[..., None] * second[..., None, :]).reshape(*first.shape[:2], -1)
    plane = jnp.concatenate([half.real, half.imag], axis=-1)
    return _powers(sign * waves[0], shape[0]), plane, _powers(steps[2], shape[3])


def _times_real(real: Array, values: Array) -> Array:
    """A batch of real matrices times one of complex matrices."""
    both = real @ jnp.concatenate([values.real, values.imag], axis=-1)
    return lax.complex(*jnp.split(both, 2, axis=-1))


def _in_blocks(waves: Waves, more: Array, shape: tuple[int, ...]) -> tuple[Any, Callable]:
    """Waves and an array (n, rows, waves), cut into blocks that fit a cache; and the way back."""
    _, rows, length = waves[1].shape
    parts = math.ceil(length / _LONGEST_ROW)
    width = math.ceil(length / parts)
    row_bytes = 16 * (width * (shape[1] * shape[2] + 6 * shape[3]) + 6 * math.prod(shape[1:]))
    blocks = math.ceil(rows * parts / max(_BLOCK_BYTES // row_bytes, 1))
    height = math.ceil(rows * parts / blocks)
    spare = blocks * height - rows * parts

    def cut(array: Array) -> Array:
        array = jnp.pad(array, ((0, 0), (0, 0), (0, parts * width - length)))
        array = jnp.pad(array.reshape(len(array), -1, width), ((0, 0), (0, spare), (0, 0)))
        return array.reshape(len(array), blocks, height, width).swapaxes(0, 1)

    def join(array: Array) -> Array:
        flat = array.swapaxes(0, 1).reshape(array.shape[1], -1)[:, : rows * parts * width]
        return flat.reshape(len(flat), rows, -1)[..., :length]

    times = jnp.pad(jnp.repeat(waves[0], parts), (0, spare)).reshape(blocks, height)
    return ((times, cut(waves[1])), cut(more)), join


def to_box(
    waves: Waves, amplitudes: Complex[Array, "6 rows waves"], shape: tuple[int, ...]
) -> Complex[Array, "6 *shape"]:
    def block(part: Any) -> Array:
        time, plane, last = _factors(part[0], shape, 1)
        lines = jnp.moveaxis(part[1], 0, -1)[..., None] * last[:, :, None]
        slices = _times_real(plane.mT, lines.reshape(*plane.shape[:2], -1))
        return jnp.tensordot(time, slices, (0, 0))

    blocks, _ = _in_blocks(waves, amplitudes, shape)
    if len(blocks[1]) == 1:
        fields = block(jax.tree.map(lambda x: x[0], blocks))
    else:
        zero = jnp.zeros((shape[0], shape[1] * shape[2], 6 * shape[3]), complex)
        fields, _ = lax.scan(lambda sum, x: (sum + jax.checkpoint(block)(x), None), zero, blocks)
    cosines, sines = jnp.split(fields, 2, axis=1)
    fields = jnp.concatenate([cosines + 1j * sines, (cosines - 1j * sines)[:, ::-1]], axis=1)
    return jnp.moveaxis(fields.reshape(*shape[:3], 6, shape[3]), 3, 0)


def from_box(
    waves: Waves,
    wanted: Array,
    source: Complex[Array, "6 *shape"],
    shape: tuple[int, ...],
) -> Complex[Array, "6 rows waves"]:
    """A block in which no wave is `wanted` may be left zero."""
    source = jnp.moveaxis(source, 0, 3).reshape(shape[0], shape[1] * shape[2], -1)
    near, far = jnp.split(source, 2, axis=1)
    source = jnp.concatenate([near + far[:, ::-1], 1j * (near - far[:, ::-1])], axis=1)

    def block(part: Waves) -> Array:
        time, plane, last = _factors(part, shape, -1)
        slices = jnp.tensordot(time, source, (1, 0))
        lines = _times_real(plane, slices).reshape(*plane.shape[:2], 6, -1)
        return jnp.moveaxis((lines * last[:, :, None]).sum(axis=-1), -1, 0)

    def block_or_zero(part: Any) -> Array:
        zero = jnp.zeros((6, *part[1].shape[1:]), complex)
        return lax.cond(part[1].any(), block, lambda _: zero, part[0])

    blocks, join = _in_blocks(waves, wanted[None], shape)
    if len(blocks[1]) == 1:
        return join(block(jax.tree.map(lambda x: x[0], blocks[0]))[None])
    return join(lax.map(jax.checkpoint(block_or_zero), blocks))
