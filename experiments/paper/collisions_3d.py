"""3D collisions: perpendicular, coaxial with frequencies 1:2, and those two at 135°.

--full takes longer and wider pulses in a box three times as long: up to 20 GB and many hours.
"""

from mixing_peaks import beams, check, draw, spectra
from report import main

import hejax as hx

CASES = [
    ("3D, perpendicular", 90, (1.0, 1.0), (15, 15, 10), (144, 144, 24)),
    ("3D, coaxial, 1:2", 180, (2.0, 1.0), (20, 14, 14), (192, 36, 36)),
    ("3D, 135°, 1:2", 135, (2.0, 1.0), (20, 14, 14), (180, 100, 32)),
]


def study(full):
    scale, cases = 3 if full else 1, []
    for name, angle, wavelengths, size, shape in CASES:
        grid = hx.Grid(
            [scale * x for x in size], [scale * n for n in shape], [-scale * x / 2 for x in size]
        )
        waist, width, delay = (1.4, 1.3, 4.4) if angle == 90 else (2.0, 1.8, 5.0)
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
