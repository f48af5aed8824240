"""The waists and the delay that give an XFEL the most discernible flipped photons."""

import functools

from common import FOUR, describe, save

import hejax as hx
from hejax import units

FREE = {
    "pulses[0].waist": (0.8, 4.0),
    "pulses[1].waist": (1.0, 2.0),
    "pulses[1].delay": (-3.0, 3.0),
}

if __name__ == "__main__":
    probe = hx.FocusedPulse(
        photons=1e12,
        photon_energy=12.915 * units.keV,
        width=3.4,
        waist=1.2,
        direction=(0, 0, 1),
        polarization=(1, 1, 0),
    )
    pump = hx.FocusedPulse(
        energy=10.0,
        wavelength=0.8,
        width=4.5,
        waist=1.7,
        delay=2.5,
        direction=(0, 0, -1),
        polarization=(1, 0, 0),
    )
    sim = hx.Simulation.around([probe, pump], FOUR, hx.Envelope(back_reaction=False))
    objective = functools.partial(
        hx.discernible_photons, purity=1.4e-11, smooth=0.25, refine=(2, 2, 1)
    )
    study = hx.optimize(objective, sim, FREE, tolerance=1e-3, steps=20)
    describe(study)
    sharp = objective(hx.simulate(study.simulation), smooth=0.0, refine=(6, 6, 1))
    print(f"with a sharp threshold: {sharp:.4g}")
    save(hx.plot.history(study), "xray_waists")
