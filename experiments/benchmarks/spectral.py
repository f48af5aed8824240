"""The spectral scheme against HEWES and quvac, each on its cheapest settings that reach 0.1%.

Each code's settings are tried from cheap to dear, and the first whose photon count is within 0.1%
is timed. "Whole" is a whole process, with imports and compiling; "again" is a second run in it.
"""

import argparse
import json
import sys
import time
from pathlib import Path

import numpy as np
from cases import CASES, collision_145, crossing_beams, simulation

GOAL = 1e-3
TOLERANCES = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4)
PLANE = crossing_beams(12 * 36, 2, 22.0, waist=2.3, width=4.5, delay=11.0)
"""The paper's two beams at 90°, in a box and a time that are as small as they allow."""


def build(name, tolerance):
    import hejax as hx

    scheme = hx.Spectral(back_reaction=False)
    if name == "145":
        return collision_145(scheme, tolerance=tolerance)
    sim = simulation(PLANE)
    return hx.Simulation.around(sim.pulses, sim.vacuum, scheme, ndim=2, tolerance=tolerance)


def child(name, tolerance):
    import hejax as hx

    count, simulate, clock = hx.signal_photons, hx.simulate, time.perf_counter()
    sim = build(name, float(tolerance))
    value = float(count(simulate(sim)))
    seconds, clock = time.perf_counter() - clock, time.perf_counter()
    float(count(simulate(sim)))
    print(json.dumps({"value": value, "seconds": seconds, "again": time.perf_counter() - clock}))


def in_process(command):
    from measure import run_process

    cost = run_process(command)
    return json.loads(cost.output.splitlines()[-1]) | {
        "whole": cost.seconds,
        "peak": cost.peak_bytes,
    }


def cheapest(label, attempts, exact):
    for settings, attempt in attempts:
        run = attempt()
        error = run["value"] / exact - 1
        times = ", ".join(
            f"{key} {run[key]:.2f} s" for key in ("whole", "seconds", "again") if key in run
        )
        print(
            f"{label} {settings}: error {error:.1e}, {times}, {run['peak'] / 1e6:.0f} MB",
            flush=True,
        )
        if abs(error) < GOAL:
            return run
    raise SystemExit(f"{label} did not reach {GOAL}")


def ours(name, exact, tolerances=TOLERANCES):
    command = [sys.executable, __file__, "--child", name]
    attempts = [(t, lambda t=t: in_process([*command, str(t)])) for t in tolerances]
    run = cheapest("hejax, tolerance", attempts, exact)
    return run | {"whole": run["whole"] - run["again"]}


def conclude(theirs, run):
    print(
        f"ratio: whole {theirs['whole'] / run['whole']:.2f}, less imports "
        f"{theirs['seconds'] / run['seconds']:.2f}, again {theirs['seconds'] / run['again']:.1f}\n"
    )


def against_hewes(executable):
    import hewes

    import hejax as hx
    from hejax.numerics.sharding import Domain

    def on(points):
        return PLANE | {"shape": [points, points]}

    def started(points, scheme):
        fields = hx.SampledField(hewes.initial_fields(executable, on(points)))
        vacuum = hx.HeisenbergEuler(alpha=1 / 137)
        return hx.Simulation(
            hx.Grid(PLANE["size"], [points] * 2),
            [fields],
            PLANE["end"],
            vacuum=vacuum,
            scheme=scheme,
        )

    # HEWES's 2D beam has another Gouy phase, so each code is held to the limit of its own fields.
    exact = float(hx.signal_photons(hx.simulate(started(240, hx.Spectral(False, sampling=0.1)))))
    # The scheme is the same, so hejax finds the coarsest grid for HEWES in less time.
    for points in range(192, 512, 16):
        sim = started(points, hx.Stencil())
        if abs(hx.signal_photons(hx.simulate(sim, signal=True)) / exact - 1) < GOAL:
            break

    def attempt(tolerance):
        runs = [
            hewes.run(executable, on(points), tolerance=tolerance, photons=p) for p in [(4, 6), ()]
        ]
        full, linear = (run[0][None] for run in runs)
        result = hx.Result(sim, Domain(sim.grid), np.array([sim.end]), full, full - linear)
        seconds = runs[0][1] + runs[1][1]
        return {
            "value": hx.signal_photons(result),
            "whole": seconds,
            "seconds": seconds,
            "peak": runs[0][2],
        }

    attempts = [(t, lambda t=t: attempt(t)) for t in (1e-9, 1e-10, 1e-11, 1e-12)]
    theirs = cheapest(f"HEWES on {points}², tolerance", attempts, exact)
    conclude(theirs, ours("plane", float(hx.signal_photons(hx.simulate(build("plane", 1e-6))))))


def against_quvac_once(source, python, tolerance):
    """quvac on the grid that hejax plans, which is far smaller than any it chooses itself."""
    sim = build("145", tolerance)
    span = sim.end - sim.start
    settings = {"size": sim.grid.size, "shape": sim.grid.shape, "span": span, "threads": 2}
    settings |= {"samples": round(span / sim.scheme.sampling) + 1, "planning": "FFTW_ESTIMATE"}
    script = Path(__file__).with_name("quvac_case.py")
    return in_process([python, script, source, json.dumps(settings)])


def against_quvac(source, python):
    attempts = [(t, lambda t=t: against_quvac_once(source, python, t)) for t in TOLERANCES]
    conclude(cheapest("quvac, grid of tolerance", attempts, 29.827), ours("145", 29.827))


def on_a_fine_grid(source, python, rounds):
    """Both on one grid and with the same samples, as whole processes and in turn."""
    print("one fine grid for both:", build("145", 1e-10).grid.shape)
    for _ in range(rounds):
        theirs = against_quvac_once(source, python, 1e-10)
        for precision in ("double", "single"):
            run = in_process([sys.executable, __file__, "--fine", precision])
            print(
                f"quvac {theirs['whole']:.1f} s, hejax in {precision} {run['whole']:.1f} s: "
                f"{theirs['whole'] / run['whole']:.2f}; "
                f"{run['value']:.6g} photons for {theirs['value']:.6g}",
                flush=True,
            )


def fine_child(precision):
    import hejax as hx

    sim = build("145", 1e-10)
    sim = hx.Simulation(sim.grid, sim.pulses, sim.end, sim.start, sim.vacuum, sim.scheme)
    print(json.dumps({"value": float(hx.signal_photons(hx.simulate(sim, precision=precision)))}))


def birefringence_table():
    import hejax as hx

    sim = hx.Simulation.around(
        simulation(CASES["60000"]).pulses, hx.HeisenbergEuler((4,)), tolerance=1e-6
    )
    hx.flip_probability(hx.simulate(sim))
    clock = time.perf_counter()
    error = hx.flip_probability(hx.simulate(sim)) / hx.theory.flip_probability(*sim.pulses) - 1
    print(
        f"the birefringence table: error {error:.1e} in "
        f"{time.perf_counter() - clock:.2f} s after compile"
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(*sys.argv[2:])
        sys.exit()
    if sys.argv[1:2] == ["--fine"]:
        fine_child(sys.argv[2])
        sys.exit()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hewes", type=Path, help="the HEWES executable, built with MPI")
    parser.add_argument("--quvac", type=Path, help="quvac's source tree")
    parser.add_argument("--python", default=sys.executable, help="one with quvac's dependencies")
    parser.add_argument("--rounds", type=int, default=3, help="on the fine grid")
    options = parser.parse_args()
    birefringence_table()
    if options.quvac:
        against_quvac(options.quvac, options.python)
        on_a_fine_grid(options.quvac, options.python, options.rounds)
    if options.hewes:
        against_hewes(options.hewes)
