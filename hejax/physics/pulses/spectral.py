"""Pulses that are given by their spectrum, and so solve Maxwell's equations exactly."""

import abc
import copy
import dataclasses
from typing import Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Complex

from hejax.numerics.arguments import argument, as_scalar, as_vector
from hejax.numerics.sharding import Domain
from hejax.numerics.types import Component, Fields, Scalar, Triple, Vector
from hejax.numerics.vectors import across, dot, scale
from hejax.numerics.xla import phasor
from hejax.physics import units
from hejax.physics.modes import Modes
from hejax.physics.waves import Nodes

from .base import AbstractWave, require_carrier
from .footprint import Footprint
from .support import Support, gaussian_reach


def changed(module: Any, **values: Any) -> Any:
    """A copy with other values, which are not checked."""
    module = copy.copy(module)
    vars(module).update(values)
    return module


class AbstractSpectralPulse(AbstractWave):
    """A scalar spectrum times the polarisation, projected across each mode's own wave vector.

    The peak passes `focus` at t = `delay`, and `phase` is the carrier's phase under it.
    """

    focus: Triple = argument("focus", as_vector, kw_only=True, default=(0.0, 0.0, 0.0))
    delay: Scalar = argument("delay", as_scalar, kw_only=True, default=0.0)

    @abc.abstractmethod
    def spectrum(self, offset: Vector, detuning: Component, ndim: int) -> Complex[Array, "*shape"]:
        """The spectrum in focus, at k − carrier along `frame` and at |k| − |carrier|."""

    @abc.abstractmethod
    def strength(self, lattice: Modes | Nodes) -> Scalar:
        """The factor that gives `_in_focus` its amplitude or energy."""

    def _strength_of(self, lattice: Modes | Nodes, waves: Vector) -> Scalar:
        """The same, where the waves `_in_focus` are at hand."""
        return self.strength(lattice)

    def _offsets(self, modes: Modes | Nodes) -> tuple[Vector, Component]:
        """The first two arguments of `spectrum`."""
        offset = modes.offset_from(self.wavevector)
        in_frame = tuple(dot(tuple(axis), offset) for axis in self.frame)
        k = self.wavenumber
        return in_frame, (2 * k * in_frame[0] + dot(offset, offset)) / (modes.frequency + k)

    def _in_focus(self, modes: Modes | Nodes) -> Vector:
        spectrum = self.spectrum(*self._offsets(modes), modes.ndim)
        return scale(modes.place(spectrum), across(modes.direction, tuple(self.jones)))

    def amplitudes(self, modes: Modes, time: Scalar) -> Vector:
        strength = self.strength(Modes(modes.domain, modes.carrier))
        angle = -dot(modes.q, tuple(self.focus)) - modes.detuning * (time - self.delay) - self.phase
        return scale(strength * phasor(angle), self._in_focus(modes))

    def sample(self, domain: Domain, time: Scalar) -> Fields:
        modes = Modes(domain)
        return modes.synthesise(self.amplitudes(modes, time))

    def _placed(self, nodes: Nodes, waves: Vector) -> Vector:
        angle = nodes.frequency * self.delay - dot(nodes.k, tuple(self.focus)) - self.phase
        return scale(phasor(angle), waves)

    def unscaled(self, nodes: Nodes) -> Vector:
        """a(k) at t = 0, over the pulse's `strength` on nodes that cover it."""
        return self._placed(nodes, self._far_away(nodes))

    def _far_away(self, nodes: Nodes) -> Vector:
        """The waves `_in_focus`, with any that land too far from the focus to matter there."""
        return self._in_focus(nodes)

    def canonical(self) -> Self:
        """The pulse of the same shape that runs along x, is polarised along y, and is in focus at
        the origin. Pulses of a kind then have the same arguments, however they were given."""
        x, y, _ = np.eye(3)
        zero = np.zeros(())
        return changed(self, direction=x, polarization=y, focus=0 * x, delay=zero, phase=zero)

    @property
    def joules(self) -> Scalar:
        """The energy in J. By default, that of a Gaussian with its footprint."""
        own = self.footprint()
        return (
            units.energy_density / 2 * own.amplitude**2 * (own.widths * (np.pi / 2) ** 0.5).prod()
        )

    @property
    def is_round(self) -> bool:
        """Whether it is the same all about its axis, but for its polarisation."""
        return False

    def moved(self, shift: Triple, delay: Scalar) -> Self:
        event = self.focus + shift, self.delay + delay
        return eqx.tree_at(lambda pulse: (pulse.focus, pulse.delay), self, event)

    def support(self) -> Support:
        """Where its spectrum lies. By default, as its footprint says."""
        return Support(self.footprint())

    def rim(self) -> Any:
        """The two angles from the axis at which the light begins and ends at once, if it does."""
        return None

    def enclosure(self, share: float) -> Footprint:
        support = self.support()
        widths = np.maximum(
            support.footprint.widths, support.holding(share) / gaussian_reach(share)
        )
        return dataclasses.replace(support.footprint, widths=widths)

    def check(self) -> None:
        super().check()
        require_carrier(self)
