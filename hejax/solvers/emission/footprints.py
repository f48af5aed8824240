"""A channel's source as it would be if its legs were their footprints, which are Gaussian beams.

That is rough, but it is good enough to place nodes. An *event* is a point (t, x, y, z).
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from hejax.numerics.tracing import needs_jax, xp
from hejax.physics.pulses.footprint import Footprint
from hejax.physics.pulses.support import SHELL, gaussian_reach

from .channels import Channel

GAUSSIAN = 1e6
"""The `Wings.falloff` of a focus that has no rings. It is so large that it gives a Gaussian."""
RINGED, SPHERE = 0.75, 0.5
"""Those of a beam with a sharp edge, whose rings fade as r^(−3/2); and of a dipole's 1/r."""

_PRE_PULSE = 1e-4  # a footprint is stretched until at most this share of the energy lies outside
_RING_DEPTH, _RING_EXCESS = 2.5, 1.6  # a focus has rings if at that depth it is so much too wide
_NEWTON_STEPS = 4
_SETTLED = 1e-9  # an iteration that moves by less has ended
# The rest are empirical. They only place nodes, and a count's error shows it if they do so badly.
_DEPTH_SQUARED = 3.3  # e-folds of a Gaussian's amplitude, beyond which lies under 1% of a count
_RINGS_REACH = 30.0, 2.5, 1.7  # waists that hold as much, if one, two or three legs have rings
_EDGE_WAVES = 0.15  # the share of its divergence that a sharp-edged beam keeps far from its focus
_EDGE_IN_DEPTH = 0.4  # the rms of such a beam's k along its axis, over its mean lag behind |k|


class Wings(NamedTuple):
    """How a pulse differs from its footprint far from its peak.

    Attributes:
        falloff: Across the beam, its field fades as (1 + r²/(falloff·width²))^(−falloff).
        stretch: Factors on the footprint's widths, so that they hold any pre-pulse.
    """

    falloff: float = GAUSSIAN
    stretch: tuple[float, ...] = (1.0, 1.0, 1.0)

    @staticmethod
    def of(support: Any) -> "Wings":
        """From a pulse's `Support`, rounded so that like pulses get equal ones. Needs known
        values."""
        widths = support.footprint.widths
        if not support.has_wings:
            return Wings()
        reaches = support.holding(_PRE_PULSE) / gaussian_reach(_PRE_PULSE)
        has_rings = (support.tails(_RING_DEPTH)[1:] > _RING_EXCESS * _RING_DEPTH * widths[1:]).any()
        falloff = (RINGED if has_rings else GAUSSIAN) if support.footprint.speed else SPHERE
        stretch = np.exp2(np.round(4 * np.log2(np.maximum(reaches / widths, 1))) / 4)
        return Wings(falloff, (float(stretch[0]), 1.0, 1.0))


class Footprints(NamedTuple):
    """The attributes of several `Footprint`s and their `Wings.falloff`, as arrays over the pulses
    or over (channel, leg)."""

    amplitude: Any
    wavenumber: Any
    frame: Any
    center: Any
    time: Any
    widths: Any
    spreads: Any
    speed: Any
    falloff: Any

    @staticmethod
    def of(each: Sequence[Footprint], wings: Sequence[Wings]) -> "Footprints":
        """A footprint that is stretched keeps its energy."""
        rows = [
            Footprints(**vars(own), falloff=falloff)._replace(
                widths=own.widths * np.array(stretch),
                amplitude=own.amplitude * math.prod(stretch) ** -0.5,
            )
            for own, (falloff, stretch) in zip(each, wings, strict=True)
        ]
        return Footprints(
            *(xp.stack([xp.asarray(x, float) for x in xs]) for xs in zip(*rows, strict=True))
        )

    @property
    def carrier(self) -> Any:
        """(−ω, k)."""
        heading = self.speed[..., None] * self.frame[..., 0, :]
        whole = xp.concatenate([0 * heading[..., :1] - 1, heading], axis=-1)
        return self.wavenumber[..., None] * whole

    @property
    def rayleigh_range(self) -> Any:
        return (self.speed * self.wavenumber) * (self.widths / self.spreads)[..., 1:].min(axis=-1)


def take(tree: Any, index: Any) -> Any:
    """The same rows of every array in a tree. The index must be known."""
    return jax.tree.map(lambda each: each[index], tree)


class Legs(NamedTuple):
    """The footprints of channels' legs, over (channel, leg). A sign is 1 for a photon that is
    absorbed, −1 for one that is emitted, and 0 where a channel has fewer legs than the longest.

    A leg `is_paired` if its pulse gets back all the photons that it gives, so that only its
    intensity enters.
    """

    footprints: Footprints
    signs: Any
    is_paired: Any

    @staticmethod
    def of(footprints: Footprints, channels: Sequence[Channel]) -> "Legs":
        most, count = max(len(channel.legs) for channel in channels), len(footprints.time)
        pulses = np.array([np.resize(channel.legs, most) for channel in channels])
        signs = [channel.signs + (0,) * (most - len(channel.signs)) for channel in channels]
        net = np.take_along_axis(np.array([channel.net(count) for channel in channels]), pulses, 1)
        return Legs(take(footprints, pulses), np.array(signs, float), net == 0)

    def seen_along(self, axes: Any) -> "Legs":
        """In coordinates along the rows of each channel's axes."""
        own, turn = self.footprints, axes.swapaxes(-1, -2)
        turned = own._replace(frame=own.frame @ turn[:, None], center=own.center @ turn)
        return self._replace(footprints=turned)


class Local(NamedTuple):
    """A channel's source near an event, to second order in the distance d from it.

    Attributes:
        event: That event.
        log_size: The logarithm of the product of the legs' fields there.
        extent: The matrix for which the source's envelope falls as exp(−d·extent·d).
        focusing: The part of that which comes from the beams' widening.
        detail: The same matrix for its finest structure.
        region: The same for the region that holds its light, with any rings.
        gap: How far the middle of that region lies from the event, within its slice.
        resolution: As `detail`, but for choosing nodes. Those need not resolve anything beyond the
            sharp edge of a spectrum.
        phase: The source's phase at the event, without the carrier.
        gradient: In space, that phase grows by gradient·d + d·curvature·d.
        curvature: The matrix in that formula.
        attenuation: For each leg: the e-folds by which it is below the peak that it has at that
            distance from its focus.
        heading: For each leg: the direction of its waves.
        divergence: For each leg: the square of their angular spread.
    """

    event: Any
    log_size: Any
    extent: Any
    focusing: Any
    detail: Any
    region: Any
    gap: Any
    resolution: Any
    phase: Any
    gradient: Any
    curvature: Any
    attenuation: Any
    heading: Any
    divergence: Any


class _Envelopes:
    """The legs as Gaussian beams, at one event for each row. Arrays are over (row, leg, …).

    A leg's envelope depends on four distances: its `lag` behind the peak, two `across` its axis,
    and one `along` it from the focus. `opening` holds the squares of the beam's two opening angles,
    and `squared` those of its widths at the event. `curvature` is that of its wavefront, and `sag`
    is how far that front lies behind a plane.
    """

    def __init__(self, legs: Legs, event: Any) -> None:
        own, self._counted = legs.footprints, abs(legs.signs)[..., None]
        place = (own.frame @ (event[:, None, 1:] - own.center)[..., None])[..., 0]
        self.along, self.across, self.speed = place[..., :1], place[..., 1:], own.speed[..., None]
        self.length, self.waists = own.widths[..., :1], own.widths[..., 1:]
        self.opening = (self.speed * own.spreads[..., 1:] / own.wavenumber[..., None]) ** 2
        self.squared = self.waists**2 + self.along**2 * self.opening
        self.curvature = self.along * self.opening / self.squared
        self.tilt = tilt = self.curvature * self.across
        self.cosine = cosine = 1 / xp.sqrt(1 + (tilt**2).sum(-1, keepdims=True))
        self.sag = (tilt * self.across).sum(-1, keepdims=True) * cosine / (1 + cosine)
        self.lag = event[:, None, :1] - own.time[..., None] - self.speed * self.along - self.sag
        self.falloff = own.falloff[..., None]
        self.shell = (1 - self.speed) * SHELL / self.length**2
        self.widening = (self.opening / self.squared).sum(-1, keepdims=True) / 4
        axis, sides = own.frame[..., :1, :], own.frame[..., 1:, :]
        front = -self.speed[..., None] * axis - (cosine * tilt)[..., None, :] @ sides
        rows = xp.concatenate([front, sides - tilt[..., None] * axis, axis], axis=-2)
        rows = xp.concatenate([0 * rows[..., :1] + np.eye(4, 1)[None, None], rows], axis=-1)
        self._rows = rows.reshape(len(rows), -1, 4)

    def _weighted(self, *weights: Any) -> Any:
        joined = self._counted * xp.concatenate(weights, axis=-1)
        return joined.reshape(len(joined), -1, 1) * self._rows

    def form(self, *weights: Any) -> Any:
        """The sum of the four distances' squares with these weights, as a matrix."""
        return self._weighted(*weights).swapaxes(1, 2) @ self._rows

    def radius(self, squared: Any) -> Any:
        """The distance from the axis over widths, squared. A dipole's is from its focus."""
        standing = (1 - self.speed) * self.along**2 / squared[..., :1]
        return (self.across**2 / squared).sum(-1, keepdims=True) + standing

    def gaussian(self, squared: Any) -> tuple[Any, Any]:
        """For beams with these squared widths: the matrix of the quadratic part of minus the
        envelope's logarithm, and half its gradient."""
        across = 1 / (squared * (1 + self.radius(squared) / self.falloff)) + self.shell
        along = (1 - self.speed) * across[..., :1] + self.widening
        weighted = self._weighted(self.length**-2, across, along)
        distances = xp.concatenate([self.lag, self.across, self.along], axis=-1)
        half_gradient = (weighted * distances.reshape(len(distances), -1, 1)).sum(1)
        return weighted.swapaxes(1, 2) @ self._rows, half_gradient


def expand(legs: Legs, event: Any) -> Local:
    """The source about one event for each row of legs."""
    at, own, signs = _Envelopes(legs, event), legs.footprints, legs.signs[..., None]
    wavenumber, sides = own.wavenumber[..., None], own.frame[..., 1:, :]
    radius = at.radius(at.squared)
    attenuation = (at.lag / at.length) ** 2 + at.falloff * xp.log1p(radius / at.falloff)
    attenuation += at.shell * at.waists[..., :1] ** 2 * radius
    dilution = xp.log(at.squared / at.waists**2).sum(-1, keepdims=True) / 4

    # The more legs have rings, the sooner their product fades.
    has_rings = (at.falloff < GAUSSIAN) * abs(signs)
    count = has_rings.sum(1, keepdims=True)
    reach = xp.where(count < 1.5, _RINGS_REACH[0], xp.where(count < 2.5, *_RINGS_REACH[1:]))
    widened = count * (1.5 * at.squared + (reach * at.waists) ** 2) / _DEPTH_SQUARED
    region, half_gradient = at.gaussian(xp.where(has_rings > 0, widened, at.squared))

    # A sharp edge sends waves of all its angles to every place, so its field has no one wavefront.
    is_edged = has_rings * at.speed * ~legs.is_paired[..., None]
    is_smooth, widest = 1 - is_edged, (own.spreads[..., 1:] ** 2).sum(-1, keepdims=True) / 2
    slip = is_edged * widest / (4 * wavenumber)
    finest = (own.spreads / 2) ** 2
    across = finest[..., 1:] * (is_edged + is_smooth * at.waists**2 / at.squared)
    along = (1 - at.speed) * finest[..., 1:2] + (_EDGE_IN_DEPTH * slip) ** 2
    sharp = is_smooth + is_edged / _DEPTH_SQUARED

    edge_waves = has_rings * _EDGE_WAVES * (1 / at.waists**2 - 1 / at.squared)

    gouy = xp.arctan(at.along * xp.sqrt(at.opening) / at.waists).sum(-1, keepdims=True) / 2
    drift = ((at.opening / at.squared - 2 * at.curvature**2) * at.across**2).sum(-1, keepdims=True)
    gradients = xp.concatenate(
        [drift * at.cosine**2 / (1 + at.cosine), at.tilt * at.cosine], axis=-1
    )
    gradients = signs * (is_smooth * wavenumber * gradients - slip * np.eye(1, 3)[None])
    curvatures = signs * is_smooth * wavenumber * at.curvature / (2 * at.cosine**-2 + at.opening)
    size = xp.log(own.amplitude / 2)[..., None] - attenuation - dilution
    return Local(
        event=event,
        log_size=(abs(signs) * size).sum((1, 2)),
        extent=at.gaussian(at.squared)[0],
        focusing=at.form(0 * finest, at.widening),
        detail=at.form(finest[..., :1], across, along),
        region=region,
        gap=solve(region[:, :3, :3], half_gradient[:, :3, None])[:, 1:, 0] * (count[:, 0] > 0),
        resolution=at.form(finest[..., :1], sharp * across, along),
        phase=(signs * (is_smooth * (wavenumber * at.sag - gouy) - slip * at.along)).sum((1, 2)),
        gradient=(gradients[..., None] * own.frame).sum((1, 2)),
        curvature=((curvatures[..., None] * sides).swapaxes(-1, -2) @ sides).sum(1),
        attenuation=attenuation[..., 0],
        heading=at.cosine
        * (at.speed * own.frame[..., 0, :] + (at.tilt[..., None] * sides).sum(-2)),
        divergence=(at.speed * (1 / at.squared + edge_waves) / (2 * wavenumber**2)).sum(-1),
    )


def repeat(times: int, step: Callable[[Any], Any], state: Any, *inputs: Any) -> Any:
    """Apply a step some times. In NumPy the loop ends once it has settled. It runs in JAX, and is
    compiled only once, if the state or any of the step's other `inputs` needs that."""
    if needs_jax((state, inputs)):
        return jax.lax.fori_loop(0, times, lambda _, state: step(state), state)
    for _ in range(times):
        before, state = state, step(state)
        if isinstance(state, np.ndarray) and np.abs(state - before).max(initial=0) < _SETTLED:
            break
    return state


def solve(matrix: Any, right: Any) -> Any:
    """`linalg.solve` for symmetric matrices whose scales differ widely. They are balanced first."""
    scale = xp.diagonal(matrix, axis1=-2, axis2=-1)[..., None] ** -0.5
    balanced = matrix * scale * scale.swapaxes(-1, -2)
    balanced = balanced + 1e-13 * np.eye(matrix.shape[-1]).reshape(
        (1,) * (matrix.ndim - 2) + matrix.shape[-2:]
    )
    return scale * xp.linalg.solve(balanced, scale * right)


def brightest(legs: Legs, start: Any, free: int) -> Local:
    """The source about its brightest event near a start, found by Newton's method. Only the first
    `free` coordinates move."""

    def step(event: Any) -> Any:
        at = _Envelopes(legs, event)
        extent, half_gradient = at.gaussian(at.squared)
        move = solve(extent[:, :free, :free], half_gradient[:, :free, None])[..., 0]
        return xp.concatenate([event[:, :free] - move, event[:, free:]], axis=1)

    return expand(legs, repeat(_NEWTON_STEPS, step, start, legs))
