"""The light at the nodes of a quadrature: all that a photon observable sees of a solver."""

import abc
from collections.abc import Sequence
from typing import Any

from jaxtyping import Array, Complex

from hejax.errors import InputError
from hejax.numerics.arguments import as_integer
from hejax.numerics.tracing import xp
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
from hejax.physics.pulses import AbstractPulse, AbstractWave

from .threshold import outshines
from .window import Window

Refine = int | Sequence[int]
"""How many times more finely than by default to sample k: along each axis of a grid, or all."""


def along(direction: Vector, polarization: Complex[Array, "3"]) -> Vector:
    """The unit vector that an ideal polariser passes for waves in a direction."""
    projected = across(direction, tuple(polarization))
    return scale(safe_inverse(safe_sqrt(norm_squared(projected))), projected)


def conjugate(vector: Vector) -> Vector:
    return tuple(xp.conj(x) for x in vector)


def find_probe(
    pulses: Sequence[AbstractPulse], carried: int | None, index: int | None
) -> AbstractWave:
    """The pulse at an index: by default the one carried as an envelope, or else the first beam."""
    travel = [isinstance(each, AbstractWave) and each.travels for each in pulses]
    if index is None:
        stands = isinstance(pulses[0], AbstractWave) and not travel[0] and any(travel)
        index = travel.index(True) if stands and carried is None else carried or 0
    index = as_integer("probe", index, 0, len(pulses) - 1)
    if carried not in (None, index):
        cause = f"the envelope scheme follows the signal of pulse {carried} only"
        raise InputError("probe", f"{cause}. Give that index or leave it out.")
    pulse = pulses[index]
    if not isinstance(pulse, AbstractWave) or not pulse.travels:
        kind = "sampled field" if type(pulse).__name__ == "SampledField" else type(pulse).__name__
        cause = f"pulse {index} is a {kind}, with no direction or polarisation"
        raise InputError("probe", f"{cause}. Give the index of another pulse.")
    return pulse


class AbstractLight(abc.ABC):
    """The signal and the lasers at some waves, each of which stands for a cell in k.

    Amplitudes may pass through any filter that is linear in each wave, before `photons` counts
    them. With `carried`, only the light about that pulse's carrier is known.
    """

    result: Any
    pulses: Sequence[AbstractPulse]
    carried: int | None
    k: Vector
    frequency: Component
    direction: Vector

    @property
    @abc.abstractmethod
    def signal(self) -> Vector:
        """The amplitudes of the scattered light."""

    @property
    @abc.abstractmethod
    def laser(self) -> Vector:
        """The amplitudes of the driving pulses; with `carried`, of that one alone."""

    @abc.abstractmethod
    def free(self) -> Vector:
        """The light less its signal, in phase with that."""

    @abc.abstractmethod
    def photons(self, amplitudes: Vector) -> Component:
        """What each wave adds to a count."""

    @abc.abstractmethod
    def acceptance(self, window: Window) -> Component:
        """The share of each wave's cell that lies in a window."""

    def brightness(self, amplitudes: Vector) -> Component:
        """All the photons in each wave's cell, to compare with other light there."""
        return self.photons(amplitudes)

    def brighter(self, signal: Component, background: Component, smooth: float) -> Component:
        """The share of each cell in which one brightness is above another; see `outshines`."""
        return outshines(signal, background, smooth)

    def by_frequency(self, photons: Component) -> tuple[Component, Component]:
        """Frequencies and their photons, as finely as they are known."""
        return self.frequency, photons

    def overlap(self, products: Component) -> Array:
        """The sum over the waves of a product of two amplitudes, up to one common factor."""
        return products.sum()

    def offset_from(self, wavevector: Triple) -> Vector:
        return add(self.k, tuple(-wavevector))

    def probe(self, index: int | None) -> AbstractWave:
        return find_probe(self.pulses, self.carried, index)

    def belongs_to(self, probe: AbstractWave) -> Component:
        """Whether each wave goes the probe's way and is nearer its carrier than any other's."""
        if self.carried is not None:
            return 1.0
        own, offset = probe.wavevector, self.offset_from(probe.wavevector)
        inside = dot(self.k, tuple(probe.frame[0])) > 0
        for pulse in self.pulses:
            if isinstance(pulse, AbstractWave):
                gap = pulse.wavevector - own
                inside &= 2 * dot(offset, tuple(gap)) <= gap @ gap
        return inside

    def crossed(self, probe: AbstractWave) -> Vector:
        """For each wave, the polarisation orthogonal to the probe's."""
        return cross(self.direction, conjugate(along(self.direction, probe.jones)))

    def flipped(self, amplitudes: Vector, probe: AbstractWave) -> Vector:
        crossed = self.crossed(probe)
        return scale(self.belongs_to(probe) * dot(conjugate(crossed), amplitudes), crossed)

    def select(self, of: str, probe: int | None = None) -> Vector:
        if of == "flipped":
            return self.flipped(self.signal, self.probe(probe))
        if of not in ("signal", "laser"):
            raise InputError("of", f"got {of!r}. Give 'signal', 'flipped' or 'laser'.")
        return getattr(self, of)
