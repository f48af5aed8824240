"""Derive the coefficients of `hejax.solvers` and print them as Python (about 15 s).

Both methods have the three-register form of `LowStorageRungeKutta`, four numbers to a stage.

- `MAXWELL`: 16 stages, order 5, and order 16 on linear problems. The freedom left minimises the
  error, to first order in a weak cubic term, for three waves with |ω·step| ≤ 1.2.
- `GAUSS`: 5 stages, order 4, with the nodes and weights of four-point Gauss quadrature.

The search has many local minima. The default seed gave the best of the seeds 101 to 174.
"""

import argparse
import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares

jax.config.update("jax_enable_x64", True)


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


def maxwell_terms(parameters, waves=60, reach=1.2):
    a, b = butcher(parameters)
    right, left = [jnp.ones(len(b))], [b]
    for _ in b[1:]:
        right.append(a @ right[-1])
        left.append(left[-1] @ a)
    right, left = jnp.stack(right), jnp.stack(left)
    factorials = np.array([float(math.factorial(n + 1)) for n in range(len(b))])
    linear = (right @ b * factorials - 1)[5:]

    # Three waves drive a fourth: on resonance in half of the samples, at random in the others.
    rng = np.random.default_rng(0)
    drivers = 1j * reach * rng.uniform(-1, 1, (3, waves))
    driven = drivers.sum(0)
    driven[waves // 2 :] = 1.5j * reach * rng.uniform(-1, 1, waves // 2)
    mismatch = drivers.sum(0) - driven
    exact = np.exp(driven + mismatch / 2) * np.sinc(mismatch.imag / (2 * np.pi))
    stages = math.prod(z[:, None] ** np.arange(len(b)) @ right for z in drivers)
    error = ((driven[:, None] ** np.arange(len(b)) @ left) * stages).sum(1) - exact
    mixing = jnp.concatenate([error.real, error.imag]) / waves**0.5
    return order_conditions(a, b, 5), linear, mixing, jnp.concatenate([parameters, b])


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


def derive_maxwell(seed):
    def residual(parameters, weights):
        order, linear, mixing, size = maxwell_terms(parameters)
        return jnp.concatenate([weights[0] * order, weights[1] * linear, mixing, weights[2] * size])

    value, jacobian = jax.jit(residual), jax.jit(jax.jacfwd(residual))
    parameters = first_guess(16, seed)
    schedule = [(0.03, 1e-3, 1e-3), (0.01, 3e-3, 3e-5), (0.03, 0.01, 2e-6), (3, 1, 5e-7)]
    for weights, rounds in zip(np.array(schedule), (100, 200, 300, 300)):
        options = {"method": "lm", "max_nfev": rounds, "args": (weights,)}
        parameters = least_squares(value, parameters, jacobian, **options).x
    parameters = polish(lambda p: jnp.concatenate(maxwell_terms(p)[:2]), parameters, 4)
    print(f"# rms mixing error {np.linalg.norm(maxwell_terms(parameters)[2]):.1e}")
    return parameters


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
    parser.add_argument("--seed", type=int, default=138)
    show("MAXWELL", 5, derive_maxwell(parser.parse_args().seed))
    show("GAUSS", 4, derive_gauss())
