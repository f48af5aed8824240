"""The channels' sources as outgoing light."""

import abc
import copy
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Complex

from hejax.farfield.base import ErrorBudget, FarField
from hejax.farfield.lobes import Lobe
from hejax.numerics.blocks import in_blocks, shared_over, summed
from hejax.numerics.tracing import constant, xp
from hejax.numerics.vectors import square, stack
from hejax.physics.waves import Nodes

from . import kernels, magnet
from .channels import Channel
from .kernels import DIRECTIONS, ROWS, TILES, Tiles
from .scene import Scene
from .sizing import ROUGHEST, Sized, sized
from .source import Source

_FINEST = 1e-13  # no source is made for a smaller relative error
# These three are empirical margins.
_DROPPED = 0.05  # of a lobe's allowed error, in the amplitude of the channels that it leaves out
_FAINT_CHANNELS = 4  # a lobe's fainter channels together may add a quarter to its error
_EMPTY_TILES = 1e-3  # times the root of `Size.tail`: the amplitude in the tiles that are skipped

# A flat-top's rings add to a narrow beam of light as slowly as 1/r. The two estimates of a source
# then agree better than either does with the truth, by about this empirical factor.
_RINGS_SAFETY = 2.0

COUNT_PER_FIELD = 2
"""A count goes as the square of the field, so its relative error is twice the field's."""


def _tiles(source: Source) -> Tiles:
    """A source's tiles, without those that hold next to nothing. Needs known values."""
    tiles = source.tiles()
    sizes = np.sqrt(
        square(tiles.coefficients / (np.abs(tiles.coefficients).max() + 1e-300)).sum((1, 2))
    )
    order = np.argsort(sizes)
    is_kept = (
        np.sqrt(np.cumsum(sizes[order] ** 2)) >= _EMPTY_TILES * source.size.tail**0.5 * sizes.max()
    )
    return Tiles(*(each[np.sort(order[is_kept])] for each in tiles))


def in_parts(tiles: Sequence[Tiles]) -> Tiles:
    """The tiles of several sources, in the parts that `kernels.radiate` takes at once."""
    return Tiles(*(in_blocks(xp.concatenate(each), TILES) for each in zip(*tiles, strict=True)))


class AbstractEmission(FarField):
    """The far field of a scene's sources. A subclass gives `tiles` and `errors`.

    Each of the `groups` of channels is a lobe. With static fields, whose `response` is what
    `magnet.response` gives, each pulse is a further lobe. `has_all` is false if only some channels
    were asked for.
    """

    def __init__(
        self, scene: Scene, groups: Sequence[Sequence[int]], response: Any, has_all: bool
    ) -> None:
        self.scene, self.groups, self._response, self._has_all = scene, groups, response, has_all
        self._lobes = [scene.lobe_of(group) for group in groups]
        if response is not None:
            for lobe in scene.lasers.support():
                self._lobes.append(lobe._replace(photons=lobe.photons * self._phase_in_magnet**2))

    @abc.abstractmethod
    def tiles(self, lobe: int) -> Tiles | None:
        """The lobe's sources, `in_parts`. None if it is too faint to compute."""

    def support(self) -> list[Lobe]:
        return self._lobes

    @functools.cached_property
    def _phase_in_magnet(self) -> Any:
        """At most the phase that a wave gains in the static fields. First order errs by that
        share."""
        if self._response is None:
            return 0.0
        return self.scene.footprints.wavenumber.max() * abs(constant(self._response)).max()

    def _budget(self) -> ErrorBudget:
        """The errors that no finer source removes."""
        missing = self.scene.higher_orders(self._has_all)
        survey, used = self.scene.survey, np.concatenate(self.groups)
        photons = survey.lobe.photons[used]
        omitted = missing**2 * photons.sum() + (photons * ~survey.is_resolved[used]).sum()
        relative = COUNT_PER_FIELD * missing + self._phase_in_magnet
        safety_factor = _RINGS_SAFETY if self.scene.has_rings else 1
        return ErrorBudget(relative=relative, omitted=omitted, safety_factor=safety_factor)

    def amplitude(self, waves: Nodes, lobe: int) -> Complex[Array, "3 rows n"]:
        return self.amplitudes([(waves, lobe)])[0]

    def amplitudes(self, requests: Sequence[tuple[Nodes, int]]) -> list[Complex[Array, "3 rows n"]]:
        """a = (iω/2)∫d⁴x exp(iωt − ik·x)(P⊥ − k̂ × M), for all requests in one list."""
        count = len(self.groups)
        tiles = {lobe: self.tiles(lobe) for lobe in {x for _, x in requests if x < count}}
        tiles = {lobe: each for lobe, each in tiles.items() if each is not None}
        blocks = {i: self._in_blocks(waves) for i, (waves, x) in enumerate(requests) if x in tiles}
        if blocks:
            which = [list(tiles).index(requests[i][1]) for i, each in blocks.items() for _ in each]
            every = xp.concatenate(list(blocks.values()))
            sums = summed(kernels.radiate, every, list(tiles.values()), which)
        found: list[Any] = []
        first = 0
        for index, (waves, lobe) in enumerate(requests):
            if index in blocks:
                found.append(self._leaving(waves, sums[first : first + len(blocks[index])]))
                first += len(blocks[index])
            elif lobe < count:
                found.append(np.zeros((3, *waves.cell.shape), complex))
            else:
                laser = tuple(self.scene.lasers.amplitude(waves, lobe - count))
                found.append(stack(magnet.radiate(self._response, waves, laser)))
        return found

    def _in_blocks(self, waves: Nodes) -> Any:
        """(−ω, k) in the collision's coordinates, over (block, 4, row, direction)."""
        direction = xp.tensordot(self.scene.pose.frame, xp.stack(waves.direction), 1)
        vectors = waves.frequency[None] * xp.concatenate([0 * direction[:1] - 1, direction])
        rows = xp.moveaxis(in_blocks(vectors, DIRECTIONS, 2, "edge"), 0, 2).reshape(
            4, -1, DIRECTIONS
        )
        return in_blocks(rows, ROWS, 1, "edge")

    def _leaving(self, waves: Nodes, sums: Any) -> Complex[Array, "3 rows n"]:
        """The amplitudes in the laboratory's coordinates, from the kernel's sums of (P, M)."""
        pose, (rows, count) = self.scene.pose, waves.cell.shape
        pieces = math.ceil(count / DIRECTIONS)
        sums = sums.reshape(-1, 2, 6, DIRECTIONS)[: rows * pieces]
        sums = xp.moveaxis(sums[:, 0] + 1j * sums[:, 1], 1, 0).reshape(2, 3, rows, -1)[..., :count]
        polarization, magnetization = (tuple(xp.tensordot(pose.frame.T, each, 1)) for each in sums)
        angle = waves.frequency * (
            pose.time - xp.tensordot(pose.place, xp.stack(waves.direction), 1)
        )
        driven = magnet.driven(waves, polarization, magnetization)
        return stack(driven) * xp.exp(1j * angle)[None]


class Emission(AbstractEmission):
    """The scattered light of known values.

    A lobe's sources are made when they are first wanted, and then kept. Each lobe has a `_level`,
    which says how accurate they must be. Refined copies share the sources that have been made.
    """

    def __init__(
        self,
        scene: Scene,
        groups: Sequence[Sequence[int]],
        response: Any,
        has_all: bool,
        accuracy: float,
        memory: float,
        mesh: Mesh | None = None,
    ) -> None:
        super().__init__(scene, groups, response, has_all)
        self._memory, self._mesh, self._is_second = memory, mesh, False
        self._levels = dict.fromkeys(range(len(groups)), _level(accuracy))
        self._sources: dict[int, dict[int, Sized]] = {}
        self._tiles: dict[tuple[int, int, bool], Tiles | None] = {}

    def _changed(self, **changes: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def refined(self, accuracies: Mapping[int, float]) -> "Emission | None":
        levels = {x: _level(each) for x, each in accuracies.items() if x < len(self.groups)}
        levels = self._levels | levels
        return None if levels == self._levels else self._changed(_levels=levels)

    def _choice(self, lobe: int) -> tuple[dict[int, int], float]:
        """The level of each channel that a lobe needs, and the photons of those that it leaves out.
        A faint channel needs a lower level than a bright one."""
        survey, accuracy = self.scene.survey, 2.0 ** -self._levels[lobe]
        channels = np.array([x for x in self.groups[lobe] if survey.is_resolved[x]], int)
        sizes = np.sqrt(survey.lobe.photons[channels])
        order = np.argsort(sizes, kind="stable")
        is_kept = np.cumsum(sizes[order]) > _DROPPED * min(accuracy, 1) * sizes.sum()
        kept, dropped = order[is_kept][::-1], sizes[order[~is_kept]].sum() ** 2
        shares = np.maximum(sizes.sum() / (_FAINT_CHANNELS * len(kept) * sizes[kept]), 1)
        return {
            int(channels[i]): _level(accuracy * x) for i, x in zip(kept, shares, strict=True)
        }, dropped

    def sources(self, lobe: int) -> dict[int, Sized]:
        """The sources of a lobe's channels, by their indices."""
        found = {}
        for channel, level in self._choice(lobe)[0].items():
            known = self._sources.setdefault(channel, {})
            if level not in known:
                lower = [each for each in known if each < level]
                before = known[max(lower)].source if lower else None
                with shared_over(self._mesh):
                    known[level] = sized(self.scene, channel, 2.0**-level, self._memory, before)
            found[channel] = known[level]
        return found

    def amplitudes(self, requests: Sequence[tuple[Nodes, int]]) -> list[Complex[Array, "3 rows n"]]:
        with shared_over(self._mesh):
            return super().amplitudes(requests)

    def channels_above(self, tolerance: float) -> list[Channel]:
        """The channels that may change the total count by this share, brightest first."""
        photons, whole = self.scene.survey.lobe.photons, np.zeros(len(self.scene.channels))
        for group, lobe in zip(self.groups, self._lobes, strict=False):
            whole[list(group)] = lobe.photons
        total = sum(lobe.photons for lobe in self._lobes[: len(self.groups)])
        matters = np.sqrt(photons) * np.sqrt(whole) >= min(tolerance * total, photons.max())
        order = np.argsort(-np.log2(photons + 1e-300).round(3), kind="stable")
        return [self.scene.channels[index] for index in order if matters[index]]

    def alone(self, channel: Channel) -> "Emission":
        """One channel's light, roughly. It uses a source that has been made, if there is one."""
        groups = [(self.scene.channels.index(channel),)]
        alone = Emission(self.scene, groups, None, False, ROUGHEST, self._memory)
        levels = self._sources.get(groups[0][0]) or [_level(0.01)]
        return alone._changed(_sources=self._sources, _levels={0: min(levels)})

    def tiles(self, lobe: int) -> Tiles | None:
        if (key := (lobe, self._levels[lobe], self._is_second)) not in self._tiles:
            made = self.sources(lobe).values()
            sources = [_tiles(each.second if self._is_second else each.source) for each in made]
            self._tiles[key] = in_parts(sources) if sources else None
        return self._tiles[key]

    def errors(self, lobes: Sequence[int]) -> ErrorBudget:
        own, photons = [x for x in lobes if x < len(self.groups)], self.scene.survey.lobe.photons
        unresolved = {
            lobe: sum(x.unresolved * photons[c] ** 0.5 for c, x in self.sources(lobe).items())
            / (self._lobes[lobe].photons ** 0.5 + 1e-300)
            for lobe in own
        }
        return self._budget()._replace(
            second=self._changed(_is_second=True),
            dropped={lobe: self._choice(lobe)[1] for lobe in own},
            unresolved=unresolved,
        )


def _level(accuracy: float) -> int:
    """The n for which 2⁻ⁿ is about an accuracy. Counts of like accuracies then share their
    sources."""
    return math.ceil(-math.log2(min(max(accuracy, _FINEST), ROUGHEST)) - 0.3)
