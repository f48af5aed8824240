"""Automatic 3D grids against finer and larger ones, over angle, waist and duration."""

import sys

import hejax as hx
from hejax import units

CASES = [(angle, 1.6, 15) for angle in (60, 90, 110, 130, 160, 175)]
CASES += [(145, waist, 15) for waist in (0.8, 1.2, 3.2, 6.4)]
CASES += [(145, 1.6, duration) for duration in (5, 8, 30)] + [(180, 0.8, 30), (100, 4.0, 6)]

if __name__ == "__main__":
    changes = []
    for angle, waist, duration in CASES:
        shared = {
            "energy": 25.0,
            "wavelength": 0.8,
            "waist": waist,
            "duration": duration * units.fs,
        }
        turned = hx.orientation(angle * units.deg, 0.0, 45 * units.deg)
        pulses = [hx.FocusedPulse(**way, **shared) for way in (hx.orientation(0.0), turned)]
        sim = hx.Simulation.around(pulses, scheme=hx.Spectral(back_reaction=False))
        check = hx.check_convergence(sim, factor=1.15)
        changes.append(check.change)
        print(f"{angle:3}° {waist:3} µm {duration:2} fs {sim.grid.shape}: {check}", flush=True)
    print(f"largest change {max(changes):.1e}, allowed 1e-3")
    sys.exit(max(changes) > 1e-3)
