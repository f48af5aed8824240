"""Seeded random collisions against a refined run, and against the spectral scheme on small grids.

Arguments: the first seed and the number of set-ups (0 and 100). Exits with 1 if a count lies
beyond its stated error.
"""

import sys
import time
import warnings

import jax
import numpy as np

import hejax as hx
from hejax.scattering.solve import solve

FOUR = hx.HeisenbergEuler((4,))
TOLERANCE, MEMORY, GRID_TOLERANCE = 1e-3, 3e8, 1e-4
MOST_POINTS = 1e6
GRID_ERROR = 1e-3  # its own, and what a pulse does to itself far from the other


def set_up(seed):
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


def count(pulses):
    result = hx.scatter(hx.Collision(pulses, FOUR, TOLERANCE, memory=MEMORY))
    return hx.Estimate(*map(float, hx.signal_photons(result, error=True)))


def refined(pulses):
    """The value alone, without the work of its error."""
    collision = hx.Collision(pulses, FOUR, TOLERANCE / 30, memory=3 * MEMORY)
    return float(hx.signal_photons(solve(collision)[1]))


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


def main(first=0, number=100):
    beyond = warned = grids = 0
    for seed in range(first, first + number):
        pulses, clock = set_up(seed), time.perf_counter()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", hx.AccuracyWarning)
            try:
                value, error = count(pulses)
            except hx.InputError as refusal:
                print(f"{seed:3} refused: {refusal}")
                continue
            warns, seconds = bool(caught), time.perf_counter() - clock
            finer, grid = refined(pulses), on_a_grid(pulses, value, error)
        off = abs(value - finer) > error
        off |= grid is not None and abs(value - grid) > error + GRID_ERROR * grid
        beyond, warned, grids = beyond + off, warned + warns, grids + (grid is not None)
        print(
            f"{seed:3} {value:.4e} ± {error / value:.0e} in {seconds:.0f} s; refined "
            f"{value / finer - 1:+.0e}",
            "" if grid is None else f"grid {value / grid - 1:+.0e}",
            "warned" * warns,
            "BEYOND" * int(off),
            flush=True,
        )
        jax.clear_caches()
    print(f"{beyond} of {number} beyond their error; {warned} warned; {grids} fit a grid")
    return beyond


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
