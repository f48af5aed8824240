"""The periodic box and its points."""

import math
from typing import Any

import numpy as np
from jaxtyping import Float

from hejax.errors import InputError

from .arguments import Checked, argument, as_integer, as_static, require_positive
from .types import Converted, Integers, Numbers


def _lengths(key: str, value: Any) -> tuple[float, ...]:
    lengths = as_static(key, value)
    return lengths if isinstance(lengths, tuple) else (lengths,)


def _counts(key: str, value: Any) -> tuple[int, ...]:
    values = value if np.iterable(value) else [value]
    return tuple(as_integer(key, count, 1, 2**40) for count in values)


class Grid(Checked):
    """A periodic box with the points xᵢ = origin + i·size/shape.

    One axis is x; two are x and y. The fields are uniform along the axes left out.

    Args:
        size: The box's length along each axis, in µm.
        shape: The points along each axis.
        origin: The place of the first point, in µm. By default, 0.

    Example:
        ```python
        grid = hx.Grid(size=(20, 10), shape=(240, 120))
        assert grid.spacing == (1 / 12, 1 / 12)
        ```
    """

    size: Converted[tuple[float, ...], Numbers] = argument("size", _lengths, static=True)
    shape: Converted[tuple[int, ...], Integers] = argument("shape", _counts, static=True)
    origin: Converted[tuple[float, ...], Numbers | None] = argument(
        "origin", _lengths, static=True, default=None
    )

    def __post_init__(self) -> None:
        if self.origin is None:
            self.origin = (0.0,) * np.size(self.size)

    def __check_init__(self) -> None:
        if not 1 <= len(self.size) <= 3:
            raise InputError("size", f"{len(self.size)} axes were given. Give one to three.")
        require_positive("size", self.size)
        for key, value in [("shape", self.shape), ("origin", self.origin)]:
            if len(value) != self.ndim:
                cause = f"{len(value)} entries do not match the {self.ndim} of size"
                raise InputError(key, f"{cause}. Give one for each axis.")

    @property
    def ndim(self) -> int:
        return len(self.size)

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(length / count for length, count in zip(self.size, self.shape, strict=True))

    @property
    def volume(self) -> float:
        return math.prod(self.size)

    @property
    def cell_volume(self) -> float:
        return math.prod(self.spacing)

    @property
    def axes(self) -> tuple[Float[np.ndarray, "_"], ...]:
        """The coordinates along each axis."""
        layout = zip(self.origin, self.spacing, self.shape, strict=True)
        return tuple(first + step * np.arange(count) for first, step, count in layout)

    @property
    def wavenumbers(self) -> tuple[Float[np.ndarray, "_"], ...]:
        """The wavenumbers along each axis in rad/µm, in FFT order."""
        layout = zip(self.shape, self.spacing, strict=True)
        return tuple(2 * np.pi * np.fft.fftfreq(count, step) for count, step in layout)

    def describe(self) -> str:
        size = " × ".join(f"{length:.4g}" for length in self.size)
        return f"{' × '.join(map(str, self.shape))} points on {size} µm"
