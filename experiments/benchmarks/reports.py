"""`hejax run` and `hejax report` of each emission example from an empty cache, in starts of JAX."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import run_process

NAMES = ["polarimeter", "dark-field", "new-colour", "long-pulses"]
MOST_STARTS = {"run": 6, "report": 9}
HEJAX = [sys.executable, "-m", "hejax"]
START = [sys.executable, "-c", "import jax.numpy as j; j.zeros(1)"]


def is_in_time(name, command):
    """And without a warning."""
    environment = {key: x for key, x in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, f"{name}.toml")
        file.write_bytes(subprocess.check_output([*HEJAX, "example", name]))
        environment["JAX_COMPILATION_CACHE_DIR"] = f"{folder}/cache"
        starts = [run_process(START, env=environment).seconds for _ in range(2)]
        cost = run_process([*HEJAX, command, file], env=environment)
        starts += [run_process(START, env=environment).seconds for _ in range(2)]
    start, has_warned = statistics.median(starts), "warning" in cost.output
    print(
        f"{command} {name}: {cost.seconds:.1f} s ÷ {start:.2f} s = {cost.seconds / start:.1f} "
        f"starts, of {MOST_STARTS[command]} allowed" + ", with a warning" * has_warned,
        flush=True,
    )
    return cost.seconds / start <= MOST_STARTS[command] and not has_warned


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--only", choices=MOST_STARTS, help="time this command alone")
    given = parser.parse_args()
    commands = [given.only] if given.only else MOST_STARTS
    passed = [is_in_time(name, command) for command in commands for name in given.names]
    sys.exit(not all(passed))
