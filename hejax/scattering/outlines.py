"""Pulses as Gaussian beams, which is rough but good enough to place nodes.

An event is (t, x, y, z). All here runs in NumPy for known values, and else in JAX.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._vectors import module_of
from ..pulses.footprint import Footprint
from ..pulses.support import gaussian_reach
from .channels import Channel

GAUSSIAN = 1e6
"""The `wing` of a focus that has no rings."""
RINGS, SPHERE = 0.75, 0.5
"""Those of a beam with a sharp edge, which fades as r^(−3/2); and of a dipole's 1/r."""

_SHELL = 0.9  # a dipole's inward and outward shell part as exp(−0.9·r²/width²)
_PRE_PULSE = 1e-4  # a share of the energy that must lie within the outline
_NEWTON_STEPS = 4


class Shape(NamedTuple):
    """How a pulse differs from its footprint. Its field fades as (1 + r²/(wing·width²))^(−wing),
    and its widths are longer by the factors `stretch`."""

    wing: float = GAUSSIAN
    stretch: tuple[float, ...] = (1.0, 1.0, 1.0)

    @staticmethod
    def of(support: Any) -> "Shape":
        """Needs known values."""
        widths = support.outline.widths
        if not support.rough:
            return Shape()
        reaches = support.holding(_PRE_PULSE) / gaussian_reach(_PRE_PULSE)
        has_rings = (support.tails(2.5)[1:] > 1.6 * 2.5 * widths[1:]).any()
        wing = (RINGS if has_rings else GAUSSIAN) if support.outline.speed else SPHERE
        stretch = np.exp2(np.round(4 * np.log2(np.maximum(reaches / widths, 1))) / 4)
        return Shape(wing, (float(stretch[0]), 1.0, 1.0))


class Outlines(NamedTuple):
    """`Footprint`s over a first axis, or over (channel, leg)."""

    amplitude: Any
    wavenumber: Any
    frame: Any
    center: Any
    time: Any
    widths: Any
    spreads: Any
    speed: Any
    wing: Any

    @staticmethod
    def of(footprints: Sequence[Footprint], shapes: Sequence[Shape]) -> "Outlines":
        rows = [
            Outlines(**vars(each), wing=shape.wing)._replace(
                widths=each.widths * np.array(shape.stretch),
                amplitude=each.amplitude * math.prod(shape.stretch) ** -0.5,
            )
            for each, shape in zip(footprints, shapes, strict=True)
        ]
        xp = module_of(rows)
        return Outlines(
            *(xp.stack([xp.asarray(x, float) for x in xs]) for xs in zip(*rows, strict=True))
        )

    @property
    def carrier(self) -> Any:
        """(−ω, k)."""
        heading = self.speed[..., None] * self.frame[..., 0, :]
        whole = module_of(self).concatenate([0 * heading[..., :1] - 1, heading], axis=-1)
        return self.wavenumber[..., None] * whole

    @property
    def rayleigh_range(self) -> Any:
        return (self.speed * self.wavenumber) * (self.widths / self.spreads)[..., 1:].min(axis=-1)


def take(tree: Any, index: Any) -> Any:
    """Rows of every array."""
    xp = module_of(tree, index)
    return jax.tree.map(lambda each: xp.asarray(each)[index], tree)


class Legs(NamedTuple):
    """Outlines over (channel, leg). A sign is 1 if absorbed, −1 if emitted, and 0 for no leg."""

    outlines: Outlines
    signs: Any

    @staticmethod
    def of(outlines: Outlines, channels: Sequence[Channel]) -> "Legs":
        most = max(len(channel.legs) for channel in channels)
        pulses = np.array([np.resize(channel.legs, most) for channel in channels])
        signs = [channel.signs + (0,) * (most - len(channel.signs)) for channel in channels]
        return Legs(take(outlines, pulses), np.array(signs, float))

    def seen_along(self, axes: Any) -> "Legs":
        """In coordinates along the rows of each channel's axes."""
        own, turn = self.outlines, axes.swapaxes(-1, -2)
        turned = own._replace(frame=own.frame @ turn[:, None], center=own.center @ turn)
        return self._replace(outlines=turned)


class Local(NamedTuple):
    """A channel's source near an event: exp(log_size − 2·pull·d − d·extent·d + i·phases).

    `detail` is like `extent`, but for its finest structure; and `focusing` is the part of `extent`
    that comes from the beams' widening. The phases are `phase` + `slope`·d + d·`curvature`·d, with
    d in space only, and without the carrier. Over the legs, `darkness` is how many e-folds each
    is below its peak at that distance from its focus, and `blur` is its angular spread, squared.
    """

    event: Any
    log_size: Any
    pull: Any
    extent: Any
    detail: Any
    focusing: Any
    phase: Any
    slope: Any
    curvature: Any
    darkness: Any
    blur: Any


def expand(legs: Legs, event: Any) -> Local:
    """About one event for each row of legs."""
    xp, own, counted = module_of(legs, event), legs.outlines, abs(legs.signs)
    place = (own.frame @ (event[:, None, 1:] - own.center)[..., None])[..., 0]
    along, across, speed = place[..., :1], place[..., 1:], own.speed[..., None]
    wavenumber, length, waists = own.wavenumber[..., None], own.widths[..., :1], own.widths[..., 1:]
    opening = (speed * own.spreads[..., 1:] / wavenumber) ** 2
    squared = waists**2 + along**2 * opening
    bend = along * opening / squared
    tilt = bend * across
    cosine = 1 / xp.sqrt(1 + (tilt**2).sum(-1, keepdims=True))
    sag = (tilt * across).sum(-1, keepdims=True) * cosine / (1 + cosine)
    lag = event[:, None, :1] - own.time[..., None] - speed * along - sag
    standing = (1 - speed) / waists[..., :1] ** 2
    radius = (across**2 / squared).sum(-1, keepdims=True) + standing * along**2
    wing, shell = own.wing[..., None], (1 - speed) * _SHELL * (waists[..., :1] / length) ** 2
    darkness = (lag / length) ** 2 + wing * xp.log1p(radius / wing) + shell * radius
    steepness = 1 / (1 + radius / wing) + shell
    dilution = xp.log(squared / waists**2).sum(-1, keepdims=True) / 4

    # Four distances make up each leg's envelope: its lag, two across it, and one along it.
    axis, sides = own.frame[..., :1, :], own.frame[..., 1:, :]
    front = -speed[..., None] * axis - (cosine * tilt)[..., None, :] @ sides
    rows = xp.concatenate([front, sides - tilt[..., None] * axis, axis], axis=-2)
    rows = xp.concatenate([0 * rows[..., :1] + np.eye(4, 1)[None, None], rows], axis=-1)
    rows = rows.reshape(len(rows), -1, 4)

    def weights(*parts: Any) -> Any:
        return (counted[..., None] * xp.concatenate(parts, axis=-1)).reshape(len(rows), -1, 1)

    widening = (opening / squared).sum(-1, keepdims=True) / 4
    finest = (own.spreads * own.widths / 2) ** 2
    wide = weights(length**-2, steepness / squared, steepness * standing + widening) * rows
    fine = weights(finest[..., :1] / length**2, finest[..., 1:] / squared, standing)
    distances = xp.concatenate([lag, across, along], axis=-1).reshape(len(rows), -1, 1)

    signed = legs.signs[..., None] * wavenumber
    gouy = xp.arctan(along * xp.sqrt(opening) / waists).sum(-1, keepdims=True) / 2
    drift = ((opening / squared - 2 * bend**2) * across**2).sum(-1, keepdims=True)
    slopes = xp.concatenate([drift * cosine**2 / (1 + cosine), tilt * cosine], axis=-1)
    bends = signed * bend / (2 * (cosine**-2 + opening / 2))
    return Local(
        event=event,
        log_size=(counted * (xp.log(own.amplitude / 2) - (darkness + dilution)[..., 0])).sum(1),
        pull=(wide * distances).sum(1),
        extent=wide.swapaxes(1, 2) @ rows,
        detail=(fine * rows).swapaxes(1, 2) @ rows,
        focusing=(weights(0 * place, widening) * rows).swapaxes(1, 2) @ rows,
        phase=(signed * sag - legs.signs[..., None] * gouy).sum((1, 2)),
        slope=((signed * slopes)[..., None] * own.frame).sum((1, 2)),
        curvature=((bends[..., None] * sides).swapaxes(-1, -2) @ sides).sum(1),
        darkness=darkness[..., 0],
        blur=(speed / (2 * wavenumber**2 * squared)).sum(-1),
    )


def repeat(times: int, step: Callable[[Any], Any], state: Any, *inputs: Any) -> Any:
    """A loop that is compiled once if the state or the step's other inputs are JAX's."""
    if module_of(state, inputs) is not np:
        return jax.lax.fori_loop(0, times, lambda _, state: step(state), state)
    for _ in range(times):
        state = step(state)
    return state


def solve(matrix: Any, right: Any) -> Any:
    """For symmetric matrices whose scales may differ widely."""
    xp = module_of(matrix, right)
    scale = xp.diagonal(matrix, axis1=-2, axis2=-1)[..., None] ** -0.5
    balanced = matrix * scale * scale.swapaxes(-1, -2)
    balanced = balanced + 1e-13 * np.eye(matrix.shape[-1]).reshape(
        (1,) * (matrix.ndim - 2) + matrix.shape[-2:]
    )
    return scale * xp.linalg.solve(balanced, scale * right)


def brightest(legs: Legs, start: Any, free: int) -> Local:
    """About the brightest event near a start, of which only the first coordinates are `free`."""
    xp = module_of(legs, start)

    def step(event: Any) -> Any:
        local = expand(legs, event)
        move = solve(local.extent[:, :free, :free], local.pull[:, :free, None])[..., 0]
        return xp.concatenate([event[:, :free] - move, event[:, free:]], axis=1)

    return expand(legs, repeat(_NEWTON_STEPS, step, start, legs))
