"""From the footprints alone: where each channel's source lies, where its light goes, and how much
of it there is.

A source is cut into slices across its most tightly focused beam. They follow that beam out of its
focus, growing in width and in their distance from each other. The constants here are empirical.
They place the slices, and err toward too much light, so that no channel is dropped too soon.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from hejax.farfield.lobes import Lobe, frame_about
from hejax.numerics.tracing import xp
from hejax.physics import units

from .channels import Channel, pairings
from .footprints import Footprints, Legs, Local, brightest, repeat, solve, take

_TRIALS = np.sinh(np.linspace(-8.5, 8.5, 61))  # trial slices, in widths of the source's peak
_TRIAL_STEPS = np.gradient(_TRIALS)
_WIDENING = 4.0  # slices in each e-fold of a beam's width, for a phase of one radian between them
_SOFTENING = 1.5  # a spectrum may fade this much more slowly than its footprint's, in its logarithm
_WHOLE_SKY = 2.0  # an angular spread that covers every direction
_UNRESOLVED = 33.0  # e-folds below its peak at which a sum of waves is mere round-off


class Spacing(NamedTuple):
    """How densely a source must be sliced, if a wave's phase may move by one radian between slices.

    The slices per µm are `even` + `peak`/√(1 + (d/`width`)²), at the distance d from `middle`.
    """

    middle: Any
    width: Any
    even: Any
    peak: Any

    def number(self, z: Any) -> Any:
        """The number of slices from the middle to z, which is the integral of that density."""
        gap = z - self.middle
        return self.even * gap + self.peak * self.width * xp.arcsinh(gap / self.width)

    def place(self, number: Any) -> tuple[Any, Any]:
        """The inverse of `number`, and its derivative."""
        even, peak = self.even * self.width, self.peak * self.width
        size = abs(number)

        def newton(v: Any) -> Any:
            return v - (even * xp.sinh(v) + peak * v - size) / (even * xp.cosh(v) + peak)

        v = repeat(9, newton, xp.minimum(size / peak, xp.arcsinh(size / even)))
        z = self.middle + xp.sign(number) * self.width * xp.sinh(v)
        return z, 1 / (self.even + self.peak / xp.cosh(v))


class Survey(NamedTuple):
    """What the footprints say of each channel's source. Arrays are over the channels.

    Attributes:
        axes: Two unit vectors in the slices, and their normal.
        legs: The legs in coordinates along those.
        start: An event on the axis of the beam that is sliced, and that beam's velocity.
        trials: The places along the normal at which the source was surveyed.
        shares: The share of the source's amplitude that each of those stands for.
        spacing: How finely it must be sliced.
        structure: Along time and the two axes: its extent over its finest detail.
        darkness: By how many e-folds its faintest leg is below its peak.
        lobe: Where its light goes. The photons err upwards.
        is_resolved: Whether its legs are above round-off, so that it can be computed at all.
    """

    axes: Any
    legs: Legs
    start: Any
    trials: Any
    shares: Any
    spacing: Spacing
    structure: Any
    darkness: Any
    lobe: Lobe
    is_resolved: Any

    def ends(self, tail: Any) -> Any:
        """Over (2, channel): the `Spacing.number`s of the two ends, beyond which lies the share
        `tail` of the amplitude."""
        ends = []
        for way in (1, -1):
            sums, trials = xp.cumsum(self.shares[:, ::way], axis=1), self.trials[:, ::way]
            excess = xp.log(sums + 1e-300) - xp.log(tail / 2)[:, None]
            part = xp.clip(excess[:, :-1] / xp.minimum(excess[:, :-1] - excess[:, 1:], -1e-9), 0, 1)
            ends.append(trials[:, 0] + (part * xp.diff(trials, axis=1)).sum(1))
        return xp.stack([self.spacing.number(each) for each in ends])


def slices_at(legs: Legs, start: Any, z: Any) -> Local:
    """For each row of legs: the source about the brightest event of its slice at z."""
    return brightest(legs, start[:, 0] + (z - start[:, 0, 3])[:, None] * start[:, 1], 3)


class Axes(NamedTuple):
    """A slice's own coordinates, which are t − shear·(x, y), x and y.

    Along each, `widths` are those of the Gaussian exp(−u²/2) for which the Hermite series is
    shortest, and `structure` is the source's extent over its finest detail.
    """

    shear: Any
    widths: Any
    structure: Any

    @staticmethod
    def of(local: Local) -> "Axes":
        extent, detail = local.region, local.resolution
        shear = -extent[:, 0, 1:3] / extent[:, :1, 0]
        plane = extent[:, 1:3, 1:3] + extent[:, 1:3, :1] * shear[:, None]
        own = xp.maximum(
            xp.diagonal(plane, axis1=1, axis2=2), 1e-14 * extent[:, 1:3, 1:3].max((1, 2))[:, None]
        )
        slanted = xp.maximum(1 - plane[:, 0, 1] ** 2 / own.prod(1), 1e-4)
        across = 1 / (1 / (own * slanted[:, None]) + local.gap**2 / 2)
        wide = xp.concatenate([extent[:, :1, 0], across], axis=1)
        fine = xp.diagonal(detail, axis1=1, axis2=2)[:, 1:3]
        fine = fine + shear * (2 * detail[:, 0, 1:3] + shear * detail[:, :1, 0])
        fine = xp.maximum(xp.concatenate([detail[:, :1, 0], fine], axis=1), wide)
        return Axes(shear, (4 * wide * fine) ** -0.25, xp.sqrt(fine / wide))


def _form(matrix: Any, vector: Any) -> Any:
    """vector·matrix·vector."""
    return (vector[..., None] * matrix * vector[..., None, :]).sum((-2, -1))


def _spectrum(local: Local) -> tuple[Any, Any]:
    """The mean (−ω, k) of the source's power spectrum, less the carrier; and its covariance."""
    curvature = xp.pad(local.curvature, ((0, 0), (1, 0), (1, 0)))
    mean = xp.pad(local.gradient, ((0, 0), (1, 0)))
    return mean, local.detail + local.focusing + curvature @ solve(local.extent, curvature)


def _on_the_light_cone(mean: Any, covariance: Any, is_standing: Any) -> tuple[Lobe, Any]:
    """The part of a Gaussian spectrum in (−ω, k) that has ω = |k| and so can leave as light, and
    the share that this is. A source that `is_standing` shines in all directions."""
    least = xp.sqrt(covariance[:, 0, 0])

    def fit(state: tuple[Any, ...]) -> tuple[Any, ...]:
        frequency, direction, variance, _ = state
        frame = frame_about(direction)
        steps = xp.pad(frame, ((0, 0), (0, 0), (1, 0)))
        ray = steps[:, 0] - np.eye(1, 4)
        gap = mean - frequency[:, None] * ray
        system = [ray, frequency[:, None] * steps[:, 1], frequency[:, None] * steps[:, 2], gap]
        system = xp.stack(system, axis=-1)
        # The cone is taken as flat, so the spectrum is thickened by as much as the cone sags.
        sag = frequency * xp.minimum(variance[:, 1, 1] + variance[:, 2, 2], 0.5)
        sag = sag[:, None] * steps[:, 0]
        form = system.swapaxes(1, 2) @ solve(covariance + sag[:, None] * sag[..., None], system)
        variance = solve(form[:, :3, :3], 0 * form[:, :3, :3] + np.eye(3)[None])
        shift = (variance @ form[:, :3, 3:])[..., 0]
        mismatch = form[:, 3, 3] - (shift * form[:, :3, 3]).sum(1)
        mismatch += (xp.minimum(frequency + shift[:, 0], 0)) ** 2 / variance[:, 0, 0]
        direction = frame[:, 0] + (xp.clip(shift[:, None, 1:], -1, 1) @ frame[:, 1:])[:, 0]
        return xp.maximum(frequency + shift[:, 0], least), direction, variance, mismatch

    first = xp.maximum(-mean[:, 0], least)
    hint = mean[:, 1:] + 1e-9 * first[:, None] * np.eye(1, 3)
    start = first, hint, 0 * covariance[:, 1:, 1:], 0 * first
    frequency, direction, variance, mismatch = repeat(3, fit, start, mean)
    sphere = np.diag([0.0, _WHOLE_SKY**2, _WHOLE_SKY**2])[None]
    sphere = sphere + covariance[:, :1, :1] * np.diag([1.0, 0, 0])[None]
    variance = xp.where(
        is_standing[:, None, None], sphere, (variance + variance.swapaxes(1, 2)) / 2
    )
    frequency = xp.where(is_standing, first, frequency)
    direction = xp.where(is_standing[:, None], hint, direction)
    spread = xp.linalg.cholesky(variance * (1 + 1e-9 * np.eye(3)[None]))
    share = xp.where(is_standing & (mean[:, 0] < 0), 1.0, xp.exp(-mismatch / (2 * _SOFTENING)))
    return Lobe(frame_about(direction), frequency, spread, share), share


def _vertex(
    heading: Any, divergence: Any, channels: Sequence[Channel], outward: Any, sizes: Any
) -> Any:
    """Over (channel, trial): about |P| of legs of unit field. Parallel waves do not interact, so
    each pair of legs carries 1 − cos of their angle. Far from their foci, beams that overlap are
    parallel."""
    opening = (
        abs(1 - heading @ heading.swapaxes(2, 3)) + divergence[..., None] + divergence[:, :, None]
    )
    leaving = (
        abs(1 - (heading * outward[:, :, None]).sum(-1))
        + divergence
        + divergence.sum(-1, keepdims=True)
    )
    total: Any = 0.0
    for count, size in zip((3, 5), sizes, strict=True):
        shares = np.array([each.share * (len(each.legs) == count) for each in channels])
        if shares.any():
            pairs, singles = map(np.array, zip(*pairings(range(count)), strict=True))
            ways = opening[..., pairs[..., 0], pairs[..., 1]].prod(-1) * leaving[..., singles]
            total = total + size * shares[:, None] * ways.sum(-1)
    return xp.maximum(total, 1e-200)


def _spacing(trials: Any, needed: Any, shares: Any) -> Spacing:
    """The sparsest spacing that gives each trial slice the density it needs. Faint ones need
    less."""
    relative = shares / shares.max(1, keepdims=True)
    needed = needed * xp.minimum(30 * relative, 1) ** 0.125
    most = needed.max(1)
    weights = (needed / most[:, None]) ** 16 * relative**0.25
    middle = (weights * trials).sum(1) / weights.sum(1)
    width = _WIDENING / most
    fall = 1 / xp.sqrt(1 + ((trials - middle[:, None]) / width[:, None]) ** 2)
    even = ((needed - 1.15 * most[:, None] * fall) / (1.02 - fall)).max(1)
    even = xp.clip(even, 1e-6 * most, 0.999 * most)
    return Spacing(middle, width, even, most - even)


def _peaks(footprints: Footprints, channels: Sequence[Channel]) -> tuple[Any, Legs, Any, Local]:
    """For each channel: its `Survey.axes`, `legs` and `start`, and its source about the peak."""
    legs = Legs.of(footprints, channels)
    leg = legs.footprints.rayleigh_range.argmin(1)  # traced, if any of the pulses is
    pulses = np.array([np.resize(each.legs, legs.signs.shape[1]) for each in channels])
    tightest = xp.take_along_axis(pulses, leg[:, None], 1)[:, 0]
    beam = jax.tree.map(lambda each: xp.take(each, tightest, axis=0), footprints)

    def along(axes: Any) -> tuple[Legs, Any]:
        focus = xp.concatenate([beam.time[:, None], (axes @ beam.center[..., None])[..., 0]], 1)
        velocity = beam.speed[:, None] * np.eye(1, 4) + np.eye(1, 4, 3)
        return legs.seen_along(axes), xp.stack([focus, velocity], axis=1)

    axes = beam.frame[:, np.array([1, 2, 0])]
    turned, start = along(axes)
    peak = brightest(turned, start[:, 0], 4)
    plane = (
        peak.extent[:, 1:3, 1:3]
        - peak.extent[:, 1:3, :1] * peak.extent[:, :1, 1:3] / peak.extent[:, :1, :1]
    )
    # A round source keeps the beam's own axes.
    longer = plane[:, 1, 1] - plane[:, 0, 0] + 1e-3 * (plane[:, 0, 0] + plane[:, 1, 1])
    angle = xp.arctan2(-2 * plane[:, 0, 1], longer)[:, None] / 2
    first = xp.cos(angle) * axes[:, 0] + xp.sin(angle) * axes[:, 1]
    axes = xp.stack([first, xp.cross(axes[:, 2], first), axes[:, 2]], axis=1)
    return axes, *along(axes), peak


def _outward(legs: Legs, axes: Any, mean: Any, covariance: Any) -> tuple[Lobe, Any]:
    """`_on_the_light_cone` of a spectrum that is given along the slices' axes, less the carrier.
    The lobe is in the collision's coordinates."""
    turn = xp.pad(axes, ((0, 0), (1, 0), (1, 0))) + np.diag([1.0, 0, 0, 0])[None]
    carrier = (legs.signs[..., None] * legs.footprints.carrier).sum(1)
    is_standing = ((legs.signs * (1 - legs.footprints.speed)).sum(1) > 0) & (
        (carrier[:, 1:] ** 2).sum(1) < carrier[:, 0] ** 2 / 4
    )
    mean = ((carrier + mean)[:, None] @ turn)[:, 0]
    return _on_the_light_cone(mean, turn.swapaxes(1, 2) @ covariance @ turn, is_standing)


def matched_share(footprints: Footprints, channels: Sequence[Channel]) -> Any:
    """Roughly the share of each channel's source that energy and momentum let leave as light."""
    axes, legs, start, peak = _peaks(footprints, channels)
    return _outward(legs, axes, *_spectrum(slices_at(legs, start, peak.event[:, 3])))[1]


def survey(footprints: Footprints, channels: Sequence[Channel], sizes: Any) -> Survey:
    """Survey the channels. `sizes` are the magnitudes of the Lagrangian's four- and six-photon
    derivatives."""
    count = len(channels)
    axes, legs, start, peak = _peaks(footprints, channels)
    length = xp.sqrt(solve(peak.extent, 0 * peak.extent[..., :1] + np.eye(4)[None, :, 3:])[:, 3])
    trials = peak.event[:, 3:] + 0.5 * length * _TRIALS[None]
    rows = np.repeat(np.arange(count), len(_TRIALS))
    local = slices_at(take(legs, rows), start[rows], trials.ravel())

    def split(array: Any) -> Any:
        return array.reshape(count, -1, *array.shape[1:])

    signed = (legs.signs * legs.footprints.wavenumber)[rows]
    outward = (signed[..., None] * local.heading).sum(1)
    outward /= xp.sqrt((outward**2).sum(1) + 1e-14 * signed.sum(1) ** 2 + 1e-300)[:, None]
    vertex = _vertex(split(local.heading), split(local.divergence), channels, split(outward), sizes)
    volume = split(xp.linalg.slogdet(local.extent[:, :3, :3])[1]) / -2 + 1.5 * math.log(math.pi / 2)
    log_norm = split(local.log_size) + xp.log(vertex) + volume / 2
    top, steps = log_norm.max(1), 0.5 * length * _TRIAL_STEPS[None]
    norms = xp.exp(log_norm - top[:, None])
    shares = norms * steps / (norms * steps).sum(1, keepdims=True)

    def mean_of(array: Any) -> Any:
        array = split(array)
        return (shares.reshape(shares.shape + (1,) * (array.ndim - 2)) * array).sum(1)

    means, covariances = _spectrum(local)
    mean = mean_of(means)
    gaps = means - mean[rows]
    lobe, share = _outward(legs, axes, mean, mean_of(covariances + gaps[:, None] * gaps[..., None]))

    # Photons go as the source's power, times its length along the ray that leaves.
    ray = xp.concatenate([0 * outward[:, :1] + 1, outward], axis=1)
    isotropic = (1 - (ray[:, 1:] ** 2).sum(1)) * local.extent[:, 1, 1]
    coherence = split(xp.sqrt(2 * math.pi / (_form(local.extent, ray) + abs(isotropic))))
    photons = units.energy_density / (2 * units.hbar_c) * lobe.frequency * share
    photons = photons * (norms**2 * steps * coherence).sum(1)
    darkness = mean_of(local.attenuation.max(1))
    is_resolved = darkness < _UNRESOLVED
    photons = photons * xp.exp(2 * (top + xp.maximum(darkness - _UNRESOLVED, 0)))

    path = -solve(local.extent[:, :3, :3], local.extent[:, :3, 3:])[..., 0]
    path = xp.concatenate([path, 0 * path[:, :1] + 1], axis=1)
    needed = 4 * _form(local.resolution, path) + _WIDENING**2 / 1.5 * _form(local.focusing, path)
    return Survey(
        axes,
        legs,
        start,
        trials,
        shares,
        _spacing(trials, split(xp.sqrt(abs(needed))), shares),
        mean_of(Axes.of(local).structure),
        darkness,
        lobe._replace(photons=photons),
        is_resolved,
    )
