"""`hejax run` of the head-on example, from an empty cache and a warm one, over starting JAX.

A further run of each kind times the audit from within, and the second run that measures the noise.
Last, warm runs with and without the cache of traces take turns, to give the share that it saves.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import run_process
from reports import HEJAX, START

ROUNDS = 7
LAUNCH = """
import gc
gc.set_threshold(20_000, 10, 1000)  # as `main` does, before JAX is imported
from hejax.system import cache
{}
from hejax.cli import main
main()
"""
WITH_TRACES, WITHOUT_TRACES = map(LAUNCH.format, ["", "cache.traces_folder = lambda: None"])


def child(file):
    from hejax.cli import app
    from hejax.solvers.grid.audit import uncertainty

    spent = {"assess": 0.0, "_measured": 0.0}

    def timed(name, function):
        def wrapper(*arguments):
            clock, value = time.perf_counter(), function(*arguments)
            spent[name] += time.perf_counter() - clock
            return value

        return wrapper

    for name in spent:
        setattr(uncertainty, name, timed(name, getattr(uncertainty, name)))
    app(["run", file, "--overwrite"], standalone_mode=False)
    print(spent["assess"] - spent["_measured"], spent["_measured"])


@contextlib.contextmanager
def own_cache(command):
    """Yields a function that runs a command on the example, in a cache that is empty at first."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "head-on.toml")
        file.write_bytes(subprocess.check_output([*HEJAX, "example", "head-on"]))
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}
        yield lambda: run_process([*command, file], env=environment)


def twice(command):
    """From an empty cache, and again."""
    with own_cache(command) as run:
        return [run(), run()]


def with_and_without_traces():
    """The seconds of warm runs of each kind. JAX's own cache of compiled programs serves both."""
    with (
        own_cache([sys.executable, "-c", WITH_TRACES, "run", "--overwrite"]) as kept,
        own_cache([sys.executable, "-c", WITHOUT_TRACES, "run", "--overwrite"]) as traced,
    ):
        rounds = [(kept().seconds, traced().seconds) for _ in range(1 + ROUNDS)]
    return np.array(rounds[1:]).T  # the first round fills the caches


def one_round():
    runs = [run_process(START), *twice([*HEJAX, "run", "--overwrite"])]
    return [each.seconds for each in runs]


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(sys.argv[2])
        sys.exit()
    start, *runs = np.array([one_round() for _ in range(3)]).T
    within = twice([sys.executable, __file__, "--child"])
    for name, times, cost in zip(("empty", "warm"), runs, within):
        audit, noise = (float(x) / cost.seconds for x in cost.output.split()[-2:])
        print(
            f"{name} cache: {np.median(times):.1f} s ÷ {np.median(start):.2f} s = "
            f"{np.median(times / start):.1f}; audit {audit:.1%}, noise {noise:.1%}"
        )
    kept, traced = with_and_without_traces()
    saved = 1 - kept / traced
    print(
        f"cache of traces: {np.median(kept):.2f} s with it, {np.median(traced):.2f} s without; "
        f"it saves {np.median(saved):.0%} ({saved.min():.0%} to {saved.max():.0%})"
    )
