"""The upwind-biased finite differences: dispersion, stability and the derivative."""

import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Array, ArrayLike, Complex

from hejax.numerics.sharding import Domain

from .derivatives import Term, combine
from .weights import HIGHEST_ORDER as HIGHEST_ORDER  # released under this module
from .weights import stencil_weights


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


def differentiate(
    arrays: Sequence[Array], signs: Sequence[int], axis: int, order: int, domain: Domain
) -> list[Array]:
    """Each array's derivative along an axis, by s_f where its sign is 1 and s_b where it is −1.

    Runs inside `Domain.local`.
    """
    terms = [Term(axis, sign, ((i, 1),), ((i, 1),)) for i, sign in enumerate(signs)]
    return combine(arrays, terms, order, domain)
