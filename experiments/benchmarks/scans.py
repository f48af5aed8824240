"""A scan and a mean over jitter, each as a whole process from an empty cache, over starting JAX.

python scans.py [scan] [jitter]
"""

import os
import sys
import tempfile
import warnings


def scan(points=20):
    """Two 25 J pulses, over their angle and the second one's waist."""
    import numpy as np

    import hejax as hx

    laser = {"energy": 25, "wavelength": 0.8, "duration": 15 * hx.units.fs, "waist": 1.6}
    turns = hx.orientation(0), hx.orientation(2.5, 0, np.pi / 4)
    collision = hx.Collision([hx.FocusedPulse(**laser, **x) for x in turns], tolerance=1e-3)
    values = {
        "pulses[1].theta": np.radians(np.linspace(90, 180, points)),
        "pulses[1].waist": np.linspace(1, 4, points),
    }
    table = hx.scan(hx.signal_photons, collision, values).signal_photons
    print(f"{table.size} points, from {float(table.min()):.5g} to {float(table.max()):.5g} photons")


def jitter():
    """An x-ray probe in an f/1 pump. Rays give 0.1381 photons, of which 0.00956 are flipped."""
    import hejax as hx
    from hejax import units as u

    probe = hx.FocusedPulse(
        energy=1e11 * 9.8 * u.keV,
        photon_energy=9.8 * u.keV,
        duration=25 * u.fs,
        waist=0.25,
        **hx.orientation(0),
    )
    pump = hx.AperturePulse(
        energy=4.8,
        wavelength=0.8,
        duration=30 * u.fs,
        f_number=1,
        **hx.orientation(180 * u.deg, 0, 45 * u.deg),
    )
    collision = hx.Collision([probe, pump], hx.HeisenbergEuler((4,)), tolerance=0.01)
    cone = hx.Detector((0, 0, 1), 3e-3)
    counts = {
        "signal": lambda light: hx.signal_photons(light, cone),
        "flipped": lambda light: hx.flipped_photons(light, 0, cone),
    }
    deviations = {"pulses[1].focus": (0.5, 0.5, 0), "pulses[1].delay": 30 * u.fs}
    signal, flipped = hx.average(counts, collision, deviations, tolerance=0.01).values()
    print(f"{signal.runs} runs: {signal}; flipped {flipped}")


CASES = {"scan": scan, "jitter": jitter}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        warnings.simplefilter("error", UserWarning)
        CASES[sys.argv[2]]()
        sys.exit()
    from measure import run_process
    from reports import START

    for name in sys.argv[1:] or CASES:
        start = sorted(run_process(START).seconds for _ in range(3))[1]
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": folder}
            cost = run_process([sys.executable, __file__, "--child", name], env=environment)
        print(
            f"{name}: {cost.seconds:.1f} s ÷ {start:.2f} s = {cost.seconds / start:.1f} starts, "
            f"{cost.peak_bytes / 1e9:.2f} GB; {cost.output.splitlines()[-1]}"
        )
