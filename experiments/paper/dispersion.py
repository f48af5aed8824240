"""Dispersion and damping of the stencils, and waves at and beyond the Nyquist frequency."""

import matplotlib.pyplot as plt
import numpy as np
from report import Row, main

import hejax as hx


def travel(wave, spacing, time, order=13):
    """E after a time, for samples of a wave that goes forward."""
    fields = np.zeros((6, len(wave)))
    fields[1] = fields[5] = wave
    grid = hx.Grid(spacing * len(wave), len(wave))
    sim = hx.Simulation(
        grid,
        [hx.SampledField(fields)],
        time,
        vacuum=hx.HeisenbergEuler(()),
        scheme=hx.Stencil(order, 0.2),
    )
    return np.asarray(hx.simulate(sim).fields[0, 1])


def study(full):
    orders = range(1, 14) if full else (1, 4, 13)
    figure, spike = hx.plot.dispersion(orders), 0.1 * np.eye(48)[0]  # a spike holds every mode
    phases = 2 * np.pi * np.fft.rfftfreq(48)
    for order in orders:
        omega = 1j * np.log(np.fft.rfft(travel(spike, 1.0, 1.0, order)) / 0.1)
        yield Row(
            f"order {order}: largest error of ωΔ",
            np.abs(omega - hx.dispersion(phases, order)).max(),
            0,
            1e-9,
        )
        for panel, part in zip(figure.axes, (omega.real, omega.imag)):
            panel.plot(phases, part, "k.", markersize=2)
    yield "dispersion", figure

    figure, panels = plt.subplots(1, 3, figsize=(11, 3), layout="constrained", sharey=True)
    waves = [
        ("half the Nyquist frequency", 4, 80 / 1024, 20.0),
        ("the Nyquist frequency", 2, 80 / 1024, 0.15),
        ("aliased, λ = 1.25Δ", 1.25, 0.1, 45.0),
    ]
    cells = np.arange(1000 if full else 20)
    for panel, (name, period, spacing, time) in zip(panels, waves):
        phase = 2 * np.pi / period
        measured = travel(0.1 * np.cos(phase * cells), spacing, time) / 0.1
        factor = np.exp(-1j * hx.dispersion(phase) * time / spacing)
        expected = (factor * np.exp(1j * phase * cells)).real
        yield Row(
            f"{name}: amplitude after {time} µm",
            measured.std() / np.cos(phase * cells).std(),
            abs(factor),
            1e-8,
        )
        yield Row(f"{name}: largest error of the field", np.abs(measured - expected).max(), 0, 1e-8)
        x = spacing * cells[:13]
        panel.plot(x, np.cos(phase * cells[:13]), ".:", color="grey", label="start")
        panel.plot(x, expected[:13], label="formula")
        panel.plot(x, measured[:13], "k.", label="measured")
        panel.set(title=f"{name}\nct = {time:g} µm", xlabel="x (µm)")
    panels[0].set_ylabel("E ÷ its amplitude")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    yield "nyquist", figure


if __name__ == "__main__":
    main(study, __doc__)
