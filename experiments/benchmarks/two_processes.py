"""Parallel efficiency in 3D: one pinned core against two processes on two cores (Linux).

hejax is timed step by step, after compiling; HEWES over a run less a run of no length. The
set-ups take turns, and each is given its median. "Stolen" is the share of the two cores' time
that a hypervisor took meanwhile. "Two halves" exchange nothing, and show the machine's limit.
"""

import argparse
import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
from cases import crossing_beams, simulation
from measure import cores_awake

SET_UPS = ("one core", "two halves", "two processes", "two processes, cores kept awake")


def case(points):
    return crossing_beams(points, 3, 1.0, waist=1.0, width=1.0, delay=0.5)


def child(set_up, points, rank, port):
    os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[rank]})
    import hejax as hx
    from hejax.scenario.runs import launch as runtime
    from hejax.solvers.grid.stepping.integrator import Integrator
    from hejax.solvers.grid.stepping.run import Run

    hx.use_compilation_cache()
    sim, mesh = simulation(case(points)), None
    if set_up == "two halves":
        half = (points // 2, points, points)
        sim = hx.Simulation(hx.Grid(np.divide(half, 12), half), [], sim.end)
    elif set_up != "one core":
        runtime.start(None, True, f"127.0.0.1:{port}", 2, rank)
        mesh = hx.make_mesh(sim)
    run, marks = Run(*Integrator.prepare(sim, mesh=mesh)), []
    while len(marks) < 4 and run.index < run.schedule.steps:
        run.take_chunk()
        marks.append((time.perf_counter(), run.steps_done, psutil.cpu_times().steal))
    seconds, steps, stolen = np.subtract(marks[-1], marks[0])
    print(json.dumps([seconds / steps, stolen / seconds / 2]))


def ours(set_up, points):
    """Seconds for each step, and the share that was stolen."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    commands = [
        [sys.executable, __file__, "--child", json.dumps([set_up, points, rank, port])]
        for rank in range(1 if set_up == "one core" else 2)
    ]
    with cores_awake() if "awake" in set_up else contextlib.nullcontext():
        children = [subprocess.Popen(each, stdout=subprocess.PIPE, text=True) for each in commands]
        return max(json.loads(each.communicate()[0].splitlines()[-1]) for each in children)


def theirs(executable, points, ranks):
    import hewes

    long, empty = (
        hewes.run(executable, case(points), end=end, ranks=ranks)[1] for end in (0.1, 1e-18)
    )
    return long - empty


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(*json.loads(sys.argv[2]))
        sys.exit()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hewes", type=Path, nargs="?", help="the HEWES executable, built with MPI")
    parser.add_argument("--points", type=int, default=160, help="along each axis")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    points, rounds = options.points, range(options.rounds)
    table = np.array([[ours(each, points) for each in SET_UPS] for _ in rounds])
    print("| set-up | a step | stolen | efficiency | each round |")
    for name, (seconds, stolen) in zip(SET_UPS, table.transpose(1, 2, 0)):
        shares = table[:, 0, 0] / seconds / (1 if name == "one core" else 2)
        figures = f"{np.median(seconds):.2f} s | {np.median(stolen):.0%} | {np.median(shares):.0%}"
        print(f"| {name} | {figures} | {', '.join(f'{x:.0%}' for x in shares)} |", flush=True)
    if options.hewes:
        one, two = (theirs(options.hewes, points, ranks) for ranks in (1, 2))
        print(f"HEWES: {one:.1f} s on one rank and {two:.1f} s on two: {one / two / 2:.0%}")
