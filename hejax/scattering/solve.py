"""From a collision and its plan to the channels' sources, with what may be wrong with them."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from .._arguments import is_traced, namespace
from ..pulses.support import LASER_DEPTH, Support
from . import geometry, sources
from .channels import derivatives
from .emission import Emission
from .geometry import Boxes, Outlines, Patches
from .plan import BEND, MARGIN, Plan
from .problem import AbstractCollision
from .sources import Sources

_ROUNDS = 3
_GROWTH = np.array([[1.3], [1.25]])


class Doubts(NamedTuple):
    """What a second set of nodes would not show.

    `relative` is a share of any count. The rest are photons: `dropped` in the channels left out,
    `omitted` in the terms left out, and `beyond` each term's rim. `gross` is the share of all
    photons by which the boxes were measured to fail.
    """

    relative: Any
    dropped: Any
    omitted: Any
    beyond: Any
    gross: Any


class _Geometry(NamedTuple):
    """The boxes are those of the channels that are kept, and then of those that are dropped."""

    supports: list[Support]
    outlines: Outlines
    boxes: Boxes


def _geometry(collision: AbstractCollision) -> _Geometry:
    plan, supports = collision.plan, [pulse.support() for pulse in _values(collision.pulses)]
    references = plan.references + tuple(channel.legs[0] for channel in plan.dropped)
    outlines, channels = Outlines.of(supports), plan.layout.channels + plan.dropped
    return _Geometry(supports, outlines, geometry.boxes(outlines, channels, references))


def _values(tree: Any) -> Any:
    return tree if is_traced(tree) else jax.device_get(tree)


def fill(
    collision: AbstractCollision, other: bool, found: _Geometry | None = None
) -> tuple[tuple[Array, ...], tuple[Sources, ...]]:
    """The pulses' strengths, and each group's sources, on the first set of nodes or the other."""
    plan, pulses = collision.plan, _values(collision.pulses)
    (supports, outlines, boxes), layout = found or _geometry(collision), plan.layout
    own = [each.own_nodes(n) for each, n in zip(supports, layout.lasers, strict=True)]
    tensors, filled = derivatives(collision.vacuum, np.zeros(()))[:2], []
    for group in layout.groups:
        depths = np.max([plan.sizes[member].depths for member in group.members], axis=0)
        nodes = [p.nodes(d, group.counts, other) for p, d in zip(supports, depths, strict=True)]
        strengths, spectra = zip(*map(sources.spectrum_of, pulses, nodes, own), strict=True)
        lattice = sources.lattice_of(boxes, plan.sizes, group, other)
        channels = tuple(layout.channels[member] for member in group.members)
        values = sources.compute(
            channels, group.shape, tensors, lattice, nodes, list(spectra), outlines.carrier
        )
        filled.append(Sources(lattice, values))
    return strengths, tuple(filled)


def _laser_patches(pulses: Sequence[Support], outlines: Outlines) -> Patches:
    xp, rows = namespace(outlines), []
    for pulse in pulses:
        (low, high), across = pulse.band(LASER_DEPTH), pulse.across(LASER_DEPTH)
        middle = (low + high) / 2
        rows.append((middle * np.eye(3)[0], xp.diag(xp.append(high - middle, across / middle))))
    middle, spread = map(xp.stack, zip(*rows, strict=True))
    return Patches(outlines.frame, middle, spread, 0 * outlines.wavenumber)


def _patches(plan: Plan, outlines: Outlines, boxes: Boxes) -> Patches:
    excess = np.array([size.excess for size in plan.sizes])
    wide = geometry.widened(boxes.take(range(len(excess))), excess)
    first, second = np.array(plan.layout.terms).T
    patch = geometry.patches(wide.take(first), wide.take(second), outlines.frame[0 * first], BEND)
    return patch._replace(spread=patch.spread * np.array(plan.depths)[:, None, None])


def _flaws(plan: Plan, filled: Sequence[Sources]) -> Any:
    """Over (channel, 3, axis); see `sources.flaws`."""
    groups = plan.layout.groups
    parts = _values([sources.flaws(s.values, g.shape) for g, s in zip(groups, filled, strict=True)])
    order = np.argsort([member for group in groups for member in group.members])
    # Most of a pulse's source on itself does not radiate, and that part fades more slowly.
    powers = np.ones((len(order), 3, 4))
    powers[[len(set(channel.legs)) == 1 for channel in plan.layout.channels], :2] = 1.6
    return namespace(parts).concatenate(parts)[order] ** powers


def _doubts(collision: AbstractCollision, found: tuple[Outlines, Boxes], flaws: Any) -> Doubts:
    plan, layout, count = collision.plan, collision.plan.layout, len(collision.plan.sizes)
    outlines, boxes = jax.lax.stop_gradient(found) if is_traced(found) else found
    vacuum, amplitude = collision.vacuum, outlines.amplitude.sum()
    if is_traced(vacuum):
        vacuum = eqx.filter(vacuum, eqx.is_array, inverse=True), eqx.filter(vacuum, eqx.is_array)
        vacuum = eqx.combine(vacuum[0], jax.lax.stop_gradient(vacuum[1]))
    *tensors, higher = _values(derivatives(vacuum, namespace(amplitude).asarray(amplitude)))
    xp = namespace(outlines, flaws, tensors)
    four, six = (xp.abs(tensor).max() for tensor in tensors)
    every = layout.channels + plan.dropped
    matched, share = geometry.estimate(outlines, every, boxes, (four, six))
    photons = matched * share
    total = photons[:count].sum() + 1e-300
    weights = 2 * xp.sqrt(xp.minimum(matched[:count] / total, 1e6))
    pairs = list(itertools.combinations_with_replacement(range(count), 2))
    terms = geometry.interference(boxes, matched, pairs, outlines.frame[:1])
    omitted = terms @ np.array([pair not in layout.terms + plan.apart for pair in pairs], float)
    beyond = terms[np.array([pairs.index(term) for term in layout.terms])]
    missing = higher
    if not collision.only and all(len(channel.legs) == 3 for channel in every):
        missing = missing + 4 * six * amplitude**2 / (four + 1e-300)
    # First order fails as the scattered share of a pulse grows.
    depletion = total / geometry.photons_in(outlines).sum()
    missing += xp.minimum(depletion, 1)
    dropped = photons[count:].sum()
    slow = weights @ flaws[:, 1].sum(axis=1)
    gross = (
        weights @ flaws[:, ::2].sum(axis=(1, 2)) / 4 + xp.sqrt(dropped / total) + omitted / total
    )
    return Doubts(
        plan.reached / MARGIN + slow + 2 * missing,
        dropped + missing**2 * total,
        omitted,
        3 * beyond * np.exp(-np.square(plan.depths)),
        gross + missing,
    )


def solve(collision: AbstractCollision) -> tuple[AbstractCollision, Emission, Doubts]:
    """With known values, a box grows until its measured source fits."""
    growth: dict = {}
    for _ in range(_ROUNDS + 1):
        if not is_traced(collision.pulses):
            collision = collision.with_plan(collision.planned(growth=growth) or collision.plan)
        plan, found = collision.plan, _geometry(collision)
        strengths, filled = fill(collision, False, found)
        flaws = _flaws(plan, filled)
        if is_traced(flaws) or plan.reached > collision.tolerance:
            break
        failed = flaws[:, ::2] > 5 * np.array(plan.errors)[:, None, None]
        if not failed.any():
            break
        for channel, where in zip(plan.layout.channels, failed, strict=True):
            growth[channel] = growth.get(channel, 1) * np.where(where, _GROWTH, 1)
    pulses = _values(collision.pulses)
    where = _patches(plan, *found[1:]), _laser_patches(*found[:2])
    emission = Emission(plan.layout, pulses, strengths, filled, *where, np.array(False))
    return collision, emission, _doubts(collision, found[1:], flaws)
