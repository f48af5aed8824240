"""Bessel functions as polynomials, which vectorise. JAX has none that is stable at any argument."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .tracing import is_traced
from .xla import cos_sin, together

_SWITCH = 14.0  # beyond this argument, Hankel's series reaches 1e-11
_DEGREE, _TERMS = 17, 14


@functools.cache
def _inner_series(order: int) -> np.ndarray:
    """Coefficients of J(x)/xᵐ in 2x²/switch² − 1, from Poisson's integral."""
    angles = np.pi * (np.arange(64) + 0.5) / 64
    scale = 64 * math.prod(range(1, 2 * order, 2))

    def values(y: Any) -> Any:
        x = _SWITCH * np.sqrt((y + 1) / 2)
        return np.cos(np.outer(x, np.cos(angles))) @ np.sin(angles) ** (2 * order) / scale

    series = np.polynomial.chebyshev.chebinterpolate(values, _DEGREE)
    return np.polynomial.chebyshev.cheb2poly(series)


def _polynomial(coefficients: np.ndarray, x: Array) -> Array:
    return functools.reduce(lambda total, each: total * x + each, coefficients[::-1].tolist())


def _hankel(order: int, inverse: Array) -> tuple[Array, Array]:
    """P and Q of J = √(2/πx)·(P cos χ − Q sin χ)."""
    k = np.arange(1, _TERMS)
    terms = np.cumprod(np.append(1, (4 * order**2 - (2 * k - 1) ** 2) / (8 * k)))
    even, odd = (_polynomial(terms[first::2], -(inverse**2)) for first in (0, 1))
    return even, odd * inverse


def _orders(squared: Array, count: int) -> list[Array]:
    is_inner = squared < _SWITCH**2
    y = jnp.where(is_inner, squared, 0.0) * (2 / _SWITCH**2) - 1
    far = jnp.where(is_inner, _SWITCH**2, squared)
    inverse = jax.lax.rsqrt(far)
    cos, sin = cos_sin(far * inverse - math.pi / 4)
    size = jnp.sqrt(inverse * (2 / math.pi))
    (p0, q0), (p1, q1) = _hankel(0, inverse), _hankel(1, inverse)
    outer = [size * (p0 * cos - q0 * sin), size * inverse * (p1 * sin + q1 * cos)]
    for order in range(1, count - 1):
        outer.append((2 * order * outer[order] - outer[order - 1]) * inverse**2)
    return [
        jnp.where(is_inner, _polynomial(_inner_series(order), y), each)
        for order, each in enumerate(outer)
    ]


@jax.custom_jvp
def bessels(squared: Float[Array, "*shape"]) -> list[Float[Array, "*shape"]]:
    """J₀(x), J₁(x)/x and J₂(x)/x², as functions of x². They are smooth at zero."""
    return _orders(squared, 3)


@bessels.defjvp
def _bessels_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[list[Array], list[Array]]:
    orders = together(_orders(primals[0], 4))
    return orders[:3], [-0.5 * each * tangents[0] for each in orders[1:]]


def bessel_j(squared: Any) -> tuple[Any, Any]:
    """J₀(x) and J₁(x)/x as functions of x². Known values take SciPy's, and compile nothing."""
    if is_traced(squared):
        return tuple(bessels(squared)[:2])  # type: ignore[return-value]
    from scipy.special import j0, j1

    x = np.sqrt(np.asarray(squared) + 1e-200)
    return j0(x), j1(x) / x
