"""A pulse's plane waves in its own frame, shared by all pulses that have its shape."""

import functools
import hashlib
import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Complex, Float

from hejax.numerics.blocks import in_blocks
from hejax.numerics.tracing import is_traced, known_only, xp
from hejax.numerics.types import Scalar
from hejax.numerics.user_code import fingerprints, is_users
from hejax.numerics.vectors import stack
from hejax.numerics.xla import quick_jit
from hejax.physics.waves import Nodes

from .near_field import NearField
from .spectral import AbstractSpectralPulse, changed

_BLOCK = 2048
_SHAPES_KEPT = 16


def _amplitudes(pulse: AbstractSpectralPulse, waves: Float[Array, "4 n"], fine: bool) -> Array:
    nodes = Nodes(waves[0], tuple(waves[1:]), 1.0)
    return stack(pulse._far_away(nodes) if fine else pulse._in_focus(nodes))


_compiled = quick_jit(_amplitudes)


class Spectrum:
    """The plane waves of a pulse's `canonical` form, which has its shape but not its strength,
    place or direction.

    Attributes:
        pulse: That canonical form.
        is_round: Whether the sum over the azimuth may be done with Bessel functions. A user's
            subclass may have changed the spectrum, so it never is.
        cache: A place for its users to keep what they have computed from it.
    """

    def __init__(self, pulse: AbstractSpectralPulse) -> None:
        self.pulse, self.is_round = pulse, pulse.is_round and not is_users(pulse)
        self.cache: dict[Any, Any] = {}

    @staticmethod
    def of(pulse: AbstractSpectralPulse) -> "Spectrum":
        """Known pulses that differ only in their place, time and strength get the same object."""
        spectrum = Spectrum(pulse.canonical())
        return spectrum if is_traced(spectrum.pulse) else _first_like(spectrum)

    @functools.cached_property
    def _key(self) -> tuple[Any, ...]:
        leaves, structure = jax.tree.flatten(self.pulse)
        digest = hashlib.sha256()
        for leaf in filter(eqx.is_array_like, leaves):
            digest.update(np.ascontiguousarray(leaf).data)
        return structure, tuple(map(np.shape, leaves)), digest.digest(), fingerprints(self.pulse)

    def __hash__(self) -> int:
        return hash(self._key[2])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spectrum) and self._key == other._key and not is_users(self.pulse)

    @functools.cached_property
    def support(self) -> Any:
        """Where it lies. This does not move under a small change of the pulse."""
        return self.pulse.support().rounded()

    def at(
        self, nodes: Nodes, far: bool = False, linear: bool = False
    ) -> Complex[Array, "3 *shape"]:
        """a(k). Only `far` from the focus does an image's finest structure matter. With `linear`,
        the polarisation has no ellipticity."""
        pulse, fine = self.pulse, far and isinstance(getattr(self.pulse, "profile", 0), NearField)
        if linear and pulse.travels:
            pulse = changed(pulse, ellipticity=np.zeros(()))
        waves = stack((nodes.frequency, *nodes.direction))
        flat, shape = waves.reshape(4, -1), (3, *waves.shape[1:])
        if is_traced((pulse, waves)):
            return _amplitudes(pulse, flat, fine).reshape(shape)
        with known_only():
            found = [_compiled(pulse, block, fine) for block in in_blocks(flat, _BLOCK, 1, "edge")]
        whole: Any = np.concatenate(jax.device_get(found), axis=1)
        return whole[:, : flat.shape[1]].reshape(shape)

    def rings(self, nodes: Nodes, count: int) -> Nodes:
        """For a round pulse: from nodes at four azimuths, the `count` at one azimuth of 45°. Each
        stands for its whole ring."""
        along, x, y = (each[:, :count] for each in nodes.direction)
        aside = xp.sqrt((x**2 + y**2) / 2)
        return Nodes(nodes.frequency, (along, aside, aside), 4 * nodes.cell[:, :count])

    def own_counts(self) -> tuple[int, ...]:
        """The numbers of the nodes that give its energy. Needs known values."""
        return tuple(math.ceil(each) for each in self.support.own_counts())

    def strength(self, pulse: AbstractSpectralPulse, counts: Sequence[int] | None) -> Scalar:
        """The factor that gives a pulse of this shape its energy. Traced ones need `counts`."""
        if (key := ("energy", counts)) not in self.cache:
            counts = counts or self.own_counts()
            nodes = self.support.own_nodes((*counts[:2], 4) if self.is_round else counts)
            nodes = self.rings(nodes, nodes.cell.shape[1] // 4) if self.is_round else nodes
            self.cache[key] = nodes, tuple(self.at(nodes))
        return pulse._strength_of(*self.cache[key])


@functools.lru_cache(_SHAPES_KEPT)
def _first_like(spectrum: Spectrum) -> Spectrum:
    """The cache returns the first equal spectrum that it was given."""
    return spectrum
