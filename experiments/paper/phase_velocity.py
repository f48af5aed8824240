"""The phase velocity of a probe in a uniform crossed field, from 3e-6 to 0.9 E_cr."""

import matplotlib.pyplot as plt
import numpy as np
from report import main, worst

import hejax as hx


def study(full):
    grid, end = (hx.Grid(100.0, 1000), 200.0) if full else (hx.Grid(2.0, 20), 20.0)
    strengths = np.geomspace(3e-6, 0.9, 12)
    figure, (above, below) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
    for name, polarization in [("parallel", (0, 1, 0)), ("orthogonal", (0, 0, 1))]:
        probe = hx.PlaneWave(
            amplitude=1e-6, wavelength=2.0, direction=(1,), polarization=polarization
        )
        measured = []
        for strength in strengths:
            background = hx.PlaneWave(
                amplitude=strength, wavelength=np.inf, direction=(-1,), polarization=(0, 1)
            )
            sim = hx.Simulation(grid, [probe, background], end, vacuum=hx.HeisenbergEuler((4,)))
            measured.append(hx.phase_velocity_shift(hx.simulate(sim, signal=True)))
        expected = hx.theory.phase_velocity_shift(strengths, orthogonal=name == "orthogonal")
        yield worst(f"v/c − 1, {name}, worst of {len(strengths)}", measured, expected, 1e-3)
        above.loglog(strengths, -expected, label=name)
        above.loglog(strengths, -np.array(measured), "k.")
        below.loglog(strengths, np.abs(np.array(measured) / expected - 1), ".-")
    above.set(xlabel="background ($E_{cr}$)", ylabel="1 − v/c")
    below.set(xlabel="background ($E_{cr}$)", ylabel="relative deviation")
    above.legend(title="lines: formula; dots: hejax")
    yield "phase_velocity", figure


if __name__ == "__main__":
    main(study, __doc__)
