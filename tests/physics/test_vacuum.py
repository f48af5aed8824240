import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import near
from scipy import integrate, special

import hejax as hx
from hejax.physics.medium import Linearized, Medium, response_to_displacement


def proper_time(f, g):
    """The Heisenberg–Euler integral, with ab·s²·cot(as)·coth(bs) summed as a power series."""
    a2, b2 = np.hypot(f, g) + f, np.hypot(f, g) - f
    n = np.arange(14)
    coth = 4.0**n * special.bernoulli(26)[::2] / special.factorial(2 * n)
    series = np.convolve(coth * (-a2) ** n, coth * b2**n)[2:14]  # less what renormalises

    def integrand(s):
        return np.exp(-s) * s * np.polynomial.polynomial.polyval(s**2, series)

    return (
        -hx.units.alpha / (2 * np.pi) * integrate.quad(integrand, 0, 80, epsabs=0, epsrel=1e-13)[0]
    )


@pytest.mark.parametrize("angle", [0.0, 0.7, 1.9, np.pi])
def test_each_term_removes_one_order_from_the_proper_time_integral(angle):
    sizes = np.array([2e-4, 4e-4])
    for count in (1, 2, 3):
        vacuum = hx.HeisenbergEuler((4, 6, 8)[:count])
        points = zip(sizes * np.cos(angle), sizes * np.sin(angle))
        rest = [vacuum(f, g) - proper_time(f, g) for f, g in points]
        assert np.log2(rest[1] / rest[0]) == near(count + 2, abs=0.03)


def test_born_infeld_keeps_its_digits_and_its_closed_form():
    vacuum = hx.BornInfeld(0.8)
    f, g = 0.1, -0.2
    assert f + vacuum(f, g) == near(0.64 * (1 - np.sqrt(1 - 2 * f / 0.64 - g**2 / 0.64**2)))
    assert vacuum(1e-20, 2e-20) == near(5e-40 / (2 * 0.64), rel=1e-14)


def test_a_quartic_vacuum_is_each_vacuum_in_weak_fields():
    assert hx.QuarticVacuum()(0.1, 0.2) == near(hx.HeisenbergEuler((4,))(0.1, 0.2))
    others = hx.HeisenbergEuler(alpha=0.1, loops=2), hx.HeisenbergEuler(()), hx.QuarticVacuum(-2, 0)
    for vacuum in (*others, hx.BornInfeld(3.0)):
        c1, c2 = vacuum.quartic()
        assert hx.QuarticVacuum(c1, c2)(1e-9, 3e-9) == near(vacuum(1e-9, 3e-9), 1e-7)
    assert 4 * c1 == near(7 * c2)
    with pytest.raises(hx.InputError, match="F·G"):
        hx.CustomVacuum(lambda f, g: f * g).quartic()


VACUA = [
    hx.HeisenbergEuler((4, 6, 8), alpha=3.0),
    hx.BornInfeld(0.9),
    hx.CustomVacuum(lambda f, g: jnp.sum(jnp.tanh(jnp.stack([f, g, f + g])) ** 2) / 10),
]


@pytest.mark.parametrize("vacuum", VACUA)
def test_response_and_solve_match_derivatives_in_six_components(vacuum):
    e, b, rhs = np.random.default_rng(1).uniform(-0.3, 0.3, (3, 3, 20))

    def lagrangian(e, b):
        return vacuum((e @ e - b @ b) / 2, e @ b)

    @jax.jit
    def both():
        medium, fields = Medium(vacuum), (tuple(e), tuple(b))
        p, m = jax.vmap(jax.grad(lagrangian, (0, 1)), 1, 1)(e, b)
        matrices = jnp.eye(3)[None] + jax.vmap(jax.hessian(lagrangian), 1)(e, b)
        solved = jnp.linalg.solve(matrices, rhs.T[..., None])[..., 0].T
        ours = [*medium.response(*fields), Linearized(medium, *fields).solve(tuple(rhs))]
        ours += response_to_displacement(vacuum, tuple(e + p), tuple(b))
        return jnp.array(ours), jnp.array([p, m, solved, p, m])

    np.testing.assert_allclose(*both(), atol=1e-12)
