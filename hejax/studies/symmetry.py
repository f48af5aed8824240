"""Symmetries and power laws of a function f(z): a few runs find them, and they spare many more."""

import itertools
from typing import NamedTuple

import numpy as np

from .quadrature import Evaluate, Points

# In steps from the centre. Their numbers differ in size, so that any candidate moves them.
_TRIALS = np.array([[0.55, 0.9, -1.2], [-1.7, 0.65, 0.35]])
_FAR = 3.0  # standard deviations, at which a threshold or a floor in an observable would show


def _trials(centre: np.ndarray, steps: np.ndarray) -> Points:
    return centre + steps * np.array([np.resize(row, len(centre)) for row in _TRIALS])


def _gap(found: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The largest relative difference of each output."""
    gaps = np.abs(found - expected) / (np.maximum(np.abs(found), np.abs(expected)) + 1e-300)
    return gaps.reshape(-1, gaps.shape[-1]).max(axis=0)


class Symmetries(NamedTuple):
    """A `group` of matrices g with f(g·z) = f(z), as far as each output's relative `error`."""

    group: np.ndarray
    error: np.ndarray | float = 0.0

    def folded(self, points: Points) -> Points:
        """One and the same point for all that are images of each other."""
        images = np.einsum("gij,pj->pgi", self.group, points)
        order = np.pi ** -np.arange(points.shape[1])
        return images[np.arange(len(points)), (images @ order).argmax(axis=1)]


def _candidates(size: int) -> list[np.ndarray]:
    """Changes of sign, and then exchanges of two numbers."""
    unit = np.eye(size)
    flips = [np.diag(x) for x in sorted(itertools.product((1, -1), repeat=size), key=sum)[::-1]]
    swaps = []
    for (a, b), sign in itertools.product(itertools.combinations(range(size), 2), (1, -1)):
        swaps.append(unit.copy())
        swaps[-1][[a, b]] = sign * unit[[b, a]]
    return [*flips, *swaps]


def _is_among(matrix: np.ndarray, others: list[np.ndarray]) -> bool:
    return any(np.array_equal(matrix, other) for other in others)


def _generated(generators: list[np.ndarray]) -> list[np.ndarray]:
    group = generators.copy()
    for element in group:  # which grows meanwhile
        for generator in generators:
            if not _is_among(element @ generator, group):
                group.append(element @ generator)
    return group


def find_symmetries(
    evaluate: Evaluate, centre: np.ndarray, steps: np.ndarray, allowed: float
) -> Symmetries:
    """The symmetries that every output has at two trial points, to the `allowed` relative error."""
    trials, group = _trials(centre, steps), [np.eye(len(centre))]
    values = np.sort(evaluate(np.concatenate([centre[None], trials])), axis=0)
    if not np.diff(values, axis=0).all(axis=0).any():  # a step is the same at many points
        return Symmetries(np.array(group))
    refuted: list[np.ndarray] = []
    error: np.ndarray | float = 0.0
    for matrix in _candidates(len(centre)):
        keeps = np.allclose(matrix @ centre, centre) and np.allclose(abs(matrix) @ steps, steps)
        if not keeps or any(_is_among(matrix @ each, [group[0], *refuted]) for each in group):
            continue
        gap: np.ndarray | float = 0.0
        for point in trials:
            own, image = evaluate(np.array([point, matrix @ point]))
            gap = np.maximum(gap, _gap(image, own))
            is_dark = ((own == 0) & (evaluate(centre[None])[0] != 0)).any()
            if is_dark or np.max(gap) > allowed:
                refuted.append(matrix)
                break
        else:
            group, error = _generated([*group, matrix]), error + gap
    return Symmetries(np.array(group), error)


class PowerLaws(NamedTuple):
    """f(z) = f(z without these `axes`)·exp(z[axes] @ exponents), as far as a relative `error`.

    For a log-normal parameter that is a power law, such as a signal's in the pump's energy.
    """

    axes: list[int]
    exponents: np.ndarray
    error: np.ndarray


def find_power_laws(
    evaluate: Evaluate, centre: np.ndarray, steps: np.ndarray, axes: list[int], allowed: float
) -> PowerLaws:
    """Test some axes. The exponent found at the centre must hold beside it, and far from it."""
    points = np.array([centre, _trials(centre, steps)[0], centre + _FAR])
    points[:, axes] = 0
    moves, found = np.array([[_FAR], [-_FAR], [1.0]]), []
    error = np.zeros(evaluate(centre[None]).shape[1])
    for axis in axes:
        old, new = evaluate(points), evaluate(points + moves * np.eye(len(centre))[axis])
        with np.errstate(all="ignore"):
            exponent = np.where(new[0] == old[0], 0.0, np.log(new[0] / old[0]) / moves[0])
            gap = _gap(new, old * np.exp(moves * exponent))
        if np.all(gap <= allowed) and np.all((old != 0).all(axis=0) | (old == 0).all(axis=0)):
            found.append((axis, exponent))
            error += gap
    exponents = np.reshape([exponent for _, exponent in found], (len(found), len(error)))
    return PowerLaws([axis for axis, _ in found], exponents, error)
