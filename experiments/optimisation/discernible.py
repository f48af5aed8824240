"""The most discernible photons from 50 J in a 3D collision, over ten parameters."""

import functools

import numpy as np
from common import EMISSION, FOUR, race, save

import hejax as hx

FREE = {
    "pulses[0].energy": None,
    "pulses[1].energy": None,
    "pulses[0].waist": (1.4, 2.4),
    "pulses[1].waist": (1.0, 1.3),
    "pulses[0].ellipticity": (-1, 1),
    "pulses[1].polarization_angle": None,
    "pulses[1].focus[0]": (-0.5, 0.5),
    "pulses[1].delay": (-0.6, 0.6),
}

if __name__ == "__main__":
    shared = {"energy": 25.0, "wavelength": 0.8, "width": 1.5}
    wide = hx.FocusedPulse(waist=(2.0, 1.8), ellipticity=0.3, **hx.orientation(0.0), **shared)
    tight = hx.FocusedPulse(
        waist=(1.1, 1.2), focus=(0.4,), delay=0.5, **hx.orientation(np.pi, 0.0, 0.4), **shared
    )
    sim = hx.Simulation.around([wide, tight], FOUR, EMISSION)
    objective = functools.partial(hx.discernible_photons, smooth=1.0, refine=(2, 2, 1))
    study, figure, panel = race(objective, sim, FREE, 50.0, tolerance=1e-3, grid_tolerance=3e-4)
    result = hx.simulate(study.simulation)
    print(
        f"with a sharp threshold: {hx.discernible_photons(result):.4g} of "
        f"{hx.signal_photons(result):.4g}"
    )
    for of in ("laser", "signal"):
        sky = hx.sky_map(result, of)
        panel.semilogy(np.degrees(sky.axes[0]), sky.density.mean(axis=1), label=of)
    panel.set(
        xlabel="θ (deg)", ylabel="photons per sr at the optimum", xlim=(0, 50), ylim=(1e-1, 1e23)
    )
    panel.legend()
    save(figure, "discernible")
