"""Fourier transforms over the grid's axes, by all-to-all where the grid is split."""

import math
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Inexact

from hejax.errors import InputError

from .sharding import Domain
from .types import AXES


def fft(domain: Domain, x: Inexact[Array, "*shape"]) -> Complex[Array, "*shape"]:
    """The unnormalised transform, split like its input."""
    return _transform(domain, x, inverse=False)


def ifft(domain: Domain, x: Inexact[Array, "*shape"]) -> Complex[Array, "*shape"]:
    return _transform(domain, x, inverse=True)


def check_transformable(domain: Domain) -> None:
    """A split line is transformed as a matrix, so both of its sides must divide."""
    multiple = domain.devices**2
    if domain.grid.ndim == 1 and domain.grid.points % multiple:
        shape = (multiple * math.ceil(domain.grid.points / multiple),)
        cause = f"a Fourier transform of a line on {domain.devices} devices"
        raise InputError("mesh", f"{cause} needs a multiple of {multiple} points. Use {shape}.")


def _transform(domain: Domain, x: Array, inverse: bool) -> Array:
    check_transformable(domain)
    ndim = domain.grid.ndim
    transform: Any = jnp.fft.ifftn if inverse else jnp.fft.fftn

    def on_shard(x: Array, _: None) -> Array:
        if whole := [axis - ndim for axis in range(ndim) if domain.split[axis] == 1]:
            x = transform(x, axes=whole)
        for axis, shards in enumerate(domain.split):
            if shards > 1 and ndim == 1:
                x = _split_line(transform, x, shards, inverse)
            elif shards > 1:
                x = _split_axis(transform, x, axis - ndim, AXES[axis], shards)
        return x

    return domain.local(on_shard, x.astype(jnp.result_type(x, jnp.complex64)))


def _split_axis(transform: Any, x: Array, axis: int, name: str, shards: int) -> Array:
    """Trade pieces so that each device holds a share of the lines whole, then trade back."""
    pieces = jnp.moveaxis(x, axis, -1)
    rows = pieces.reshape(-1, x.shape[axis])
    padded = jnp.pad(rows, [(0, -len(rows) % shards), (0, 0)])
    lines = transform(lax.all_to_all(padded, name, 0, 1, tiled=True), axes=[1])
    returned = lax.all_to_all(lines, name, 1, 0, tiled=True)[: len(rows)]
    return jnp.moveaxis(returned.reshape(pieces.shape), -1, axis)


def _split_line(transform: Any, x: Array, shards: int, inverse: bool) -> Array:
    """Cooley–Tukey with one row to a device: across the rows, twiddle, along them, transpose."""
    name, count = AXES[0], x.shape[-1]
    x = _split_axis(transform, x[..., None], -1, name, shards)[..., 0]
    turns = lax.axis_index(name) * jnp.arange(count) / (shards * count)
    twiddle = jnp.exp((2j if inverse else -2j) * math.pi * turns)
    x = transform(x * jnp.broadcast_to(twiddle.astype(x.dtype), x.shape), axes=[-1])
    # Device s now holds the modes s, s + shards, ...
    blocks = x.reshape(*x.shape[:-1], shards, count // shards)
    blocks = lax.all_to_all(blocks, name, x.ndim - 1, x.ndim - 1)
    return blocks.swapaxes(-1, -2).reshape(x.shape)
