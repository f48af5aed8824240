"""One dark-field beamline by hejax, and by VIBE on ever finer grids.

The beamline is mild enough for a grid: its lenses have a Fresnel number of 22, and the pixel gets
2e-7 of the laser. Every edge lies midway between two of VIBE's points, which is its best case.
Times are CPU seconds on one core (Linux), the system's share included.
"""

import argparse
import json
import math
import os
import statistics
import sys
import time
from pathlib import Path

from measure import run_process

PHOTONS, PHOTON_EV, PROBE_FS, PROBE_WAIST = 1e12, 9800, 25, 100  # widths are in µm
JOULES, WAVELENGTH, PUMP_FS, PUMP_WAIST = 4.8, 0.8, 30, 3
OPTICS = [  # the kind, the place in m, and the widths in x and y or the focal length in m
    ("wire", -6.4, (90, math.inf)),
    ("opening", -4, (210, 210)),
    ("lens", -4, 4),
    ("opening", 4, (210, 210)),
    ("lens", 4, 4),
    ("opening", 9.6, (50, 210)),
    ("lens", 9.6, 12),
]
CAMERA_AT, PIXEL = 21.6, 10
WINDOW = 1280  # VIBE's grid is so wide. In a narrower one, light wraps round on to the pixel.
CELLS = [5, 7, 9, 15, 25]  # across the pixel. Odd numbers put the edges between points.
VIBES_CRITICAL_INTENSITY = 4.7e29  # W/cm²
COUNTS = "laser", "signal", "flipped"


def vibes_input():
    """The beamline in VIBE's terms, which are SI units."""
    planes = {"start": {"type": "imager", "position": OPTICS[0][1]}}
    for index, (kind, at, size) in enumerate(OPTICS):
        if kind == "lens":
            optic = {"type": "lens", "f": size, "celestre": 0, "seiboth": 0}
        elif kind == "wire":
            optic = {"type": "aperture", "shape": "wire", "size": size[0] * 1e-6}
        else:
            optic = {"type": "aperture", "shape": "rectangle", "invert": 1}
            optic |= {"size": size[0] * 1e-6, "sizevert": size[1] * 1e-6}
        planes[f"{kind}{index}"] = optic | {"position": at, "do_phaseshift": 0}
    planes["TCC"] = {"type": "imager", "position": 0, "VB_signal": 1}
    planes["Det"] = {"type": "imager", "position": CAMERA_AT, "roi": PIXEL}
    return {name: plane | {"plot": 0} for name, plane in planes.items()} | {
        "Xbeam": {
            "size": PROBE_WAIST * 1e-6,
            "photonenergy": PHOTON_EV,
            "photons_total": PHOTONS,
            "X_FWHM_duration": PROBE_FS * 1e-15,
        },
        "IRLaser": {
            "IR_Energy_J": JOULES,
            "IR_wavelength": WAVELENGTH * 1e-6,
            "IR_FWHM_duration": PUMP_FS * 1e-15,
            "IR_FWHM_gaussian": PUMP_WAIST * 1e-6 * math.sqrt(2 * math.log(2)),
        },
        "simulation": {"propsize": WINDOW * 1e-6, "edge_damping": [0.25]},
    }


def by_vibe(source, python, points):
    case = Path(__file__).with_name("vibe_case.py")
    cost = run_process([python, case, source, str(points), json.dumps(vibes_input())])
    (line,) = (x for x in cost.output.splitlines() if x.startswith('{"counts"'))
    return json.loads(line) | {"peak_bytes": cost.peak_bytes}


def by_hejax(tolerance, wavelength=WAVELENGTH, photons=PHOTONS):
    """The counts with their errors, and the seconds for them from making the pulses on."""
    import hejax as hx
    from hejax.physics.units import eV, fs, m

    clock, optics = time.process_time(), []
    for kind, at, size in OPTICS:
        if kind == "lens":
            optics.append(hx.Lens(at=at * m, focal_length=size * m))
        else:
            optics.append((hx.Stop if kind == "wire" else hx.Aperture)(at=at * m, size=size))
    probe = {"photons": photons, "photon_energy": PHOTON_EV * eV, "duration": PROBE_FS * fs}
    line = hx.Beamline(hx.CollimatedPulse(**probe, waist=PROBE_WAIST, **hx.orientation(0)), optics)
    pump = {"energy": JOULES, "wavelength": wavelength, "duration": PUMP_FS * fs}
    pump = hx.FocusedPulse(**pump, waist=PUMP_WAIST, **hx.orientation(math.pi, 0, math.pi / 4))
    result = hx.scatter(hx.Collision([line, pump], hx.HeisenbergEuler((4,)), tolerance))
    camera = hx.Camera(line, at=CAMERA_AT * m, size=(PIXEL, PIXEL))
    counts = [
        [float(x) for x in count(result, detector=camera, error=True)]
        for count in (hx.laser_photons, hx.signal_photons, hx.flipped_photons)
    ]
    return counts, time.process_time() - clock


def with_vibes_pump(exact, shape_factor):
    """What VIBE should converge to. Its pump keeps the focus's profile all along a ray, as one of a
    far shorter wavelength does, and a factor then stands for its spreading."""
    from hejax.physics import units

    critical = units.amplitude_from_intensity(VIBES_CRITICAL_INTENSITY) ** 2 / 2
    unspread = [value for value, _ in by_hejax(1e-3, WAVELENGTH / 100)[0]]
    signal = unspread[1] * shape_factor
    print(
        f"VIBE's pump changes the signal by {signal / exact[1] - 1:+.2%}, "
        f"and its rounded critical intensity by {critical**-2 - 1:+.2%}"
    )
    return [exact[0], *(x * shape_factor / critical**2 for x in unspread[1:])]


def deviations(counts, expected):
    return [a / b - 1 for a, b in zip(counts, expected)]


def in_words(shares):
    return ", ".join(f"{name} {share:+.2%}" for name, share in zip(COUNTS, shares))


def compare(source, python, cells):
    counts, _ = by_hejax(1e-3)
    exact = [value for value, _ in counts]
    print("hejax:", ", ".join(f"{x} {a:.6g} ± {b:.1g}" for x, (a, b) in zip(COUNTS, counts)))

    # Each round has its own number of photons, so that none could reuse another's result.
    rounds = [by_hejax(1e-2, photons=PHOTONS * (1 + 1e-9 * i)) for i in range(1, 8)]
    ours = statistics.median(seconds for _, seconds in rounds)
    off = deviations([value for value, _ in rounds[0][0]], exact)
    print(f"at a tolerance of 1% it takes {ours:.3f} s, and moves by {in_words(off)}")

    expected, runs = None, []
    for points in (each * WINDOW // PIXEL for each in cells):
        found = by_vibe(source, python, points)
        expected = expected or with_vibes_pump(exact, found["shape_factor"])
        runs.append((points, off := deviations(found["counts"], expected)))
        print(
            f"VIBE on {points}²: {in_words(off)}; {found['peak_bytes'] / 1e9:.1f} GB, "
            f"{found['seconds']:.1f} s, {found['seconds'] / ours:.0f} times as long",
            flush=True,
        )
    if len(runs) > 1:
        (few, coarse), (many, fine) = runs[-2:]
        limit = [b + (b - a) / ((many / few) ** 2 - 1) for a, b in zip(coarse, fine)]
        print(f"VIBE, extrapolated in the square of the cell's size: {in_words(limit)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vibe", type=Path, required=True, help="VIBE's source tree")
    parser.add_argument("--python", default=sys.executable, help="one with VIBE's dependencies")
    parser.add_argument("--cells", type=int, nargs="+", default=CELLS, help="across the pixel: odd")
    parser.add_argument("--pump-waist", type=float, default=PUMP_WAIST, help="in µm")
    options = parser.parse_args()
    PUMP_WAIST = options.pump_waist
    if any(each % 2 == 0 for each in options.cells):
        parser.error("--cells: give odd numbers, which put the edges between VIBE's points")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="Agg")
    compare(options.vibe, options.python, sorted(set(options.cells)))
