"""The nearest directions in which three beams conserve energy and momentum exactly."""

import itertools
import math
from typing import Any

import numpy as np

from hejax.farfield.lobes import frame_about

SIGNS = np.array([1.0, 1.0, -1.0])
_APART = math.radians(2), math.radians(30)  # bounds on the angle that keeps two beams distinct
_AZIMUTHS = np.linspace(0, math.pi, 3601)
_TRIALS, _STARTS = 4000, 8


def least_angles(divergences: Any) -> Any:
    """For each pair of beams: the angle below which they count as parallel.

    Two parallel beams of one colour always match, but only scatter the third into itself.
    """
    return np.clip(2 * np.add.outer(divergences, divergences), *_APART)


def between(a: Any, b: Any) -> Any:
    """The angle between unit vectors."""
    return 2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))


def carried(vector: Any, old: Any, new: Any) -> Any:
    """A vector across `old`, after the shortest turn from there to `new`."""
    cosine = old @ new
    return vector if cosine < -1 + 1e-12 else vector - (vector @ new) / (1 + cosine) * (old + new)


def turn_one(beam: int, wavenumbers: Any, directions: Any, apart: Any, ndim: int) -> Any:
    """The three directions after the least turn of one beam, or None if none matches.

    The directions of that beam that match form a cone about the sum of the other wave vectors.
    """
    others, signed = np.arange(3) != beam, SIGNS * wavenumbers
    rest = signed[others] @ directions[others]
    length = np.linalg.norm(rest)
    if length < 1e-12 * wavenumbers.max():
        return None
    cosine = (signed.sum() ** 2 - length**2 - signed[beam] ** 2) / (2 * signed[beam] * length)
    if abs(cosine) > 1 + 1e-12:
        return None
    axis, cosine = rest / length, np.clip(cosine, -1, 1)
    side = np.cross(axis, directions[beam])
    if np.linalg.norm(side) < 1e-9:
        side = np.eye(3)[2] if ndim == 2 else frame_about(axis[None])[0, 1]
    side = side - axis * (axis @ side)
    side /= np.linalg.norm(side)
    azimuths = np.outer(_AZIMUTHS, [1, -1]).ravel() if ndim == 3 else np.array([0, math.pi])
    around = np.outer(np.cos(azimuths), np.cross(side, axis)) + np.outer(np.sin(azimuths), side)
    cone = cosine * axis + math.sqrt(1 - cosine**2) * around  # the nearest comes first
    allowed = (cone @ directions[others].T <= np.cos(apart[beam, others])).all(1)
    if not allowed.any():
        return None
    return np.where(others[:, None], directions, cone[allowed.argmax()])


def turn_all(wavenumbers: Any, directions: Any, apart: Any, ndim: int) -> Any:
    """The three directions that match with the least sum of squared turns, or None."""
    from scipy.optimize import minimize

    sides = frame_about(directions)[:, 1:]
    if ndim == 2:
        sides = np.cross(np.eye(3)[2], directions)[:, None]
    signed = SIGNS * wavenumbers / wavenumbers.max()
    first, second = np.array(list(itertools.combinations(range(3), 2))).T

    def turned(steps: Any) -> Any:
        step = (steps.reshape(*steps.shape[:-1], 3, -1, 1) * sides).sum(-2)
        angle = np.linalg.norm(step, axis=-1, keepdims=True)
        return np.cos(angle) * directions + np.sinc(angle / math.pi) * step

    def mismatch(steps: Any) -> Any:
        return np.linalg.norm(signed @ turned(steps), axis=-1) - signed.sum()

    def room(steps: Any) -> Any:
        new = turned(steps)
        return np.cos(apart[first, second]) - (new[..., first, :] * new[..., second, :]).sum(-1)

    # The search starts from small turns that nearly match, out of a fixed random sample.
    rng = np.random.default_rng(0)
    starts = rng.normal(size=(_TRIALS, 3 * (ndim - 1))) * rng.uniform(0, 1.5, (_TRIALS, 1))
    costs = (starts**2).sum(1) + 30 * mismatch(starts) ** 2 + 1e3 * (room(starts).min(1) < 0)
    limits: Any = [{"type": "eq", "fun": mismatch}, {"type": "ineq", "fun": room}]
    options: Any = {"ftol": 1e-13, "maxiter": 60}
    fits = [
        minimize(lambda x: x @ x, start, jac=lambda x: 2 * x, constraints=limits, options=options).x
        for start in starts[np.argsort(costs)[:_STARTS]]
    ]
    fits = [x for x in fits if abs(mismatch(x)) < 1e-10 * signed.sum() and room(x).min() > -1e-9]
    return turned(min(fits, key=lambda x: x @ x)) if fits else None
