"""The paper's way to the x-ray case: longer probes, and P ∝ 1/λ². The pump needs no scaling up."""

import matplotlib.pyplot as plt
import numpy as np
from birefringence import flips, pulses
from report import Row, main

import hejax as hx


def study(full):
    wavelengths = np.array([0.1, 0.05, 0.025] if full else [0.3, 0.2])
    case = {"amplitude": 3.4e-4, "widths": (3.4, 4.5)}
    measured = np.array([flips(pulses(wavelength=each, **case)) for each in wavelengths])
    # The probe's bandwidth adds a term in λ² to P·λ².
    _, constant = np.polyfit(wavelengths**2, measured * wavelengths**2, 1)
    expected = hx.theory.flip_probability(*pulses(wavelength=96e-6, **case))
    yield Row("extrapolated to 96 pm", constant / 96e-6**2, expected, 1e-4)
    figure, panel = plt.subplots(figsize=(5, 3.3), layout="constrained")
    line = np.array([96e-6, wavelengths.max()])
    panel.loglog(line, constant / line**2, label="extrapolation")
    panel.loglog(wavelengths, measured, "k.", label="hejax")
    panel.loglog(96e-6, 2.72e-12, "x", label="the paper")
    panel.set(xlabel="probe wavelength (µm)", ylabel="flip probability")
    panel.legend()
    yield "extrapolation", figure


if __name__ == "__main__":
    main(study, __doc__)
