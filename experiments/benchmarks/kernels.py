"""The stencil's cost for each point and evaluation, beside the bound that memory bandwidth sets.

The bound is the time to read one state and write one, at the rate of a loop that does only that on
arrays of the same size. A stage is the right-hand side and the Runge–Kutta update.
"""

import jax
import jax.numpy as jnp
import numpy as np
from measure import in_turn

import hejax as hx
from hejax.numerics.xla import store
from hejax.solvers.grid.stepping.integrator import Integrator

SHAPES = [
    (60_000,),
    (600_000,),
    (256, 256),
    (512, 512),
    (1620, 1620),
    (96, 96, 96),
    (208, 208, 208),
]


def repeated(function, count):
    return jax.jit(lambda state: jax.lax.fori_loop(0, count, lambda _, s: function(s), state))


def measure(shape):
    sim = hx.Simulation(hx.Grid(np.multiply(shape, 1e3), shape), [], 1.0)
    points, fields = sim.grid.points, tuple(jnp.full(shape, 0.01 * i) for i in range(6))
    plain, both = (Integrator.prepare(sim, signal=signal)[0] for signal in (False, True))
    steps = max(1, round(1e6 / points))

    def step(integrator):
        return repeated(lambda carry: integrator.step(carry, None, 0.0, 1.0, 0), steps)

    def rate(state):
        return plain.term.vf(0.0, state, (None, sim.vacuum))

    runs = [
        (repeated(lambda state: store(tuple(0.999 * x for x in state)), 16 * steps), fields),
        (repeated(rate, 16 * steps), (fields, None)),
        (step(plain), ((fields, None), None)),
        (step(both), ((fields, fields), None)),
    ]
    runs = [(function.lower(state).compile(), state) for function, state in runs]
    seconds = in_turn(runs, 1 if points > 5e6 else 3 if points > 2e6 else 7)
    bound, rhs, stage, signal = np.array(seconds) * 1e9 / (16 * steps * points)
    name = " × ".join(map(str, shape))
    print(f"| {name} | {bound:.1f} | {rhs:.0f} | {stage:.0f} | {signal / stage:.2f} |", flush=True)


if __name__ == "__main__":
    print("| points | bound, ns | right-hand side, ns | stage, ns | signal=True ÷ plain |")
    for shape in SHAPES:
        measure(shape)
