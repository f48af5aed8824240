"""The upwind-biased finite differences: weights, dispersion and stability."""

import functools
import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from jaxtyping import ArrayLike, Complex

from hejax.numerics.arguments import as_integer

HIGHEST_ORDER = 31


def stencil_weights(order: int) -> dict[int, Fraction]:
    """The exact weights s_f[ν] of the first derivative for waves that travel forward.

    Those that travel backward take s_b[ν] = −s_f[−ν].

    Args:
        order: The stencil's, from 1 to 31.

    Example:
        ```python
        assert hx.stencil_weights(1) == {-1: -1, 0: 1}
        ```
    """
    order = as_integer("order", order, 1, HIGHEST_ORDER)
    offsets = range(-(order // 2 + 1), order - order // 2)
    # The derivative at 0 of each Lagrange polynomial.
    weights = {
        nu: Fraction(1, nu)
        * math.prod(Fraction(mu, mu - nu) for mu in offsets if mu not in (0, nu))
        for nu in offsets
        if nu
    }
    weights[0] = -sum(weights.values(), Fraction(0))
    return dict(sorted(weights.items()))


def dispersion(k_spacing: ArrayLike, order: int = 13) -> Complex[np.ndarray, "*shape"]:
    """A stencil's complex frequency ωΔ = −i Σ s_f[ν] exp(iνkΔ). A negative imaginary part damps.

    Args:
        k_spacing: The wavenumber times the spacing, kΔ, in radians.
        order: The stencil's. By default, 13.

    Example:
        ```python
        assert abs(hx.dispersion(2 * np.pi / 12) - 2 * np.pi / 12) < 1e-7
        ```
    """
    phase = np.asarray(k_spacing, float)
    terms = (float(w) * np.expm1(1j * nu * phase) for nu, w in stencil_weights(order).items())
    return -1j * np.asarray(sum(terms))


def spectrum(order: int, spacing: Sequence[float]) -> Complex[np.ndarray, " modes"]:
    """Eigenvalues of the linear scheme, sampled over the Brillouin zone."""
    ndim = len(spacing)
    line = dispersion(np.linspace(0, np.pi, (1025, 65, 17)[ndim - 1]), order)
    omega = np.zeros((len(line) ** ndim, 3), complex)
    omega[:, :ndim] = np.stack(np.meshgrid(*[line] * ndim), -1).reshape(-1, ndim) / spacing
    # On E + iB the scheme is a cross product with Re ω, and each axis damps the other two.
    damping = omega.imag.sum(axis=1, keepdims=True) - omega.imag
    matrices = np.cross(np.eye(3), omega.real[:, None]) + damping[:, None] * np.eye(3)
    return np.linalg.eigvals(matrices).ravel().astype(complex)


@functools.cache
def stable_courant(order: int, spacing: tuple[float, ...], polynomial: tuple[float, ...]) -> float:
    """The largest step ÷ smallest spacing at which a method's stability polynomial damps all modes.

    Growth under 1e-6 per unit of courant is let pass, or no second-order method could run.
    """
    eigenvalues = spectrum(order, spacing) * min(spacing)
    low, high = 0.0, 32.0
    for _ in range(24):
        middle = (low + high) / 2
        growth = np.abs(np.polynomial.polynomial.polyval(middle * eigenvalues, polynomial)).max()
        low, high = (middle, high) if growth <= 1 + 1e-6 * middle else (low, middle)
    return 0.98 * low  # the spectrum is only sampled
