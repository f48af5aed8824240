"""The exact weights of the upwind-biased finite differences."""

import math
from fractions import Fraction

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
