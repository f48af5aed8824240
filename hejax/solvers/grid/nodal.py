"""Fields on a grid as outgoing waves at any nodes, off the grid's own lattice of k."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from hejax.farfield.light import AbstractLight
from hejax.farfield.window import Window
from hejax.numerics.types import Component, Vector
from hejax.numerics.vectors import across, add, scale
from hejax.numerics.xla import phasor
from hejax.physics.modes import Modes
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.physics.waves import Nodes

from .light import Light, Snapshots

_BLOCK_BYTES = 2**25

Transform = Callable[[Array], Array]
"""From wave vectors (n, ndim), less any carrier, to a(k) over (n, 3)."""


class FlatNodes(Nodes):
    """Waves in the plane of a 2D grid, each with its `cell` d²k/(2π)²."""

    @property
    def ndim(self) -> int:
        return 2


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
            weights = (1 - t) ** 3, 4 + t**2 * (3 * t - 6), 1 + 3 * t * (1 + t - t**2), t**3
            total = sum(weight / 6 * row for weight, row in zip(weights, total, strict=True))
        return total

    def many(waves: Array) -> Array:
        return grid.volume * phasor(-waves @ jnp.stack(middles))[:, None] * jax.vmap(one)(waves)

    return many


class Spectra:
    """A result's light, made ready once for a kind of transform."""

    def __init__(self, result: Snapshots, kind: Callable[[Modes, Vector], Transform]) -> None:
        self.result, self.whole, self._kind = result, Light(result), kind

    @functools.cached_property
    def signal(self) -> Transform:
        return self._kind(self.whole.lattice, self.whole.in_mid_run(self.result.last("signal")))

    @functools.cached_property
    def lasers(self) -> list[Callable[["NodalLight"], Vector]]:
        """Pulses with a spectrum are their formula, with no floor of noise."""
        lattice, start = self.whole.lattice, self.result.simulation.start

        def formula(pulse: AbstractSpectralPulse, size: Array, light: "NodalLight") -> Vector:
            return scale(size * phasor(-light.frequency * start), pulse.unscaled(light.nodes))

        return [
            functools.partial(formula, pulse, share * lattice.volume * pulse.strength(lattice))
            if isinstance(pulse, AbstractSpectralPulse)
            else functools.partial(
                NodalLight.at_nodes, transform=self._kind(lattice, pulse.amplitudes(lattice, start))
            )
            for pulse, share in self.whole.backgrounds
        ]


class NodalLight(AbstractLight):
    """Exact for light that fits the box. Waves that the grid does not hold are dark."""

    def __init__(self, spectra: Spectra, nodes: Nodes) -> None:
        self.result, self._spectra, self.nodes = spectra.result, spectra, nodes
        self.pulses, self.carried = spectra.whole.pulses, spectra.whole.carried
        self.k, self.frequency, self.direction = nodes.k, nodes.frequency, nodes.direction

    def at_nodes(self, transform: Transform) -> Vector:
        lattice = self._spectra.whole.lattice
        q = self.k if lattice.carrier is None else self.offset_from(lattice.carrier)
        flat = jnp.stack(jnp.broadcast_arrays(*q)[: lattice.ndim], axis=-1)
        held = (jnp.abs(flat) <= lax.broadcast_to_rank(nyquist(lattice), flat.ndim)).all(axis=-1)
        sums = transform(flat.reshape(-1, lattice.ndim)).T.reshape(3, *held.shape)
        return across(self.direction, scale(held, tuple(sums)))

    @functools.cached_property
    def signal(self) -> Vector:
        return self.at_nodes(self._spectra.signal)

    @functools.cached_property
    def laser(self) -> Vector:
        dark = (0j * self.nodes.cell,) * 3
        return functools.reduce(add, (each(self) for each in self._spectra.lasers), dark)

    def free(self) -> Vector:
        raise NotImplementedError("phases are compared on the grid's own waves")

    def photons(self, amplitudes: Vector) -> Component:
        return self.nodes.photons(amplitudes)

    def acceptance(self, window: Window) -> Component:
        """The band is in the weights already."""
        return window.holds(self.direction)


def nyquist(lattice: Modes) -> Array:
    return jnp.pi / jnp.asarray(lattice.domain.grid.spacing)
