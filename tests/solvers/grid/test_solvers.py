import math

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import near

from hejax.numerics.xla import cos_sin
from hejax.solvers.grid.schemes import solvers
from hejax.solvers.grid.stepping.traced import nesting


def solve(tableau, rate, y0, steps):
    solver = solvers.LowStorageRungeKutta(tableau)
    solution = diffrax.diffeqsolve(diffrax.ODETerm(rate), solver, 0.0, 1.0, 1 / steps, y0)
    return solution.ys[0]


@pytest.mark.parametrize("tableau", [solvers.MAXWELL, solvers.GAUSS, solvers.CLASSICAL])
def test_order_on_a_nonlinear_problem(tableau):
    def rate(t, y, _):
        return jnp.array([y[1] * (1 + t), -jnp.sin(y[0]) * 4 + y[0] * y[1]])

    y0 = jnp.array([1.0, 0.5])
    run = jax.jit(lambda steps: solve(tableau, rate, y0, steps))
    errors = [np.linalg.norm(run(steps) - run(1024)) for steps in (16, 32)]
    assert np.log2(errors[0] / errors[1]) > tableau.order - 0.25


def test_the_default_has_order_16_on_linear_problems():
    polynomial = solvers.stability_polynomial(solvers.LowStorageRungeKutta())
    np.testing.assert_allclose(polynomial, [1 / math.factorial(n) for n in range(17)], rtol=1e-11)


@pytest.mark.parametrize("tableau", [solvers.GAUSS, solvers.GAUSS_QUADRATURE])
def test_gauss_methods_integrate_degree_seven_exactly(tableau):
    assert solve(tableau, lambda t, y, _: 8 * t**7, 0.0, 1) == near(1, abs=1e-14)


def test_cos_sin_match_numpy():
    angles = np.random.default_rng(0).uniform(-1, 1, 4000) * np.logspace(-8, 5, 4000)
    errors = np.abs(np.array(jax.jit(cos_sin)(angles)) - [np.cos(angles), np.sin(angles)])
    assert np.all(errors < 1e-15 * (1 + np.abs(angles)))


def test_nested_loops_cover_the_steps_within_the_budget():
    for count, slots in (
        np.random.default_rng(0).integers([1, 40], [100_000, 400], (300, 2)).tolist()
    ):
        lengths = nesting(count, slots)
        assert math.prod(lengths) >= count and sum(lengths) <= slots
        assert len(lengths) == 1 or count > slots
