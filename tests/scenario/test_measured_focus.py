"""A pulse's key `measured_focus`: its fit, what is written of it, and what the commands say."""

import dataclasses
import re

import numpy as np
import pytest
from helpers import invoke, near
from PIL import Image
from random_foci import exposed, fluence

import hejax as hx
from hejax.cli.report import sensitivity
from hejax.errors import collected, silenced
from hejax.scenario import measured_focus
from hejax.scenario.file import parse_scenario
from hejax.scenario.runs import focus
from hejax.scenario.runs.resuming import flatten, refuse_changes

# The probe crosses the pump behind its focus, where the twins differ.
SCENARIO = """
[scheme]
kind = "emission"
tolerance = 0.03

[[pulse]]
kind = "focused"
photons = 1e12
photon_energy = "10 keV"
duration = "25 fs"
waist = "1 um"
theta = "90 deg"
polarization_angle = "45 deg"
focus = ["0 um", "0 um", "6 um"]
delay = "6 um"

[[pulse]]
name = "pump"
kind = "aperture"
energy = "30 J"
wavelength = "800 nm"
duration = "25 fs"
f_number = 2
theta = "0 deg"
"""
ONE = 'measured_focus = {path = "1.png", pixel = "450 nm", degree = 3}\n'
TWO = ONE.replace('"1.png"', '["1.png", "2.png"], defocus = ["0 um", "0.013 mm"]')
DETECTOR = '[[detector]]\nname = "flipped"\npulse = 0\nhalf_angle = "1 mrad"\npurity = 1e-10\n'
TRUTH = {"defocus": 0.06, "coma_x": 0.03}


@pytest.fixture
def folder(tmp_path):
    pulse = parse_scenario(SCENARIO).simulation.pulses[1].replace(aberrations=TRUTH)
    for name, z in (("1.png", 0.0), ("2.png", 13.0)):
        light = fluence(pulse, z, 0.45, 48, fine=2)
        Image.fromarray(exposed(light, 12, 0.8, 90, np.random.default_rng(0))).save(tmp_path / name)
    return tmp_path


def wavefront(scenario):
    return scenario.simulation.pulses[1].aberrations


@pytest.mark.parametrize("typed", [False, True])
def test_what_is_written_opens_to_the_same_pulse_without_a_fit(folder, monkeypatch, typed):
    with collected() as warned:
        scenario = parse_scenario(SCENARIO + ONE, folder)
    assert [(x.kind, x.key) for x in warned] == [
        (hx.Kind.AMBIGUOUS_FILE, "pulse[1].measured_focus")
    ]
    text = scenario.to_toml(typed=typed)
    monkeypatch.delattr(measured_focus, "fit_focus")
    again = parse_scenario(text)
    assert np.array_equal(wavefront(again), wavefront(scenario))
    assert again.tables() == scenario.tables() and again.foci[1].twin is not None
    other = parse_scenario(text.replace("fitted = true", "fitted = true\nuse_twin = true"))
    assert np.array_equal(wavefront(other), scenario.foci[1].twin)
    assert np.array_equal(wavefront(parse_scenario(other.to_toml(typed=True))), wavefront(other))
    (folder / "1.png").unlink()
    assert np.array_equal(wavefront(parse_scenario(text)), wavefront(scenario))
    (folder / "2.png").rename(folder / "1.png")
    with pytest.raises(hx.InputError, match=r"measured_focus.sha256: 1.png has changed"):
        parse_scenario(text)


def test_a_changed_image_makes_a_store_stale(folder):
    before = parse_scenario(SCENARIO + TWO, folder)
    assert list(wavefront(before)[[4, 8]]) == [near(x, abs=2e-3) for x in TRUTH.values()]
    assert before.tables() == parse_scenario(SCENARIO + TWO, folder).tables()
    Image.fromarray(np.array(Image.open(folder / "2.png")) + 1).save(folder / "2.png")
    now = parse_scenario(SCENARIO + TWO, folder)
    with pytest.raises(hx.StoreError, match=r"measured_focus\.sha256"):
        refuse_changes(folder, flatten(before.tables()), flatten(now.tables()), "")


def test_changed_aberrations_are_written_without_the_twin(folder):
    with silenced():
        scenario = parse_scenario(SCENARIO + ONE, folder)
    changed = hx.with_parameters(scenario.simulation, {"pulses[1].aberrations[5]": 0.01})
    again = parse_scenario(dataclasses.replace(scenario, simulation=changed).to_toml(typed=True))
    assert wavefront(again)[5] == near(0.01) and focus.twins(again) == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('measured_focus = "1.png"', "size of a pixel"),
        (ONE.replace('"450 nm"', "0.45"), "pixel: 0.45 is missing its unit"),
        (ONE.replace("450 nm", "450 um"), r"pulse\[1\].measured_focus.pixel: 450"),
        (ONE.replace("1.png", "3.png"), "3.png"),
        (ONE + 'aberrations = {coma_x = "1 nm"}', "Give one of them"),
        (ONE.replace("degree = 3", "fitted = true"), "there are none"),
        (TWO.replace("degree", "use_twin = true, degree"), "rule out the twin"),
        ('[[pulse]]\nkind = "focused"\n' + ONE, 'Make it kind = "aperture"'),
    ],
)
def test_bad_keys_are_refused(folder, keys, message):
    with pytest.raises(hx.InputError, match=message):
        parse_scenario(SCENARIO + keys, folder)


@pytest.mark.slow
@pytest.mark.optimised
def test_the_commands_state_the_fit_and_both_counts(folder, monkeypatch):
    monkeypatch.setattr(sensitivity, "_steps", lambda setup: [])  # which would take dozens of runs
    (file := folder / "one.toml").write_text(SCENARIO + ONE + DETECTOR)
    checked = invoke("check", file).output
    assert "Strehl ratio" in checked and "fits as well" in checked
    assert (folder / "one-read.png").exists()
    ran = invoke("run", file, "--output", folder / "one.zarr").output
    both = re.search(r"signal photons +(\S+) .* with the twin, and (\S+) .* without", ran)
    counts = sorted(map(float, both.groups()))
    truth = parse_scenario(SCENARIO + 'aberrations = {defocus = "60 nm", coma_x = "30 nm"}')
    assert counts[1] == near(float(hx.signal_photons(hx.scatter(truth.simulation))), 0.05)
    assert counts[1] > 1.5 * counts[0]
    assert invoke("run", file, "--output", folder / "one.zarr", "--resume").exit_code == 0
    assert invoke("report", file, "--output", folder / "one.html").exit_code == 0
    page = (folder / "one.html").read_text()
    assert "with the twin" in page and "its fit and the residual" in page


def test_a_missing_pixel_is_explained(folder):
    with pytest.raises(hx.InputError, match=r"pixel: missing.*over the magnification"):
        parse_scenario(SCENARIO + 'measured_focus = {path = "focus.npy"}', folder)
