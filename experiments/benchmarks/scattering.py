"""`hx.scatter` on the known answers, on new set-ups, under `jit`, and against quvac.

Times are in starts of JAX, which are measured in the same run.
"""

import argparse
import statistics
import sys
import time
from pathlib import Path

import numpy as np
from measure import in_turn, run_process
from spectral import against_quvac_once, cheapest

sys.path.append(str(Path(__file__).parents[1]))

EXACT = 29.827
KNOWN = [
    (180, 45, 25, 0.8, 14.7176, 1.6, 53.071),
    (145, 45, 25, 0.8, 14.7176, 1.6, EXACT),
    (90, 90, 25, 0.8, 14.7176, 3.2, 0.57419),
    (30, 45, 25, 0.8, 14.7176, 1.6, 4.71e-3),
    (160, 90, 25, 0.8, 14.7176, 0.8, 579.25),
    (180, 45, 1500, 1.057, 150, 3, 480_320),
    (145, 45, 1500, 1.057, 150, 3, 37_530),
    (90, 45, 1500, 1.057, 150, 3, 1186.0),
    (135, 45, 1000, 1.053, 1000, 5, 48.264),
]
X_RAYS = [  # the probe's duration and the pump's delay in fs, its offset in µm, and the angle
    (25, 0, 0, 180, 1.0676),
    (100, 0, 0, 180, 0.42513),
    (25, 50, 0, 180, 0.021567),
    (25, 300, 0, 180, 2.6562e-6),
    (25, 100, 1.5, 180, 8.8293e-5),
    (25, 60, 0, 165, 2.3513e-3),
]


def one_start():
    command = [sys.executable, "-c", "import jax.numpy as j; j.zeros(1)"]
    return statistics.median(run_process(command).seconds for _ in range(5))


def gaussians(theta, beta, energy, wavelength, duration, waist):
    import hejax as hx

    shared = {"energy": energy, "wavelength": wavelength, "waist": waist}
    return [
        hx.FocusedPulse(**hx.orientation(*turn), duration=duration * hx.units.fs, **shared)
        for turn in np.radians([(0, 0, 0), (theta, 0, beta)])
    ]


def x_ray(duration, late, aside, theta):
    import hejax as hx
    from hejax.physics.units import fs, keV

    probe = {"photons": 1e11, "photon_energy": 9.8 * keV, "duration": duration * fs, "waist": 0.25}
    pump = {"energy": 4.8, "wavelength": 0.8, "duration": 30 * fs, "f_number": 1}
    pump |= {"delay": late * fs, "focus": (aside, 0, 0)}
    return [
        hx.FocusedPulse(**probe, **hx.orientation(0)),
        hx.AperturePulse(**pump, **hx.orientation(np.radians(theta), 0, np.pi / 4)),
    ]


def counted(make, tolerance, cone=None):
    """A count, its error, and the seconds for them from making the pulses on."""
    import hejax as hx

    clock, detector = time.perf_counter(), cone and hx.Detector(half_angle=cone)
    result = hx.scatter(hx.Collision(make(), hx.HeisenbergEuler((4,)), tolerance))
    value, error = hx.signal_photons(result, detector, error=True)
    return float(value), error, time.perf_counter() - clock


def known_answers(start):
    """After one count, which compiles."""
    import resource

    first = counted(lambda: x_ray(20, 5, 0.1, 178), 1e-2)[2]
    print(f"the first count takes {first / start:.1f} starts, with hejax's imports")
    cases = [(x, lambda x=x: counted(lambda: gaussians(*x[:-1]), 1e-4)) for x in KNOWN]
    cases += [(x, lambda x=x: counted(lambda: x_ray(*x[:-1]), 1e-3, 3e-3)) for x in X_RAYS]
    for case, count in cases:
        value, error, seconds = count()
        off = value / case[-1] - 1
        print(f"{case}: {value:.7g} ± {error:.1g}, off by {off:.0e}, {seconds / start:.2f} starts")
    print(
        f"the process's peak is {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB"
    )


def new_set_ups(start, number):
    """Returns the seconds for the 145° case with a waist that no count has had."""
    from random_collisions import gaussians as drawn

    times = [counted(lambda x=seed: drawn(x), 1e-3)[2] for seed in range(1000, 1000 + number)]
    waists = 1.6 + 1e-6 * np.arange(1, 12)
    own = [counted(lambda w=w: gaussians(*KNOWN[1][:5], w), 1e-3)[2] for w in waists]
    print(f"a random set-up takes {np.median(times) / start:.3f} starts in the median")
    print(f"the 145° case takes {np.median(own) / start:.3f} starts, or {np.median(own):.3f} s")
    return np.median(own)


def under_jit(start):
    import jax

    import hejax as hx

    def count(each):
        return hx.signal_photons(hx.scatter(each))

    collision = hx.Collision(gaussians(*KNOWN[1][:-1]), hx.HeisenbergEuler((4,)), 1e-3)
    runs, compiling = [(jax.jit(x), collision) for x in (count, jax.value_and_grad(count))], []
    for function, argument in runs:
        clock = time.perf_counter()
        jax.block_until_ready(function(argument))
        compiling.append((time.perf_counter() - clock) / start)
    value, gradient = in_turn(runs, 21)
    print("under jit, compiling takes {:.1f} starts, and {:.1f} with a gradient".format(*compiling))
    print(f"a value takes {value * 1e3:.0f} ms, and a gradient {gradient / value:.1f} values")


def against_quvac(quvac, python, ours, rounds):
    """quvac takes the cheapest grid on which it counts within 0.1%."""
    grids = [
        (t, lambda t=t: against_quvac_once(quvac, python, t) | {"grid": t})
        for t in (1e-2, 3e-3, 1e-3)
    ]
    grid = cheapest("quvac, grid of tolerance", grids, EXACT)["grid"]
    theirs = statistics.median(
        against_quvac_once(quvac, python, grid)["whole"] for _ in range(rounds)
    )
    print(f"quvac's whole run takes {theirs:.2f} s, which is {theirs / ours:.1f} times as long")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quvac", type=Path, help="quvac's source tree")
    parser.add_argument("--python", default=sys.executable, help="one with quvac's dependencies")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--set-ups", type=int, default=40, help="how many random ones")
    options = parser.parse_args()
    print(f"a start takes {(start := one_start()):.2f} s")
    known_answers(start)
    seconds = new_set_ups(start, options.set_ups)
    if options.quvac:
        against_quvac(options.quvac, options.python, seconds, options.rounds)
    under_jit(start)
