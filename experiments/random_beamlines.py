"""Seeded random beamlines against a refined run, and their gradients against differences.

Exits with 1 if a count lies beyond its stated error, or a gradient is off by over 1e-4.
"""

import argparse
import sys
import time
import warnings

import jax
import numpy as np

import hejax as hx
from hejax.solvers.beamline import propagation
from hejax.solvers.beamline.result import CameraLight

m = hx.units.m
TOLERANCE, GRADIENT_TOLERANCE = 1e-3, 1e-4
REFINED = 6  # the level of the refined run; a count stops at 4 at the latest
KINDS = ("round", "wire", "misaligned round", "misaligned wire", "serrated", "mixed", "stacks")


def random_beamline(seed):
    """A dark field of one of the `KINDS`, with a pump and a camera."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    is_moved, energy = "misaligned" in kind or seed % 2, between(6, 13) * hx.units.keV
    is_round = "round" in kind or kind == "stacks" and seed % 2
    opening = between(80, 160) if kind in ("serrated", "mixed") else between(100, 300)
    first, second, last = between(0.7, 1.5) * m, between(0.7, 1.5) * m, between(2, 4) * m
    stop_at, width = -first * rng.uniform(1.3, 1.8), opening * rng.uniform(0.25, 0.45)
    growth = second / first  # the stop's image lies where the slit stands
    slit_at = 2 * second + (2 * first + stop_at) * growth**2

    def moved(size):
        return {"offset": rng.normal(0, size, 2) * is_moved}

    def outline(size, length):
        return {"diameter": size} if is_round else {"size": (size, length)}

    def lens(at, focal_length):
        given = {"at": at, "focal_length": focal_length, **outline(opening, opening), **moved(0.3)}
        if kind == "mixed":
            given |= {"size": None, "diameter": opening}
        if kind != "stacks":
            return hx.Lens(**given)
        stack = hx.Lens(
            **given | {"focal_length": None}, material="Be", radius=50, wall=30, number=6
        )
        stack = stack.replace(radius=50 * focal_length / stack.focal_length_at(energy))
        return stack.replace(aberrations={"spherical": 3e-6, "coma_x": 2e-6}) if is_round else stack

    stop = {**outline(width, np.inf), **moved(2)}
    slit = {**outline(width * growth * rng.uniform(0.5, 0.9), opening * growth), **moved(2)}
    if rng.random() < 0.3:
        stop |= {"material": "W", "thickness": between(10, 40)}
    if rng.random() < 0.3:
        slit["softness"] = between(0.5, 2)
    if kind == "serrated":
        slit |= {
            "serration": slit["size"][0] * rng.uniform(0.05, 0.3),
            "teeth": int(rng.integers(3, 12)),
        }
    if kind == "mixed":
        slit["angle"] = rng.normal(0, 0.1)
    probe = hx.CollimatedPulse(
        photons=1e12,
        photon_energy=energy,
        duration=between(10, 60) * hx.units.fs,
        waist=opening * rng.uniform(0.35, 0.7),
        tilt=rng.normal(0, 3e-7, 2) * is_moved,
        bandwidth=between(1e-4, 1e-3) if kind == "stacks" and not is_round else None,
        **moved(5),
        **hx.orientation(0),
    )
    optics = [
        hx.Stop(at=stop_at, name="stop", **stop),
        lens(-first, first),
        lens(second, second),
        hx.Aperture(at=max(slit_at, 1.5 * second), name="slit", **slit),
    ]
    line = hx.Beamline(probe, [*optics, hx.Lens(at=optics[-1].at, focal_length=last)])
    theta = np.radians(rng.uniform(110, 180)) if rng.random() < 0.5 else np.pi
    pump = hx.FocusedPulse(
        energy=between(1, 30),
        wavelength=0.8,
        duration=between(20, 50) * hx.units.fs,
        waist=between(1.1, 3),
        focus=rng.normal(0, 0.4, 3) * is_moved,
        **hx.orientation(theta, *rng.uniform(0, 2 * np.pi, 2)),
    )
    camera = hx.Camera(line, optics[-1].at + last, **outline(*[between(5, 20)] * 2), **moved(2))
    return kind, hx.Collision([line, pump], tolerance=TOLERANCE, memory=4e9), camera


def refined(result, camera, light):
    """Two levels beyond any that a count takes; and a round beamline by the general method."""
    line, *pumps = result.pulses
    beams = propagation.Beams(line, tuple(pumps), result.values.coupling.tensors[0])
    is_general = light == "laser" and line.optics[1].aberrations is None
    level = REFINED if light == "laser" else REFINED - 2
    job = propagation.Job((light,), level, 1e-9, is_general=is_general)
    fields = propagation.fields(
        beams, camera.sensor, propagation.plan(job, line, [beams], camera.sensor, 8e9, 0.1)
    )
    found = CameraLight(result, fields)
    return float(found.photons(found.select(light)).sum())


def check_counts(seed):
    kind, collision, camera = random_beamline(seed)
    result, start = hx.scatter(collision), time.perf_counter()
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", hx.AccuracyWarning)
        found = [f(result, camera, error=True) for f in (hx.laser_photons, hx.signal_photons)]
    text = f"{seed:3} {kind:17}{time.perf_counter() - start:6.1f} s"
    passes = True
    for light, (value, error) in zip(("laser", "signal"), found):
        gap = abs(value - refined(result, camera, light))
        text += f"  {light} {value:10.4g} ± {error / value:.0e}, off by {gap / value:.0e}"
        passes &= bool(gap <= error)
    print(text + " warns" * bool(warned) + " BEYOND ITS ERROR" * (not passes), flush=True)
    return passes


def check_gradients(seed):
    """Of the logarithms of both counts, by a hard edge, a place, a focal length and a pump."""
    kind, collision, camera = random_beamline(seed)
    line, pump = collision.pulses
    slit, lens = line.optics[3], line.optics[1]
    width = ("size[0]", slit.size[0]) if slit.diameter is None else ("diameter", slit.diameter)
    power = ("radius", lens.radius, 1e-4) if lens.material else ("focal_length", -lens.at, 3.0)
    names, values, steps = zip(
        (f"pulses[0].slit.{width[0]}", width[1], 1e-3),
        ("pulses[0].stop.offset[0]", line.optics[0].offset[0], 1e-3),
        ("pulses[0].slit.offset[0]", slit.offset[0], 1e-3),
        ("pulses[0].optics[2].at", line.optics[2].at, 3.0),
        (f"pulses[0].optics[1].{power[0]}", *power[1:]),
        ("pulses[0].tilt[0]", line.tilt[0], 1e-9),
        ("pulses[1].focus[0]", pump.focus[0], 2e-3),
    )
    collision = collision.replace(tolerance=1e-5)

    def counts(u):
        changed = dict(zip(names, np.array(values) + np.array(steps) * u))
        result = hx.scatter(hx.with_parameters(collision, changed)).quietly()
        return jax.numpy.log(jax.numpy.stack(hx.detect(result, camera)[:2]))

    gradient = jax.jit(jax.jacrev(counts))(np.zeros(len(names)))
    differences = np.transpose(
        [
            (8 * (counts(u) - counts(-u)) - counts(2 * u) + counts(-2 * u)) / 12
            for u in np.eye(len(names))
        ]
    )
    sizes = np.maximum(abs(differences), 1e-3 * abs(differences).max(axis=1, keepdims=True))
    worst = (abs(gradient - differences) / sizes).max()
    print(f"{seed:3} {kind:17} gradients are off by {worst:.1e}", flush=True)
    return worst <= GRADIENT_TOLERANCE


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="*", default=range(50))
    parser.add_argument("--gradients", type=int, nargs="*", default=(2, 3, 4, 5, 6), help="seeds")
    options = parser.parse_args()
    passed = [*map(check_counts, options.seeds), *map(check_gradients, options.gradients)]
    print(f"{sum(passed)} of {len(passed)} pass")
    sys.exit(not all(passed))
