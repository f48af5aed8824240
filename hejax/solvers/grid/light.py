"""Fields on a grid as the outgoing waves of its FFT lattice."""

import functools
import math
from collections.abc import Callable
from typing import Any, Protocol

import jax.numpy as jnp
from jaxtyping import Array, PyTree

from hejax.farfield.lattice import lattice_cell
from hejax.farfield.light import AbstractLight, Refine
from hejax.farfield.window import Window
from hejax.numerics.arguments import require_double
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
        self.cell = lattice_cell(result.domain.grid) if cell is None else cell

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

    def photons_of(self, pulse: AbstractPulse) -> Array:
        """Those of a pulse as the grid holds it at the start."""
        return self.lattice.photons(pulse.amplitudes(self.lattice, self.simulation.start)).sum()

    @functools.cached_property
    def backgrounds(self) -> list[tuple[AbstractPulse, Any]]:
        """The lasers as exact solutions, so that no paraxial error counts as their light.

        With each comes the factor that gives it the photons of the pulse as it was given.
        """
        photons = self.photons_of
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


def integrate(result: Any, measure: Callable[[AbstractLight], PyTree], refine: Refine) -> PyTree:
    """`result.integrate`, under the name that the first release gave it."""
    return result.integrate(measure, refine)
