import math

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import near

from hejax.numerics.xla import cos_sin, reciprocal
from hejax.solvers.grid.schemes import solvers
from hejax.solvers.grid.stepping.traced import nesting


def solve(tableau, rate, y0, steps):
    solver = solvers.LowStorageRungeKutta(tableau)
    solution = diffrax.diffeqsolve(diffrax.ODETerm(rate), solver, 0.0, 1.0, 1 / steps, y0)
    return solution.ys[0]


@pytest.mark.parametrize(
    "tableau", [solvers.MAXWELL, solvers.UPWIND, solvers.GAUSS, solvers.CLASSICAL]
)
def test_order_on_a_nonlinear_problem(tableau):
    def rate(t, y, _):
        return jnp.array([y[1] * (1 + t), -jnp.sin(y[0]) * 4 + y[0] * y[1]])

    y0 = jnp.array([1.0, 0.5])
    run = jax.jit(lambda steps: solve(tableau, rate, y0, steps))
    errors = [np.linalg.norm(run(steps) - run(1024)) for steps in (16, 32)]
    assert np.log2(errors[0] / errors[1]) > tableau.order - 0.25


@pytest.mark.parametrize(("given", "order"), [((), 16), ((solvers.UPWIND,), 12)])
def test_the_order_on_linear_problems(given, order):
    polynomial = solvers.stability_polynomial(solvers.LowStorageRungeKutta(*given))[: order + 1]
    exact = [1 / math.factorial(n) for n in range(order + 1)]
    np.testing.assert_allclose(polynomial, exact, rtol=1e-11)


@pytest.mark.parametrize("tableau", [solvers.GAUSS, solvers.GAUSS_QUADRATURE])
def test_gauss_methods_integrate_degree_seven_exactly(tableau):
    assert solve(tableau, lambda t, y, _: 8 * t**7, 0.0, 1) == near(1, abs=1e-14)


def test_cos_sin_match_numpy():
    angles = np.random.default_rng(0).uniform(-1, 1, 4000) * np.logspace(-8, 5, 4000)
    errors = np.abs(np.array(jax.jit(cos_sin)(angles)) - [np.cos(angles), np.sin(angles)])
    assert np.all(errors < 1e-15 * (1 + np.abs(angles)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_reciprocals_are_right_to_round_off(dtype):
    x = (np.random.default_rng(0).uniform(-1, 1, 9999) * np.logspace(-25, 25, 9999)).astype(dtype)
    assert np.abs(np.asarray(jax.jit(reciprocal)(x)) / (1 / x) - 1).max() <= 2 * np.finfo(dtype).eps
    assert jax.jit(jax.hessian(reciprocal))(dtype(-2)) == near(-0.25)
    assert not np.isfinite(jax.jit(reciprocal)(np.array([np.nan, np.inf], dtype))).any()


def test_nested_loops_cover_the_steps_within_the_budget():
    for count, slots in (
        np.random.default_rng(0).integers([1, 40], [100_000, 400], (300, 2)).tolist()
    ):
        lengths = nesting(count, slots)
        assert math.prod(lengths) >= count and sum(lengths) <= slots
        assert len(lengths) == 1 or count > slots
