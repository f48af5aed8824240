"""The light on a grid as a `FarField`. It is exact for light that fits the box."""

import abc
import copy
import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from hejax.errors import silenced
from hejax.farfield.base import ErrorBudget
from hejax.farfield.cone import nyquist
from hejax.farfield.count import Count, all_photons
from hejax.farfield.lattice import LatticeField
from hejax.farfield.lobes import Lobe, frame_about
from hejax.numerics.types import Vector
from hejax.numerics.vectors import across, add, scale, stack
from hejax.numerics.xla import phasor
from hejax.physics.pulses import AbstractWave
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.physics.waves import Nodes

from .light import Light
from .off_lattice import exact, interpolated

_LEAST_ANGLE = 1e-3  # of the others, or in radians on a line: a lobe must have some width


class _InPlane(Nodes):
    ndim = 2  # type: ignore[assignment]


class _OnLine(Nodes):
    ndim = 1  # type: ignore[assignment]


class _GridField(LatticeField):
    """Waves that the grid does not hold are dark. Each lobe is the light nearest to one beam."""

    of: str

    def __init__(self, result: Any) -> None:
        self._result, self._transform = result, exact
        self.grid, self.ndim = result.grid, result.ndim
        is_stencil = bool(
            result.simulation.scheme.halo
        )  # which damps the shorter half of the waves
        self.highest = nyquist(self.grid) / (1 + is_stencil)

    def on_lattice(self, shift: Array | None = None, cell: Any = None) -> Light:
        return Light(self._result, shift, cell)

    @functools.cached_property
    def _light(self) -> Light:
        return Light(self._result)

    @abc.abstractmethod
    def _make_parts(self) -> list[Callable[[Nodes], Vector]]:
        """Functions of the waves whose sum is a(k)."""

    @functools.cached_property
    def _parts(self) -> list[Callable[[Nodes], Vector]]:
        return self._make_parts()

    def tabulated(self) -> Self:
        table = copy.copy(self)
        table._transform = interpolated
        vars(table)["_parts"] = table._make_parts()
        return table

    def _from_lattice(self, amplitudes: Vector, time: Any) -> Callable[[Nodes], Vector]:
        """a(k) anywhere, from the amplitudes that the lattice's waves have at a time."""
        lattice = self._light.lattice
        transform = self._transform(lattice, amplitudes)
        carrier = np.zeros(3) if lattice.carrier is None else lattice.carrier

        def at(waves: Nodes) -> Vector:
            offsets = jnp.stack(jnp.broadcast_arrays(*waves.offset_from(carrier))[: self.ndim], -1)
            highest = jax.lax.broadcast_to_rank(jnp.asarray(nyquist(self.grid)), offsets.ndim)
            is_held = (jnp.abs(offsets) <= highest).all(axis=-1)
            sums = transform(offsets.reshape(-1, self.ndim)).T.reshape(3, *is_held.shape)
            to_time_zero = phasor((waves.frequency - (carrier @ carrier) ** 0.5) * time)
            return across(waves.direction, scale(is_held * to_time_zero, tuple(sums)))

        return at

    def total(self, waves: Nodes) -> Complex[Array, "3 rows n"]:
        waves = (_OnLine, _InPlane, Nodes)[self.ndim - 1](*waves)
        dark = (0j * waves.cell,) * 3
        return stack(functools.reduce(add, (part(waves) for part in self._parts), dark))

    def photons_of(self, pulse: AbstractWave) -> Array:
        return self._light.photons_of(pulse)

    @functools.cached_property
    def _axes(self) -> np.ndarray:
        """The beams' distinct directions, and the opposite of a lone one."""
        pulses = self._result.pulses if self._light.carried is None else [self._result.probe(None)]
        beams = [x.frame[0] for x in pulses if isinstance(x, AbstractWave) and x.travels]
        axes = np.unique(np.round(beams or np.eye(3)[:1], 9) + 0.0, axis=0)
        return np.concatenate([axes, -axes]) if len(axes) == 1 else axes

    @functools.cached_property
    def _lobes(self) -> dict[int, Lobe]:
        """By the index of their axis, from the moments of the photons on the lattice."""
        light, found = self._light, {}
        every = np.broadcast_arrays(*light.direction, light.frequency, all_photons(self.of)(light))
        *direction, frequency, photons = map(np.ravel, every)
        nearest = (self._axes @ np.stack(direction)).argmax(axis=0)
        for index, axis in enumerate(self._axes):
            if (own := photons * (nearest == index)).any():
                frame, mean = frame_about(axis), np.average(frequency, weights=own)
                places = np.vstack([frequency - mean, frame[1:] @ np.stack(direction)])
                spread = (places * own) @ places.T / own.sum()
                least = _LEAST_ANGLE**2 * (spread[1, 1] + spread[2, 2] if self.ndim > 1 else 1)
                spread += np.diag([(_LEAST_ANGLE**2 * mean) ** 2, least, least])
                found[index] = Lobe(frame, mean, np.linalg.cholesky(spread), own.sum())
        return found

    def support(self) -> list[Lobe]:
        """It needs known values."""
        return list(self._lobes.values())

    def amplitude(self, waves: Nodes, lobe: int) -> Complex[Array, "3 rows n"]:
        axes = np.stack([each.direction for each in self.support()])
        nearest = np.tensordot(axes, stack(waves.direction), 1).argmax(axis=0)
        return (nearest == lobe)[None] * np.asarray(self.total(waves))

    def errors(self, lobes: Sequence[int]) -> ErrorBudget:
        with silenced():
            count = Count(f"{self.of}_photons", all_photons(self.of), self.of)
            photons, error = self._result.assess(count, True)
        return ErrorBudget(relative=float(error) / (float(photons) + 1e-300))


class GridSignal(_GridField):
    """The scattered light at a result's last time."""

    of = "signal"

    def _make_parts(self) -> list[Callable[[Nodes], Vector]]:
        result = self._result
        middle = (result.simulation.start + result.times[-1]) / 2
        return [self._from_lattice(self._light.in_mid_run(result.last("signal")), middle)]

    def errors(self, lobes: Sequence[int]) -> ErrorBudget:
        """The second estimate has the noise added that a displaced run measures."""
        return super().errors(lobes)._replace(second=self._with_noise)

    @functools.cached_property
    def _with_noise(self) -> "GridSignal":
        second = GridSignal(self._result.noisy()[1])
        vars(second).update(_lobes=self._lobes)
        return second


class GridLasers(_GridField):
    """The pulses. Those with a spectrum are their formula, and so have no floor of noise."""

    of = "laser"

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.has_formula = all(isinstance(x, AbstractSpectralPulse) for x in result.pulses)

    def _make_parts(self) -> list[Callable[[Nodes], Vector]]:
        lattice, start = self._light.lattice, self._result.simulation.start

        def formula(pulse: AbstractSpectralPulse, share: Any) -> Callable[[Nodes], Vector]:
            size = share * lattice.volume * pulse.strength(lattice)
            if lattice.carrier is not None:  # an envelope's carrier has no phase at the origin
                size *= phasor(lattice.carrier @ pulse.focus - pulse.wavenumber * pulse.delay)
            return lambda waves: scale(size, pulse.unscaled(waves))

        return [
            formula(pulse, share)
            if isinstance(pulse, AbstractSpectralPulse)
            else self._from_lattice(pulse.amplitudes(lattice, start), start)
            for pulse, share in self._light.backgrounds
        ]
