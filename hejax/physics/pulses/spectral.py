"""Pulses that are given by their spectrum, and so solve Maxwell's equations exactly."""

import abc
import copy
import dataclasses
from typing import Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Complex

from hejax.numerics.arguments import argument, as_scalar, as_vector, require_positive
from hejax.numerics.grid import Grid
from hejax.numerics.sharding import Domain
from hejax.numerics.tracing import xp
from hejax.numerics.types import Component, Fields, Numbers, Scalar, Triple, Vector
from hejax.numerics.vectors import across, dot, safe_sqrt, scale, stack
from hejax.numerics.xla import phasor
from hejax.physics.modes import Modes
from hejax.physics.waves import Nodes

from .base import AbstractWave, check_amplitude, require_carrier, require_three_axes
from .footprint import Footprint, gaussian_energy
from .support import Support, gaussian_reach


def changed(module: Any, **values: Any) -> Any:
    """A copy with other values, which are not checked."""
    module = copy.copy(module)
    vars(module).update(values)
    return module


class AbstractSpectralPulse(AbstractWave):
    """A sum of plane waves: a scalar spectrum times the polarisation, projected across each wave's
    own direction. It works on a grid and in `hx.scatter`.

    The peak passes `focus` at t = `delay`, and `phase` is the carrier's phase under it.

    A subclass gives `spectrum`, `strength` and `footprint`, all of which must accept traced values.
    `AbstractNormalizedPulse` gives the `strength` from an energy, and is the easier start.
    """

    focus: Triple = argument("focus", as_vector, kw_only=True, default=(0.0, 0.0, 0.0))
    delay: Scalar = argument("delay", as_scalar, kw_only=True, default=0.0)

    @abc.abstractmethod
    def spectrum(self, offset: Vector, detuning: Component, ndim: int) -> Complex[Array, "*shape"]:
        """The complex amplitude of each plane wave, up to a constant factor. Write it in JAX.

        It is that of the pulse in focus at the origin at t = 0: `focus`, `delay` and `phase` are
        applied afterwards. It must be finite at any wave vector, also at k = 0.

        Args:
            offset: k less the carrier's wave vector, in rad/µm, as three arrays: along the
                direction, along the polarisation, and along their cross product.
            detuning: The frequency |k| less the carrier's, in rad/µm.
            ndim: The number of the grid's axes. It is 3 where there is no grid.
        """

    @abc.abstractmethod
    def strength(self, lattice: Modes | Nodes) -> Scalar:
        """The factor on `spectrum` that gives the pulse its amplitude or its energy, when it is
        summed over these waves. They cover the whole spectrum."""

    def _strength_of(self, nodes: Nodes, waves: Vector) -> Scalar:
        """The `strength`, from nodes that cover the `canonical` pulse, and its waves there."""
        direction = xp.tensordot(self.frame.T, stack(nodes.direction), 1)
        return xp.asarray(self.strength(nodes._replace(direction=tuple(direction))))

    def _offsets(self, modes: Modes | Nodes) -> tuple[Vector, Component]:
        """The first two arguments of `spectrum`."""
        offset = modes.offset_from(self.wavevector)
        in_frame = tuple(dot(tuple(axis), offset) for axis in self.frame)
        k = self.wavenumber
        return in_frame, (2 * k * in_frame[0] + dot(offset, offset)) / (modes.frequency + k)

    def _in_focus(self, modes: Modes | Nodes) -> Vector:
        """The vector amplitudes a(k) of the pulse in focus, before its `strength`. A pulse whose
        polarisation differs from wave to wave overrides this."""
        spectrum = self.spectrum(*self._offsets(modes), modes.ndim)
        return scale(modes.place(spectrum), across(modes.direction, tuple(self.jones)))

    def amplitudes(self, modes: Modes, time: Scalar) -> Vector:
        strength = self.strength(Modes(modes.domain, modes.carrier))
        angle = -dot(modes.q, tuple(self.focus)) - modes.detuning * (time - self.delay) - self.phase
        return scale(strength * phasor(angle), self._in_focus(modes))

    def sample(self, domain: Domain, time: Scalar) -> Fields:
        modes = Modes(domain)
        return modes.synthesise(self.amplitudes(modes, time))

    def unscaled(self, nodes: Nodes) -> Vector:
        """a(k) at t = 0, over the pulse's `strength` on nodes that cover it."""
        angle = nodes.frequency * self.delay - dot(nodes.k, tuple(self.focus)) - self.phase
        return scale(phasor(angle), self._far_away(nodes))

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
        footprint = self.footprint()
        return gaussian_energy(footprint.amplitude, footprint.widths)

    @property
    def is_round(self) -> bool:
        """Whether it is symmetric about its axis, but for its polarisation. The sum over the
        azimuth is then a Bessel function, which is much faster."""
        return False

    def moved(self, shift: Triple, delay: Scalar) -> Self:
        event = self.focus + shift, self.delay + delay
        return eqx.tree_at(lambda pulse: (pulse.focus, pulse.delay), self, event)

    def support(self) -> Support:
        """Where its spectrum lies. By default, within the Gaussian of its footprint."""
        return Support(self.footprint())

    def rim(self) -> Any:
        """For a beam with sharp edges: the two angles from the axis between which it has light."""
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


class AbstractNormalizedPulse(AbstractSpectralPulse):
    """A pulse whose spectrum is scaled so that it holds its `energy`, in J. It needs three axes.

    A subclass declares `energy` and its other parameters, and gives two methods:

    - `spectrum`, the amplitude of each plane wave, up to a constant factor;
    - `footprint`, most easily from `gaussian_footprint`.

    It has the arguments `wavelength`, `direction`, `polarization`, `ellipticity`, `phase`, `focus`
    and `delay` already, as `FocusedPulse` explains them.
    """

    energy: eqx.AbstractVar[Scalar]  # type: ignore[misc]

    def gaussian_footprint(self, widths: Numbers, spreads: Numbers | None = None) -> Footprint:
        """The footprint that has the pulse's energy, focus and delay.

        Plane waves are summed only where its spectrum is not negligible, and no error estimate sees
        what lies beyond. So for a pulse whose tails fade more slowly than a Gaussian's, give
        larger `widths` and `spreads` than its core has, and check that a count does not change
        when they grow.

        Args:
            widths: The 1/e half-widths of the field in focus, in µm: along the direction, along the
                polarisation, and across both.
            spreads: The same for the spectrum, in rad/µm. By default, 2/widths.
        """
        peak = xp.sqrt(self.energy / gaussian_energy(1.0, widths))
        footprint = self._gaussian(peak, self.focus, self.delay, widths)
        if spreads is None:
            return footprint
        return dataclasses.replace(footprint, spreads=xp.asarray(spreads, float))

    def strength(self, lattice: Modes | Nodes) -> Scalar:
        return self._strength_of(lattice, self._in_focus(lattice))

    def _strength_of(self, lattice: Modes | Nodes, waves: Vector) -> Scalar:
        return safe_sqrt(self.energy / lattice.energies(waves).sum())

    def canonical(self) -> Self:
        return changed(super().canonical(), energy=np.ones(()))

    def check(self) -> None:
        super().check()
        require_positive("energy", self.energy)
        check_amplitude("energy", self.footprint().amplitude)

    def check_grid(self, grid: Grid) -> None:
        require_three_axes(grid, f"a {type(self).__name__}")
