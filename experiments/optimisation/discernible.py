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
    result = hx.simulate(study.check.finer)
    sharp, total = hx.discernible_photons(result), hx.signal_photons(result)
    print(f"with a sharp threshold, on the finer grid: {sharp:.4g} of {total:.4g}")
    kx, _, kz = map(np.fft.fftshift, result.grid.wavenumbers)
    signal, laser = (
        np.log10(np.fft.fftshift(hx.photon_density(result, of)[:, 0]) + 1e-99)
        for of in ("signal", "laser")
    )
    image = panel.pcolormesh(kz, kx, signal, vmin=signal.max() - 5, cmap="magma")
    panel.contour(kz, kx, np.maximum(signal, signal.max() - 9) - laser, [0], colors="cyan")
    panel.set(xlabel="$k_z$ (rad/µm)", ylabel="$k_x$ (rad/µm)", xlim=(3, 13))
    panel.set_title("The lasers outshine the signal within the line", fontsize="medium")
    figure.colorbar(image, label="log₁₀ signal photons in a wave")
    save(figure, "discernible")
