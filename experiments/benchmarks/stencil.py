"""The stencil scheme against HEWES on two MPI ranks, case by case and in turn.

Each time is that of a whole process: for hejax it includes starting Python, importing JAX and
compiling, with no compilation cache. Errors are against hejax at courant 1, started from each
code's own initial fields.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from cases import CASES, LONG_CASES, simulation

ALL = CASES | LONG_CASES
PRECISIONS = ("double", "single")


def child(name, precision, path):
    import hejax as hx

    np.save(path, hx.simulate(simulation(ALL[name]), precision=precision).fields[0])


def compare(executable, name, rounds):
    import hewes
    from measure import run_process

    import hejax as hx

    case, costs = ALL[name], []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(rounds):
            theirs, *their_cost = hewes.run(executable, case)
            child = [sys.executable, __file__, "--child", name]
            ours = [run_process([*child, each, f"{folder}/{each}"])[:2] for each in PRECISIONS]
            costs.append([their_cost, *ours])
        found = [theirs, *(np.load(f"{folder}/{each}.npy") for each in PRECISIONS)]
    own = simulation(case, scheme=hx.Stencil(courant=1.0))
    from_theirs = own.replace(pulses=[hx.SampledField(hewes.initial_fields(executable, case))])
    exact = [hx.simulate(sim).fields[0] for sim in (from_theirs, own)]
    errors = [np.linalg.norm(x - y) / np.linalg.norm(y) for x, y in zip(found, [*exact, exact[1]])]
    seconds, peaks = np.array(costs).T
    cells = [
        ", ".join(f"{x:.1f}" for x in np.median(seconds, axis=1)),
        ", ".join(f"{x:.1f}" for x in np.median(seconds[:1] / seconds[1:], axis=1)),
        ", ".join(f"{x:.0e}" for x in errors),
        ", ".join(f"{x / 1e6:.0f}" for x in peaks.max(axis=1)),
    ]
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(*sys.argv[2:])
        sys.exit()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hewes", type=Path, help="the HEWES executable, built with MPI")
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(ALL))
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    print("| case | seconds: HEWES, double, single | ratios | errors | MB |")
    for name in options.cases:
        compare(options.hewes, name, options.rounds)
