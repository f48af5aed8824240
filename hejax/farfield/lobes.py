"""Where light goes, roughly: enough to place nodes, and to tell what may be left out."""

from typing import Any, NamedTuple

import numpy as np

from hejax.numerics.tracing import xp
from hejax.numerics.vectors import safe_sqrt

from .window import Window

_MIXTURE = np.array([0.31, 0.83, 0.47])  # no symmetric set-up sends light along it
_GAUSSIAN_CORE = 2.0  # standard deviations; beyond them, light is taken to fade only exponentially
_FURTHEST = 40.0  # standard deviations, beyond which a lobe has no light at all


class Lobe(NamedTuple):
    """Light about one frequency and one direction.

    Attributes:
        frame: That direction, and two unit vectors across it.
        frequency: The mean angular frequency, in rad/µm.
        spread: The lower Cholesky factor of the photons' covariance, in the frequency and the two
            angles from that direction.
        photons: About how many there are. Too many is safer than too few.
        rim: If the light begins and ends at once: the two angles from its direction where it does.
    """

    frame: Any
    frequency: Any
    spread: Any
    photons: Any
    rim: Any = None

    @property
    def direction(self) -> Any:
        return self.frame[..., 0, :]

    @property
    def bandwidth(self) -> Any:
        return self.spread[..., 0, 0]

    def angles(self, of_one_colour: bool = False) -> tuple[Any, Any]:
        """The largest and the smallest standard deviation of its directions."""
        rows = self.spread[..., 1:, 1 if of_one_colour else 0 :]
        xx, yy = ((rows[..., i, :] ** 2).sum(-1) for i in (0, 1))
        xy = (rows[..., 0, :] * rows[..., 1, :]).sum(-1)
        largest = (xx + yy) / 2 + safe_sqrt((xx - yy) ** 2 / 4 + xy**2)
        least = xp.maximum((xx * yy - xy**2) / largest, 1e-16 * largest)
        return largest**0.5, least**0.5


def unit(vectors: Any) -> Any:
    return vectors / ((vectors**2).sum(axis=-1, keepdims=True) + 1e-300) ** 0.5


def frame_about(direction: Any, hint: Any = None) -> Any:
    """Rows: a direction, what a hint has across it, and their cross product."""
    axis = unit(direction)
    hint = _MIXTURE.reshape((1,) * (axis.ndim - 1) + (3,)) if hint is None else hint
    first = unit(hint - axis * (axis * hint).sum(axis=-1, keepdims=True))
    return xp.stack([axis, first, cross(axis, first)], axis=-2)


def cross(a: Any, b: Any) -> Any:
    """Along the last axis."""
    one, two = np.array([1, 2, 0]), np.array([2, 0, 1])
    return a[..., one] * b[..., two] - a[..., two] * b[..., one]


def angle_between(a: Any, b: Any) -> Any:
    return xp.arctan2(safe_sqrt((cross(a, b) ** 2).sum(-1)), (a * b).sum(-1))


def distance(lobe: Lobe, window: Window | None) -> Any:
    """At least how many standard deviations a window lies from a lobe's middle."""
    if window is None:
        return 0 * lobe.frequency
    axis = window.direction.reshape((1,) * (lobe.frame.ndim - 2) + (3,))
    gap, hole = angle_between(lobe.direction, axis), 0.0 if window.inner is None else window.inner
    found = xp.maximum(xp.maximum(gap - window.half_angle, hole - gap), 0) / lobe.angles()[0]
    if window.band is None:
        return found
    beyond = xp.maximum(window.band[0] - lobe.frequency, lobe.frequency - window.band[1])
    return xp.maximum(found, beyond / lobe.bandwidth)


def fading(deviations: Any) -> Any:
    """At most about this share of a lobe's light lies so far out."""
    core = _GAUSSIAN_CORE
    folds = xp.where(deviations < core, deviations**2 / 2, core * (deviations - core / 2))
    return xp.where(deviations < _FURTHEST, xp.exp(-folds), 0.0)


def overlaps(lobes: Lobe) -> Any:
    """For lobes over a first axis: at most about ∫|a·b| of each pair, over the root of their
    photons' product."""
    widest, narrowest = lobes.angles()
    widest, mean = xp.minimum(widest, 1.0), xp.minimum(xp.sqrt(widest * narrowest), 1.0)

    def both(sizes: Any) -> Any:
        return sizes[:, None] ** 2 + sizes[None] ** 2

    apart = angle_between(lobes.direction[:, None], lobes.direction[None]) ** 2 / both(widest)
    apart += (lobes.frequency[:, None] - lobes.frequency[None]) ** 2 / both(lobes.bandwidth)
    alike = 2 * mean[:, None] * mean[None] / both(mean)
    return xp.minimum(2 * alike, 1) * fading(safe_sqrt(apart / 2))


def likeness(one: Lobe, others: Lobe) -> np.ndarray:
    """Bhattacharyya's coefficient of a lobe and each of several: 1 if they are the same."""
    turn = np.zeros_like(others.spread)
    turn[:, 0, 0], turn[:, 1:, 1:] = 1, one.frame[None, 1:] @ others.frame[:, 1:].mT
    gaps = np.column_stack([others.frequency - one.frequency, others.direction @ one.frame[1:].T])
    theirs = np.linalg.solve(one.spread[None], turn @ others.spread)
    gaps = np.linalg.solve(one.spread[None], gaps[..., None])
    mean = (np.eye(3)[None] + theirs @ theirs.mT) / 2
    mean += 1e-12 * np.eye(3)[None] * np.trace(mean, axis1=1, axis2=2)[:, None, None]
    apart = (gaps * np.linalg.solve(mean, gaps)).sum((1, 2))
    shape = np.sqrt(np.abs(np.linalg.det(theirs) / np.linalg.det(mean)))
    return (others.direction @ one.direction > 0.5) * shape * np.exp(-apart / 8)
