"""What the beams' footprints say of many channels at once.

The channels are rows of `legs`, which index the beams, and all rows share their `signs`.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hejax.physics.pulses.base import AbstractWave
from hejax.solvers.emission.channels import pairings
from hejax.solvers.emission.footprints import Footprints, Legs, Wings, brightest, take

_ENDLESS = 1e5  # µm: the width that stands in for a pulse that does not end
_SHARPEST = 1e-9  # of the wavenumber: the acceptance of endless plane waves, for round-off


class Beams(NamedTuple):
    """The footprints of pulses that travel, and the unit vectors of their polarisations."""

    footprints: Footprints
    jones: Any

    @staticmethod
    def of(pulses: Sequence[AbstractWave]) -> "Beams":
        own = Footprints.of([each.footprint() for each in pulses], [Wings()] * len(pulses))
        own = own._replace(widths=np.where(np.isfinite(own.widths), own.widths, _ENDLESS))
        return Beams(own, np.array([each.jones for each in pulses]))

    @property
    def directions(self) -> Any:
        return self.footprints.frame[:, 0]

    @property
    def divergences(self) -> Any:
        """The half-angles at which the intensities have fallen to 1/e²."""
        return self.footprints.spreads[:, 1:].max(1) / self.footprints.wavenumber

    def carriers(self, legs: Any, signs: Any) -> tuple[Any, Any, Any]:
        """The signal's ω, its direction, and the mismatch |k| − ω."""
        signed = signs * self.footprints.wavenumber[legs]
        wavevector = np.einsum("cl,cli->ci", signed, self.directions[legs])
        frequency, length = signed.sum(1), np.linalg.norm(wavevector, axis=1)
        direction = np.where(length[:, None] > 0, wavevector, self.directions[legs[:, 0]])
        return frequency, direction / np.linalg.norm(direction, axis=1)[:, None], length - frequency

    def acceptance(self, legs: Any, direction: Any) -> Any:
        """The mismatch at which the photons fall to 1/e.

        The source's spectrum is the convolution of the legs' spectra. So its squared width across
        the light cone is the sum of theirs.
        """
        own = self.footprints
        slopes = (direction @ own.frame.reshape(-1, 3).T).reshape(len(legs), -1, 3)
        slopes = np.take_along_axis(slopes, legs[..., None], 1) - np.eye(1, 3)
        linear = ((slopes * own.spreads[legs]) ** 2).sum((1, 2)) / 2
        # Where all beams nearly run with the signal, only the cone's curvature is left.
        sag = ((own.spreads[:, 1:] ** 2).sum(1) / (8 * own.wavenumber))[legs]
        return np.sqrt(linear + (sag**2).sum(1)) + _SHARPEST * own.wavenumber[legs].max(1)

    def along(self, direction: Any) -> Any:
        """Over (direction, beam): whether it lies within the beam's divergence."""
        return direction @ self.directions.T >= np.cos(self.divergences) - 1e-14

    def are_parallel(self, legs: Any, direction: Any) -> Any:
        """Whether over half of the photons, with the signal's, run the same way.

        Parallel waves do not interact, so each of them needs a partner from another direction.
        """
        with_signal = np.take_along_axis(self.along(direction), legs, 1)
        alike = self.along(self.directions)[legs[:, :, None], legs[:, None]]
        return (alike.sum(1) + with_signal).max(1) > (legs.shape[1] + 1) / 2

    def hiding(self, frequency: Any, direction: Any) -> Any:
        """For each signal: a beam that has its direction and its colour, or −1."""
        own = self.footprints
        reach = own.spreads[:, 0] + _SHARPEST * own.wavenumber
        inside = self.along(direction) & (abs(frequency[:, None] - own.wavenumber) <= reach)
        return np.where(inside.any(1), inside.argmax(1), -1)

    def overlap(self, legs: Any, signs: Any) -> Any:
        """The source's peak intensity, over what it would be if all legs met in their foci."""
        own = take(self.footprints, legs)
        whole = Legs(own, np.broadcast_to(signs, legs.shape), np.zeros(legs.shape, bool))
        own = own._replace(amplitude=np.full(legs.shape, 2.0))  # so that log_size is 0 at best
        start = np.column_stack([own.time[:, 0], own.center[:, 0]])
        return np.exp(2 * brightest(whole._replace(footprints=own), start, 4).log_size)

    def polarization_share(self, legs: Any, signs: Any, direction: Any, tensor: Any) -> Any:
        """The photons of four-photon channels, over the most that the beams give if each is
        polarised along or across its major axis. At most 1."""
        frames = self.footprints.frame[legs]
        given = np.where(signs[:, None] > 0, self.jones[legs], self.jones[legs].conj())
        others = [frames[:, range(3), rows] for rows in itertools.product((1, 2), repeat=3)]
        electric = np.stack([given, *others])
        magnetic = np.cross(frames[:, :, 0], electric)
        # Over (F or G, choice, channel, leg, axis): their derivatives with respect to E and to B.
        by_e, by_b = np.stack([electric, magnetic]), np.stack([-magnetic, electric])
        current: Any = 0
        for ((a, b),), c in pairings(range(3)):
            pair = electric[..., a, :] * by_e[..., b, :] + magnetic[..., a, :] * by_b[..., b, :]
            weights = np.tensordot(tensor, pair.sum(-1), 1)[..., None]
            p, m = (weights * by_e[..., c, :]).sum(0), (weights * by_b[..., c, :]).sum(0)
            current = current + np.cross(direction, p + np.cross(m, direction))
        photons = (abs(current) ** 2).sum(-1)
        return photons[0] / (photons.max(0) + 1e-300)
