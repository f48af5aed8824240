"""Derive the coefficients of hejax's Runge–Kutta methods and print them as Python (about 30 s).

All three methods have the three-register form of `LowStorageRungeKutta`, four numbers to a stage.

- `MAXWELL`: 16 stages, order 5, and order 16 on linear problems. The freedom left minimises the
  error, to first order in a weak cubic term, for three waves with |ω·step| ≤ 1.2.
- `UPWIND`: 16 stages, order 5, and order 12 on linear problems. A linear program chooses the last
  four terms of its stability polynomial: the most accurate ones that are stable on the spectrum of
  the stencil of order 13, at Courant numbers near the highest for which any are. The freedom left
  minimises the error in a weak cubic term, most of all for the waves that the stencil holds well,
  and for those that the steps alias.
- `GAUSS`: 5 stages, order 4, with the nodes and weights of four-point Gauss quadrature.

The searches have many local minima. The default seeds are the best of 101 to 174 for `MAXWELL`, and
for `UPWIND` the best of those from 1 to 12 whose round-off is within single precision's estimate.
"""

import argparse
import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares, linprog

from hejax.solvers.grid.schemes import solvers
from hejax.solvers.grid.schemes.differences import dispersion, spectrum

jax.config.update("jax_enable_x64", True)

FACTORIALS = np.array([float(math.factorial(n)) for n in range(17)])


def butcher(parameters):
    def stage(registers, row):
        increment, total = registers
        keep, recall, push, gather, slope = row
        total = total + gather * slope
        increment = keep * increment + recall * total + push * slope
        return (increment, total), increment

    stages = len(parameters) // 4
    zero = jnp.zeros(stages)
    rows = jax.lax.scan(stage, (zero, zero), (*parameters.reshape(4, -1), jnp.eye(stages)))[1]
    return jnp.concatenate([zero[None], rows[:-1]]), rows[-1]


@functools.cache
def trees(nodes):
    """Rooted trees as sorted tuples of their branches."""
    if nodes == 1:
        return [()]
    grown = {
        tuple(sorted((*rest, branch)))
        for size in range(1, nodes)
        for branch in trees(size)
        for rest in trees(nodes - size)
    }
    return sorted(grown)


def order_conditions(a, b, order):
    def size(tree):
        return 1 + sum(map(size, tree))

    def density(tree):
        return size(tree) * math.prod(map(density, tree))

    @functools.cache
    def weight(tree):
        return math.prod([a @ weight(branch) for branch in tree], start=jnp.ones(len(b)))

    forest = [tree for nodes in range(1, order + 1) for tree in trees(nodes)]
    return jnp.stack([b @ weight(tree) * density(tree) - 1 for tree in forest])


def wave_terms(parameters, drivers, driven):
    """For waves with these iω·step, of which three drive a fourth: the order conditions, the
    stability polynomial's terms from z⁶ on over those of exp(z), the errors, and the sizes."""
    a, b = butcher(parameters)
    right, left = [jnp.ones(len(b))], [b]
    for _ in b[1:]:
        right.append(a @ right[-1])
        left.append(left[-1] @ a)
    right, left = jnp.stack(right), jnp.stack(left)
    mismatch = drivers.sum(0) - driven
    exact = np.exp(driven + mismatch / 2) * np.sinc(mismatch.imag / (2 * np.pi))
    stages = math.prod(z[:, None] ** np.arange(len(b)) @ right for z in drivers)
    error = ((driven[:, None] ** np.arange(len(b)) @ left) * stages).sum(1) - exact
    mixing = jnp.concatenate([error.real, error.imag]) / len(driven) ** 0.5
    linear = (right @ b * FACTORIALS[1:])[5:]
    return order_conditions(a, b, 5), linear, mixing, jnp.concatenate([parameters, b])


def random_waves(count, reach, driven_reach):
    """The fourth wave is on resonance in half of the samples, and at random in the others."""
    rng = np.random.default_rng(0)
    drivers = 1j * reach * rng.uniform(-1, 1, (3, count))
    driven = drivers.sum(0)
    driven[count // 2 :] = 1j * driven_reach * rng.uniform(-1, 1, count // 2)
    return drivers, driven


def maxwell_terms(parameters):
    order, linear, mixing, size = wave_terms(parameters, *random_waves(60, 1.2, 1.8))
    return order, linear - 1, mixing, size


def last_terms(courants=((2, 3.05), (3, 2.5))):
    """The polynomial's terms z¹³ to z¹⁶, over those of exp(z).

    |R(z)| ≤ 1 is a disc, so each round of the linear program adds tangents where it is exceeded.
    The last unknown is the error of R near 12 points per wavelength, in units of 1e-8.
    """

    def split(z):
        terms = z[:, None] ** np.arange(17) / FACTORIALS
        return terms[:, :13].sum(1), terms[:, 13:]

    modes = np.concatenate([courant * spectrum(13, (1.0,) * ndim) for ndim, courant in courants])
    fixed, free = split(modes[np.abs(modes) > 1.5])
    waves = 1j * np.linspace(1.2, 1.6, 3)
    turns = np.exp(2j * np.pi * np.arange(16) / 16)[:, None] / (1e-8 * np.abs(waves / 1.6) ** 13)
    rows = [[*row, -1] for row in (turns[..., None] * split(waves)[1]).real.reshape(-1, 4)]
    bounds = list((turns * (np.exp(waves) - split(waves)[0])).real.ravel())
    while True:
        terms = linprog([0, 0, 0, 0, 1], rows, bounds, bounds=(None, None)).x[:4]
        factor = fixed + free @ terms
        if np.abs(factor).max() <= 1 + 1e-7:
            return terms
        for worst in np.argsort(-np.abs(factor))[:20]:
            turn = np.abs(factor[worst]) / factor[worst]
            rows.append([*(turn * free[worst]).real, 0])
            bounds.append(1 - (turn * fixed[worst]).real)


def gauss_conditions(parameters):
    a, b = butcher(parameters)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    quadrature = [a.sum(1)[1:] - (nodes + 1) / 2, b - np.append(0, weights / 2)]
    return jnp.concatenate([order_conditions(a, b, 4), *quadrature])


def first_guess(stages, seed):
    rng = np.random.default_rng(seed)
    rows = [rng.uniform(0, 1, stages), rng.uniform(0, 1, stages), rng.normal(0, 0.1, stages)]
    return np.concatenate([*rows, rng.uniform(0, 2 / stages, stages)])


def polish(conditions, parameters, rounds):
    """Newton's method, with the shortest step that meets the conditions."""
    value, jacobian = jax.jit(conditions), jax.jit(jax.jacfwd(conditions))
    for _ in range(rounds):
        step = np.linalg.lstsq(jacobian(parameters), value(parameters), rcond=1e-12)[0]
        parameters = parameters - step / max(1, np.linalg.norm(step))
    print(f"# conditions met to {np.abs(value(parameters)).max():.1e}")
    return parameters


def search(terms, parameters, schedule):
    """Least squares, with ever more weight on the conditions and ever less on the sizes."""

    def residual(parameters, weights):
        order, linear, mixing, size = terms(parameters)
        return jnp.concatenate([weights[0] * order, weights[1] * linear, mixing, weights[2] * size])

    value, jacobian = jax.jit(residual), jax.jit(jax.jacfwd(residual))
    for *weights, rounds in schedule:
        options = {"method": "lm", "max_nfev": rounds, "args": (np.array(weights),)}
        parameters = least_squares(value, parameters, jacobian, **options).x
    parameters = polish(lambda p: jnp.concatenate(terms(p)[:2]), parameters, 4)
    print(f"# rms mixing error {np.linalg.norm(terms(parameters)[2]):.1e}")
    return parameters


def derive_maxwell(seed):
    schedule = [(0.03, 1e-3, 1e-3, 100), (0.01, 3e-3, 3e-5, 200), (0.03, 0.01, 2e-6, 300)]
    return search(maxwell_terms, first_guess(16, seed), [*schedule, (3, 1, 5e-7, 300)])


def aliased_waves(count):
    """Their mismatch is 2π a step, so the errors of all steps add up to a false wave.

    Waves of one colour meet this at a quarter turn a step, and drive the first or third harmonic.
    """
    offsets = np.random.default_rng(0).uniform(-0.4, 0.4, (3, count))
    drivers = 1j * (np.pi / 2 + offsets)
    drivers[0, count // 2 :] *= -1
    return drivers, drivers.sum(0) - 2j * np.pi


def derive_upwind(seed, courant=3.0):
    wanted = np.append(np.ones(7), last_terms())
    true, false = random_waves(200, 2.4, 2.4), aliased_waves(100)
    drivers, driven = map(np.hstack, zip(true, false))
    # A false wave matters however poorly the stencil would hold a true one of its length.
    phases = np.append(np.abs(np.vstack(true)).max(0), np.abs(false[0]).max(0)) / courant
    in_space = 2 * np.pi * np.abs(dispersion(phases) / phases - 1)  # in a wavelength
    weights = np.tile(1 / (1 + in_space / 1e-6), 2)

    def terms(parameters):
        order, linear, mixing, size = wave_terms(parameters, drivers, driven)
        return order, linear - wanted, weights * mixing, size

    guess = np.transpose(solvers.MAXWELL.stages).ravel()
    guess += np.random.default_rng(seed).normal(0, 0.1, len(guess))
    schedule = [(0.01, 3e-3, 3e-5, 150), (0.03, 0.01, 3e-6, 300), (3, 1, 1e-6, 200)]
    return search(terms, guess, schedule)


def derive_gauss():
    """The solution with the smallest coefficients from a few starts."""
    value = jax.jit(lambda p: jnp.concatenate([gauss_conditions(p), 1e-4 * p]))
    jacobian = jax.jit(jax.jacfwd(value))
    fits = [least_squares(value, first_guess(5, seed), jacobian, method="lm") for seed in range(8)]
    return polish(gauss_conditions, min(fits, key=lambda fit: fit.cost).x, 6)


def show(name, order, parameters):
    print(f"{name} = Tableau(\n    order={order},\n    stages=(")
    for row in np.reshape(parameters, (4, -1)).T.tolist():
        print(f"        {tuple(row)},")
    print("    ),\n)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(138, 9))
    maxwell, upwind = parser.parse_args().seeds
    show("MAXWELL", 5, derive_maxwell(maxwell))
    show("UPWIND", 5, derive_upwind(upwind))
    show("GAUSS", 4, derive_gauss())
