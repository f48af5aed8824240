"""Three dark-field beamlines, each as a whole process with an empty cache, in starts of JAX.

The known counts are those of direct quadratures, as in the tests of the beamline solver.
"""

import argparse
import json
import math
import os
import statistics
import sys
import tempfile

from measure import run_process
from reports import START

MOST_STARTS, MOST_BYTES, MOST_DEVIATION = 12, 2e9, 5e-3
COUNTS = "in the focus", "signal", "flipped", "laser", "interference"
KNOWN = {
    "round": (5.9068e11, 1.5473e-3, 1.0712e-4, 197.59, 0.5221),
    "wider": (5.9068e11, 0.015079, 1.0440e-3, 174.72, 0.0747),
    "wire": (3.6088e11, 1.2076e-3, 8.315e-5, 26.66),
}
SHAPES = {  # of the stop, the lenses, the aperture and the pixel: a diameter or a size
    "round": (160, 400, 100, 10),
    "wider": (160, 400, 140, 10),
    "wire": ((160, math.inf), (400, 400), (100, 400), (10, 10)),
}


def counts(name):
    """Each with its error."""
    import hejax as hx
    from hejax.physics.units import fs, keV, m

    stop, lens, aperture, pixel = (
        {"size" if isinstance(each, tuple) else "diameter": each} for each in SHAPES[name]
    )
    probe = {"photons": 1e12, "photon_energy": 9.8 * keV, "duration": 25 * fs, "waist": 200}
    optics = [
        hx.Stop(at=-1.6 * m, **stop),
        hx.Lens(at=-1 * m, focal_length=1 * m, **lens),
        hx.Lens(at=1 * m, focal_length=1 * m, **lens),
        hx.Aperture(at=2.4 * m, **aperture),
        hx.Lens(at=2.4 * m, focal_length=3 * m),
    ]
    line = hx.Beamline(hx.CollimatedPulse(**probe, **hx.orientation(0)), optics)
    pump = {"energy": 4.8, "wavelength": 0.8, "duration": 30 * fs, "waist": 1.3}
    pump = hx.FocusedPulse(**pump, **hx.orientation(math.pi, 0, math.pi / 4))
    result = hx.scatter(hx.Collision([line, pump]))
    camera = hx.Camera(line, at=5.4 * m, **pixel)
    found = [hx.laser_photons(result, error=True)]
    for count in (hx.signal_photons, hx.flipped_photons, hx.laser_photons):
        found.append(count(result, detector=camera, error=True))
    found.append(hx.interference(result, camera, error=True))
    return [[float(x) for x in each] for each in found]


def meets_targets(name):
    """And gives no warning."""
    environment = {key: x for key, x in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        environment["JAX_COMPILATION_CACHE_DIR"] = folder
        starts = [run_process(START, env=environment).seconds for _ in range(2)]
        cost = run_process([sys.executable, __file__, "--child", name], env=environment)
        starts += [run_process(START, env=environment).seconds for _ in range(2)]
    start, has_warned = statistics.median(starts), "warning" in cost.output.lower()
    print(
        f"{name}: {cost.seconds:.1f} s ÷ {start:.2f} s = {cost.seconds / start:.1f} starts, "
        f"{cost.peak_bytes / 1e9:.2f} GB" + ", with a warning" * has_warned
    )
    found, worst = json.loads(cost.output.splitlines()[-1]), 0
    for count, (value, error), known in zip(COUNTS, found, KNOWN[name]):
        worst = max(worst, abs(off := value / known - 1))
        print(f"  {count}: {value:.6g} ± {error:.1g}, known as {known:g}, off by {off:.0e}")
    is_cheap = cost.seconds / start <= MOST_STARTS and cost.peak_bytes <= MOST_BYTES
    return is_cheap and worst <= MOST_DEVIATION and not has_warned


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=KNOWN, help="time this beamline alone")
    parser.add_argument("--child", choices=KNOWN, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.child:
        print(json.dumps(counts(given.child)))
        sys.exit()
    passed = [meets_targets(name) for name in ([given.only] if given.only else KNOWN)]
    sys.exit(not all(passed))
