"""A collision's pulses in one frame, with a survey of the channels that may matter."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from hejax.farfield.lasers import Lasers
from hejax.farfield.lobes import Lobe, likeness
from hejax.numerics.tracing import constant, xp
from hejax.physics import units
from hejax.physics.pulses.footprint import gaussian_energy

from .beams import Beam, Pose
from .channels import Channel, Coupling, possible
from .footprints import GAUSSIAN, Footprints, Wings, take
from .survey import Survey, matched_share, survey

_UNMATCHED = 1e-30  # a channel of which a smaller share can leave as light is never computed
_FEW_CHANNELS = 20  # so few are surveyed at once, without first sorting out the unmatched
_ALIKE = 0.5  # lobes with at least this `likeness` share their nodes
# Both of these are empirical margins.
_SIX_PHOTON_MARGIN = 4  # on the estimate of the six-photon source
_SIX_PHOTON_SHARE = 1 / 20  # of the tolerance, above which the six-photon channels are computed


class Scene:
    """The pulses as `beams` in the first one's frame, their `footprints`, and the `survey` of the
    `channels` that may matter.

    With traced values, `channels` and `wings` must be given. With known ones they are chosen.
    """

    def __init__(
        self,
        lasers: Lasers,
        coupling: Coupling,
        tolerance: float,
        channels: Sequence[Channel] | None = None,
        wings: Sequence[Wings] | None = None,
    ) -> None:
        self.lasers, self.coupling, self.tensors = lasers, coupling, coupling.tensors
        self.inputs = (lasers.pulses, coupling)
        first = lasers.pulses[0]
        self.pose = Pose(first.frame, first.delay, first.focus)
        self.beams = [Beam(laser, self.pose) for laser in lasers.each]
        footprints = [beam.footprint() for beam in self.beams]
        self.wings = tuple(wings or _wings(self.beams, footprints))
        self.footprints = Footprints.of(footprints, self.wings)
        self.channels = tuple(channels or self._candidates(tolerance))
        self.survey: Survey = survey(self.footprints, self.channels, self._sizes)

    @functools.cached_property
    def _sizes(self) -> list[Any]:
        """The magnitudes of the four- and the six-photon tensor, rounded so that no node moves
        under a small change of the vacuum."""
        sizes = [abs(constant(tensor)).max() for tensor in self.tensors]
        return [xp.exp2(xp.ceil(4 * xp.log2(size + 1e-300)) / 4) for size in sizes]

    @property
    def six_over_four(self) -> Any:
        """About the six-photon source over the four-photon one."""
        four, six = self._sizes
        return _SIX_PHOTON_MARGIN * six * self.footprints.amplitude.sum() ** 2 / (four + 1e-290)

    def _candidates(self, tolerance: float) -> list[Channel]:
        """The channels that may be bright enough to matter, and whose light can leave."""
        count = len(self.beams)
        channels = list(possible(count, 3))
        if self.six_over_four > _SIX_PHOTON_SHARE * tolerance:
            channels += possible(count, 5)
        if len(channels) <= _FEW_CHANNELS:
            return channels
        shares = matched_share(self.footprints, channels)
        return [each for each, share in zip(channels, shares, strict=True) if share > _UNMATCHED]

    def higher_orders(self, has_all: bool) -> Any:
        """The share of the source's amplitude that no channel holds, from higher terms of the
        Lagrangian and from scattering twice.

        `has_all` is false if only some channels were asked for. The six-photon term is then not
        missed.
        """
        missing = constant(self.coupling.rest)
        if has_all and all(len(channel.legs) == 3 for channel in self.channels):
            missing = missing + xp.minimum(self.six_over_four, 1)
        # First order fails as the scattered share of the light grows.
        own = self.footprints
        energy = gaussian_energy(own.amplitude, own.widths)
        photons = (energy / (units.hbar_c * own.wavenumber)).sum()
        return missing + xp.minimum(self.survey.lobe.photons.sum() / photons, 1)

    def groups(self) -> list[tuple[int, ...]]:
        """Channels whose light goes to the same waves, brightest first. Needs known values."""
        lobes, groups = self.survey.lobe, []
        left = np.argsort(-lobes.photons, kind="stable")
        while len(left):
            alike = likeness(take(lobes, left[0]), take(lobes, left)) > _ALIKE
            alike[0] = True
            groups.append(tuple(left[alike].tolist()))
            left = left[~alike]
        return groups

    @property
    def has_rings(self) -> bool:
        """Whether some pulse fades more slowly than a Gaussian."""
        return min(each.falloff for each in self.wings) < GAUSSIAN

    def lobe_of(self, group: Sequence[int]) -> Lobe:
        """The one lobe that holds the light of a group of channels, in the laboratory's
        coordinates. The first channel gives its direction."""
        lobes = take(self.survey.lobe, np.array(group))
        first = take(lobes, 0)
        shares = (lobes.photons + 1e-300) / (lobes.photons + 1e-300).sum()
        variance = (shares[:, None, None] * (lobes.spread @ lobes.spread.swapaxes(1, 2))).sum(0)
        spread = first.spread if len(group) == 1 else xp.linalg.cholesky(variance)
        photons = xp.sqrt(lobes.photons).sum() ** 2
        return Lobe(first.frame @ self.pose.frame, first.frequency, spread, photons)


def _wings(beams: Sequence[Beam], footprints: Sequence[Any]) -> list[Wings]:
    """Those of each beam. A dipole's footprint is stretched in time until it meets every other
    pulse, since its shells pass through all places."""
    wings = []
    for beam, own in zip(beams, footprints, strict=True):
        if "wings" not in beam.spectrum.cache:
            beam.spectrum.cache["wings"] = Wings.of(beam.spectrum.support)
        found = beam.spectrum.cache["wings"]
        if not beam.speed:
            gap = max(
                abs(x.time - own.time) + np.linalg.norm(x.center - own.center) for x in footprints
            )
            longer = 2.0 ** (round(2 * float(np.log2(1 + gap / own.widths[0]))) / 2)
            found = found._replace(stretch=(max(found.stretch[0], longer), 1.0, 1.0))
        wings.append(found)
    return wings
