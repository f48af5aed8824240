"""Scenarios that name instruments' files: their counts, their keys and their pictures."""

import json

import numpy as np
import pytest
from helpers import invoke, near
from PIL import Image

import hejax as hx
from hejax.plot.readings import readings
from hejax.scenario.instrument_files import examine_parts

SCENARIO = """
[scheme]
kind = "emission"
tolerance = 0.01

[[pulse]]
kind = "focused"
energy = "10 J"
wavelength = "800 nm"
duration = "25 fs"
spot = "3 um"
theta = "0 deg"

[[pulse]]
kind = "aperture"
energy = "30 J"
f_number = 3
theta = "180 deg"
polarization_angle = "45 deg"
"""
CLEAN = 'profile = "clean.png"\nmeasured_spectrum = "plain.txt"\n'
RAW = 'profile = "stamped.png"\nmeasured_spectrum = "dbm.csv"\n'
WITH_KEYS = """
profile = {path = "stamped.png", dark = 4, region = [70, 55, 45], specks = "remove"}
measured_spectrum = {path = "dbm.csv", band = [720, 890], quantity = "dB", knots = 48}
wavefront = {path = "map.csv", unit = "waves", wavelength = "633 nm"}
"""


@pytest.fixture
def write(tmp_path):
    y, x = np.mgrid[:110, :150]
    image = (4 + 190 * np.exp(-((np.hypot(x - 70, y - 55) / 31) ** 10))).astype(np.uint8)
    Image.fromarray(image).save(tmp_path / "clean.png")
    image[0, :4] = 0, 17, 255, 203
    Image.fromarray(image).save(tmp_path / "stamped.png")
    nm = np.linspace(690, 910, 300)
    line = np.exp(-(((nm - 803) / 22) ** 2))
    np.savetxt(tmp_path / "plain.txt", np.c_[nm, 3e4 * line], header="wavelength (nm), counts")
    dbm, heading = 10 * np.log10(line + 1e-6) - 12, "Wavelength (nm),Power (dBm)"
    np.savetxt(tmp_path / "dbm.csv", np.c_[nm, dbm], delimiter=",", header=heading, comments="")
    v, u = np.mgrid[-1:1:31j, -1:1:31j]
    np.savetxt(tmp_path / "map.csv", 0.1 * (u**2 - v**2), delimiter=",")

    def scenario(name, keys):
        (file := tmp_path / f"{name}.toml").write_text(SCENARIO + keys)
        return file

    return scenario


def test_raw_files_give_the_count_of_their_clean_twins(write):
    def count(file):
        assert invoke("run", file, "--json", figures := file.with_suffix(".json")).exit_code == 0
        return json.JSONDecoder().raw_decode(figures.read_text())[0]["signal_photons"]

    assert count(write("raw", RAW)) == near(count(write("clean", CLEAN)), 0.01)


def test_the_readers_arguments_are_keys_and_are_written_back(write):
    scenario = hx.load_scenario(write("keys", WITH_KEYS))
    pulse = scenario.simulation.pulses[1]
    assert len(pulse.measured_spectrum.moduli) == 48
    assert pulse.aberrations[5] == near(0.0633 / 6**0.5, 0.02)
    (again := write("again", "")).write_text(scenario.to_toml())
    assert hx.load_scenario(again).tables() == scenario.tables()


def test_the_picture_shows_what_was_read_over_the_raw_data(write):
    file = write("keys", WITH_KEYS)
    read = examine_parts(hx.load_scenario(file).typed, file.parent)
    image, spectrum, wavefront = (row.axes for row in readings(read).subfigs)
    assert image[0].images[0].get_array()[0, 2] == 255 and image[1].images[0].get_array()[0, 2] == 0
    assert image[0].patches[0].center == pytest.approx((70, 55), abs=0.1)
    raw, used = (line.get_ydata() for line in spectrum[0].lines)
    assert np.abs(raw - used).max() < 0.01 * raw.max()
    assert np.nanmax(wavefront[1].images[0].get_array()) == near(63.3, 0.01)


def test_check_draws_the_files_and_replaces_no_picture_of_the_users(write):
    file = write("raw", RAW)
    picture = file.with_name("raw-read.png")
    assert "raw-read.png" in invoke("check", file).output and Image.open(picture).height > 500
    picture.write_bytes(b"mine")
    done = invoke("check", file)
    assert done.exit_code == 0 and "--output" in done.output and picture.read_bytes() == b"mine"
    assert "End it with .png" in invoke("check", file, "-o", file.with_suffix(".pdf")).output


@pytest.mark.slow
def test_the_report_draws_the_files(write):
    file = write("raw", RAW + '[[detector]]\ndirection = [0, 0, 1]\nhalf_angle = "20 deg"\n')
    assert invoke("report", file).exit_code == 0
    assert "what was read from them" in file.with_suffix(".html").read_text()
