"""Clocks and memory gauges that the benchmarks share."""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from typing import NamedTuple

import psutil


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str


def run_process(command, **options):
    """Run a command to its end. Memory is the peak resident size, summed over its children."""
    peak = 0
    done = threading.Event()

    def watch(root):
        nonlocal peak
        while not done.wait(0.1):
            with contextlib.suppress(psutil.Error):
                family = [root, *root.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))

    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = psutil.Popen(command, stdout=log, stderr=subprocess.STDOUT, **options)
        threading.Thread(target=watch, args=(process,), daemon=True).start()
        status = process.wait()
        seconds = time.perf_counter() - start
        done.set()
        log.seek(0)
        output = log.read()
    if status:
        raise RuntimeError(f"{command[0]} failed:\n{output[-3000:]}")
    return Cost(seconds, peak, output)


@contextlib.contextmanager
def cores_awake():
    """Spin on each core at idle priority (Linux), as MPI does while it waits for a message.

    A virtual machine may lose a core to its host each time that the core goes to sleep.
    """
    code = (
        "import os; parent = os.getppid(); os.sched_setaffinity(0, {{{}}})\n"
        "os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))\n"
        "while os.getppid() == parent: sum(range(10**5))"
    )
    cores = os.sched_getaffinity(0)
    spinners = [subprocess.Popen([sys.executable, "-c", code.format(core)]) for core in cores]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def held_bytes(program):
    """The most that a compiled program holds at once on each device, by the compiler's count."""
    size = program.memory_analysis()
    passed = size.argument_size_in_bytes + size.output_size_in_bytes - size.alias_size_in_bytes
    return size.temp_size_in_bytes + passed


def _seconds(function, argument):
    import jax

    start = time.perf_counter()
    jax.block_until_ready(function(argument))
    return time.perf_counter() - start


def in_turn(runs, rounds=5):
    """The median time of each (compiled function, argument). They take turns, so that a noisy
    neighbour slows all alike."""
    with cores_awake():
        times = [[_seconds(*run) for run in runs] for _ in range(rounds)]
    return [statistics.median(each) for each in zip(*times)]
