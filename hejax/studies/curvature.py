"""Look around a point where an optimiser has stopped, for a way further down."""

from collections.abc import Callable, Iterator

import numpy as np

from .updates import Loss, Point

MOST_DIRECTIONS = 12
"""Each costs a gradient. With more parameters than this, Lanczos's method chooses them."""
_DIFFERENCE_STEP = 1e-3
_LENGTHS = (0.5, 0.1, 0.02, 0.004)
_SOFT = 0.02
"""A curvature below this may hide a fall of higher order."""


def any_direction(size: int, seed: int = 0) -> Point:
    """A unit vector that shares no symmetry with the problem, and is the same in every run."""
    vector = np.random.default_rng(seed).normal(size=size)
    return vector / np.linalg.norm(vector)


def curvatures(
    loss: Callable[[Point], Loss], point: Point, gradient: Point
) -> tuple[np.ndarray, np.ndarray] | None:
    """The eigenvalues of the loss's Hessian in rising order, and its eigenvectors as rows.

    They come from differences of the gradient. It gives None if that is not finite nearby.
    """
    size = len(point)
    basis, images = np.zeros((0, size)), np.zeros((0, size))
    vector = any_direction(size) + gradient / (2 * np.linalg.norm(gradient) or 1.0)
    for index in range(min(size, MOST_DIRECTIONS)):
        # The small addition leads on where the directions so far span all that they can reach.
        vector = vector / (np.linalg.norm(vector) or 1.0) + 1e-6 * any_direction(size, index + 1)
        for _ in range(2):
            vector = vector - basis.T @ (basis @ vector)
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
        vector = (loss(point + _DIFFERENCE_STEP * basis[-1])[1] - gradient) / _DIFFERENCE_STEP
        if not np.isfinite(vector).all():
            return None
        images = np.vstack([images, vector])
    values, vectors = np.linalg.eigh((basis @ images.T + images @ basis.T) / 2)
    return values, vectors.T @ basis


def ways_down(
    gradient: Point, values: np.ndarray, directions: np.ndarray, tolerance: float
) -> Iterator[tuple[Point, float]]:
    """Moves worth a simulation, each with the fall that would show the point to be no minimum."""
    lowest = directions[0] * (-1 if directions[0] @ gradient > 0 else 1)
    for length in _LENGTHS:  # off a maximum or a saddle
        if -values[0] * length**2 / 2 > tolerance:
            yield from ((sign * length * lowest, tolerance) for sign in (1, -1))
    if (soft := directions[np.abs(values) < _SOFT]).size:  # flat, or only to second order
        mixed = any_direction(len(soft)) @ soft
        yield from ((sign * _LENGTHS[0] * mixed, tolerance) for sign in (1, -1))
    newton = -(directions @ gradient / np.maximum(np.abs(values), 1e-6)) @ directions
    newton *= _LENGTHS[0] / max(float(np.linalg.norm(newton)), _LENGTHS[0])
    for share in (1, 0.2, 0.04):  # down a slope on which the optimiser stalled
        if -share * newton @ gradient > 20 * tolerance:
            yield share * newton, 10 * tolerance
