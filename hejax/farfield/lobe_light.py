"""A far field at the nodes on its lobes, as observables see it."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from hejax.numerics.tracing import xp
from hejax.numerics.types import Component, Vector
from hejax.numerics.vectors import norm_squared
from hejax.physics import units
from hejax.physics.waves import Nodes

from .base import FarField
from .light import AbstractLight
from .threshold import share_above
from .window import Window

_FINE_FREQUENCIES = 2048
_IN_THE_WINGS = 2.0  # more frequencies: a laser's wings have its lowest, where nodes are sparse


class Term(NamedTuple):
    """A lobe's share of a count: its own light, and its interference with wider `partners`.

    Each product of two lobes is thus summed on the nodes of the narrower one. `near` are all the
    lobes that reach its nodes.
    """

    lobe: int
    partners: tuple[int, ...] = ()
    near: tuple[int, ...] = ()


class Part(NamedTuple):
    """A term's nodes, of which `along_ray` lie in each piece of a ray."""

    term: Term
    nodes: Nodes
    along_ray: int = 1


class FarLight(AbstractLight):
    """Waves over (layer, wave), for parts in turn.

    The light that is counted, which `of` names, is a sum of terms Re(a*·b). The first layer of its
    amplitude is a, and the second b. With `of="both"` the signal has a third, which is all its
    light. The light that is not counted has that one layer only.
    """

    def __init__(
        self, owner: Any, signal: FarField, lasers: FarField, parts: Sequence[Part], of: str
    ) -> None:
        self._owner, self.pulses, self.carried = owner, owner.pulses, owner.carried
        self.parts, self._signal, self._lasers, self._of = parts, signal, lasers, of
        self.frequency = self._joined([x.nodes.frequency + 0 * x.nodes.cell for x in parts])
        self.direction = tuple(
            self._joined([x.nodes.direction[i] for x in parts]) for i in range(3)
        )
        self.k = tuple(self.frequency * each for each in self.direction)
        self._cell = self._joined([part.nodes.cell for part in parts])

    @property
    def result(self) -> Any:  # type: ignore[override]
        return self._owner.result

    def _joined(self, arrays: Sequence[Any]) -> Any:
        """From the parts' (..., frequency, direction) to (..., 1, wave)."""
        flat = [each.reshape(*each.shape[:-2], 1, -1) for each in arrays]
        return flat[0] if len(flat) == 1 else xp.concatenate(flat, axis=-1)

    def split(self, values: Component) -> list[Any]:
        """The values of each part, over (frequency, direction)."""
        flat, shapes = values.reshape(-1), [part.nodes.cell.shape for part in self.parts]
        ends = np.cumsum([0, *map(math.prod, shapes)])
        return [flat[a:b].reshape(x) for a, b, x in zip(ends, ends[1:], shapes, strict=False)]

    @functools.cached_property
    def by_lobe(self) -> list[dict[int, Any]]:
        """For each part: the amplitudes of the lobes that it needs of the counted light."""
        field = self._lasers if self._of == "laser" else self._signal
        wanted = [
            (index, lobe)
            for index, (term, *_) in enumerate(self.parts)
            for lobe in dict.fromkeys(
                (term.lobe, *term.partners, *term.near * (self._of == "both"))
            )
        ]
        found = field.amplitudes([(self.parts[index].nodes, lobe) for index, lobe in wanted])
        each: list[dict[int, Any]] = [{} for _ in self.parts]
        for (index, lobe), amplitude in zip(wanted, found, strict=True):
            each[index][lobe] = amplitude
        return each

    def _counted(self) -> Vector:
        layers: list[list[Any]] = [[], [], []]
        for (term, *_), lobes in zip(self.parts, self.by_lobe, strict=True):
            layers[0].append(own := lobes[term.lobe])
            layers[1].append(sum((2 * lobes[each] for each in term.partners), own))
            layers[2].append(sum(lobes.values()))
        joined = [self._joined(each) for each in layers[: 2 + (self._of == "both")]]
        return tuple(xp.concatenate(joined, axis=1))

    def _whole(self, field: FarField) -> Vector:
        lobes = self._owner.lit_lobes(field)
        found = field.amplitudes([(part.nodes, lobe) for part in self.parts for lobe in lobes])
        starts = range(0, len(found), len(lobes))
        return tuple(self._joined([sum(found[first : first + len(lobes)]) for first in starts]))

    @functools.cached_property
    def signal(self) -> Vector:
        return self._whole(self._signal) if self._of == "laser" else self._counted()

    @functools.cached_property
    def laser(self) -> Vector:
        return self._counted() if self._of == "laser" else self._whole(self._lasers)

    def free(self) -> Vector:
        """On the lasers' nodes: each pulse alone."""
        return tuple(each[:1] for each in self.laser)

    @functools.cached_property
    def _weight(self) -> Component:
        return 2 * units.energy_density / units.hbar_c * self._cell / self.frequency

    def photons(self, amplitudes: Vector) -> Component:
        pairs = ((each[:1], each[:2][-1:]) for each in amplitudes)
        return self._weight * sum(a.real * b.real + a.imag * b.imag for a, b in pairs)

    def brightness(self, amplitudes: Vector) -> Component:
        return self._weight * norm_squared(tuple(each[-1:] for each in amplitudes))

    def overlap(self, products: Component) -> Array:
        return (self._cell * products).sum()

    def acceptance(self, window: Window) -> Component:
        """The band is in the weights already."""
        return window.holds(self.direction)

    def brighter(self, signal: Component, background: Component, smooth: float) -> Component:
        layout = zip(self.parts, self.split(signal), self.split(background), strict=True)
        if self._signal.ndim == 1:  # the threshold lies between two frequencies
            return self._joined([share_above(a.T, b.T, smooth, 1).T for _, a, b in layout])
        return self._joined(
            [share_above(a, b, smooth, a.shape[1] // part.along_ray) for part, a, b in layout]
        )

    def over_colours(
        self, measure: Callable[[AbstractLight], Component], of: str, window: Window | None
    ) -> Component:
        """At each wave: the photons of all colours in its cell of directions, up to a factor.

        Each part's frequencies must have the same directions.
        """
        found = []
        for _, nodes, _ in self.parts:
            directions = xp.stack([each[0] for each in nodes.direction], axis=-1)
            finer = _IN_THE_WINGS if of == "laser" else 1.0
            density = self._owner.toward(measure, directions, of, window, finer)
            solid = nodes.cell.sum(0) / (nodes.cell.sum() + 1e-300)
            found.append((density * solid)[None] + 0 * nodes.cell)
        return self._joined(found)

    def by_frequency(self, photons: Component) -> tuple[Component, Component]:
        """Each part's spectrum is smooth, so it is filled in between its nodes."""
        frequencies, counts = [], []
        for part, own in zip(self.parts, self.split(photons), strict=True):
            sums, nodes = own.sum(axis=1), part.nodes.frequency[:, 0]
            frequencies.append(fine := xp.linspace(nodes[0], nodes[-1], _FINE_FREQUENCIES))
            filled = xp.interp(fine, nodes, sums / (xp.gradient(nodes) + 1e-300))
            counts.append(filled * abs(sums).sum() / (abs(filled).sum() + 1e-300))
        return xp.stack(frequencies), xp.stack(counts)
