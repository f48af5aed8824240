"""A result as travelling waves: the machinery behind every photon count."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, PyTree

from .._arguments import as_integer
from .._types import Component, Vector
from .._vectors import across, add, cross, dot, norm_squared, safe_inverse, safe_sqrt, scale
from ..errors import InputError
from ..modes import Modes
from ..pulses import AbstractWave
from ..result import Result

Refine = int | Sequence[int]
"""How many times more finely than the grid's own lattice to sample k, along each axis or all."""


def along(direction: Vector, polarization: Complex[Array, "3"]) -> Vector:
    """The unit vector that an ideal polariser passes for waves in a direction."""
    projected = across(direction, tuple(polarization))
    return scale(safe_inverse(safe_sqrt(norm_squared(projected))), projected)


def conjugate(vector: Vector) -> Vector:
    return tuple(jnp.conj(x) for x in vector)


class Light:
    """The waves of a result at its last time, on the grid's lattice of k or on a shifted one."""

    def __init__(self, result: Result, shift: Array | None = None, cell: Any = None) -> None:
        self.result, self.simulation = result, result.simulation
        self.carried = self.simulation.scheme.carried
        carrier = None if self.carried is None else jnp.asarray(self.probe(None).wavevector)
        self.lattice = Modes(result.domain, carrier)
        self.modes = Modes(result.domain, carrier, shift)
        self.cell = _cell(result) if cell is None else cell

    def probe(self, index: int | None) -> AbstractWave:
        """The pulse at an index: by default the one carried as an envelope, or else the first."""
        pulses = self.simulation.pulses
        index = as_integer(
            "probe", (self.carried or 0) if index is None else index, 0, len(pulses) - 1
        )
        if self.carried not in (None, index):
            cause = f"the envelope scheme follows the signal of pulse {self.carried} only"
            raise InputError("probe", f"{cause}. Give that index or leave it out.")
        pulse = pulses[index]
        if not isinstance(pulse, AbstractWave):
            cause = f"pulse {index} is a sampled field, with no direction or polarisation"
            raise InputError("probe", f"{cause}. Give the index of another pulse.")
        return pulse

    def waves(self, fields: Array) -> Vector:
        """The amplitudes of fields that are given at the result's last time."""
        amplitudes = self.lattice.analyse(fields)
        if self.modes.shift is None:
            return amplitudes
        # Scattered light is most compact in mid-run, where it came from.
        time = self.result.times[-1]
        amplitudes = self.lattice.advance(amplitudes, (self.simulation.start - time) / 2)
        return across(self.modes.direction, self.modes.interpolate(amplitudes))

    @functools.cached_property
    def signal(self) -> Vector:
        return self.waves(self.result.last("signal"))

    @functools.cached_property
    def laser(self) -> Vector:
        """The driving pulses at the start; with an envelope, the probe alone."""
        pulses = self.simulation.pulses if self.carried is None else [self.probe(None)]
        each = (pulse.amplitudes(self.modes, self.simulation.start) for pulse in pulses)
        return functools.reduce(add, each, (0.0, 0.0, 0.0))

    def free(self) -> Vector:
        """The result less its signal, with whatever the scheme did to it on the way."""
        whole = self.result.last("fields" if self.carried is None else "envelope")
        return self.waves(whole - self.result.last("signal"))

    def belongs_to(self, probe: AbstractWave) -> Component:
        """Whether each wave goes the probe's way and is nearer its carrier than any other's."""
        if self.carried is not None:
            return 1.0
        own, offset = probe.wavevector, self.modes.offset_from(probe.wavevector)
        inside = dot(self.modes.k, tuple(probe.frame[0])) > 0
        for pulse in self.simulation.pulses:
            if isinstance(pulse, AbstractWave):
                gap = pulse.wavevector - own
                inside &= 2 * dot(offset, tuple(gap)) <= gap @ gap
        return inside

    def crossed(self, probe: AbstractWave) -> Vector:
        """For each wave, the polarisation orthogonal to the probe's."""
        direction = self.modes.direction
        return cross(direction, conjugate(along(direction, probe.jones)))

    def flipped(self, amplitudes: Vector, probe: AbstractWave) -> Vector:
        crossed = self.crossed(probe)
        return scale(self.belongs_to(probe) * dot(conjugate(crossed), amplitudes), crossed)

    def select(self, of: str, probe: int | None = None) -> Vector:
        if of == "flipped":
            return self.flipped(self.signal, self.probe(probe))
        if of not in ("signal", "laser"):
            raise InputError("of", f"got {of!r}. Give 'signal', 'flipped' or 'laser'.")
        return getattr(self, of)


def _cell(result: Result) -> np.ndarray:
    return np.pad(2 * np.pi / np.array(result.grid.size), (0, 3 - result.grid.ndim))


def integrate(result: Result, measure: Callable[[Light], PyTree], refine: Refine) -> PyTree:
    """The mean of a sum over waves, taken over interleaved lattices that refine the grid's.

    A box that just holds the pulses gives few waves within a narrow cone or a steep edge. Shifted
    lattices fill in between them exactly, and need no more memory.
    """
    ndim = result.grid.ndim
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
