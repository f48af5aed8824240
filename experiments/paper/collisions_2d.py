"""2D collisions head-on, at 90° and at 135°: both polarisations, and each term apart.

With --full, the 90° case at the paper's 1024² over 40 µm instead.
"""

from mixing_peaks import beams, check, draw, spectra
from report import main

import hejax as hx

VARIANTS = [
    ("parallel", False, (4, 6)),
    ("four-photon", False, (4,)),
    ("six-photon", False, (6,)),
    ("orthogonal", True, (4, 6)),
]


def small(angle, orthogonal, photons):
    grid = hx.Grid((22.5, 22.5), (288, 288), (-11.25, -11.25))
    pulses = beams(angle, orthogonal, waist=2.3, width=2.0, delay=6.5 if angle == 90 else 5.5)
    return hx.Simulation(grid, pulses, 2 * pulses[0].delay, vacuum=hx.HeisenbergEuler(photons))


def study(full):
    groups = {
        f"collisions_{angle}": [
            (f"{angle}°, {name}", small(angle, *rest)) for name, *rest in VARIANTS
        ]
        for angle in (180, 90, 135)
    }
    if full:
        grid = hx.Grid((80.0, 80.0), (1024, 1024), (-40.0, -40.0))
        paper = hx.Simulation(grid, beams(90, waist=2.3, width=4.5, delay=20.0), 40.0)
        groups = {"collisions_1024": [("90°, parallel, 1024²", paper)]}
    for title, group in groups.items():
        cases = [(name, sim, spectra(sim)) for name, sim in group]
        for case in cases:
            yield from check(*case)
        yield title, draw(cases)


if __name__ == "__main__":
    main(study, __doc__)
