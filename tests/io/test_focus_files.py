"""Fits to images of a focus. The images come from `random_foci`, which shares no code with them."""

import numpy as np
import pytest
import random_foci
from helpers import near
from random_foci import exposed, fluence

import hejax as hx
from hejax.errors import collected
from hejax.physics.pulses.focal_images import Lattice, pixel_means, resolution

BEAM = hx.AperturePulse(
    energy=10, wavelength=0.8, duration=25 * hx.units.fs, f_number=2, **hx.orientation(0.4)
)
TRUTH = BEAM.replace(aberrations={"astigmatism": 0.05, "coma_y": -0.04, "9": 0.02, "12": 0.03})
PIXEL, PLANES = 0.45, [-13.0, 0.0, 13.0]


@pytest.fixture(scope="module")
def images():
    random = np.random.default_rng(0)
    lights = [fluence(TRUTH, z, PIXEL, 56, (0.7, -1.1), fine=3) for z in PLANES]
    return [exposed(each, 12, 0.8, 100, random).astype(float) for each in lights]


def fitted(images, beam=BEAM, **arguments):
    with collected() as warned:
        fit = hx.fit_focus(beam, images, **{"pixel": PIXEL, "degree": 4} | arguments)
    return fit, {(each.kind, each.key): each for each in warned}


def miss(pulse):
    """In nm RMS."""
    return 1e3 * np.linalg.norm(pulse.aberrations[:13] - TRUTH.aberrations)


def test_the_model_is_the_pulses_own_focal_spot():
    """With a hole, a short pulse, a tight focus and an ellipse, all of which show."""
    pulse = TRUTH.replace(f_number=0.8, hole=0.3, duration=8 * hx.units.fs, ellipticity=0.5)
    spot = pulse.focal_spot()
    model = Lattice.of(pulse, spot.x.max()).fluence(pulse.aberrations, spot.x, spot.y)[0]
    assert np.abs(model / model.max() - spot.fluence.T / spot.fluence.max()).max() < 2e-3


def test_the_models_derivatives_are_those_of_differences():
    lattice, line, step = Lattice.of(BEAM, 8), np.linspace(-5, 5, 9), 1e-3

    def image(x=0.0, y=0.0, coma=0.0, terms=None):
        aberrations = TRUTH.aberrations + coma * np.eye(13)[8]
        return lattice.fluence(aberrations, line + x, line + y, 5.0, terms)

    for exact, name in zip(image(terms=slice(8, 9))[1:], ("x", "y", "coma"), strict=True):
        difference = (image(**{name: step}) - image(**{name: -step}))[0] / (2 * step)
        assert np.abs(exact - difference).max() < 3e-3 * np.abs(exact).max()


@pytest.mark.parametrize("pixel", [0.2, 0.9])
def test_a_pixel_holds_the_mean_of_the_light_on_it(pixel):
    places, matrix = pixel_means(31, pixel, 1.0)
    expected = np.sinc(0.8 * pixel) * np.cos(1.6 * np.pi * pixel * np.arange(-15, 16) + 1)
    assert np.abs(matrix @ np.cos(1.6 * np.pi * places + 1) - expected).max() < 3e-3


def test_three_planes_give_the_wavefront_and_rule_out_its_twin(images):
    fit, warned = fitted(np.array(images), defocus=PLANES)
    assert not warned and fit.twin is None and miss(fit.pulse) < 1.5
    assert fit.unexplained < 0.005 < fit.residual < 0.05 and 0 < fit.relative_error < 0.01
    assert [each.dark for each in fit.images] == [near(100, abs=0.5)] * 3


@pytest.mark.parametrize("plane", [1, 2])
def test_one_plane_gives_both_twins_and_says_so(images, plane):
    fit, warned = fitted(images[plane], defocus=PLANES[plane])
    assert list(warned) == [(hx.Kind.AMBIGUOUS_FILE, "images")]
    right, wrong = sorted(map(miss, (fit.pulse, fit.twin)))
    assert right < 4 and wrong > 100
    one, other = (fluence(x, PLANES[plane], PIXEL, 20, fine=1) for x in (fit.pulse, fit.twin))
    assert np.abs(one - other).max() < 0.01 * one.max()


def test_saturated_and_hot_pixels_are_left_out_of_a_large_frame(images):
    frames = [
        np.pad(np.minimum(3 * x, 4095), ((200, 30), (10, 150)), "constant", constant_values=300)
        for x in images
    ]
    fit, warned = fitted(frames, defocus=PLANES)
    assert not warned and miss(fit.pulse) < 2
    assert all(np.isnan(x.image).sum() > 5 and x.model.max() > 6000 for x in fit.images)


def test_fine_pixels_are_binned():
    light = fluence(TRUTH, 13.0, 0.1, 200, fine=1)
    fit, _ = fitted(exposed(light, 8, 0.8, 0, np.random.default_rng(1)), pixel=0.1, defocus=13)
    assert np.diff(fit.images[0].x) == near(0.5) and min(map(miss, (fit.pulse, fit.twin))) < 3


def test_two_incoherent_spots_warn(images):
    _, warned = fitted(images[1] + 0.7 * np.roll(images[1], 9, axis=1), degree=6)
    assert "incoherent" in warned[hx.Kind.POOR_FIT, "images"].advice


@pytest.mark.parametrize(
    "wrong", [{"pixel": 1.1 * PIXEL}, {"pixel": 0.9 * PIXEL}, {"beam": BEAM.replace(f_number=2.4)}]
)
def test_a_wrong_scale_warns(images, wrong):
    _, warned = fitted([x[10:-10, 10:-10] for x in images[::2]], defocus=PLANES[::2], **wrong)
    assert "fit better with about" in warned[hx.Kind.POOR_FIT, "pixel"].cause


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"pixel": 450}, "resolves no focus"),
        ({"pixel": 4.5e-7}, "spans only"),
        ({"pixel": 0}, "pixel"),
        ({"defocus": None}, "missing for 3 images"),
        ({"defocus": [0, 1]}, "2 values for 3"),
        ({"defocus": [-13e-6, 0, 13e-6]}, "Check the unit"),
        ({"defocus": [-13e3, 0, 13e3]}, "Check the unit"),
        ({"degree": 1}, "degree"),
        ({"images": []}, "there are 0"),
        ({"images": np.ones((50, 50)), "defocus": 0}, "no focus"),
        ({"images": np.full((50, 50), np.nan), "defocus": 0}, "NaN"),
        ({"images": np.pad(np.ones((5, 5)), 20), "defocus": 0}, "saturated"),
        ({"beam": hx.StaticField(magnetic=(1e-9, 0, 0))}, "AperturePulse"),
        ({"beam": BEAM.replace(f_number=0.3)}, "too steep"),
    ],
)
def test_bad_input_is_refused(images, arguments, message):
    with pytest.raises(hx.InputError, match=message):
        fitted(**{"images": images, "defocus": PLANES} | arguments)


def test_the_width_of_the_ideal_focus():
    assert resolution(BEAM.replace(f_number=20)) == near(16, 1e-3)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("seed", [3, 4])
def test_random_foci_give_the_peak_intensity_and_the_count(seed, tmp_path):
    case = random_foci.make(seed, tmp_path)
    fit = hx.fit_focus(case.beam, case.files, pixel=case.pixel, defocus=case.defocus)
    assert fit.peak_intensity.value == near(case.truth.peak_intensity, random_foci.PEAK_BOUND)
    if seed == 3:
        expected = random_foci.count(case.truth)
        assert random_foci.count(fit.pulse) == near(expected, random_foci.COUNT_BOUND)


def test_a_doubled_pixel_warns_even_in_one_plane(images):
    _, warned = fitted(images[1][12:-12, 12:-12], pixel=2 * PIXEL, degree=6)
    assert (hx.Kind.POOR_FIT, "pixel") in warned
