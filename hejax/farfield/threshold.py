"""Where the signal outshines the lasers.

The lasers fade so steeply that their ratio to the signal changes many times over from one node to
the next. So the place where the two are equal is found between the nodes.
"""

import numpy as np
from jaxtyping import Array

from hejax.numerics.tracing import constant, xp
from hejax.numerics.types import Component

_PARTS = 24  # into which a node's cell is cut


def logistic(x: Array) -> Array:
    return 1 / (1 + xp.exp(-xp.maximum(x, -300)))


def outshines(signal: Component, background: Component, smooth: float) -> Component:
    """A sharp step, or a logistic one of the width `smooth` in ln(signal/background)."""
    if not smooth:
        return signal > background
    floor = 1e-30 * constant(xp.max(signal)) + 1e-150
    own, rival = (xp.log(xp.maximum(each, 0) + floor) for each in (signal, background))
    return logistic((own - rival) / smooth)


def _steps(values: Array, joined: Array) -> tuple[Array, Array]:
    """The differences to the node before and after, or 0 where the two are not `joined`."""
    padded = xp.pad(xp.diff(values) * joined, ((0, 0), (1, 1)))
    return padded[:, :-1], padded[:, 1:]


def share_above(signal: Array, background: Array, smooth: float, rays: int) -> Array:
    """The share of each cell's signal that is above the background.

    The last axis holds rays of nodes. Along a ray, the logarithms of both are taken as parabolas.
    """
    shape = (-1, signal.shape[-1] // rays)
    own, rival = (xp.maximum(x, 0).reshape(shape) for x in (signal, background))
    lit = own > 1e-40 * own.max() + 1e-150
    own, rival = xp.log(xp.where(lit, own, 1.0)), xp.log(rival + 1e-150)
    joined, places = (
        lit[:, 1:] & lit[:, :-1],
        ((np.arange(_PARTS) + 0.5) / _PARTS - 0.5)[None, None],
    )
    sides = xp.pad(joined, ((0, 0), (1, 1))).astype(float)
    sides = (sides[:, :-1] + sides[:, 1:])[..., None]

    def parabola(values: Array) -> tuple[Array, Array]:
        """Its change from the node to each part of the cell, and its slope there."""
        before, after = (step[..., None] for step in _steps(values, joined))
        slope, curvature = (before + after) / xp.maximum(sides, 1), (after - before) * (sides == 2)
        return (slope + curvature * places / 2) * places, slope + curvature * places

    change, slope = parabola(own - rival)
    contrast = (own - rival)[..., None] + change
    if smooth:
        above = logistic(contrast / smooth)
    else:
        above = xp.clip(0.5 + contrast * _PARTS / (xp.abs(slope) + 1e-9), 0, 1)
    rise = parabola(own)[0]
    weights = xp.exp(rise - rise.max(axis=-1, keepdims=True))
    share = (weights * above).sum(axis=-1) / weights.sum(axis=-1)
    # A sum that stops within the light needs Euler and Maclaurin's correction there.
    before, after = _steps(share, joined)
    return (share + (after - before) / 24).reshape(signal.shape)
