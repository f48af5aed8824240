"""`hejax run` of the head-on example, from an empty cache and a warm one, over starting JAX.

A further run of each kind times the audit from within, and the second run that measures the noise.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import run_process
from reports import HEJAX, START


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


def twice(command):
    """From an empty cache, and again."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "head-on.toml")
        file.write_bytes(subprocess.check_output([*HEJAX, "example", "head-on"]))
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}
        return [run_process([*command, file], env=environment) for _ in range(2)]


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
