"""Four optima that theory gives, found from poor starts for two pulses that meet head-on in 3D."""

import sys

import matplotlib.pyplot as plt
import numpy as np
from common import EMISSION, FOUR, describe, save

import hejax as hx
from hejax.physics.units import deg

ANGLE = "pulses[0].polarization_angle"
PLACE = ["pulses[1].delay", "pulses[1].focus[0]"]
ENERGIES = ["pulses[0].energy", "pulses[1].energy"]
# name, objective, start, arguments, the optimum and its tolerance
STUDIES = [
    (
        "flips",
        hx.flipped_photons,
        {ANGLE: 5 * deg},
        {"free": {ANGLE: (0, 90 * deg)}},
        {ANGLE: 45 * deg},
        0.1 * deg,
    ),
    (
        "all photons",
        hx.signal_photons,
        {ANGLE: 10 * deg},
        {"free": [ANGLE]},
        {ANGLE: 90 * deg},
        0.1 * deg,
    ),
    (
        "flips at 50 J in all",
        hx.flipped_photons,
        dict(zip(ENERGIES, (48.0, 2.0))),
        {"free": ENERGIES, "total_energy": 50.0},
        {ENERGIES[0]: 50 / 3},
        0.01,
    ),
    (
        "all photons, by place",
        hx.signal_photons,
        dict(zip(PLACE, (5.0, 2.5))),
        {"free": dict(zip(PLACE, [(-6, 6), (-3, 3)]))},
        dict.fromkeys(PLACE, 0.0),
        0.01,
    ),
]

if __name__ == "__main__":
    shared = {"energy": 25.0, "wavelength": 0.8, "width": 3.747406, "waist": 1.6}
    ways = [hx.orientation(0.0, 0.0, 45 * deg), hx.orientation(180 * deg)]
    sim = hx.Simulation.around([hx.FocusedPulse(**way, **shared) for way in ways], FOUR, EMISSION)
    figure, panels = plt.subplots(2, 4, figsize=(13, 5), layout="constrained", sharex="col")
    passed = True
    for (above, below), (name, objective, start, arguments, optimum, tolerance) in zip(
        panels.T, STUDIES
    ):
        study = hx.optimize(objective, hx.with_parameters(sim, start), progress=False, **arguments)
        describe(study)
        history = study.history.isel(start=0)
        above.plot(history.objective, "k.-")
        above.set(title=name, ylabel="photons")
        for key, expected in optimum.items():
            gap = abs(study.parameters[key] - expected)
            passed &= gap < tolerance
            print(
                f"  expected {expected:.5g}: off by {gap:.1e} after "
                f"{history.simulations.values[-1]:.0f} simulations"
            )
            factor, unit = (
                (1 / deg, "deg") if key == ANGLE else (1, history[key].units.replace("um", "µm"))
            )
            below.plot(history[key] * factor, ".-", label=key)
            below.axhline(expected * factor, color="grey", linestyle=":")
        below.set(xlabel="step", ylabel=unit)
        below.legend(fontsize="small")
    save(figure, "known_optima")
    sys.exit(not np.all(passed))
