"""`hx.scatter` on the 145° case: against quvac, its gradient, longer pulses, and its memory.

Each code takes its cheapest settings that count within 0.1%, and the two run in turn.
"""

import argparse
import json
import statistics
import sys
import time
from pathlib import Path

import numpy as np
from measure import in_turn
from spectral import against_quvac_once, cheapest, in_process

EXACT = 29.827
KNOWN = [
    (180, 45, 25, 0.8, 14.7176, 1.6, 53.071),
    (145, 45, 25, 0.8, 14.7176, 1.6, EXACT),
    (90, 90, 25, 0.8, 14.7176, 3.2, 0.57419),
    (30, 45, 25, 0.8, 14.7176, 1.6, 4.71e-3),
    (160, 90, 25, 0.8, 14.7176, 0.8, 579.25),
    (180, 45, 1500, 1.057, 150, 3, 480_320),
    (145, 45, 1500, 1.057, 150, 3, 37_530),
    (90, 45, 1500, 1.057, 150, 3, 1186.0),
    (135, 45, 1000, 1.053, 1000, 5, 48.264),
]


def collision(tolerance, case=KNOWN[1], longer=1):
    import hejax as hx

    theta, beta, energy, wavelength, duration, waist, _ = case
    shared = {"energy": energy, "wavelength": wavelength, "waist": waist}
    pulses = [
        hx.FocusedPulse(**hx.orientation(*turn), duration=longer * duration * hx.units.fs, **shared)
        for turn in np.radians([(0, 0, 0), (theta, 0, beta)])
    ]
    return hx.Collision(pulses, hx.HeisenbergEuler((4,)), tolerance)


def child(tolerance, index):
    """The first call plans, compiles, and estimates its error."""
    import hejax as hx

    count, scatter, clock = hx.signal_photons, hx.scatter, time.perf_counter()
    value, error = count(scatter(collision(float(tolerance), KNOWN[int(index)])), error=True)
    seconds = time.perf_counter() - clock
    print(json.dumps({"value": float(value), "error": error, "seconds": seconds}))


def first_call(tolerance, index=1):
    return in_process([sys.executable, __file__, "--child", str(tolerance), str(index)])


def compiled(tolerance):
    """Seconds for a value, with its gradient, for pulses ten times as long, and without jit."""
    import jax

    import hejax as hx

    def count(each):
        return hx.signal_photons(hx.scatter(each))

    short, long = collision(tolerance), collision(tolerance, longer=10)
    value = jax.jit(count)
    runs = [(value, short), (jax.jit(jax.value_and_grad(count)), short), (value, long)]
    for function, argument in (runs := [*runs, (count, short)]):
        function(argument)
    return in_turn(runs, 21)


def main(quvac, python, rounds):
    attempts = [(t, lambda t=t: first_call(t) | {"tolerance": t}) for t in (1e-2, 3e-3, 1e-3)]
    tolerance = cheapest("hejax, tolerance", attempts, EXACT)["tolerance"]
    grids = [
        (t, lambda t=t: against_quvac_once(quvac, python, t) | {"grid": t})
        for t in (1e-2, 3e-3, 1e-3)
    ]
    grid = cheapest("quvac, grid of tolerance", grids, EXACT)["grid"]
    for each in sorted({tolerance, 1e-3}, reverse=True):
        value, gradient, longer, plain = compiled(each)
        pairs = [(against_quvac_once(quvac, python, grid), first_call(each)) for _ in range(rounds)]
        whole, less = (statistics.median(p[0][key] for p in pairs) for key in ("whole", "seconds"))
        first = statistics.median(ours["seconds"] / theirs["whole"] for theirs, ours in pairs)
        print(
            f"tolerance {each}: compiled {value * 1e3:.1f} ms ({plain * 1e3:.0f} ms without jit); "
            f"quvac {whole:.2f} s, {less:.2f} s less imports: {whole / value:.0f} and "
            f"{less / value:.0f} times; first call {first:.2f} of quvac's whole run; gradient "
            f"{gradient / value:.2f} values; ten times as long {longer / value:.2f}",
            flush=True,
        )


def known_answers():
    for index, case in enumerate(KNOWN):
        run = first_call(1e-4, index)
        print(
            f"{case}: {run['value']:.7g} ± {run['error']:.1g}, off by "
            f"{run['value'] / case[-1] - 1:.1e}, {run['seconds']:.0f} s, "
            f"{run['peak'] / 1e6:.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(*sys.argv[2:])
        sys.exit()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quvac", type=Path, help="quvac's source tree; without, known answers")
    parser.add_argument("--python", default=sys.executable, help="one with quvac's dependencies")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    main(options.quvac, options.python, options.rounds) if options.quvac else known_answers()
