"""Fields on a grid as outgoing waves."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from hejax.errors import InputError
from hejax.farfield.light import AbstractLight, Refine
from hejax.farfield.window import Window
from hejax.numerics.arguments import as_integer, require_double
from hejax.numerics.sharding import Domain
from hejax.numerics.types import Component, Triple, Vector
from hejax.numerics.vectors import (
    across,
    add,
    cross,
    dot,
    norm_squared,
    safe_inverse,
    safe_sqrt,
    scale,
)
from hejax.physics.modes import Modes
from hejax.physics.pulses import AbstractPulse

from .problem import AbstractSimulation


class Snapshots(Protocol):
    """What is needed here of a `Result`."""

    @property
    def simulation(self) -> AbstractSimulation: ...
    @property
    def domain(self) -> Domain: ...
    @property
    def times(self) -> Array: ...
    @property
    def precision(self) -> str: ...
    def last(self, part: str) -> Any: ...


class Light(AbstractLight):
    """The waves of a result at its last time, on the grid's lattice of k or on a shifted one."""

    def __init__(self, result: Snapshots, shift: Array | None = None, cell: Any = None) -> None:
        require_double()
        self.result, self.simulation = result, result.simulation
        self.pulses, self.carried = self.simulation.pulses, self.simulation.scheme.carried
        carrier = None if self.carried is None else jnp.asarray(self.probe(None).wavevector)
        self.lattice = Modes(result.domain, carrier)
        self.modes = modes = Modes(result.domain, carrier, shift)
        self.k, self.frequency, self.direction = modes.k, modes.frequency, modes.direction
        self.cell = _cell(result) if cell is None else cell

    def waves(self, fields: Array) -> Vector:
        """The amplitudes of fields that are given at the result's last time."""
        if self.modes.shift is None:
            return self.lattice.analyse(fields)
        return across(self.direction, self.modes.interpolate(self.in_mid_run(fields)))

    def in_mid_run(self, fields: Array) -> Vector:
        """On the grid's lattice, at the time when scattered light is most compact."""
        back = (self.simulation.start - self.result.times[-1]) / 2
        return self.lattice.advance(self.lattice.analyse(fields), back)

    @functools.cached_property
    def signal(self) -> Vector:
        return self.waves(self.result.last("signal"))

    @functools.cached_property
    def backgrounds(self) -> list[tuple[AbstractPulse, Any]]:
        """The lasers as exact solutions, so that no paraxial error counts as their light.

        With each comes the factor that gives it the photons of the pulse as it was given.
        """

        def photons(pulse: AbstractPulse) -> Array:
            return self.lattice.photons(pulse.amplitudes(self.lattice, self.simulation.start)).sum()

        found: list[tuple[AbstractPulse, Any]] = []
        for pulse in self.pulses if self.carried is None else [self.probe(None)]:
            ideal = pulse.ideal()
            same = ideal is pulse
            found.append(
                (ideal, 1.0 if same else safe_sqrt(photons(pulse) * safe_inverse(photons(ideal))))
            )
        return found

    @functools.cached_property
    def laser(self) -> Vector:
        start = self.simulation.start
        each = (scale(x, pulse.amplitudes(self.modes, start)) for pulse, x in self.backgrounds)
        return functools.reduce(add, each, (0.0, 0.0, 0.0))

    def free(self) -> Vector:
        """The result less its signal, with whatever the scheme did to it on the way."""
        whole = self.result.last("fields" if self.carried is None else "envelope")
        return self.waves(whole - self.result.last("signal"))

    def photons(self, amplitudes: Vector) -> Component:
        return self.modes.photons(amplitudes)

    def offset_from(self, wavevector: Triple) -> Vector:
        return self.modes.offset_from(wavevector)

    def acceptance(self, window: Window) -> Component:
        direction, frequency, axis = self.direction, self.frequency, tuple(window.direction)

        def share(depth: Component, normal: Vector) -> Component:
            thickness = safe_sqrt(norm_squared(tuple(map(jnp.multiply, normal, self.cell))))
            ramp = jnp.clip(0.5 + depth * safe_inverse(thickness), 0, 1)
            return jnp.where(thickness > 0, ramp, depth >= 0)

        sin, cos = safe_sqrt(norm_squared(cross(direction, axis))), dot(direction, axis)
        angle = jnp.arctan2(sin, jnp.where(frequency > 0, cos, 1.0))
        inward = scale(safe_inverse(sin), across(direction, axis))
        weight = share((window.half_angle - angle) * frequency, inward)
        weight = jnp.where(window.half_angle >= math.pi, 1.0, weight)
        if window.inner is not None:
            weight -= (window.inner > 0) * share((window.inner - angle) * frequency, inward)
        if window.sides is not None:
            planes = [tuple(normal) for normal in window.normals()]
            shares = [share(frequency * dot(direction, normal), normal) for normal in planes]
            first, second = (jnp.maximum(a + b - 1, 0) for a, b in (shares[:2], shares[2:]))
            weight = first * second
        if window.band is not None:
            lowest, highest = window.band
            weight *= share(frequency - lowest, direction) - share(frequency - highest, direction)
        return weight


def _cell(result: Snapshots) -> np.ndarray:
    grid = result.domain.grid
    return np.pad(2 * np.pi / np.array(grid.size), (0, 3 - grid.ndim))


def integrate(result: Snapshots, measure: Callable[[Light], PyTree], refine: Refine) -> PyTree:
    """The mean of a sum over waves, taken over interleaved lattices that refine the grid's.

    A box that just holds the pulses gives few waves within a narrow cone or a steep edge. Shifted
    lattices fill in between them exactly, and need no more memory.
    """
    ndim = result.domain.grid.ndim
    factors = list(refine) if isinstance(refine, Sequence) else [refine] * ndim
    if len(factors) != ndim:
        raise InputError("refine", f"got {refine}. Give one whole number, or one for each axis.")
    factors = [as_integer("refine", factor, 1, 64) for factor in factors] + [1] * (3 - ndim)
    if max(factors) == 1:
        return measure(Light(result))
    cell = _cell(result) / factors
    offsets = itertools.product(*(np.arange(factor) - (factor - 1) / 2 for factor in factors))
    shifted = jax.checkpoint(lambda shift: measure(Light(result, shift, cell)))
    sums = jax.lax.map(shifted, jnp.asarray(list(offsets) * cell))
    return jax.tree.map(lambda each: each.mean(axis=0), sums)
