"""A number with its error."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np


class Estimate(NamedTuple):
    """A count with its error, as `error=True` gives it.

    Attributes:
        value: The count.
        error: Its estimated absolute error.

    Example:
        ```python
        assert str(hx.Estimate(53.0712, 0.005)) == "53.071 ± 0.005"
        ```
    """

    value: Any
    error: Any

    def __str__(self) -> str:
        value, error = self
        is_traced = any(isinstance(each, jax.core.Tracer) for each in self)
        if is_traced or np.ndim(value) or not 0 < error < np.inf:
            return f"{value} ± {error}"
        digits = math.floor(math.log10(max(abs(value), error))) - math.floor(math.log10(error))
        rounded = float(f"{value:.{min(digits, 8) + 1}g}"), float(f"{error:.1g}")
        if 10 <= abs(value) + error < 1e6 and error >= 1:
            return "{:.0f} ± {:.0f}".format(*rounded)
        return f"{value:.{min(digits, 8) + 1}g} ± {error:.1g}"
