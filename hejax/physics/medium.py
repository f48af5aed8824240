"""The vacuum as a medium: P, M and the permittivity at every point, all by autodiff of L."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import PyTree

from hejax.numerics.types import Component, Scalar, Vector
from hejax.numerics.vectors import add, dot, scale, subtract
from hejax.numerics.xla import reciprocal, together, together_in_reverse

from .vacuum import AbstractVacuum

_MOST_ROUNDS = 200


def invariants(electric: Vector, magnetic: Vector) -> tuple[Component, Component]:
    """F = (E² − B²)/2 and G = E·B."""
    return (dot(electric, electric) - dot(magnetic, magnetic)) / 2, dot(electric, magnetic)


class Medium:
    """A vacuum model applied to whole arrays."""

    def __init__(self, vacuum: AbstractVacuum, per_point: PyTree = None) -> None:
        self._vacuum, self._per_point = vacuum, per_point

    @staticmethod
    def for_kernel(vacuum: AbstractVacuum, inputs: PyTree) -> tuple["Medium", PyTree]:
        """A medium and the other inputs of a kernel, marked by `together_in_reverse`.

        Scalar parameters become one to a point, so their gradients come from the same loop.
        """
        scalars, rest = eqx.partition(vacuum, lambda x: eqx.is_inexact_array(x) and x.ndim == 0)
        scalars, inputs = together_in_reverse((scalars, inputs))
        return Medium(rest, scalars), inputs

    def _map(self, transform: Callable[[Any], Any], f: Component, g: Component) -> Any:
        def at_point(own: PyTree, f: Scalar, g: Scalar) -> Any:
            return transform(self._vacuum if own is None else eqx.combine(own, self._vacuum))(f, g)

        mapped: Any = at_point
        for _ in range(jnp.ndim(f)):
            mapped = jax.vmap(mapped)
        return mapped(self._per_point, f, g)

    def lagrangian(self, f: Component, g: Component) -> Component:
        return self._map(lambda lagrangian: lagrangian, f, g)

    def gradient(self, f: Component, g: Component) -> tuple[Component, Component]:
        """L_F and L_G."""
        return self._map(lambda lagrangian: jax.grad(lagrangian, (0, 1)), f, g)

    def hessian(self, f: Component, g: Component) -> tuple[Component, Component, Component]:
        """L_FF, L_FG and L_GG."""
        one = jnp.ones_like(f)
        _, (ff, fg) = jax.jvp(lambda f: self.gradient(f, g), (f,), (one,))
        _, (_, gg) = jax.jvp(lambda g: self.gradient(f, g), (g,), (one,))
        return ff, fg, gg

    def response(self, electric: Vector, magnetic: Vector) -> tuple[Vector, Vector]:
        """P = ∂L/∂E and M = ∂L/∂B."""
        l_f, l_g = self.gradient(*invariants(electric, magnetic))
        polarization = add(scale(l_f, electric), scale(l_g, magnetic))
        magnetization = subtract(scale(l_g, electric), scale(l_f, magnetic))
        return polarization, magnetization


class Linearized:
    """The derivatives of L at the fields (E, B).

    By the chain rule 1 + ∂P/∂E is (1 + L_F) times the identity plus a term of rank two in the
    span of E and B, so its exact inverse needs a 2×2 solve only.
    """

    def __init__(self, medium: Medium, electric: Vector, magnetic: Vector) -> None:
        self.electric, self.magnetic = electric, magnetic
        f, g = invariants(electric, magnetic)
        self.l_f, _ = medium.gradient(f, g)
        self.hessian = medium.hessian(f, g)

    def change(self, d_electric: Vector, d_magnetic: Vector) -> tuple[Component, Component]:
        """How L_F and L_G change with a small change of the fields."""
        df = dot(self.electric, d_electric) - dot(self.magnetic, d_magnetic)
        dg = dot(self.magnetic, d_electric) + dot(self.electric, d_magnetic)
        return _times(self.hessian, df, dg)

    def combine(self, of_electric: Component, of_magnetic: Component) -> Vector:
        return add(scale(of_electric, self.electric), scale(of_magnetic, self.magnetic))

    def solve(self, rhs: Vector) -> Vector:
        """x in (1 + ∂P/∂E) x = rhs."""
        return _solve(self.electric, self.magnetic, self.l_f, self.hessian, rhs)


def _times(hessian: Vector, df: Component, dg: Component) -> tuple[Component, Component]:
    ff, fg, gg = hessian
    return ff * df + fg * dg, fg * df + gg * dg


@jax.custom_jvp
def _solve(e: Vector, b: Vector, l_f: Component, hessian: Vector, rhs: Vector) -> Vector:
    diagonal = 1 + l_f
    m11, m21 = _times(hessian, dot(e, e), dot(e, b))
    m12, m22 = _times(hessian, dot(e, b), dot(b, b))
    m11, m22 = m11 + diagonal, m22 + diagonal
    determinant = m11 * m22 - m12 * m21
    u, v = _times(hessian, dot(e, rhs), dot(b, rhs))
    in_span = add(scale(m22 * u - m12 * v, e), scale(m11 * v - m21 * u, b))
    return scale(reciprocal(diagonal * determinant), subtract(scale(determinant, rhs), in_span))


@_solve.defjvp
def _solve_jvp(primals: Any, tangents: Any) -> tuple[Vector, Vector]:
    """The same solve again, which is cheaper than the derivative of its every step."""
    x = _solve(*primals)

    def applied(e: Vector, b: Vector, l_f: Component, hessian: Vector) -> Vector:
        u, v = _times(hessian, dot(e, x), dot(b, x))
        return add(scale(l_f, x), add(scale(u, e), scale(v, b)))

    _, change = jax.jvp(applied, primals[:4], tangents[:4])
    return x, _solve.fun(*primals[:4], subtract(tangents[4], change))


def response_to_displacement(
    vacuum: AbstractVacuum, displacement: Vector, magnetic: Vector
) -> tuple[Vector, Vector]:
    """P and M where D = E + P and B are known.

    E = D − P(E, B) is iterated until it moves by under 1e-6, and one Newton step finishes. Only
    that step is differentiated. Where the iteration fails to converge, the result is NaN.
    """
    d, b = lax.stop_gradient((displacement, magnetic))

    def iterate(guess: Vector, rounds: Any) -> tuple[Vector, Any, Any]:
        better, _ = Medium(vacuum).response(subtract(d, guess), b)
        change = subtract(better, guess)
        better, excess = together((better, dot(change, change) - 1e-12 * (dot(d, d) + dot(b, b))))
        return better, rounds + 1, jnp.max(excess) > 0

    guess, _, failed = lax.stop_gradient(
        lax.while_loop(
            lambda state: state[2] & (state[1] < _MOST_ROUNDS),
            lambda state: iterate(*state[:2]),
            iterate((0.0, 0.0, 0.0), 0),
        )
    )
    linearized = Linearized(Medium(vacuum), subtract(d, guess), b)
    linearized.l_f, linearized.hessian = lax.stop_gradient((linearized.l_f, linearized.hessian))
    medium, (displacement, magnetic) = Medium.for_kernel(vacuum, (displacement, magnetic))
    electric = subtract(displacement, guess)
    polarization, _ = medium.response(electric, magnetic)
    polarization = add(guess, linearized.solve(subtract(polarization, guess)))
    _, magnetization = medium.response(subtract(displacement, polarization), magnetic)
    nan_if_failed = jnp.where(failed, jnp.nan, 0.0)
    return together(jax.tree.map(lambda x: x + nan_if_failed, (polarization, magnetization)))
