"""3D collisions: perpendicular, coaxial with frequencies 1:2, and those two at 135°.

--full takes longer and wider pulses in a box twice as long, which costs sixteen times as much.
"""

from mixing_peaks import beams, check, draw, spectra
from report import main

import hejax as hx

CASES = [
    ("3D, perpendicular", 90, (1.0, 1.0), (15, 15, 10), (144, 144, 40)),
    ("3D, coaxial, 1:2", 180, (2.0, 1.0), (20, 14, 14), (192, 36, 36)),
    ("3D, 135°, 1:2", 135, (2.0, 1.0), (24, 20, 19), (192, 120, 32)),
]
BEAMS = {90: (1.4, 1.3, 4.4), 180: (2.0, 1.8, 5.0), 135: (3.2, 3.2, 7.0)}


def study(full):
    scale, cases = 2 if full else 1, []
    for name, angle, wavelengths, size, shape in CASES:
        grid = hx.Grid(
            [scale * x for x in size], [scale * n for n in shape], [-scale * x / 2 for x in size]
        )
        waist, width, delay = BEAMS[angle]
        pulses = beams(
            angle,
            wavelengths=wavelengths,
            waist=scale * waist,
            width=scale * width,
            delay=scale * delay,
        )
        sim = hx.Simulation(grid, pulses, 2 * scale * delay)
        cases.append((name, sim, spectra(sim)))
        yield from check(*cases[-1])
    yield "collisions_3d", draw(cases)


if __name__ == "__main__":
    main(study, __doc__)
