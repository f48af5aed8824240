"""Quadrature rules on the interval from 0 to 1."""

import functools

import numpy as np

Rule = tuple[np.ndarray, np.ndarray]
"""Nodes and weights for an integral from 0 to 1."""

_MANY_NODES = 400  # NumPy's time grows as the cube of the count, and its round-off grows too


def even(count: int, embedded: bool = False) -> Rule:
    """For an integrand that is periodic or fades at both ends. The `embedded` nodes lie between."""
    return (np.arange(count) + 0.5 + embedded / 2) / count, np.full(count, 1 / count)


def _many_gauss_nodes(count: int) -> Rule:
    """By Olver's uniform asymptotics, whose error falls as count⁻⁴."""
    from scipy.special import j1, jn_zeros

    order, zeros = count + 0.5, jn_zeros(0, (count + 1) // 2)
    first = zeros / order
    angles = first + (1 / np.tan(first) - 1 / first) / (8 * order**2)
    weights = np.sin(angles) * (1 + (first**-2 - np.sin(first) ** -2) / (8 * order**2))
    places, weights = np.sin(angles / 2) ** 2, weights / (order * zeros * j1(zeros) ** 2)
    mirrored = slice(count // 2 - 1, None, -1)
    return np.append(places, 1 - places[mirrored]), np.append(weights, weights[mirrored])


@functools.lru_cache(1024)
def gauss(count: int, embedded: bool = False) -> Rule:
    """Gauss–Legendre. The `embedded` rule has one node less, and a last one with no weight."""
    if count - embedded < _MANY_NODES:
        nodes, weights = np.polynomial.legendre.leggauss(count - embedded)
        nodes, weights = (nodes + 1) / 2, weights / 2
    else:
        nodes, weights = _many_gauss_nodes(count - embedded)
    return np.pad(nodes, (0, int(embedded)), "edge"), np.pad(weights, (0, int(embedded)))
