"""Quadrature rules on the interval from 0 to 1."""

import functools

import numpy as np

Rule = tuple[np.ndarray, np.ndarray]
"""Nodes and weights for an integral from 0 to 1."""


def even(count: int, embedded: bool = False) -> Rule:
    """For an integrand that is periodic or fades at both ends. The `embedded` nodes lie between."""
    return (np.arange(count) + 0.5 + embedded / 2) / count, np.full(count, 1 / count)


@functools.cache
def gauss(count: int, embedded: bool = False) -> Rule:
    """Gauss–Legendre. The `embedded` rule has one node less, and a last one with no weight."""
    nodes, weights = np.polynomial.legendre.leggauss(count - embedded)
    return np.pad((nodes + 1) / 2, (0, int(embedded)), "edge"), np.pad(
        weights / 2, (0, int(embedded))
    )
