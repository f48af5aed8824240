"""Shape two spectral phases (64 numbers) to scatter blue-shifted light to one side."""

import functools

import numpy as np
from common import EMISSION, FOUR, race, save

import hejax as hx

FREE = ["pulses[0].spectral_phase", "pulses[1].spectral_phase"]

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    shared = {
        "energy": 25.0,
        "wavelength": 0.8,
        "width": 1.5,
        "waist": 1.2,
        "polarization": (0, 0, 1),
    }
    pulses = [
        hx.FocusedPulse(
            direction=direction, spectral_phase=np.cumsum(rng.normal(0, 0.25, 32)), **shared
        )
        for direction in [(1, 0), (0, 1)]
    ]
    # A phase with no bounds may stretch a pulse, so leave room for a chirp.
    stretched = [pulse.replace(chirp=0.8) for pulse in pulses]
    sim = hx.Simulation.around(pulses, FOUR, EMISSION, ndim=2, variants=[stretched], tolerance=3e-4)
    detector = hx.Detector((1, 0.35), 8 * hx.units.deg, wavelengths=(0.55, 0.65))
    objective = functools.partial(hx.signal_photons, detector=detector, refine=2)
    study, figure, panel = race(objective, sim, FREE, fit_grid=False, tolerance=1e-3, steps=40)
    photon_energies = (
        (pulses[0].wavenumber + np.linspace(-5, 5, 32) / 1.5) * hx.units.hbar_c / hx.units.eV
    )
    for index, name in enumerate(FREE):
        panel.plot(photon_energies, pulses[index].spectral_phase, f"C{index + 2}:")
        panel.plot(
            photon_energies, study.parameters[name], f"C{index + 2}.-", label=f"pulse {index}"
        )
    panel.set(xlabel="photon energy (eV)", ylabel="phase (rad); dotted: the start")
    panel.legend()
    save(figure, "shaping")
