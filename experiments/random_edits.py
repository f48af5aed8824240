"""Seeded random edits of sound simulations: is each count within its stated error, or warned of?

Even seeds edit a 3D collision, and `hx.scatter` judges them. Odd ones edit a 1D collision, and its
closed form does. Arguments: the first seed, the number of edits and their stride (0, 200 and 1).
Exits with 1 if a count is silently beyond its error, or if 5% of the right ones warn.
"""

import functools
import sys
import warnings
from typing import NamedTuple

import jax
import numpy as np

import hejax as hx

FOUR, EMISSION = hx.HeisenbergEuler((4,)), hx.Spectral(back_reaction=False)
RIGHT = 1e-3  # ten times the tolerance of the grids
SILENT = 1e-2  # a count that does not warn must be this close


class Verdict(NamedTuple):
    edit: str
    off: float
    error: float
    keys: tuple[str, ...]

    @property
    def silently_wrong(self):
        return not self.keys and self.off > min(self.error, SILENT)


@functools.cache
def focused(degrees):
    shared = {"energy": 25.0, "wavelength": 0.8, "duration": 10 * hx.units.fs, "waist": 1.6}
    ways = hx.orientation(0.0), hx.orientation(np.radians(degrees), 0.0, np.pi / 4)
    return hx.Simulation.around([hx.FocusedPulse(**way, **shared) for way in ways], FOUR, EMISSION)


@functools.cache
def flat(back_reaction):
    shared = {"width": 2.0, "center": (0.0,)}
    probe = hx.GaussianPulse(
        amplitude=1e-5, wavelength=0.5, direction=(1, 0, 0), polarization=(0, 1, 1), **shared
    )
    pump = hx.GaussianPulse(
        amplitude=1e-3, wavelength=1.0, direction=(-1, 0, 0), polarization=(0, 0, 1), **shared
    )
    return hx.Simulation.around([probe, pump], FOUR, hx.Spectral(back_reaction))


def edited(sim, rng, kinds):
    """The edit in words, and the simulation. Factors run from a tenth to ten."""
    kind, index, factor = rng.choice(kinds), rng.integers(2), 10 ** rng.uniform(-1, 1)
    pulse, sign = sim.pulses[index], rng.choice([-1, 1])
    if kind == "end":
        return f"end × {factor:.2f}", sim.replace(end=sim.end * factor)
    if kind == "faint":
        name = "energy" if hasattr(pulse, "energy") else "amplitude"
        index, factor, kind = 0, 10 ** rng.uniform(-8, -1), name
        pulse = sim.pulses[0]
    if kind in ("delay", "focus[0]", "center[0]"):
        value = sign * factor * 0.6
    else:
        value = float(getattr(pulse, kind)) * factor
    name = f"pulses[{index}].{kind}"
    return f"{name} = {value:.3g}", hx.with_parameters(sim, {name: value})


def in_3d(rng):
    kinds = ["delay", "focus[0]", "waist", "energy", "wavelength", "end", "faint"]
    sim, count = focused(rng.choice([180, 150])), hx.signal_photons
    edit, sim = edited(sim, rng, kinds)
    if (choice := rng.integers(4)) == 0 or "e-0" in edit:
        edit, count = f"{edit}, flipped", hx.flipped_photons
    elif choice == 1:
        angle, tilt = 10 ** rng.uniform(-3, -1), rng.uniform(0, 0.6)
        detector = hx.Detector((np.sin(tilt), 0, np.cos(tilt)), angle)
        edit, count = f"{edit}, cone", functools.partial(hx.signal_photons, detector=detector)

    def truth():
        return count(hx.scatter(hx.Collision(sim.pulses, FOUR, 1e-3)), error=True)

    return edit, sim, count, truth


def closed_form(probe, pump):
    """Each of the probe's waves flips in proportion to k², and holds photons as 1/k."""
    k = probe.wavenumber + np.linspace(-6, 6, 2000) / probe.length
    k = k[k > probe.wavenumber / 8]  # a 1D pulse has ever more photons toward k = 0
    amplitude = sum(
        np.exp(-(((k - s * probe.wavenumber) * probe.length / 2) ** 2)) for s in (1, -1)
    )
    mean = np.average(k**2, weights=amplitude**2 / k)
    return hx.theory.flip_probability(probe, pump) * mean / probe.wavenumber**2


def in_1d(rng):
    kinds = ["center[0]", "width", "amplitude", "wavelength", "end", "faint"]
    edit, sim = edited(flat(bool(rng.integers(2))), rng, kinds)
    return edit, sim, hx.flip_probability, lambda: (closed_form(*sim.pulses), 0.0)


def judge(seed):
    """Only the plain count's warnings are heard, since most users ask for no error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hx.AccuracyWarning)
        edit, sim, count, truth = (in_1d if seed % 2 else in_3d)(np.random.default_rng(seed))
        try:
            result = hx.simulate(sim)
        except hx.InputError as refusal:
            return Verdict(edit, np.inf, np.inf, (f"refused {refusal.key}",))
        count(result)
        keys = tuple(dict.fromkeys(str(each.message).split(":")[0] for each in caught))
        value, error = map(float, count(result, error=True))
        try:
            right, doubt = map(float, truth())
        except hx.InputError:
            return Verdict(f"{edit}, not judged", np.nan, error / value, keys)
    return Verdict(edit, max(abs(value - right) - doubt, 0) / right, error / right, keys)


def main(first=0, number=200, stride=1):
    verdicts = []
    for seed in range(first, first + number * stride, stride):
        verdicts.append(each := judge(seed))
        mark = "SILENTLY WRONG" * each.silently_wrong + " ".join(each.keys)
        print(f"{seed:3} {each.edit}: off {each.off:.0e} ± {each.error:.0e} {mark}", flush=True)
        if len(verdicts) % 20 == 0:
            jax.clear_caches()
    wrong, right = sum(v.silently_wrong for v in verdicts), [v for v in verdicts if v.off < RIGHT]
    alarms = sum(bool(each.keys) for each in right)
    print(f"{wrong} of {number} silently wrong; {alarms} of {len(right)} right ones warn")
    return wrong or alarms >= 0.05 * len(right)


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
