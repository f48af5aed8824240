"""The profile of a collimated beam, over x and y in units of its aperture's radius."""

import math
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from hejax.errors import InputError, suggest
from hejax.numerics.arguments import Checked, argument, as_array, as_scalar
from hejax.numerics.spline import spline
from hejax.numerics.tracing import is_traced, xp
from hejax.numerics.types import Component, Scalar
from hejax.numerics.vectors import safe_sqrt

from . import zernike
from .origin import Origin

NAMED = ("flat", "gaussian", "super_gaussian")
DEGREE = 24
"""Finer structure than polynomials of this degree lands beyond the focus's seventh ring."""

_RADII, _TURNS, _PAD = 128, 192, 6


class NamedProfile(eqx.Module):
    """One of the `NAMED` profiles."""

    name: str = eqx.field(static=True)


class FunctionProfile(eqx.Module):
    """A user's function of x and y. The arrays of an `equinox.Module` are parameters; any other
    function is static."""

    module: Any
    function: Callable[..., Any] | None = eqx.field(static=True)

    def __call__(self, x: Component, y: Component) -> Component:
        function = self.function or self.module
        if is_traced((self, x, y)):
            return function(x, y) + 0 * x
        with jax.ensure_compile_time_eval():
            return np.asarray(function(jnp.asarray(x), jnp.asarray(y))) + 0 * x


class NearField(Checked):
    """A measured profile of a collimated beam, for the `profile` of an `AperturePulse`.

    Build it with `hx.read_near_field`, from a file or an array.

    Attributes:
        reach: The radius out to which there is light, over the beam's.
        brightness: The intensity over (radius, azimuth).
        core: Spline coefficients of the part of the field that reaches the focus's inner rings.
        origin: The file that it was read from, if any.

    Example:
        ```python
        x, y = np.mgrid[-60:60, -60:60]
        beam = hx.read_near_field(1000.0 * (x**2 + y**2 < 50**2))
        assert isinstance(beam, hx.NearField) and 1 < beam.reach < 1.1
        ```
    """

    reach: Scalar = argument("reach", as_scalar)
    brightness: Any = argument("brightness", as_array)
    core: Any = argument("core", as_array)
    origin: Origin | None = eqx.field(static=True, default=None)

    @classmethod
    def from_intensity(
        cls, image: Float[np.ndarray, "y x"], center: np.ndarray, radius: float
    ) -> Self:
        """From a clean image, with the beam's centre (row, column) and radius in pixels."""
        from scipy import ndimage

        rows, columns = np.nonzero(image)
        reach = np.hypot(rows - center[0], columns - center[1]).max() + 1
        blur = 0.4 * reach / _RADII

        def polar(values: np.ndarray, radii: np.ndarray, turns: np.ndarray) -> np.ndarray:
            places = center[:, None, None] + reach * np.multiply.outer(
                radii, [np.sin(turns), np.cos(turns)]
            ).swapaxes(0, 1)
            return ndimage.map_coordinates(ndimage.gaussian_filter(values, blur), places, order=1)

        turns = 2 * np.pi * np.arange(_TURNS + 1) / _TURNS
        brightness = polar(image, np.linspace(0, 1, _RADII + 1), turns) / image.max()
        radii = (np.arange(2 * _RADII) + 0.5) / (2 * _RADII)
        weighted = polar(np.sqrt(image / image.max()), radii, turns[:-1]) * radii[:, None]
        count = (DEGREE + 1) * (DEGREE + 2) // 2
        parts = np.zeros(count)
        x, y = np.outer(radii, np.cos(turns[:-1])), np.outer(radii, np.sin(turns[:-1]))
        for index, each in zernike.polynomials(count, x, y):
            parts[index] = 2 * (weighted * each).mean()
        # Over arcsin(radius), a polynomial is as smooth at the rim as within.
        radii = np.sin(np.arange(-_PAD, _RADII // 2 + _PAD + 1) * np.pi / _RADII)
        turns = 2 * np.pi * np.arange(-_PAD, _TURNS + _PAD + 1) / _TURNS
        core = zernike.series(parts, np.outer(radii, np.cos(turns)), np.outer(radii, np.sin(turns)))
        return cls(reach / radius, brightness, ndimage.spline_filter(core))

    def _polar(self, x: Component, y: Component) -> tuple[Component, Component]:
        """The radius over the `reach`, and the azimuth as a fractional column of the tables."""
        radius = xp.minimum(xp.sqrt(x**2 + y**2 + 1e-30) / self.reach, 1 - 1e-12)
        return radius, xp.arctan2(y, x + 1e-30) / (2 * math.pi) % 1 * (1 - 1e-12) * _TURNS

    def __call__(self, x: Component, y: Component) -> Component:
        """The field's modulus as it was measured, interpolated linearly in radius and azimuth."""
        radius, turn = self._polar(x, y)
        (i, u), (j, v) = (xp.divmod(each, 1.0) for each in (radius * _RADII, turn))

        def at(row: Component, column: Component) -> Component:
            index = row * self.brightness.shape[1] + column
            return xp.take(self.brightness, index.astype(int), mode="clip")

        inner, outer = ((1 - v) * at(row, j) + v * at(row, j + 1) for row in (i, i + 1))
        return safe_sqrt((1 - u) * inner + u * outer)

    def smooth(self, x: Component, y: Component) -> Component:
        """The field without its fine structure, which lands far from the focus. What is left is a
        polynomial, so a few plane waves sum it exactly."""
        radius, turn = self._polar(x, y)
        return spline(self.core, [jnp.arcsin(radius) * _RADII / math.pi + _PAD, turn + _PAD])


def as_profile(key: str, value: Any) -> Any:
    if isinstance(value, NamedProfile | FunctionProfile | NearField):
        return value
    if callable(value):
        is_module = isinstance(value, eqx.Module)
        return FunctionProfile(value, None) if is_module else FunctionProfile(None, value)
    name = value.lower().replace("-", "_").replace(" ", "_") if isinstance(value, str) else ""
    if name not in NAMED:
        fix = (
            "For an image or an array, give hx.read_near_field(it); or give a function of x and y."
        )
        raise InputError(key, f"{value!r:.60} is unknown. {suggest(name[:60], NAMED)} {fix}")
    return NamedProfile(name)
