"""`hejax optimize` on the example `beamline`, beside a brute-force scan of the same bounds.

The scan counts each point of a lattice as aimed, since a mean over the jitter takes a hundred
runs. Its best few points, the start and the optimum are then all averaged in the same way.
"""

import itertools
import subprocess
import sys
import tempfile
import time
from importlib import resources
from pathlib import Path

import numpy as np

import hejax as hx
from hejax.scenario.study import read_study
from hejax.studies.parameters import Parameter

EXAMPLE = Path(str(resources.files("hejax") / "scenario/examples/beamline.toml"))
POINTS = (7, 13, 3)  # for the wire, the slit and the lens
FINALISTS = 2


def optimised():
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "hejax", "optimize", EXAMPLE, "-o", folder]
        subprocess.run(command, check=True)
        return hx.load_scenario(Path(folder) / "best.toml").simulation


def scanned(shots, collision, free):
    """The set-ups of the lattice from the best to the worst, but for slits that pass the beam."""
    axes = (np.linspace(*ends, count) for ends, count in zip(free.values(), POINTS, strict=True))
    points = [point for point in itertools.product(*axes) if point[1] < point[0]]
    setups = [hx.with_parameters(collision, dict(zip(free, x, strict=True))) for x in points]
    return sorted(setups, key=lambda setup: float(shots(hx.scatter(setup))))


if __name__ == "__main__":
    scenario = hx.load_scenario(EXAMPLE)
    shots, arguments = read_study(scenario)
    free = arguments["free"]

    def mean(label, setup):
        found = hx.average(shots, setup, scenario.jitter, tolerance=0.01, progress=False)
        place = ", ".join(f"{Parameter.find(setup, name).value(setup):.1f}" for name in free)
        print(f"{label}: {found.mean:.2f} ± {found.error:.2f} shots at {place} µm", flush=True)
        return found

    clock = time.perf_counter()
    best = optimised()
    print(f"hejax optimize took {time.perf_counter() - clock:.0f} s", flush=True)
    clock = time.perf_counter()
    lattice = scanned(shots, scenario.simulation, free)
    rival = min((mean("scan", setup) for setup in lattice[:FINALISTS]), key=lambda x: x.mean)
    print(f"the scan of {len(lattice)} points took {time.perf_counter() - clock:.0f} s")
    start, end = mean("start", scenario.simulation), mean("optimum", best)
    is_lower = end.mean + end.error < start.mean - start.error
    sys.exit(not (is_lower and end.mean <= rival.mean + rival.error + end.error))
