"""Seeded spectra with a spectrometer's faults, against the peak intensity of their clean originals.

Arguments: the first seed, the number of spectra, and the highest noise over the peak (90000, 500
and 0.003). Exits with 1 if one is over 3% off without a warning, or 5% of the right ones warn.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import hejax as hx

TOLERANCE, MOST_FALSE_WARNINGS, MOST_NOISE = 0.03, 0.05, 3e-3


def gaussian(x):
    return np.exp(-4 * np.log(2) * x**2)


# Of the distance from the centre in widths, and a number between 0 and 1.
SHAPES = {
    "gaussian": lambda x, r: gaussian(x),
    "sech": lambda x, r: np.cosh(np.clip(1.763 * x, -99, 99)) ** -2.0,
    "flat": lambda x, r: np.exp(-np.log(2) * np.abs(2 * x) ** (3 + 5 * r)),
    "skewed": lambda x, r: gaussian(x / (1 + (0.1 + 0.3 * r) * np.tanh(2 * x))),
    "two humps": lambda x, r: gaussian(1.6 * x + 0.7) + (0.3 + 0.7 * r) * gaussian(1.6 * x - 0.7),
    "modulated": lambda x, r: gaussian(x) * (1 + (0.1 + 0.4 * r) * np.cos(12 * x)),
    "pedestal": lambda x, r: gaussian(x) + (0.01 + 0.09 * r) * gaussian(x / 2),
}


def spectrum(seed, most_noise=MOST_NOISE):
    """Wavelengths in nm, the clean and the faulty counts, and the names of shape and faults."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    shape, count = str(rng.choice(list(SHAPES))), int(rng.choice([512, 1024, 2048, 3648]))
    pixels, width = np.arange(count), between(12, count / 10)
    middle = rng.uniform(3.5 * width, count - 3.5 * width)
    centre = rng.choice([400, 527, 800, 910, 1030, 1053])
    step = centre * min(between(0.002, 0.08) / width, 0.6 / count)
    nm = centre + step * (pixels - middle) * (1 - rng.uniform(0, 0.1) * (pixels - middle) / count)
    clean = SHAPES[shape]((pixels - middle) / width, rng.random())
    peak = between(3e3, 5e4)
    clean *= peak / clean.max()

    chances = {"dark": 0.6, "noise": 0.8, "clipped": 0.3, "dead": 0.3, "dead end": 0.2}
    chances |= {"hot": 0.4, "stray": 0.3, "rounded": 0.5}
    faults = [name for name, chance in chances.items() if rng.random() < chance]
    counts = clean.copy()
    for _ in range(rng.integers(1, 3) * ("stray" in faults)):
        place = (pixels - rng.uniform(0, count)) / rng.uniform(1, 3)
        counts += peak * between(0.003, 0.3) * gaussian(place)
    if "noise" in faults:
        noise = peak * between(most_noise / 100, most_noise)
        counts += noise * np.sqrt(1 + 8 * counts / peak) * rng.normal(size=count)
    if "clipped" in faults:
        counts = np.maximum(counts, 0)
    elif "dark" in faults:
        counts += peak * between(0.002, 0.3)
    if "hot" in faults:
        for place in rng.integers(count, size=rng.integers(1, 6)):
            counts[place : place + rng.integers(1, 3)] += peak * between(0.02, 3)
    if "dead" in faults:
        counts[rng.integers(count, size=rng.integers(1, 6))] = 0
    if "dead end" in faults:
        counts[:: rng.choice([1, -1])][: rng.integers(1, count // 25)] = 0
    return nm, clean, np.round(counts) if "rounded" in faults else counts, [shape, *faults]


def peak_power(frequency, moduli):
    """Of a joule with a flat phase, in units that cancel."""
    return abs(np.trapezoid(moduli, frequency) ** 2 / np.trapezoid(moduli**2, frequency))


def trial(seed, folder, most_noise=MOST_NOISE):
    """The relative error, NaN for a refusal; and what was said. The original passes no reader."""
    nm, clean, counts, _ = spectrum(seed, most_noise)
    path = Path(folder) / "spectrum.txt"
    np.savetxt(path, np.column_stack([nm, counts]), "%.8g", header="nm counts")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", hx.AccuracyWarning)
        try:
            frequency, moduli, _ = hx.read_spectrum(path).samples()
        except hx.InputError as error:
            return np.nan, [error.problem]
    right = peak_power(2e3 * np.pi / nm, np.sqrt(clean) * nm)
    messages = [str(each.message).partition(": ")[2] for each in said]
    return peak_power(frequency, moduli) / right - 1, messages


def main(first=90000, count=500, most_noise=MOST_NOISE):
    errors, warned = np.zeros(count), np.zeros(count, bool)
    with tempfile.TemporaryDirectory() as folder:
        for index, seed in enumerate(range(first, first + count)):
            errors[index], said = trial(seed, folder, most_noise)
            warned[index] = bool(said)
            if said or abs(errors[index]) > TOLERANCE:
                kind = ", ".join(spectrum(seed, most_noise)[3])
                print(f"{seed} {errors[index]:+.1%} ({kind}): {' '.join(said)[:90] or 'SILENT'}")
    right = np.abs(errors) <= TOLERANCE
    silent, false = np.sum(~right & ~warned), np.sum(right & warned)
    print(f"{right.sum()} of {count} are within 3%, and {false} of those warn")
    print(f"{np.isnan(errors).sum()} are refused, and {silent} are wrong without a warning")
    print(f"the median error is {np.nanmedian(np.abs(errors)):.2%}")
    return int(silent > 0 or false >= MOST_FALSE_WARNINGS * right.sum())


if __name__ == "__main__":
    sys.exit(main(*(kind(text) for kind, text in zip((int, int, float), sys.argv[1:]))))
