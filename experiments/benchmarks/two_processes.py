"""Parallel efficiency on 96³: one pinned core against two processes on two cores (Linux).

hejax is timed over its steps, after compiling; HEWES over a longer run less a run of no length.
"""

import argparse
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

from cases import CASES, simulation

CASE = CASES["96^3"]


def child(rank, processes, port):
    os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[rank]})
    import jax

    import hejax as hx
    from hejax.cli import runtime

    sim, mesh = simulation(CASE), None
    if processes > 1:
        runtime.start(None, True, f"127.0.0.1:{port}", processes, rank)
        mesh = hx.make_mesh(sim)
    moments = hx.stream(sim, [0.14, 0.57], mesh=mesh)
    jax.block_until_ready(next(moments))
    clock = time.perf_counter()
    jax.block_until_ready(next(moments))
    print(time.perf_counter() - clock)


def ours(processes):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    commands = [
        [sys.executable, __file__, "--child", *map(str, (rank, processes, port))]
        for rank in range(processes)
    ]
    children = [
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for command in commands
    ]
    return max(float(each.communicate()[0].split()[-1]) for each in children)


def theirs(executable, ranks):
    import hewes

    long, empty = (hewes.run(executable, CASE, end=end, ranks=ranks)[1] for end in (0.1, 1e-18))
    return long - empty


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(*map(int, sys.argv[2:]))
        sys.exit()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hewes", type=Path, nargs="?", help="the HEWES executable, built with MPI")
    executable = parser.parse_args().hewes
    rounds = [(ours(1), ours(2)) for _ in range(3)]
    print("hejax, each round:", ", ".join(f"{one / two / 2:.0%}" for one, two in rounds))
    results = {"hejax": map(min, zip(*rounds))}
    if executable:
        results["HEWES"] = theirs(executable, 1), theirs(executable, 2)
    for name, (one, two) in results.items():
        print(f"| {name} | {one:.1f} s | {two:.1f} s | {one / two / 2:.0%} |")
