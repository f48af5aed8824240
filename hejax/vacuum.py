"""Vacuum models: one function L(F, G) each."""

import abc
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from . import units
from ._arguments import Checked, argument, as_scalar, require_positive
from ._types import Converted, Integers, Scalar
from .errors import InputError


class AbstractVacuum(Checked):
    """The total Lagrangian is F + L(F, G). A model gives L; `hejax.medium` derives the rest."""

    @abc.abstractmethod
    def __call__(self, f: Scalar, g: Scalar) -> Scalar:
        """L at one point."""

    def check(self) -> None:
        """Refuse parameters that are out of range."""

    def __check_init__(self) -> None:
        self.check()

    def mixing_orders(self, amplitude: float) -> dict[int, float]:
        """How many waves the source mixes, with the rough weight of each order at a field."""
        return {3: 1.0, 5: amplitude**2}


_TERMS: dict[int, Callable[[Scalar, Scalar], Scalar]] = {
    4: lambda f, g: (4 * f**2 + 7 * g**2) * (1 / 90),
    6: lambda f, g: (8 * f**3 + 13 * f * g**2) * (2 / 315),
    8: lambda f, g: (48 * f**4 + 88 * f**2 * g**2 + 19 * g**4) * (4 / 945),
}


def _terms(key: str, photons: Any) -> tuple[int, ...]:
    photons = list(photons) if np.iterable(photons) else [photons]
    if any(term not in list(_TERMS) for term in photons) or len(set(photons)) < len(photons):
        raise InputError(
            key, f"{photons} is not a choice of terms. List each of 4, 6 and 8 at most once."
        )
    return tuple(sorted(int(term) for term in photons))


class HeisenbergEuler(AbstractVacuum):
    """The weak-field expansion of QED, with any of its 4-, 6- and 8-photon terms.

    `photons=()` is the linear vacuum.
    """

    photons: Converted[tuple[int, ...], Integers] = argument(
        "photons", _terms, static=True, default=(4, 6)
    )
    alpha: Scalar = argument("alpha", as_scalar, default=units.alpha)

    def __call__(self, f: Scalar, g: Scalar) -> Scalar:
        return self.alpha * (1 / math.pi) * sum(_TERMS[term](f, g) for term in self.photons)

    def mixing_orders(self, amplitude: float) -> dict[int, float]:
        return {term - 1: amplitude ** (term - self.photons[0]) for term in self.photons}


class BornInfeld(AbstractVacuum):
    """F + L = b²(1 − √(1 − 2F/b² − G²/b⁴)), with the field scale b = `scale` in E_cr."""

    scale: Scalar = argument("scale", as_scalar)

    def check(self) -> None:
        require_positive("scale", self.scale)

    def __call__(self, f: Scalar, g: Scalar) -> Scalar:
        # Rearranged so that nothing cancels in weak fields.
        softness = 1 / self.scale**2
        x = softness * (2 * f + softness * g**2)
        ratio = 1 / (1 + jnp.sqrt(1 - x))
        return (f * x * ratio + softness * g**2) * ratio

    def mixing_orders(self, amplitude: float) -> dict[int, float]:
        return super().mixing_orders(amplitude / float(self.scale))


class CustomVacuum(AbstractVacuum):
    """Any JAX function or module `lagrangian(F, G)` of two scalars, without Maxwell's term F.

    The arrays in an `equinox.Module` are parameters that gradients reach.
    """

    lagrangian: Callable[[Scalar, Scalar], Scalar]

    def check(self) -> None:
        if not callable(self.lagrangian):
            raise InputError("lagrangian", "this is not callable. Give a function L(F, G).")

    def __check_init__(self) -> None:
        value = jax.eval_shape(lambda f, g: self.lagrangian(f, g), 0.0, 0.0)
        if getattr(value, "shape", None) != () or jnp.iscomplexobj(value):
            raise InputError("lagrangian", f"it returns {value}. Return one real number.")

    def __call__(self, f: Scalar, g: Scalar) -> Scalar:
        return jnp.asarray(self.lagrangian(f, g), float)
