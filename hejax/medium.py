"""The vacuum as a medium: its permittivity at given fields, and E from D."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ._types import Component, Vector
from ._vectors import add, dot, scale, subtract
from ._xla import together, together_in_reverse
from .vacuum import AbstractVacuum, invariants

_MOST_ROUNDS = 200


class Medium:
    """The derivatives of L at the fields (E, B), point by point.

    By the chain rule 1 + ∂P/∂E is (1 + L_F) times the identity plus a term of rank two in the
    span of E and B, so its exact inverse needs a 2×2 solve only.
    """

    def __init__(self, vacuum: AbstractVacuum, electric: Vector, magnetic: Vector) -> None:
        self.electric, self.magnetic = electric, magnetic
        f, g = invariants(electric, magnetic)
        self.l_f, _ = vacuum.gradient(f, g)
        self.hessian = vacuum.hessian(f, g)

    def _times_hessian(self, df: Component, dg: Component) -> tuple[Component, Component]:
        ff, fg, gg = self.hessian
        return ff * df + fg * dg, fg * df + gg * dg

    def change(self, d_electric: Vector, d_magnetic: Vector) -> tuple[Component, Component]:
        """How L_F and L_G change with a small change of the fields."""
        df = dot(self.electric, d_electric) - dot(self.magnetic, d_magnetic)
        dg = dot(self.magnetic, d_electric) + dot(self.electric, d_magnetic)
        return self._times_hessian(df, dg)

    def combine(self, of_electric: Component, of_magnetic: Component) -> Vector:
        return add(scale(of_electric, self.electric), scale(of_magnetic, self.magnetic))

    def solve(self, rhs: Vector) -> Vector:
        """x in (1 + ∂P/∂E) x = rhs."""
        e, b, diagonal = self.electric, self.magnetic, 1 + self.l_f
        m11, m21 = self._times_hessian(dot(e, e), dot(e, b))
        m12, m22 = self._times_hessian(dot(e, b), dot(b, b))
        m11, m22 = m11 + diagonal, m22 + diagonal
        determinant = m11 * m22 - m12 * m21
        u, v = self._times_hessian(dot(e, rhs), dot(b, rhs))
        in_span = self.combine(m22 * u - m12 * v, m11 * v - m21 * u)
        # One division: XLA gives each its own loop.
        return scale(1 / (diagonal * determinant), subtract(scale(determinant, rhs), in_span))


def response_to_displacement(
    vacuum: AbstractVacuum, displacement: Vector, magnetic: Vector
) -> tuple[Vector, Vector]:
    """P and M where D = E + P and B are known.

    E = D − P(E, B) is iterated until it moves by under 1e-6, and one Newton step finishes. Only that
    step is differentiated. Where the iteration does not converge, the result is NaN.
    """
    d, b = lax.stop_gradient((displacement, magnetic))

    def refine(guess: Vector, rounds: Any) -> tuple[Vector, Any, Any]:
        better, _ = vacuum.response(subtract(d, guess), b)
        change = subtract(better, guess)
        better, excess = together((better, dot(change, change) - 1e-12 * (dot(d, d) + dot(b, b))))
        return better, rounds + 1, jnp.max(excess) > 0

    guess, _, failed = lax.stop_gradient(
        lax.while_loop(
            lambda state: state[2] & (state[1] < _MOST_ROUNDS),
            lambda state: refine(*state[:2]),
            refine((0.0, 0.0, 0.0), 0),
        )
    )
    medium = Medium(vacuum, subtract(d, guess), b)
    medium.l_f, medium.hessian = lax.stop_gradient((medium.l_f, medium.hessian))
    displacement, magnetic = together_in_reverse((displacement, magnetic))
    electric = subtract(displacement, guess)
    polarization, _ = vacuum.response(electric, magnetic)
    polarization = add(guess, medium.solve(subtract(polarization, guess)))
    _, magnetization = vacuum.response(subtract(displacement, polarization), magnetic)
    poison = jnp.where(failed, jnp.nan, 0.0)
    return together(jax.tree.map(lambda x: x + poison, (polarization, magnetization)))
