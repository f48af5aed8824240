"""The flip probability against pump, angle and probe wavelength, and over time.

The scans use probes near 100 nm. With --full, the run over time is the paper's table itself: 25 nm
on 60,000 points.
"""

import matplotlib.pyplot as plt
import numpy as np
from report import Row, main, worst

import hejax as hx

FOUR = hx.HeisenbergEuler((4,))


def pulses(amplitude=0.034, angle=45.0, wavelength=0.1, widths=(4.0, 3.5), centers=(31.0, 49.0)):
    turn = np.radians(angle)
    probe = hx.GaussianPulse(
        amplitude=50e-6 * 2**0.5,
        wavelength=wavelength,
        direction=(1,),
        polarization=(0, np.sin(turn), np.cos(turn)),
        center=centers[0],
        width=widths[0],
    )
    pump = hx.GaussianPulse(
        amplitude=amplitude,
        wavelength=0.8,
        direction=(-1,),
        polarization=(0, 0, 1),
        center=centers[1],
        width=widths[1],
    )
    return probe, pump


def simulation(pair):
    """A box and a time that just separate the pulses again, at 12 points per wavelength."""
    gap = float(pair[1].center[0] - pair[0].center[0])
    grid = hx.Grid(2 * gap, round(2 * gap * 12 / float(pair[0].wavelength)), 40 - gap)
    return hx.Simulation(grid, pair, gap, vacuum=FOUR)


def flips(pair):
    return float(hx.flip_probability(hx.simulate(simulation(pair), signal=True)))


def study(full):
    figure, panels = plt.subplots(2, 2, figsize=(9, 6), layout="constrained")
    scans = [
        ("amplitude", "pump amplitude ($E_{cr}$)", [3.4e-4, 3.4e-3, 0.01, 0.034, 0.1], "log"),
        ("angle", "angle between the polarisations (deg)", [10, 30, 45, 70], "linear"),
        ("wavelength", "probe wavelength (µm)", [0.06, 0.1, 0.15], "log"),
    ]
    for panel, (key, label, values, scale) in zip(panels.flat, scans):
        measured = [flips(pulses(**{key: value})) for value in values]
        expected = [hx.theory.flip_probability(*pulses(**{key: value})) for value in values]
        yield worst(f"against the {key}, worst of {len(values)}", measured, expected, 1e-4)
        if key == "amplitude":
            yield Row("at the true pump of 3.4e-4", measured[0], expected[0], 1e-4)
        line = np.linspace(0, 90) if key == "angle" else np.geomspace(values[0], values[-1])
        panel.plot(line, [hx.theory.flip_probability(*pulses(**{key: value})) for value in line])
        panel.plot(values, measured, "k.")
        panel.set(xlabel=label, ylabel="flip probability", xscale=scale, yscale=scale)

    pair = pulses(wavelength=0.025, centers=(22.0, 58.0)) if full else pulses()
    sim = (
        hx.Simulation(hx.Grid(80.0, 60_000), pair, 30.0, vacuum=FOUR) if full else simulation(pair)
    )
    times = np.linspace(0, sim.end, 101)
    measured = np.asarray(
        hx.simulate(sim, times, signal=True, observe=hx.flip_probability).observed
    )
    expected = np.array([hx.theory.flip_probability_at(*pair, time) for time in times])
    yield Row(
        "over time: largest error ÷ the final value",
        np.abs(measured - expected).max() / expected[-1],
        0,
        1e-4,
    )
    yield Row(
        f"at the end, on {sim.grid.points} points",
        measured[-1],
        hx.theory.flip_probability(*pair),
        1e-4,
    )
    panels[1, 1].plot(times, expected, label="formula")
    panels[1, 1].plot(times[::2], measured[::2], "k.", label="hejax")
    panels[1, 1].set(xlabel="ct (µm)", ylabel="flip probability")
    panels[1, 1].legend()
    yield "birefringence", figure


if __name__ == "__main__":
    main(study, __doc__)
