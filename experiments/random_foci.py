"""Fit seeded aberrated foci, from noisy image files, and compare with the pulses that made them.

The images share no code with the fit. They are Richards and Wolf's integral over a fine square grid
of directions, with Zernike polynomials from their factorials, at nine colours, and summed
over 4 × 4 places in each pixel. The wavefronts go up to the eleventh degree, and the fit to the
eighth. The camera adds shot noise, read noise, hot pixels and a dark level, and rounds to 8 or 12
bits. Every fifth clips its noise at zero, and every fourth saturates in the focus.

    python experiments/random_foci.py [COUNT] [--no-counts] [--one-plane]
"""

import argparse
import math
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from PIL import Image

import hejax as hx
from hejax.errors import collected

WAVELENGTH, TERMS, FITTED = 0.8, 78, 45
PEAK_BOUND, COUNT_BOUND = 0.03, 0.05


class Case(NamedTuple):
    """`beam` is the pulse without its aberrations."""

    beam: hx.AperturePulse
    truth: hx.AperturePulse
    files: list[Path]
    pixel: float
    defocus: list[float]


def polynomial(index: int, radius: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """As ANSI Z80.28 defines it."""
    n = (math.isqrt(8 * index + 1) - 1) // 2
    m = 2 * index - n * (n + 2)
    radial = sum(
        (-1) ** s * math.comb(n - s, s) * math.comb(n - 2 * s, (n - abs(m)) // 2 - s)
        * radius ** (n - 2 * s)
        for s in range((n - abs(m)) // 2 + 1)
    )  # fmt: skip
    turn = np.sin(-m * angle) if m < 0 else np.cos(m * angle)
    return math.sqrt((n + 1) * (2 if m else 1)) * radial * turn


def fluence(
    pulse: Any, z: float, pixel: float, count: int, center: Any = (0, 0), fine: int = 4
) -> np.ndarray:
    """Over (row, column), for a linearly polarised pulse with a named profile."""
    line = (np.arange(160) - 79.5) / 78
    u, v = np.meshgrid(line, line)  # the sines of a ray's direction, over those at the rim
    tangent = 1 / (4 * float(pulse.f_number))
    rim = 2 * tangent / (1 + tangent**2)
    theta, phi = np.arcsin(np.minimum(rim * np.hypot(u, v), 0.999)), np.arctan2(v, u)
    radius, cos = np.tan(theta / 2) / tangent, np.cos(theta)
    field = np.clip(0.5 + 78 * (1 - radius), 0, 1) * 2 / (1 + cos) / cos
    if pulse.hole:
        field *= np.clip(0.5 + 78 * (radius - pulse.hole), 0, 1)
    if pulse.fill is not None:
        field *= np.exp(-((radius / pulse.fill) ** (pulse.order or 2)))
    vector = [
        cos * np.cos(phi) ** 2 + np.sin(phi) ** 2,
        (cos - 1) * np.sin(phi) * np.cos(phi),
        -np.sin(theta) * np.cos(phi),
    ]
    terms = enumerate([] if pulse.aberrations is None else pulse.aberrations)
    path = z * cos + sum(
        c * polynomial(j, radius.clip(0, 1.02), phi + np.pi) for j, c in terms if c
    )
    places = pixel * ((np.arange(fine * count) + 0.5) / fine - count / 2)
    total = np.zeros((len(places),) * 2)
    for sigmas in np.linspace(-3.6, 3.6, 9):
        k = 2 * np.pi / pulse.wavelength + sigmas * math.sqrt(2 * math.log(2)) / pulse.duration
        x, y = (np.exp(1j * k * rim * np.outer(places - each, line)) for each in center)
        for part in vector:
            wave = y @ (field * part * np.exp(1j * k * path)) @ x.T
            total += math.exp(-(sigmas**2) / 2) * k**2 * np.abs(wave) ** 2
    return total.reshape(count, fine, count, fine).mean(axis=(1, 3))


def exposed(light: np.ndarray, bits: int, top: float, dark: float, random: Any) -> np.ndarray:
    """A camera whose full scale is 10,000 electrons. The peak lies at the share `top` of that."""
    full = 2**bits - 1
    electrons = random.poisson(1e4 * top * light / light.max())
    levels = electrons * full / 1e4 + random.normal(dark, 0.7 if bits == 8 else 4, light.shape)
    levels.flat[random.choice(light.size, 6)] += full * random.uniform(0.2, 1, 6)
    return levels.round().clip(0, full).astype(np.uint8 if bits == 8 else np.uint16)


def make(seed: int, folder: Path) -> Case:
    random = np.random.default_rng(seed)
    f_number = random.choice([1.0, 1.5, 2.0, 3.0, 5.0])
    profiles: list[dict[str, Any]] = [
        {},
        {"hole": 0.3},
        {"profile": "super_gaussian", "fill": 0.9, "order": 6},
    ]
    beam = hx.AperturePulse(
        energy=10,
        wavelength=WAVELENGTH,
        duration=random.uniform(20, 35) * hx.units.fs,
        f_number=f_number,
        **profiles[seed % 3],
        **hx.orientation(160 * hx.units.deg),
    )
    degrees = np.array([(math.isqrt(8 * j + 1) - 1) // 2 for j in range(TERMS)])
    terms = random.normal(size=TERMS) * (degrees > 1) / np.maximum(degrees, 1) ** 2
    terms[:FITTED] *= random.uniform(0.04, 0.13) / np.linalg.norm(terms[:FITTED])
    terms[FITTED:] *= random.uniform(0.005, 0.012) / np.linalg.norm(terms[FITTED:])
    truth, width = beam.replace(aberrations=terms), WAVELENGTH * f_number
    pixel, step = width * random.uniform(0.15, 0.45), random.uniform(3, 5) * width * f_number
    bits, files = (8, 12)[seed % 2], []
    dark = 0.0 if seed % 5 == 4 else random.uniform(0.02, 0.05) * 2**bits
    for index, z in enumerate([-step, 0.0, step]):
        center = random.uniform(-2, 2, 2) * width
        light = fluence(truth, z, pixel, round(24 * width / pixel), center)
        top = 1.4 if z == 0 and seed % 4 == 3 else random.uniform(0.5, 0.9)
        levels = exposed(light, bits, top, dark, random)
        files.append(folder / f"{seed}-{index}.{('png', 'tif', 'pgm', 'png')[seed % 4]}")
        if files[-1].suffix == ".tif":
            tifffile.imwrite(files[-1], levels)
        else:
            Image.fromarray(levels).save(files[-1])
    return Case(beam, truth, files, pixel, [-step, 0.0, step])


def count(pump: hx.AperturePulse) -> float:
    """The signal photons of a collision with an x-ray probe as wide as the ideal focus."""
    probe = hx.FocusedPulse(
        photons=1e12,
        photon_energy=10 * hx.units.keV,
        duration=20 * hx.units.fs,
        waist=WAVELENGTH * pump.f_number,
        **hx.orientation(0),
    )
    return float(hx.signal_photons(hx.scatter(hx.Collision([probe, pump], tolerance=0.01))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=30)
    parser.add_argument("--no-counts", action="store_true", help="compare the peaks only")
    parser.add_argument("--one-plane", action="store_true", help="fit the image in focus only")
    options, rows = parser.parse_args(), []
    used = slice(1, 2) if options.one_plane else slice(None)
    print("seed  f/#  Strehl  residual  unexplained    peak  its error   count  seconds  warnings")
    for seed in range(options.count):
        with tempfile.TemporaryDirectory() as folder, collected() as warned:
            case = make(seed, Path(folder))
            start = time.process_time()
            fit = hx.fit_focus(
                case.beam, case.files[used], pixel=case.pixel, defocus=case.defocus[used]
            )
            seconds = time.process_time() - start
        true = case.truth.peak_intensity
        peak, strehl = fit.pulse.peak_intensity / true - 1, true / case.beam.peak_intensity
        photons = math.nan if options.no_counts else count(fit.pulse) / count(case.truth) - 1
        rows.append([peak, photons, peak / fit.relative_error, seconds])
        print(
            f"{seed:4} {case.beam.f_number:4.1f} {strehl:7.2f} {fit.residual:9.1%} "
            f"{fit.unexplained:12.1%} {peak:+7.1%} {fit.relative_error:10.1%} {photons:+7.1%} "
            f"{seconds:8.1f}  {' '.join(each.kind for each in warned)}",
            flush=True,
        )
    sizes = np.abs(rows)
    for name, column in zip(("peak intensity", "count"), sizes.T, strict=False):
        print(f"{name}: median {np.median(column):.1%}, worst {column.max():.1%}")
    print(f"within two stated errors: {(sizes[:, 2] < 2).sum()} of {len(rows)}")
    print(f"median processor time of a fit: {np.median(sizes[:, 3]):.1f} s")
    if sizes[:, 0].max() > PEAK_BOUND or sizes[:, 1].max() > COUNT_BOUND:
        raise SystemExit("A fit misses its bound.")


if __name__ == "__main__":
    main()
