"""Single precision: fields in units of their peak, so that a signal stays within its range."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from hejax.numerics.programs import Program
from hejax.numerics.types import Scalar
from hejax.physics.vacuum import AbstractVacuum


class Units(NamedTuple):
    """The unit of the fields, and that of the signal and any envelope, in E_cr.

    Both are powers of two, so dividing by them rounds nothing.
    """

    fields: Array
    signal: Array


def unit_of(arrays: Sequence[Array], share: float = 1.0) -> Array:
    """The power of two just above a share of the arrays' peak. Derivatives take it as constant."""
    peaks = [jnp.abs(array).max(initial=0) for array in arrays]
    peak = jax.lax.stop_gradient(share * jnp.stack(peaks).max())
    return jnp.ldexp(1.0, jnp.frexp(jnp.where(peak > 0, peak, 1.0))[1])


def to_single(tree: PyTree, unit: Any = None) -> PyTree:
    """The real arrays of a pytree in 32 bits, divided by a unit if one is given."""

    def cast(leaf: Any) -> Any:
        if not hasattr(leaf, "dtype") or not jnp.issubdtype(leaf.dtype, jnp.floating):
            return leaf
        return jnp.asarray(leaf if unit is None else leaf * (1 / unit), jnp.float32)

    return jax.tree.map(cast, tree)


def to_double(array: Array | None, unit: Array) -> Any:
    return None if array is None else unit * array.astype(jnp.result_type(array, float))


class Rescaled(AbstractVacuum):
    """The same equations for fields in a unit A: L(A²F, A²G)/A²."""

    vacuum: AbstractVacuum
    square: Scalar
    inverse: Scalar

    @staticmethod
    def of(vacuum: AbstractVacuum, unit: Array) -> "Rescaled":
        return Rescaled(*to_single((vacuum, unit**2, unit**-2)))

    def __call__(self, f: Scalar, g: Scalar) -> Scalar:
        value = self.inverse * self.vacuum(self.square * f, self.square * g)
        return jnp.asarray(value, self.square.dtype)  # type: ignore[union-attr]


@Program
def response_at(vacuum: AbstractVacuum, unit: Array) -> tuple[Array, Array]:
    """Roughly the ratio of the signal to fields of the size `unit`, in double and single precision.

    It is the Lagrangian's largest second derivative at a typical (F, G), times the fields squared.
    """

    def size(each: AbstractVacuum, point: Array) -> Array:
        return jnp.abs(jax.jacfwd(jax.grad(lambda x: each(x[0], x[1]) + 0 * x[0]))(point)).max()

    point = jnp.array([-1 / 8, 1 / (4 * math.pi)])
    single = size(Rescaled.of(vacuum, unit), to_single(point))
    return unit**2 * size(vacuum, unit**2 * point), single
