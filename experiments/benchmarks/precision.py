"""Single precision against double on the stencil cases, with the signal, once compiled."""

import equinox as eqx
import jax
import numpy as np
from cases import CASES, simulation
from measure import held_bytes, in_turn

import hejax as hx
from hejax.solvers.grid.stepping import run
from hejax.solvers.grid.stepping.integrator import Integrator

PRECISIONS = ("double", "single")


def stepping_bytes(sim, precision):
    integrator, _ = Integrator.prepare(sim, signal=True, precision=precision)
    carry, context = run.begin(integrator)
    fixed = (integrator, context, *map(np.asarray, (0.0, 1.0, 0, 1)))
    return held_bytes(run.advance.lower(fixed, carry).compile().compiled)


def compare(name, share):
    sim = simulation(CASES[name] | {"end": share * CASES[name]["end"]})
    runs = [lambda sim, p=p: hx.simulate(sim, signal=True, precision=p).signal for p in PRECISIONS]
    errors = []
    for amplitude in (1e-7, 0.1):
        scaled = eqx.tree_at(
            lambda s: [p.amplitude for p in s.pulses], sim, [np.asarray(amplitude)] * 2
        )
        double, single = jax.device_get([each(scaled) for each in runs])
        errors.append(np.linalg.norm(single - double) / np.linalg.norm(double))
    double, single = in_turn([(each, sim) for each in runs], rounds=3)
    memory = stepping_bytes(sim, "single") / stepping_bytes(sim, "double")
    print(
        f"| {name} | {double / single:.2f} | {memory:.2f} | {errors[0]:.0e}, {errors[1]:.0e} |",
        flush=True,
    )


if __name__ == "__main__":
    print("| case | speed | memory | the signal's error at 1e-7 and at 0.1 |")
    for name, share in [("256^2", 0.5), ("512^2", 0.5), ("96^3", 0.25)]:
        compare(name, share)
