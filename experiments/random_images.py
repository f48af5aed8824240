"""Seeded camera images with faults, each against its clean original.

    python experiments/random_images.py [first seed] [count]

The original is the same beam without any fault, and without rounding to the camera's levels. What
is compared is the peak intensity in the focus of an `AperturePulse` of one energy and f-number. No
image may be over 3% off without a warning, and under 5% of those that are right may warn.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np

import hejax as hx

TOLERANCE = 0.03
KINDS = ("flat", "gaussian", "super_gaussian", "ring", "uneven")


class Outcome(NamedTuple):
    seed: int
    description: str
    error: float
    warning: str


def beam(rng, kind):
    """The light, with a peak of 1."""
    rows = int(np.exp(rng.uniform(np.log(120), np.log(700))))
    shape = np.array([rows, int(rows * rng.uniform(1, 1.5))])
    radius = rows * (rng.uniform(0.13, 0.17) if kind == "gaussian" else rng.uniform(0.15, 0.3))
    center = shape / 2 + rng.uniform(-0.07, 0.07, 2) * rows
    y, x = (np.indices(shape) - center[:, None, None]) / radius
    r = np.hypot(x * rng.uniform(0.92, 1.08), y)

    def edge(distance):
        return np.clip(0.5 + distance * radius, 0, 1)

    if kind == "flat":
        return edge(1 - r)
    if kind == "gaussian":
        return np.exp(-2 * r**2)
    soft = np.exp(-2 * np.minimum(r, 3) ** rng.uniform(4, 20))
    if kind == "super_gaussian":
        return soft
    light = soft if rng.random() < 0.5 else edge(1 - r)
    if kind == "ring":
        light = light * edge(r - rng.uniform(0.2, 0.6))
        for angle in rng.uniform(0, np.pi) + np.pi / 2 * np.arange(rng.integers(3)):
            light = light * edge(np.abs(x * np.cos(angle) + y * np.sin(angle)) - 0.04)
        return light / light.max()
    for _ in range(6):
        kx, ky = rng.normal(0, 4, 2)
        light = light * (1 + rng.uniform(0, 0.2) * np.cos(kx * x + ky * y + rng.uniform(0, 7)))
    return light / light.max()


def photograph(rng, light):
    """What a camera with a random mix of faults shows, and the names of those."""
    bits = rng.choice([8, 10, 12, 16])
    full, faults = 2**bits - 1, [f"{bits} bits"]
    peak = full * rng.uniform(0.25, 0.7)
    image, noise = peak * light, 0.0

    def has(fault, chance):
        found = rng.random() < chance
        faults.extend([fault] * found)
        return found

    def anywhere(most):
        count = int(np.exp(rng.uniform(0, np.log(most * light.size))))
        return tuple(rng.integers(0, light.shape, (count, 2)).T)

    if has("streak", 0.3):
        axis = rng.integers(2)
        sums = np.cumsum(light, axis) if has("to one side", 0.3) else light.sum(axis, keepdims=True)
        image = image + sums / sums.max() * peak * np.exp(rng.uniform(np.log(0.002), np.log(0.05)))
    if has("specks", 0.4):
        y, x = np.indices(light.shape)
        for row, column in rng.integers(0, light.shape, (rng.integers(1, 8), 2)):
            spot = np.hypot(y - row, x - column) < rng.uniform(1, 3.5)
            image = image + spot * peak * rng.uniform(0.1, 2)
    if has("noise", 0.8):
        noise = peak * np.exp(rng.uniform(np.log(5e-4), np.log(0.04)))
        faults[-1] += f" of {noise / peak:.2%}"
        shot = rng.uniform(0, 0.03) ** 2 * peak * image
        image = image + rng.normal(size=light.shape) * np.sqrt(noise**2 + shot)
    if noise and has("clipped", 0.35):
        image = image + noise * rng.uniform(-1, 1)
    elif has("dark level", 0.85):
        image = image + full * rng.uniform(0.005, 0.15)
    if has("hot pixels", 0.5):
        places = anywhere(2e-3)
        image[places] += full * rng.uniform(0.05, 1, len(places[0]))
    if has("dead pixels", 0.5):
        image[anywhere(2e-3)] = 0
    if has("stamp", 0.4):
        rows, columns = rng.choice([1, 1, 2, 4]), rng.integers(4, 40)
        image[:rows, :columns] = rng.integers(0, full + 1, (rows, columns))
    return image.round().clip(0, full).astype(np.uint16), faults


def peak_intensity(profile, f_number=3):
    """That of an `AperturePulse`, up to a constant: all its waves are in phase at the focus.

    This one sum is a hundred times quicker than the pulse's picture of its whole focal plane.
    """
    radii = (np.arange(256)[:, None] + 0.5) / 256 * float(profile.reach)
    turns = np.linspace(0, 2 * np.pi, 192, endpoint=False)
    x, y = radii * np.cos(turns), radii * np.sin(turns)
    field, core = np.asarray(profile(x, y)), np.asarray(profile.smooth(x, y))
    area, secant = radii * float(profile.reach), 1 + (radii / (4 * f_number)) ** 2
    return (area * core / secant**2).sum() ** 2 / (area * field**2).sum()


def trial(seed):
    rng = np.random.default_rng(seed)
    light = beam(rng, kind := KINDS[seed % len(KINDS)])
    image, faults = photograph(rng, light)
    description = ", ".join([kind, "{} × {}".format(*light.shape), *faults])
    right = peak_intensity(hx.read_near_field(light))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hx.AccuracyWarning)
        try:
            profile = hx.read_near_field(image)
        except hx.InputError as error:
            return Outcome(seed, description, np.nan, f"refused: {error}")
    told = " ".join(str(w.message) for w in caught if w.category is hx.AccuracyWarning)
    return Outcome(seed, description, peak_intensity(profile) / right - 1, told)


def main(first=70_000, count=200):
    outcomes = []
    for seed in range(first, first + count):
        outcomes.append(each := trial(seed))
        if each.warning or abs(each.error) > TOLERANCE:
            print(
                f"{seed}: {each.error:+.1%} ({each.description}) {each.warning[:130] or 'SILENT'}"
            )
    errors = np.abs([each.error for each in outcomes])
    warned = np.array([bool(each.warning) for each in outcomes])
    right, wrong = errors <= TOLERANCE, errors > TOLERANCE
    print(
        f"{count} images: {right.sum()} right, {wrong.sum()} off, {np.isnan(errors).sum()} refused"
    )
    print(f"off without a warning: {(wrong & ~warned).sum()}")
    print(f"right with a warning: {(right & warned).sum()} ({warned[right].mean():.1%})")
    quiet = errors[~warned]
    print(f"error without a warning: median {np.median(quiet):.2%}, largest {quiet.max():.2%}")
    return int((wrong & ~warned).any() or warned[right].mean() >= 0.05)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
