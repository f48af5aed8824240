"""Cameras, their images, and the refusals of a beamline."""

import itertools
import subprocess
import sys

import jax
import numpy as np
import pytest
from beamlines import m, probe, pump, scattered, small_wire
from helpers import near

import hejax as hx

LINE = small_wire()
CAMERA = hx.Camera(LINE, 5.4 * m, size=(12, 8))


@pytest.fixture(scope="module")
def result():
    return scattered(LINE, pump())


@pytest.mark.parametrize("of", ["signal", "flipped", "laser"])
def test_an_image_adds_up_to_the_count(result, of):
    image, count = hx.camera_image(result, CAMERA, of, pixel=2), getattr(hx, f"{of}_photons")
    assert image.density.shape == (6, 4)
    assert (image.density * image.measure).sum() == near(count(result, detector=CAMERA), 2e-4)
    pixel = CAMERA.replace(size=2, offset=(image.axes[0][4], image.axes[1][1]))
    assert 4 * image.density[4, 1] == near(count(result, detector=pixel), 2e-4)


def test_a_polariser_and_an_efficiency_act_as_on_a_detector(result):
    crossed = CAMERA.replace(polarization=(0, 1, 0), purity=1e-6, efficiency=0.5, background=0.1)
    signal, background, shots = hx.detect(result, crossed)
    assert signal == near(0.5 * hx.flipped_photons(result, detector=CAMERA), 2e-4)
    assert background == near(0.1 + 0.5e-6 * hx.laser_photons(result, CAMERA), 2e-4)
    assert shots == near(hx.shots_needed(signal, background))


def test_the_interference_is_linear_in_the_pump_and_bounded(result):
    found = hx.interference(result, CAMERA)
    assert hx.interference(scattered(LINE, pump(energy=9.6)), CAMERA) == near(2 * found, 1e-5)
    bound = 2 * np.sqrt(hx.signal_photons(result, CAMERA) * hx.laser_photons(result, CAMERA))
    assert 1e-3 * bound < abs(found) < bound


def test_the_best_region_beats_every_other_choice_of_pixels(result):
    camera = CAMERA.replace(size=(32, 24), background=1e3)
    best = hx.best_region(result, camera, pixel=8)
    signal, laser = (
        64 * np.ravel(hx.camera_image(result, camera, of, pixel=8).density)
        for of in ("signal", "laser")
    )
    choices = np.array(list(itertools.product((0, 1), repeat=12)))[1:]
    assert best.shots == near(hx.shots_needed(choices @ signal, choices @ (laser + 1e3 / 12)).min())
    assert best.signal == near(signal @ best.pixels.ravel())


def test_the_budget_follows_both_lights(result):
    rows = {row.name: row for row in hx.photon_budget(result)}
    assert rows["focus"].laser.value == near(hx.laser_photons(result))
    assert rows["focus"].signal.value == near(hx.signal_photons(result), 1e-3)
    assert rows["stop"].signal.value == 0 and rows["slit"].signal_taken > 0
    wide = CAMERA.replace(size=400)
    assert hx.signal_photons(result, wide) == near(rows["slit"].signal.value, 0.01)


def test_the_budget_of_an_endless_slit_holds_the_light_beyond_any_length():
    """Along y the slit changes nothing, so the opening before it only scales what passes."""
    slit = hx.Aperture(at=-m, size=(30, np.inf))
    cut, whole = (
        hx.photon_budget(scattered(hx.Beamline(probe(), [hx.Aperture(at=-2 * m, size=size), slit])))
        for size in ((80, 40), (80, 1600))
    )
    expected = whole[2].laser.value * cut[1].laser.value / whole[1].laser.value
    assert abs(cut[2].laser.value - expected) <= cut[2].laser.error < 3e-3 * expected


def test_a_count_that_misses_its_tolerance_warns():
    with pytest.warns(hx.AccuracyWarning, match="Paraxial optics and straight rays"):
        hx.signal_photons(scattered(LINE, pump(), tolerance=1e-9), CAMERA)


def line_of(*optics, **source):
    return hx.Beamline(probe(**source), optics)


def huge():
    optics = [hx.Stop(at=-m, diameter=3000), hx.Aperture(at=-0.99 * m, size=6000)]
    return hx.laser_photons(scattered(line_of(*optics, waist=3000)), CAMERA)


LENS = hx.Lens(at=-m, focal_length=m, diameter=400)
REFUSALS = {
    "out of order": lambda: line_of(LENS, hx.Stop(at=-2 * m, diameter=50)),
    "misses the focus by far: it focuses at 1 m": lambda: line_of(LENS.replace(focal_length=2 * m)),
    "Did you mean 'tungsten'": lambda: hx.Stop(at=m, size=9, material="tungstn", thickness=5),
    "Did you mean 'Be'": lambda: hx.Absorber(at=m, material="be", thickness=5),
    "too steep": lambda: line_of(hx.Lens(at=-1e3, focal_length=1e3)),
    "too many Fresnel zones": huge,
    r"-1.6 \* hx.units.m": lambda: line_of(hx.Stop(at=-1.6, diameter=160)),
    r"0.00016 \* hx.units.m": lambda: hx.Stop(at=-m, diameter=160e-6),
    "too short for a lens": lambda: hx.Lens(at=-m, focal_length=1),
    "smaller than any pixel": lambda: hx.Camera(LINE, 5 * m, diameter=10e-6),
    r"5.4 \* hx.units.m": lambda: hx.Camera(LINE, 5.4, diameter=10),
    "takes no angles": lambda: hx.Camera(LINE, 5 * m, diameter=10, half_angle=0.1),
    "share of the photon energy": lambda: probe(bandwidth=20),
    "100 eV to 400 keV": lambda: line_of(
        hx.Absorber(at=m, material="Si", thickness=5), photon_energy=1e-18
    ),
    "is taken. Give each": lambda: line_of(LENS.replace(name="a"), LENS.replace(name="a")),
    "both serration and teeth": lambda: hx.Stop(at=m, diameter=50, serration=3),
    "no edge": lambda: hx.Stop(at=m, size=np.inf),
    "endless stays so": lambda: hx.scatter(
        hx.with_parameters(hx.Collision([LINE]), {"pulses[0].stop.size[1]": 20})
    ),
    "runs with the probe": lambda: hx.detect(scattered(LINE, pump(0.0)), CAMERA),
    "too large beside its focus": lambda: hx.detect(scattered(LINE, pump(0.1)), CAMERA),
    "has no optics": lambda: hx.Collision([probe(), pump()]),
    "one beamline": lambda: hx.Collision([LINE, LINE]),
    "no grid holds": lambda: hx.Simulation.around([LINE, pump()]),
    "Add a pump": lambda: hx.signal_photons(scattered(LINE), CAMERA),
    "no signal before": lambda: hx.signal_photons(scattered(LINE, pump()), CAMERA.replace(at=-500)),
    "in the plane of slit": lambda: hx.detect(scattered(LINE, pump()), CAMERA.replace(at=2.4 * m)),
    "Give a hx.Camera": lambda: hx.detect(scattered(LINE, pump()), hx.Detector()),
    "this result has none": lambda: hx.detect(scattered(pump(), pump(1.0)), CAMERA),
    "no map over the sky": lambda: hx.angular_map(scattered(LINE, pump())),
    "too much detail": lambda: hx.laser_photons(scattered(LINE), CAMERA.replace(size=2e4)),
    "Give at most 1024": lambda: hx.camera_image(scattered(LINE), CAMERA, "laser", pixel=1e-6),
    "among the Beamline's cameras": lambda: jax.jit(
        lambda x: hx.laser_photons(scattered(LINE), CAMERA.replace(size=x))
    )(5.0),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_names_its_cause(message):
    with pytest.raises(hx.InputError, match=message):
        REFUSALS[message]()


def test_the_tables_of_materials_leave_the_filters_of_warnings_alone():
    code = """import warnings, hejax as hx; hx.Stop; before = list(warnings.filters)
hx.Absorber(at=1e6, material="Be", thickness=5); assert warnings.filters == before"""
    subprocess.run([sys.executable, "-c", code], check=True)
