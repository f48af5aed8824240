"""Vacuum models: one function L(F, G) each."""

import abc
import math
from collections.abc import Callable, Hashable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from hejax.errors import InputError
from hejax.numerics.arguments import Checked, argument, as_integer, as_scalar, require_positive
from hejax.numerics.tracing import is_traced, surely
from hejax.numerics.types import Converted, Integers, Scalar
from hejax.numerics.user_code import fingerprint, fingerprints, is_users

from . import units

_QUARTIC = units.alpha / (90 * math.pi)
_SECOND_LOOP = (40 / 9, 1315 / 252)  # times α/π, on 4F² and on 7G²


class AbstractVacuum(Checked):
    """The base of all vacuum models. The Lagrangian is F + L(F, G), and a model gives L.

    F = (E² − B²)/2 and G = E·B are in units of E_cr².

    Example:
        ```python
        class Quartic(hx.AbstractVacuum):
            def __call__(self, f, g):
                return 1e-4 * f**2


        sim = line.replace(vacuum=Quartic())
        ```
    """

    @abc.abstractmethod
    def __call__(self, f: Scalar, g: Scalar) -> Scalar:
        """L at one point."""

    def check(self) -> None:
        """Refuse parameters that are out of range."""

    def __check_init__(self) -> None:
        self.check()

    def user_code(self) -> Hashable:
        """What a user's Lagrangian computes now, so that no compiled program outlives it."""
        if is_users(self) or isinstance(self, CustomVacuum):
            return fingerprint(self, np.zeros(()), np.zeros(()))
        return fingerprints(list(vars(self).values()))

    def mixing_orders(self, amplitude: float) -> dict[int, float]:
        """How many waves the source mixes, with the rough weight of each order at a field."""
        return {3: 1.0, 5: amplitude**2}

    def quartic(self) -> tuple[Scalar, Scalar]:
        """The c₁ and c₂ of the `QuarticVacuum` that it is in weak fields."""
        second = jax.jacfwd(jax.jacfwd(lambda x: self(x[0], x[1]) + 0 * x[0]))(jnp.zeros(2))
        if surely(abs(second[0, 1]) > 1e-9 * abs(second).max()):
            cause = "it has a term in F·G, which no c₁ and c₂ describe"
            raise InputError("vacuum", f"{cause}. Give a hx.QuarticVacuum.")
        return second[0, 0] / (8 * _QUARTIC), second[1, 1] / (14 * _QUARTIC)


def closes_over_tracer(vacuum: AbstractVacuum) -> bool:
    """Whether a user's Lagrangian reads a traced value that is none of its leaves."""
    if not is_users(vacuum) and not isinstance(vacuum, CustomVacuum):
        return False
    leaves, rest = eqx.partition(vacuum, eqx.is_array)
    program = jax.make_jaxpr(lambda leaves, f, g: eqx.combine(leaves, rest)(f, g))
    return is_traced(program(leaves, 0.0, 0.0).consts)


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
    """The vacuum of QED in weak fields: L = α/(90π)·(4F² + 7G²) and its higher terms.

    Args:
        photons: Which of the 4-, 6- and 8-photon terms to take. By default, (4, 6). `()` is the
            linear vacuum.
        alpha: The fine-structure constant. By default, CODATA's.
        loops: 1 (the default) or 2. The second loop multiplies 4F² by 1 + 40α/(9π), and 7G² by
            1 + 1315α/(252π). The other terms stay at one loop.

    Example:
        ```python
        one, two = (hx.HeisenbergEuler(photons=(4,), loops=n) for n in (1, 2))
        assert 1.01 < two(0.1, 0.0) / one(0.1, 0.0) < 1.011
        ```
    """

    photons: Converted[tuple[int, ...], Integers] = argument(
        "photons", _terms, static=True, default=(4, 6)
    )
    alpha: Scalar = argument("alpha", as_scalar, default=units.alpha)
    loops: int = argument("loops", as_integer, 1, 2, static=True, default=1)

    def __call__(self, f: Scalar, g: Scalar) -> Scalar:
        coupling = self.alpha * (1 / math.pi)
        terms = sum(_TERMS[term](f, g) for term in self.photons)
        if self.loops == 2 and 4 in self.photons:
            terms += coupling * (4 * _SECOND_LOOP[0] * f**2 + 7 * _SECOND_LOOP[1] * g**2) * (1 / 90)
        return coupling * terms

    def mixing_orders(self, amplitude: float) -> dict[int, float]:
        return {term - 1: amplitude ** (term - self.photons[0]) for term in self.photons}

    def quartic(self) -> tuple[Scalar, Scalar]:
        one_loop, more = (4 in self.photons) * self.alpha / units.alpha, self.loops - 1
        c1, c2 = (one_loop * (1 + more * x * self.alpha / math.pi) for x in _SECOND_LOOP)
        return c1, c2


class QuarticVacuum(AbstractVacuum):
    """Any vacuum that keeps parity, in weak fields: L = α/(90π)·(4c₁F² + 7c₂G²).

    QED has c₁ = c₂ = 1, and Born and Infeld's theory has 4c₁ = 7c₂. Either may be zero or negative.

    Args:
        c1: The factor on QED's term in F². By default, 1.
        c2: That on its term in G². By default, 1.

    Example:
        ```python
        sim = line.replace(vacuum=hx.QuarticVacuum(c1=1.75, c2=1.0))
        ```
    """

    c1: Scalar = argument("c1", as_scalar, default=1.0)
    c2: Scalar = argument("c2", as_scalar, default=1.0)

    def __call__(self, f: Scalar, g: Scalar) -> Scalar:
        return (4 * _QUARTIC * self.c1) * f**2 + (7 * _QUARTIC * self.c2) * g**2

    def mixing_orders(self, amplitude: float) -> dict[int, float]:
        return {3: 1.0}

    def quartic(self) -> tuple[Scalar, Scalar]:
        return self.c1, self.c2


class BornInfeld(AbstractVacuum):
    """Born and Infeld's vacuum: F + L = b²(1 − √(1 − 2F/b² − G²/b⁴)).

    Args:
        scale: The field b, in E_cr.

    Example:
        ```python
        sim = line.replace(vacuum=hx.BornInfeld(scale=50.0))
        ```
    """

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
    """A vacuum with a Lagrangian of your own.

    Args:
        lagrangian: A JAX function L(F, G) of two scalars in E_cr², without Maxwell's term F. It may
            be an `equinox.Module`, whose arrays are then parameters that gradients reach.

    Example:
        ```python
        sim = line.replace(vacuum=hx.CustomVacuum(lambda f, g: 1e-4 * (f**2 + g**2)))
        ```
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
