"""Each channel's source at the points of its box, and the light that it sends into given waves."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from .._arguments import namespace
from .._types import Vector
from .._vectors import across, cross, scale, stack, subtract
from .._xla import phasor, store, together
from ..nodes import Nodes
from ..pulses.spectral import AbstractSpectralPulse
from .channels import Channel, source
from .geometry import Boxes
from .plan import Group
from .sizing import Size
from .transform import Waves, from_box, to_box


class Lattice(NamedTuple):
    """A box's points: `center`, plus the columns of `steps` times evenly spaced numbers."""

    center: Any
    steps: Any
    carrier: Any
    volume: Any


class Sources(NamedTuple):
    """Of one group: (P, M) over (channel, time, plane, 6, last axis), without the carrier."""

    lattice: Lattice
    values: Array


def lattice_of(boxes: Boxes, sizes: Sequence[Size], group: Group, other: bool) -> Lattice:
    """The `other` lattice lies between the points of the first."""
    xp, own = namespace(boxes), boxes.take(group.members)
    extents = np.array([sizes[member].extents for member in group.members])
    steps = own.axes * (2 * extents / group.shape)[:, None]
    center = own.center + other * steps.sum(axis=-1) / 2
    return Lattice(center, steps, own.carrier, xp.abs(xp.linalg.det(steps)))


def _phases(nodes: Nodes, carrier: Array, center: Array, steps: Array) -> tuple[Waves, Array]:
    """The phases of waves less a carrier: from point to point, and at the centre."""
    detuning = -nodes.frequency - carrier[0]
    offset = nodes.offset_from(carrier[1:])

    def at(event: Array) -> Array:
        return detuning * event[0] + sum(q * x for q, x in zip(offset, event[1:], strict=True))

    along = jnp.stack([at(steps[:, axis]) for axis in (1, 2, 3)])
    return (detuning[:, 0] * steps[0, 0], along), at(center)


@eqx.filter_jit
def spectrum_of(pulse: AbstractSpectralPulse, nodes: Nodes, own: Nodes) -> tuple[Array, Array]:
    """The pulse's strength, from its `own` nodes; and (E, B) of each of the other nodes."""
    strength = pulse.strength(own)
    electric = scale(strength * nodes.cell, pulse.unscaled(nodes))
    return strength, stack(electric + cross(nodes.direction, electric))


def _visits(channels: Sequence[Channel]) -> tuple[np.ndarray, ...]:
    """Over (channel, slot) its distinct pulses, padded with −1; and over (channel, leg) slots."""
    distinct = [sorted(set(channel.legs)) for channel in channels]
    most = max(map(len, distinct))
    slots = [[own.index(leg) for leg in c.legs] for own, c in zip(distinct, channels, strict=True)]
    return np.array([own + [-1] * (most - len(own)) for own in distinct]), np.array(slots)


@eqx.filter_jit
def compute(
    channels: tuple[Channel, ...],
    shape: tuple[int, ...],
    tensors: tuple[Array, Array],
    lattice: Lattice,
    nodes: list[Nodes],
    spectra: list[Array],
    carriers: Array,
) -> Array:
    """The values of `Sources`, one channel after another."""
    table = jax.tree.map(lambda *each: jnp.stack(each), *zip(nodes, spectra, strict=True))
    tensor = tensors[len(channels[0].legs) == 5]
    signs, shares = (np.array([getattr(c, name) for c in channels]) for name in ("signs", "share"))

    def one(given: Any) -> Array:
        box, visited, slots, signs, share = given

        def field(pulse: Array) -> Array:
            own, spectrum = jax.tree.map(lambda each: each[pulse], table)
            waves, phase = _phases(own, carriers[pulse], box.center, box.steps)
            return to_box(waves, spectrum * phasor(phase)[None], shape)

        def field_or_none(pulse: Array) -> Array:
            empty = jnp.zeros((shape[0], shape[1] * shape[2], 6, shape[3]), complex)
            return lax.cond(pulse >= 0, field, lambda _: empty, pulse)

        fields = lax.map(field_or_none, visited)[slots]
        imaginary = fields.imag * signs[:, None, None, None, None]
        legs = store(lax.complex(fields.real, imaginary))
        parts = source(share * tensor, [tuple(leg[:, :, i] for i in range(6)) for leg in legs])
        return jnp.stack(together(parts), axis=2)

    small = 16 * 6 * math.prod(shape) * len(channels) < 2**24
    return lax.map(
        one if small else jax.checkpoint(one), (lattice, *_visits(channels), signs, shares)
    )


@eqx.filter_jit
def flaws(values: Array, shape: tuple[int, ...]) -> Array:
    """Over (channel, 3, axis), as shares of the source: its tails beyond the box, those of them
    that fall slowly, and its aliases."""
    values = lax.stop_gradient(values).reshape(len(values), *shape[:3], 6, shape[3])
    values = jnp.moveaxis(values, 4, 0)
    power = (values.real**2 + values.imag**2).sum(axis=0)
    total, rows = power.sum(axis=(1, 2, 3, 4)) + 1e-300, []
    for axis, count in enumerate(shape, 1):
        profile = jnp.sqrt(power.sum(axis=tuple({1, 2, 3, 4} - {axis})))
        ends = profile[:, np.array([0, -1])]
        ratio = jnp.minimum(ends / (profile[:, np.array([1, -2])] + 1e-300), 0.9)
        tails = ends * ratio * (1 + ratio) / (1 - ratio) / (profile.sum(1, keepdims=True) + 1e-300)
        # At the Nyquist limit itself, the two aliases of a symmetric source may cancel.
        wave = np.exp(0.875j * np.pi * np.arange(count))
        edge = jnp.tensordot(values, np.stack([wave, wave.conj()], 1), (axis + 1, 0))
        alias = (edge.real**2 + edge.imag**2).sum(axis=(0, 2, 3, 4, 5)) / (6 * total)
        rows.append(jnp.stack([tails.sum(1), (tails * (ratio > 0.25)).sum(1), alias**1.2], 1))
    return jnp.stack(rows, axis=-1)


def radiate(sources: Sources, shape: tuple[int, ...], nodes: Nodes, pairs: np.ndarray) -> Array:
    """a = (iω/2)∫d⁴x exp(iωt − ik·x)(P⊥ − k̂ × M), for pairs (set of nodes, channel).

    It is zero at waves beyond the box's Nyquist limit.
    """

    def one(pair: Array) -> Array:
        own = jax.tree.map(lambda each: each[pair[0]], nodes)
        box, values = jax.tree.map(lambda each: each[pair[1]], sources)
        waves, phase = _phases(own, box.carrier, box.center, box.steps)
        steepest = jnp.maximum(jnp.abs(waves[0])[:, None], jnp.abs(waves[1]).max(axis=0))
        wanted = (steepest <= np.pi) & (own.cell > 1e-28 * own.cell.max() + 1e-200)

        def emit() -> Array:
            parts = tuple(from_box(waves, wanted, values, shape))
            driven: Vector = subtract(
                across(own.direction, parts[:3]), cross(own.direction, parts[3:])
            )
            return stack(scale(0.5j * own.frequency * box.volume * wanted * phasor(-phase), driven))

        return lax.cond(wanted.any(), emit, lambda: jnp.zeros((3, *phase.shape), complex))

    return lax.map(one, jnp.asarray(pairs))
