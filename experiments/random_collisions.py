"""Seeded random collisions against a refined run, and against the spectral scheme on small grids.

Exits with 1 if a count lies beyond its stated error, or if under 95% reach their tolerance.
"""

import argparse
import sys
import time
import warnings

import numpy as np

import hejax as hx

FOUR = hx.HeisenbergEuler((4,))
FINER = 5  # the refined run's tolerance is this many times lower
GRID_TOLERANCE, MOST_POINTS = 1e-4, 1e6
GRID_ERROR = 1e-3  # its own, and what a pulse does to itself far from the other


def gaussians(seed):
    """Two or three pulses, 20° to 180° from the first, of 1 to 20 wavelengths and 5 fs to 2 ps."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    pulses = []
    for index in range(2 + (seed % 4 == 3)):
        wavelength = rng.choice([0.4, 0.8, 1.053])
        waist, duration = wavelength * between(1, 20), between(5, 2000) * hx.units.fs
        theta = np.radians(rng.uniform(20, 180)) if index else 0.0
        pulses.append(
            hx.FocusedPulse(
                **hx.orientation(theta, *rng.uniform(0, 2 * np.pi, 2)),
                energy=between(1, 100),
                wavelength=wavelength,
                waist=waist,
                duration=duration,
                focus=rng.normal(0, 0.3 * waist, 3),
                delay=rng.normal(0, 0.3 * duration),
            )
        )
    return pulses


def real_beams(seed):
    """A Gaussian, a flat-top or an x-ray probe meets a Gaussian or a flat-top at 60° to 180°.

    The second is aside, late or both, by up to five times the size of the overlap: the distance or
    the delay at which two Gaussians of these sizes would give 1/e of their photons.
    """
    rng = np.random.default_rng([seed, 1])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def beam(kind, theta):
        given = hx.orientation(theta, *rng.uniform(0, 2 * np.pi, 2))
        given["duration"] = between(15, 300) * hx.units.fs
        if kind == "x-ray":
            given |= {"photons": 1e11, "photon_energy": between(6, 20) * hx.units.keV}
            return hx.FocusedPulse(waist=(waist := between(0.1, 5)), **given), waist
        wavelength = rng.choice([0.4, 0.8, 1.053])
        given |= {"energy": between(1, 100), "wavelength": wavelength}
        if kind == "gaussian":
            return hx.FocusedPulse(waist=(waist := wavelength * between(1, 10)), **given), waist
        f_number, hole = between(1, 10), rng.choice([0, rng.uniform(0.2, 0.6)])
        return hx.AperturePulse(f_number=f_number, hole=hole, **given), 0.8 * f_number * wavelength

    probe, first = beam(["x-ray", "flat-top", "gaussian"][seed % 3], 0.0)
    theta = np.radians(rng.choice([180, rng.uniform(60, 180)]))
    pump, second = beam("flat-top" if seed % 3 == 2 or rng.random() < 0.6 else "gaussian", theta)
    way = rng.normal(size=3)
    aside, across, late = way / np.linalg.norm(way) * rng.uniform(0, 5) / 2
    width, length = np.hypot(first, second), np.hypot(probe.length, pump.length)
    focus = width * (aside * pump.frame[1] + across * pump.frame[2])
    return [probe, pump.replace(focus=focus, delay=late * length)]


KINDS = {"gaussians": (gaussians, 1e-3), "real-beams": (real_beams, 1e-2)}


def count(pulses, tolerance):
    """With whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hx.AccuracyWarning)
        result = hx.scatter(hx.Collision(pulses, FOUR, tolerance))
        return hx.Estimate(*map(float, hx.signal_photons(result, error=True))), bool(caught)


def on_a_grid(pulses, value, error):
    """A grid that disagrees is planned again at a hundredth of its tolerance."""
    if max(pulse.duration for pulse in pulses) > 150 * hx.units.fs:
        return None
    try:
        sim = hx.Simulation.around(pulses, FOUR, hx.Spectral(False), tolerance=GRID_TOLERANCE)
    except hx.InputError:
        return None
    steps = (sim.end - sim.start) / sim.scheme.sampling
    if sim.grid.points > MOST_POINTS or steps * sim.grid.points > 60 * MOST_POINTS:
        return None
    count = float(hx.signal_photons(hx.simulate(sim)))
    if abs(value - count) > error + GRID_ERROR * count:
        count = float(hx.signal_photons(hx.simulate(sim.replan(tolerance=GRID_TOLERANCE / 100))))
    return count


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("first", type=int, nargs="?", default=1000, help="the first seed")
    parser.add_argument("number", type=int, nargs="?", default=100)
    parser.add_argument("--grid", action="store_true", help="compare with grids too, which is slow")
    given = parser.parse_args()
    set_up, tolerance = KINDS[given.kind]
    count(set_up(0), 0.1)  # to compile
    beyond, missed, grids, times = 0, 0, 0, []
    for seed in range(given.first, given.first + given.number):
        pulses, clock = set_up(seed), time.perf_counter()
        (value, error), warned = count(pulses, tolerance)
        times.append(time.perf_counter() - clock)
        finer, _ = count(pulses, tolerance / FINER)
        grid = on_a_grid(pulses, value, error) if given.grid else None
        off = abs(value - finer.value) > error
        off |= grid is not None and abs(value - grid) > error + GRID_ERROR * grid
        beyond, missed, grids = beyond + off, missed + warned, grids + (grid is not None)
        print(
            f"{seed:4} {value:.4e} ± {error / value:.0e} in {times[-1]:.2f} s; refined "
            f"{value / finer.value - 1:+.0e} ± {finer.error / finer.value:.0e}",
            "" if grid is None else f"grid {value / grid - 1:+.0e}",
            "warned" * warned,
            "BEYOND" * int(off),
            flush=True,
        )
    print(f"{given.number - missed} of {given.number} reach {tolerance:g}")
    print(f"{beyond} lie beyond their error; {grids} were compared with a grid")
    print(f"the median time is {np.median(times):.2f} s, and the longest {max(times):.1f} s")
    return beyond or missed > 0.05 * given.number


if __name__ == "__main__":
    sys.exit(bool(main()))
