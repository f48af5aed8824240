"""What the studies share: their figures, and the race against CMA-ES."""

import dataclasses
import time
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np

import hejax as hx
from hejax.studies.space import Space

FIGURES = Path(__file__).parents[2] / "docs" / "figures"
FOUR, EMISSION = hx.HeisenbergEuler((4,)), hx.Spectral(back_reaction=False)


def save(figure, name):
    figure.savefig(FIGURES / f"{name}.png", dpi=90)


def describe(study):
    first = study.history.objective.values[0, 0]
    print(f"{first:.5g} → {study.value:.6g} ({study.status}); finer grid: {study.check}")
    for name, value in study.parameters.items():
        print(f"  {name} = {np.array2string(value, precision=4, threshold=8)}", flush=True)


def race(objective, sim, free, total_energy=None, patience=15, **options):
    """L-BFGS, then CMA-ES on the same grid, scaling and start, each to 99% of L-BFGS's best.

    CMA-ES gets `patience` times as long as L-BFGS took to get there, compiling included.
    """
    import cma

    clock = time.perf_counter()
    study = hx.optimize(
        objective, sim, free, total_energy=total_energy, check=False, progress=False, **options
    )
    history = study.history.isel(start=0)
    overhead = time.perf_counter() - clock - history.seconds.values[-1]
    goal = 0.99 * study.value
    reached = history.isel(step=np.argmax(history.objective.values >= goal))
    ours = int(reached.simulations), float(reached.seconds), overhead

    space = Space(sim, free, total_energy)
    clock = time.perf_counter()
    value = jax.jit(
        lambda u: objective(hx.simulate(hx.with_parameters(study.simulation, space.decode(u))))
    )
    value = value.lower(space.first()).compile()
    compiling, clock = time.perf_counter() - clock, time.perf_counter()
    strategy = cma.CMAEvolutionStrategy(space.first(), 0.5, {"seed": 1, "verbose": -9})
    trace = [(0, 0.0, float(history.objective[0]))]
    while trace[-1][2] < goal and compiling + trace[-1][1] < patience * sum(ours[1:]):
        points = strategy.ask()
        values = [float(value(point)) for point in points]
        strategy.tell(points, [-each for each in values])
        trace.append(
            (trace[-1][0] + len(points), time.perf_counter() - clock, max(trace[-1][2], *values))
        )
    count, seconds, best = trace[-1]
    print(
        f"L-BFGS: {ours[0]} simulations with gradients in {ours[1]:.1f} s, after "
        f"{ours[2]:.1f} s of compiling"
    )
    print(
        f"CMA-ES: {count} simulations in {seconds:.1f} s, after {compiling:.1f} s; "
        f"{best / study.value:.1%} of the best"
    )
    print(
        f"time ratio: {seconds / ours[1]:.1f}, or "
        f"{(seconds + compiling) / sum(ours[1:]):.1f} with compiling"
    )
    check = hx.check_convergence(study.simulation, objective, value=study.value)
    study = dataclasses.replace(study, check=check)
    describe(study)

    figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.4), layout="constrained")
    left.semilogx(history.seconds + overhead, history.objective, ".-", label="L-BFGS")
    left.semilogx(np.array(trace)[:, 1] + compiling, np.array(trace)[:, 2], ".-", label="CMA-ES")
    left.set(xlabel="time, compiling included (s)", ylabel="best objective")
    left.legend()
    return study, figure, right
