"""A collision under `jit`, `vmap` or a derivative, where no value can be looked at.

The shape of an array cannot depend on a traced value, so nothing can be refined there. Instead, the
known values of the collision's `Plan` are solved first, and the array sizes that they need are kept
as a *frozen plan*. JAX then places that many slices and nodes from the traced values, and estimates
whether they are still enough.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from hejax.farfield.adaptive import plain_task
from hejax.farfield.base import ErrorBudget
from hejax.farfield.counting import Counter, Task, first_rule, refined_count
from hejax.farfield.lasers import Lasers
from hejax.farfield.lobe_light import Term
from hejax.farfield.nodes import Rule
from hejax.farfield.window import Window
from hejax.numerics.tracing import constant

from .beams import Beam, Table
from .channels import Channel, possible
from .emission import COUNT_PER_FIELD, AbstractEmission, Emission, in_parts
from .footprints import GAUSSIAN, RINGED, SPHERE, Wings, take
from .kernels import RINGS, STEEPNESS, Tiles
from .plan import Plan, Values, scene_of
from .scene import Scene
from .sizing import finer, last_orders
from .source import Layout, Size

LARGEST_ERROR = 0.01
"""A count is NaN if the traced values have moved so far that it may be off by this share."""

# Room for the traced values to move away from the known ones. These margins are empirical.
_MORE_SLICES = 1.1  # times the slices that the known values need
_MORE_REACH = np.array([1.1, 1.1, 1.1, 1.5])  # times a block's `Beam.reaches`
_SLACK = 1.4  # this many times beyond its reach, a sum of plane waves still holds to a percent
_LAST_OVER_MISSING = 4.0  # a series' last orders hold about this many times the power that it lacks
_LONGEST_STEP = 2.0  # see `phase_step`: here the error from the slices' distance is a percent
_IN_A_WINDOW = (12, 16, 24)  # the fewest nodes in a detector, along each axis of its quadrature
_LASERS = 1e-5  # the smallest relative error for which the lasers' own light is planned
_PLANNED_SHARE = 1 / 3  # of the tolerance, for the lasers and for a mean's faint shots (empirical)
_ANY_PHASES = (18.0, 14.0, 14.0, 20.0)  # the `_phases` that the tables of `for_any_values` reach


class Frozen(NamedTuple):
    """A frozen plan: every choice that fixes the shape of an array.

    Attributes:
        channels: The channels that are surveyed.
        groups: The indices of the channels that make up each lobe.
        wings: For each pulse, how it differs from its footprint.
        own_counts: For each pulse, the numbers of the nodes that give its energy.
        sizes: The index and the size of each channel whose source is computed.
        tables: For each pulse, the plane waves that sum to its field.
        phases: For each pulse, the `_phases` out to which that sum holds.
        rules: The quadrature of each term of a count: for the signal, and for the lasers.
    """

    channels: tuple[Channel, ...]
    groups: tuple[tuple[int, ...], ...]
    wings: tuple[Wings, ...]
    own_counts: tuple[tuple[int, ...], ...]
    sizes: tuple[tuple[int, Size], ...]
    tables: tuple[Table, ...]
    phases: tuple[tuple[float, ...], ...]
    rules: tuple[tuple[tuple[Term, Rule], ...], ...]


def _phases(beam: Beam, reaches: Any) -> Any:
    """`Beam.reaches` in radians: the spread of the phases that the pulse's waves gain there."""
    own = beam.spectrum.support.footprint
    spread = own.spreads[1:].max()
    along = spread**2 / own.wavenumber if beam.speed else own.wavenumber
    return reaches * (np.eye(4, 3) @ own.spreads + np.eye(4)[3] * along)[None]


def _by_carrier(
    channels: Sequence[Channel], pulses: int, order: Sequence[int]
) -> tuple[tuple[int, ...], ...]:
    """Channels that take the same photons in all go to the same waves, however the pulses move."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for index in order:
        groups.setdefault(channels[index].net(pulses), []).append(int(index))
    return tuple(map(tuple, groups.values()))


def _largest_size(sizes: Sequence[Size]) -> Size:
    """One size that is enough for all of these. It has their mean scales, and more orders along an
    axis where those differ."""
    scales = np.exp(np.mean(np.log([size.scales for size in sizes]), axis=0)).round(3)
    apart = np.max([np.abs(np.log(np.divide(size.scales, scales))) for size in sizes], axis=0)
    orders = np.max([size.orders for size in sizes], axis=0) * np.exp(apart * (apart > 0.1))
    return Size(
        math.ceil(_MORE_SLICES * max(size.slices for size in sizes)),
        tuple(np.maximum(np.ceil(orders), 6).astype(int).tolist()),
        tuple(scales.tolist()),
        min(size.tail for size in sizes),
        max(size.depth for size in sizes),
    )


def _largest_rules(
    found: Sequence[dict[Term, Rule]], least: Sequence[int]
) -> tuple[tuple[Term, Rule], ...]:
    """One quadrature that is fine enough for all lobes, so that they compile as one program. Each
    product of two lobes is in one term only."""
    every = [rule for rules in found for rule in rules.values()]
    counts = np.max([least, *(rule.counts for rule in every)], axis=0)
    rule = Rule(tuple(counts.tolist()), tuple(np.max([x.reach for x in every], axis=0).tolist()))
    near: dict[int, set[int]] = {}
    for term in (term for rules in found for term in rules):
        near.setdefault(term.lobe, set()).update(term.near)
    order = list(near)
    return tuple(
        (Term(a, tuple(b for b in order[i:] if b in near[a]), tuple(sorted(near[a]))), rule)
        for i, a in enumerate(order)
    )


class _Known(NamedTuple):
    """The attributes of a result that a `Counter` reads."""

    pulses: Any
    tolerance: float
    carried: None = None


def freeze(
    plan: Plan, tolerance: float, memory: float, only: Any, window: Window | None, is_any: bool
) -> Frozen:
    """The frozen plan that is enough for each of a plan's known values.

    Args:
        plan: It must have known values.
        tolerance: The relative error allowed to a count.
        memory: The bytes that a source may use.
        only: The channels to which the collision is limited, if any.
        window: The detector's window, if there is one and it is known.
        is_any: Whether the count is in a window, which may be traced.
    """
    first = [plan.scene_for(values, tolerance, only) for values in plan.variants]
    channels = tuple(dict.fromkeys(channel for scene in first for channel in scene.channels))
    wings = tuple(
        Wings(
            min(x.falloff for x in each), tuple(np.max([x.stretch for x in each], axis=0).tolist())
        )
        for each in zip(*(scene.wings for scene in first), strict=True)
    )
    scenes = [
        scene if (scene.channels, scene.wings) == (channels, wings)
        else scene_of(values, tolerance, channels, wings=wings)
        for scene, values in zip(first, plan.variants, strict=True)
    ]  # fmt: skip
    photons = np.array([scene.survey.lobe.photons for scene in scenes])
    groups = _by_carrier(channels, len(wings), np.argsort(-photons.max(0), kind="stable").tolist())
    means = np.array(plan.means or range(len(scenes)))
    sizes: dict[int, list[Size]] = {}
    rules: tuple[list[dict[Term, Rule]], ...] = ([], [])
    for scene, values, mean in zip(scenes, plan.variants, means, strict=True):
        # In a mean over shots, a faint one needs only a small error against the brightest.
        shots = photons[means == mean].sum(1)
        enough = _PLANNED_SHARE * tolerance * shots.max() * (len(shots) > 1)
        field = Emission(
            scene, groups, None if only else values.response, not only, tolerance / 2, memory
        )
        result = _Known(values.pulses, tolerance)
        for each in [None] if window is None else [None, window]:
            counter = Counter(result, field, scene.lasers, plain_task("signal", each))
            found = refined_count(counter, tolerance, enough)
            rules[0].append(found.rules)
            for lobe in (term.lobe for term in found.rules if term.lobe < len(groups)):
                for channel, sized in found.field.sources(lobe).items():  # type: ignore[attr-defined]
                    sizes.setdefault(channel, []).append(sized.least.size)
            counter = Counter(result, field, scene.lasers, plain_task("laser", each))
            rules[1].append(refined_count(counter, max(_PLANNED_SHARE * tolerance, _LASERS)).rules)
    rules[1].append({Term(lobe): first_rule(counter.task, _LASERS) for lobe in range(len(wings))})
    largest = {channel: _largest_size(each) for channel, each in sorted(sizes.items())}
    tables, phases = zip(*_tables(scenes, largest), strict=True)
    own_counts = np.max([[x.spectrum.own_counts() for x in s.beams] for s in scenes], axis=0)
    least = _IN_A_WINDOW if is_any or window is not None else (0, 0, 0)
    return Frozen(
        channels,
        groups,
        wings,
        tuple(map(tuple, own_counts.tolist())),
        tuple(largest.items()),
        tables,
        phases,
        (
            _largest_rules(rules[0], least),
            _largest_rules(rules[1], [3 * each // 2 for each in least]),
        ),
    )


def _tables(
    scenes: Sequence[Scene], sizes: dict[int, Size]
) -> list[tuple[Table, tuple[float, ...]]]:
    """For each pulse: a table of waves that is enough for every scene, and the phases that it
    reaches."""
    found: list[list[Any]] = [[(Table(2.0, (1, 1, 1)), np.zeros(4))] for _ in scenes[0].beams]
    for scene in scenes if sizes else ():

        def note(
            pulse: int, reaches: Any, depths: list[float], beams: Any = scene.beams
        ) -> list[Table]:
            wider = _MORE_REACH[None] * reaches
            tables = list(map(beams[pulse].table_for, wider.tolist(), depths))
            found[pulse] += zip(tables, _phases(beams[pulse], wider), strict=True)
            return tables

        Layout(scene, sizes).requests(note)
    return [
        (
            Table(
                max(x.depth for x, _ in each),
                tuple(np.max([x.counts for x, _ in each], 0).tolist()),
            ),
            tuple(np.max([x for _, x in each], axis=0).round(1).tolist()),
        )
        for each in found
    ]


def for_any_values(values: Values, tolerance: float, only: Any, has_window: bool) -> Frozen:
    """The frozen plan of a collision that was built under `jit`, and so has no known values.

    It takes all four-photon channels, in sizes that suit Gaussian pulses within a few Rayleigh
    ranges of their foci. The numbers here are empirical.
    """
    pulses, folds = values.pulses, max(math.log(3 / tolerance), 6)
    channels = tuple(only or possible(len(pulses), 3))
    depth, orders = math.sqrt(folds + 2.5), 4 * math.ceil((folds + 2) / 4)

    def is_main(channel: Channel) -> bool:
        """Whether one pulse is diffracted by the intensity of another, which is the brightest kind
        of channel."""
        return len(set(channel.legs)) > 1 and not set(channel.absorbed).isdisjoint(channel.emitted)

    order = sorted(range(len(channels)), key=lambda index: not is_main(channels[index]))
    groups = _by_carrier(channels, len(pulses), order)
    main = Size(math.ceil(3 * folds), (orders,) * 3, (1.0,) * 3, math.exp(-folds) / 12, depth)
    lone = main._replace(tail=0.02) if len(pulses) > 1 else main
    sizes = [(i, main if len(set(each.legs)) > 1 else lone) for i, each in enumerate(channels)]
    wings = [
        Wings(SPHERE if not x.travels else GAUSSIAN if x.rim() is None else RINGED) for x in pulses
    ]
    tables = [Table(depth, (32, 4 * RINGS, 1) if x.is_round else (32, 32, 48)) for x in pulses]
    count = len(groups) + len(pulses) * (values.response is not None)
    bright = [
        i for i in range(count) if count <= 4 or i >= len(groups) or is_main(channels[groups[i][0]])
    ]
    near = {a: tuple(b for b in bright if b != a) if a in bright else () for a in range(count)}
    signal = [Term(a, tuple(b for b in near[a] if b > a), near[a]) for a in range(count)]
    lasers = [Term(a, tuple(range(a + 1, len(pulses)))) for a in range(len(pulses))]
    rule = first_rule(
        Task(plain_task("signal").density, "signal", None, (1, 1, 1 + 2 * has_window)),
        tolerance / 30,
    )
    return Frozen(
        channels,
        groups,
        tuple(wings),
        ((32, 32, 16),) * len(pulses),
        tuple(sizes),
        tuple(tables),
        (_ANY_PHASES,) * len(pulses),
        tuple(tuple((term, rule) for term in terms) for terms in (signal, lasers)),
    )


class FrozenEmission(AbstractEmission):
    """The scattered light of traced values, in the sizes of a frozen plan.

    With `is_second` it is the finer estimate, against which the first one's error is measured.
    """

    def __init__(
        self, scene: Scene, frozen: Frozen, response: Any, has_all: bool, is_second: bool = False
    ) -> None:
        super().__init__(scene, frozen.groups, response, has_all)
        self._frozen, self._is_second = frozen, is_second
        self._sizes = {x: finer(size) if is_second else size for x, size in frozen.sizes}
        # For each pulse: the share of each channel's blocks that its table does not reach.
        self._excess: list[Any] = []

    @staticmethod
    def of(values: Values, frozen: Frozen, tolerance: float, has_all: bool) -> "FrozenEmission":
        lasers = Lasers(values.pulses, frozen.own_counts)
        scene = Scene(lasers, values.coupling, tolerance, frozen.channels, frozen.wings)
        return FrozenEmission(scene, frozen, values.response, has_all)

    @functools.cached_property
    def _sources(self) -> dict[int, Any]:
        if not self._sizes:
            return {}
        layout, frozen = Layout(self.scene, self._sizes), self._frozen

        def choose(pulse: int, reaches: Any, depths: list[float]) -> list[Table]:
            limits = _SLACK * np.array([frozen.phases[pulse]]) + 1
            is_beyond = (_phases(self.scene.beams[pulse], reaches) > limits).any(1)
            self._excess.append(layout.by_channel(pulse) @ is_beyond.astype(float))
            return [frozen.tables[pulse]] * len(depths)

        return layout.sources(layout.requests(choose), self._is_second)

    def tiles(self, lobe: int) -> Tiles | None:
        sources = [self._sources[x].tiles() for x in self.groups[lobe] if x in self._sizes]
        return in_parts(sources) if sources else None

    def _source_errors(self) -> Any:
        """For each channel that has a source: about its relative error, from its truncated series,
        from the distance between its slices, and from blocks beyond the tables' reach."""
        sources, sizes = self._sources.values(), self._sizes.values()
        survey = take(self.scene.survey, np.array(list(self._sizes)))
        low, high = survey.ends(np.array([size.tail for size in sizes]))
        steps = (high - low) / np.array([size.slices for size in sizes])
        series = jnp.stack([last_orders(source).sum() for source in sources]) / _LAST_OVER_MISSING
        return jnp.minimum(
            series + LARGEST_ERROR * (steps / _LONGEST_STEP) ** STEEPNESS + sum(self._excess), 1
        )

    def errors(self, lobes: Sequence[int]) -> ErrorBudget:
        sizes = jnp.sqrt(constant(self.scene.survey.lobe.photons))
        is_kept = np.isin(range(len(sizes)), list(self._sizes))
        members = np.array([np.isin(range(len(sizes)), group) for group in self.groups], float)
        wrong = (members * ~is_kept[None]) @ sizes  # for each lobe, as the root of its photons
        dropped = wrong**2
        if self._sizes:
            wrong = wrong + members[:, list(self._sizes)] @ (
                self._source_errors() * sizes[np.array(list(self._sizes))]
            )
        whole = members @ sizes
        budget, depth = self._budget(), max(table.depth for table in self._frozen.tables)
        # Both estimates lack the spectra's wings beyond the tables, so their difference hides that.
        return budget._replace(
            relative=budget.relative + COUNT_PER_FIELD * math.exp(-(depth**2)) * bool(self._sizes),
            second=FrozenEmission(self.scene, self._frozen, self._response, self._has_all, True),
            dropped={lobe: dropped[lobe] for lobe in lobes if lobe < len(self.groups)},
            frozen_error=wrong @ whole / (sum(lobe.photons for lobe in self.support()) + 1e-300),
        )
