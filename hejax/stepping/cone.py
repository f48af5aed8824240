"""Fields on a grid as the outgoing waves of one detector, at nodes that end at its edges."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._types import Component, Vector
from .._vectors import across, add, scale
from .._xla import phasor
from ..grid import Grid
from ..nodes import even, fan, gauss
from ..pulses.spectral import AbstractSpectralPulse
from ..waves import AbstractLight, Window
from .light import Light, Snapshots

_MOST_WORK = 4e9
_BLOCK_BYTES = 2**25


def cone_counts(grid: Grid, window: Window, low: float, high: float) -> tuple[int, ...] | None:
    """The nodes over (frequency, along a ray, rays) that resolve all that the box can hold.

    None if there would be too many: such a cone spans many of the grid's own waves.
    """
    axis, size = np.asarray(window.direction), np.array(grid.size)
    angle = min(float(window.half_angle), math.pi / 2)
    # The light fills about two thirds of the box.
    along, aside = (np.linalg.norm(size * part) * 2 / 3 for part in (axis, np.sqrt(1 - axis**2)))
    rim = high * (math.sin(angle) * aside + (1 - math.cos(angle)) * along)
    lengthwise = (high - low) * (along + math.sin(angle) * aside)
    counts = [4 * math.ceil(n / 4) for n in (lengthwise / 4 + 6, rim / 4 + 3, rim / 1.5 + 4)]
    cheap = 3 * math.prod(counts) * grid.points <= _MOST_WORK
    return tuple(counts) if cheap and window.half_angle < math.pi / 2 else None


def frequencies_in(grid: Grid, window: Window, centre: Any, xp: Any) -> tuple[Any, Any]:
    """The lowest and the highest |k| that the grid holds in a window, about a carrier's."""
    nyquist = np.pi / np.array(grid.spacing)
    steepest = xp.maximum(xp.abs(window.direction) - window.half_angle, 1e-30)
    reach = xp.minimum((nyquist / steepest).min(), np.linalg.norm(nyquist))
    reach = xp.where(centre > 0, xp.abs(window.direction) @ nyquist, reach)
    low, high = xp.maximum(centre - reach, 0), centre + reach
    return (low, high) if window.band is None else tuple(xp.clip(x, low, high) for x in window.band)


class ConeLight(AbstractLight):
    """Each wave is a Fourier sum over the grid's points, exact for light that fits the box."""

    def __init__(self, result: Snapshots, window: Window, counts: tuple[int, ...]) -> None:
        self.result, self._whole = result, Light(result)
        self.pulses, self.carried = self._whole.pulses, self._whole.carried
        centre = 0.0 if self.carried is None else self.probe(None).wavenumber
        low, high = frequencies_in(result.domain.grid, window, centre, jnp)
        (places, weights), turns = gauss(counts[0]), 2 * np.pi * even(counts[2])[0]
        axis = jnp.asarray(window.direction)
        first = jnp.cross(axis, jnp.eye(3)[jnp.argmin(jnp.abs(axis))])
        first /= jnp.linalg.norm(first)
        frame = jnp.stack([axis, first, jnp.cross(axis, first)])[None]
        cell = (high - low) * np.outer(weights, np.full(counts[2], 2 * np.pi / counts[2]))
        outer = 2 * jnp.sin(window.half_angle / 2) ** 2 + 0 * cell
        sideways = np.stack([np.cos(turns), np.sin(turns)], axis=-1)[None]
        frequency = low + (high - low) * places
        self.nodes = fan(frequency, frame, sideways, cell, 0 * cell, outer, gauss(counts[1]))
        self.k, self.frequency, self.direction = self.nodes.k, *self.nodes[:2]

    def _at_nodes(self, amplitudes: Vector) -> Vector:
        """From amplitudes on the grid's lattice, at a time when their light is compact."""
        lattice, grid = self._whole.lattice, self._whole.lattice.domain.grid
        packet, places = lattice.packet(amplitudes)
        q = self.k if lattice.carrier is None else self.offset_from(lattice.carrier)
        flat = jnp.stack(q, axis=-1).reshape(-1, 3)

        def one(wave: Array) -> Array:
            x, y, z = (phasor(-k * place.ravel()) for k, place in zip(wave, places, strict=True))
            held = (jnp.abs(wave) * np.array(grid.spacing) <= np.pi).all()
            return held * grid.volume * (packet @ z @ y @ x)

        batch = max(_BLOCK_BYTES // (48 * grid.shape[0] * grid.shape[1]), 1)
        sums = jax.lax.map(jax.checkpoint(one), flat, batch_size=batch)
        return across(self.direction, tuple(sums.T.reshape(3, *q[0].shape)))

    @functools.cached_property
    def signal(self) -> Vector:
        return self._at_nodes(self._whole.in_mid_run(self.result.last("signal")))

    @functools.cached_property
    def laser(self) -> Vector:
        """Pulses with a spectrum are their formula, with no floor of noise."""
        lattice, start = self._whole.lattice, self.result.simulation.start
        total: Vector = (0.0, 0.0, 0.0)
        for pulse in self.pulses if self.carried is None else [self.probe(None)]:
            if isinstance(pulse, AbstractSpectralPulse):
                size = lattice.volume * pulse.strength(lattice) * phasor(-self.frequency * start)
                total = add(total, scale(size, pulse.unscaled(self.nodes)))
            else:
                total = add(total, self._at_nodes(pulse.amplitudes(lattice, start)))
        return total

    def free(self) -> Vector:
        raise NotImplementedError("phases are compared on the grid's own waves")

    def photons(self, amplitudes: Vector) -> Component:
        return self.nodes.photons(amplitudes)

    def acceptance(self, window: Window) -> Component:
        return 1.0
