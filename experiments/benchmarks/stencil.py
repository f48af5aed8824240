"""The stencil scheme against HEWES on two MPI ranks, case by case and in turn.

Each time is that of a whole process: for hejax it includes starting Python, importing JAX and
compiling, with no compilation cache. Errors are against hejax at courant 0.7, started from each
code's own initial fields.
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from cases import CASES, simulation


def child(name, path):
    import hejax as hx

    simulate, imported = hx.simulate, time.perf_counter()
    np.save(path, simulate(simulation(CASES[name])).fields[0])
    print(json.dumps({"seconds": time.perf_counter() - imported}))


def copies(sim):
    """The most that the compiled programs of a run hold at once, in states."""
    import jax
    from measure import held_bytes

    from hejax.stepping import run
    from hejax.stepping.integrator import Integrator

    integrator, _ = Integrator.prepare(sim)
    carry, _ = jax.eval_shape(Integrator.begin, integrator)
    carry = jax.tree.map(lambda x: np.zeros(x.shape), carry)
    numbers = map(np.asarray, (0.0, 1.0, 0, 1))
    programs = [
        run.begin.lower(integrator),
        run.advance.lower((integrator, None, *numbers), carry),
        run.read.lower(integrator, carry[0], None, np.zeros(())),
    ]
    return max(held_bytes(each.compile().compiled) for each in programs) / (48 * sim.grid.points)


def compare(executable, name):
    import hewes
    from measure import run_process

    import hejax as hx

    case = CASES[name]
    theirs, their_time, their_peak = hewes.run(executable, case)
    with tempfile.TemporaryDirectory() as folder:
        cost = run_process([sys.executable, __file__, "--child", name, f"{folder}/fields.npy"])
        ours = np.load(f"{folder}/fields.npy")
    own = simulation(case, scheme=hx.Stencil(courant=0.7))
    from_theirs = own.replace(pulses=[hx.SampledField(hewes.initial_fields(executable, case))])
    errors = []
    for fields, sim in [(theirs, from_theirs), (ours, own)]:
        exact = hx.simulate(sim).fields[0]
        errors.append(np.linalg.norm(fields - exact) / np.linalg.norm(exact))
    inner = json.loads(cost.output.splitlines()[-1])["seconds"]
    print(
        f"| {name} | {their_time:.1f} s | {cost.seconds:.1f} s | {their_time / cost.seconds:.1f} "
        f"| {their_time / inner:.1f} | {errors[0]:.0e} | {errors[1]:.0e} | "
        f"{their_peak / 1e6:.0f} MB "
        f"| {cost.peak_bytes / 1e6:.0f} MB | {copies(simulation(case)):.1f} |",
        flush=True,
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(*sys.argv[2:])
        sys.exit()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hewes", type=Path, help="the HEWES executable, built with MPI")
    parser.add_argument("cases", nargs="*", default=list(CASES))
    options = parser.parse_args()
    print(
        "| case | HEWES | hejax | ratio | less imports | HEWES's error | hejax's | HEWES's "
        "memory | hejax's | states |"
    )
    for name in options.cases:
        compare(options.hewes, name)
