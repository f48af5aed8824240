"""The paper's x-ray case in 3D, with no extrapolation: a 96 pm probe in a focused 800 nm pump.

--full turns back-reaction on, which changes nothing at this strength and takes four times as long.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
from report import Row, main

import hejax as hx

FOUR = hx.HeisenbergEuler((4,))
ONE_DIMENSION = 2.729e-12


def pulses(probe_waist, pump_waist=1.0):
    probe = hx.FocusedPulse(
        photons=1e11,
        wavelength=96e-6,
        width=3.4,
        waist=probe_waist,
        direction=(0, 0, 1),
        polarization=(1, 1, 0),
    )
    pump = hx.FocusedPulse(
        amplitude=3.4e-4,
        wavelength=0.8,
        width=4.5,
        waist=pump_waist,
        direction=(0, 0, -1),
        polarization=(1, 0, 0),
    )
    return probe, pump


def line_integral(probe, pump, reach=9.0):
    """The flip probability along the axis of the same pump, from its exact fields there.

    The pump's waves are summed over rings in k, with no grid. A probe along +z gains the
    amplitude α/(15λ)·∫(Ex − By)²/2 dt. It is averaged over the probe's length.
    """
    k0, waist, width = float(pump.wavenumber), float(pump.waist), float(pump.width)
    sideways, along = np.meshgrid(
        (np.arange(120) + 0.5) * 0.06 / waist, k0 + np.linspace(-6, 2.5, 220)
    )
    k = np.hypot(sideways, along)
    spectrum = np.exp(
        -((sideways * waist) ** 2) / 4 - ((along - k0 + sideways**2 / (2 * k0)) * width) ** 2 / 4
    )
    weights = spectrum * sideways
    # Ex and −By of the projected waves, averaged over the azimuth.
    weights = (
        weights * (1 - (sideways / k) ** 2 / 2 + along / k) / weights.sum() * float(pump.amplitude)
    )
    slices, times = np.linspace(-2, 2, 25) * float(probe.width), np.linspace(-reach, reach, 181)
    envelopes = (
        np.exp(-1j * np.outer(times, (k + along).ravel()))
        @ (weights.ravel() * np.exp(-1j * np.outer(slices, along.ravel()))).T
    )
    gained = (
        hx.units.alpha
        / (15 * 96e-6)
        * (np.abs(envelopes) ** 2 / 4).sum(axis=0)
        * (times[1] - times[0])
    )
    return np.average(gained**2, weights=np.exp(-2 * (slices / float(probe.width)) ** 2))


def study(full):
    def flips(*waists, **options):
        clock = time.perf_counter()
        sim = hx.Simulation.around(
            pulses(*waists), FOUR, hx.Envelope(back_reaction=full), **options
        )
        value = float(hx.flip_probability(hx.simulate(sim)))
        print(
            f"# waists {waists}: {value:.4e} on {sim.grid.shape} in "
            f"{time.perf_counter() - clock:.0f} s"
        )
        return value

    yield Row(
        "a pump 20 times as wide as the probe",
        flips(3.0, 60.0),
        ONE_DIMENSION / (1 + 2 / 400),
        1e-3,
    )
    paraxial = hx.theory.flip_probability_on_axis(
        amplitude=3.4e-4,
        wavelength=0.8,
        width=4.5,
        waist=1.0,
        probe_wavelength=96e-6,
        probe_width=3.4,
    )
    yield Row("line integral through a paraxial pump", paraxial, 2.23e-12, 3e-3)
    thin = flips(0.06, 1.0, tolerance=2e-3)
    on_axis = line_integral(*pulses(0.06))
    yield Row("a thin probe, and the line integral through its pump", thin, on_axis, 0.01)
    waists = [0.3, 1.0, 3.0]
    values = [flips(waist) for waist in waists]
    figure, panel = plt.subplots(figsize=(6, 3.6), layout="constrained")
    panel.semilogx([0.06, *waists], [thin, *values], "ko-", label="hejax, 3D")
    lines = {
        "the paper, 1D": 2.72e-12,
        "line integral on the axis": on_axis,
        "quoted by the paper": 1.39e-12,
    }
    for index, (name, value) in enumerate(lines.items()):
        panel.axhline(value, color=f"C{index}", linestyle="--", label=name)
    panel.set(
        xlabel="probe waist (µm), in a pump of 1 µm", ylabel="flip probability", ylim=(0, 3e-12)
    )
    panel.legend(loc="lower left")
    yield "xray", figure


if __name__ == "__main__":
    main(study, __doc__)
