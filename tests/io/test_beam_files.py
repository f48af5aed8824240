"""Images, wavefronts and spectra, as instruments save them."""

import tomllib

import equinox as eqx
import numpy as np
import pytest
from helpers import FOUR, near
from PIL import Image
from scipy import special
from test_real_beams import ALONG, SHADOW, dark_field, flat_top, on_own_nodes

import hejax as hx
from hejax import units as u


def picture(seed=0):
    """Off the centre, above a dark level, with noise and a hot pixel."""
    rows, columns = np.mgrid[:330, :380]
    radius = np.hypot(rows - 158.3, columns - 201.6) / 140
    image = 900 + 30000 * (radius <= 1) * (radius >= 0.5)
    image = image + np.random.default_rng(seed).normal(0, 60, image.shape)
    image[12, 30] = 60000
    return image.astype(np.uint16)


def save(image, path):
    if path.suffix == ".npy":
        np.save(path, image)
    elif path.suffix == ".csv":
        np.savetxt(path, image, "%d", ";", header="a camera")
    else:
        Image.fromarray(image).save(path)
    return path


def test_an_image_of_a_ring_gives_the_analytic_count_in_each_format(tmp_path):
    files = [
        save(picture(), tmp_path / f"beam.{suffix}") for suffix in ("png", "tif", "csv", "npy")
    ]
    beam, *others = (hx.read_near_field(file).replace(origin=None) for file in files)
    assert all(eqx.tree_equal(beam, other) for other in others)
    result = hx.scatter(dark_field(1e-2, profile=beam))
    assert hx.signal_photons(result, SHADOW) == near(1.5158, 0.01)
    assert hx.laser_photons(result, SHADOW) == 0


def test_the_right_of_an_image_converges_to_the_left():
    image = picture()
    rows, columns = np.indices(image.shape)
    image[(columns < 180) & (np.hypot(rows - 158.3, columns - 201.6) < 136)] = 900  # a rim is left
    pulse = flat_top(profile=hx.read_near_field(image))
    nodes = pulse.support().nodes(3.0, (8, 12, 16))
    energies = nodes.energies(pulse.unscaled(nodes))
    assert (energies * nodes.direction[0]).sum() < -0.05 * energies.sum()


@pytest.mark.parametrize(
    "image, message",
    [
        (np.zeros((64, 64), np.uint16), "no beam"),
        (np.random.default_rng(0).integers(90, 110, (64, 64)).astype(np.uint8), "no beam"),
        (np.dstack([picture() >> 8, *[picture() >> 9] * 2]).astype(np.uint8), "in colour"),
        (np.pad(np.full((5, 5), 200, np.uint8), 30), "too few"),
        (np.zeros((5001, 5001), bool), "above the limit"),
    ],
)
def test_a_useless_image_is_refused(image, message, tmp_path):
    with pytest.raises(hx.InputError, match=message):
        hx.read_near_field(save(image, tmp_path / "beam.png"))


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("a.png", b"", "empty"),
        ("a.tif", b"II*\0 no more", "cannot be read"),
        ("a.npy", b"text", "cannot be read"),
        ("a.csv", b"\n\n", "empty"),
        ("a.csv", b"1,2,3\n" * 9 + b"1,2\n1,2,3\n", "line 10 .* ragged"),
    ],
)
def test_a_damaged_file_is_refused(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(hx.InputError, match=message):
        hx.read_near_field(tmp_path / name)


def test_a_saturated_or_cropped_image_warns():
    with pytest.warns(hx.AccuracyWarning, match="saturated at 4095"):
        hx.read_near_field(np.minimum(picture(), 4095))
    with pytest.warns(hx.AccuracyWarning, match="cut by the image's edge"):
        hx.read_near_field(picture()[40:])


def test_a_wavefront_gives_its_coefficients(tmp_path):
    y, x = (np.mgrid[:90, :100] - np.array([44.2, 51.5])[:, None, None]) / 40
    paths = (
        30 * 8**0.5 * (3 * (x**2 + y**2) - 2) * y + 20 * 3**0.5 * (2 * (x**2 + y**2) - 1) + 9 * x
    )
    np.savetxt(tmp_path / "w.csv", np.where(x**2 + y**2 <= 1, paths, np.nan), header="OPD [nm]")
    expected = np.zeros(91)
    expected[[4, 7]] = 0.02, 0.03
    assert np.abs(hx.read_wavefront(tmp_path / "w.csv") - expected).max() < 5e-4
    with pytest.raises(hx.InputError, match="unit: it is missing"):
        hx.read_wavefront(paths)


def line(unit, width=1.5, count=700):
    """Rows for a Gaussian in frequency, as a density in the unit's own variable."""
    omega = 2 * np.pi / 0.8 + np.linspace(-7, 7, count) / width
    density = np.exp(-(((omega - 2 * np.pi / 0.8) * width) ** 2) / 2)
    if unit == "nm":
        return np.column_stack([2e3 * np.pi / omega, density * omega**2])
    factor = u.hbar_c / u.eV if unit == "eV" else u.s / (2e12 * np.pi)
    return np.column_stack([omega * factor, density])


@pytest.mark.parametrize("unit", ["nm", "eV", "THz"])
def test_a_spectrum_has_its_jacobian(unit, tmp_path):
    rows = line(unit) + np.array([[0, 3.0]])
    np.savetxt(tmp_path / "s.txt", rows, header=f"Spectrometer 3\nx ({unit})\tcounts", comments="")
    found = hx.read_spectrum(tmp_path / "s.txt")
    assert (found.mean, found.length, found.stretch) == pytest.approx(
        (2 * np.pi / 0.8, 1.5, 1), 3e-3
    )
    assert found.mean == near(2 * np.pi / 0.8, 1e-5)
    pulse = flat_top(wavelength=None, duration=None, measured_spectrum=found)
    assert on_own_nodes(pulse)[0] == near(10, 1e-4)


@pytest.mark.slow
def test_a_noisy_spectrum_with_a_phase_scatters_as_a_chirped_pulse(tmp_path):
    rows = line("nm", 6.0, 2000)
    detuning = 2e3 * np.pi / rows[:, 0] - 2 * np.pi / 0.8
    counts = 3e4 * rows[:, 1] / rows[:, 1].max() + np.random.default_rng(0).normal(500, 10, 2000)
    wrapped = np.angle(np.exp(0.5j * 20 * detuning**2 + 9j * detuning))
    table = np.column_stack([rows[:, 0], counts, wrapped])
    np.savetxt(tmp_path / "s.csv", table, delimiter=",", header="nm,counts,phase")
    plain = hx.FocusedPulse(energy=25, wavelength=0.8, width=6.0, chirp=20.0, waist=3, **ALONG)
    measured = hx.FocusedPulse(
        energy=25, measured_spectrum=hx.read_spectrum(tmp_path / "s.csv"), waist=3, **ALONG
    )
    assert measured.peak_intensity == near(plain.peak_intensity, 0.01)
    assert measured.replace(chirp=-20.0).peak_intensity == near(
        plain.replace(chirp=0).peak_intensity, 0.01
    )
    probe = plain.replace(**hx.orientation(2.5), chirp=0)
    found, right = (hx.scatter(hx.Collision([probe, x], FOUR, 1e-2)) for x in (measured, plain))
    assert hx.signal_photons(found) == near(hx.signal_photons(right), 0.01)


@pytest.mark.parametrize(
    "rows, header, message",
    [
        (line("nm"), "", "names no unit"),
        (line("nm")[300:], "nm", "cut off"),
        (line("nm") * [[1, 0]], "nm", "no line"),
        (line("nm")[:, [0, 1, 1, 1]], "nm dark reference sample", "4 columns"),
    ],
)
def test_a_useless_spectrum_is_refused(rows, header, message, tmp_path):
    np.savetxt(tmp_path / "s.txt", rows, header=header)
    with pytest.raises(hx.InputError, match=message):
        hx.read_spectrum(tmp_path / "s.txt")


@pytest.mark.optimised
def test_a_measured_airy_focus_scatters_as_on_a_large_grid():
    t, x = np.linspace(-12, 12, 33), np.linspace(-20, 20, 96)
    r = np.hypot(x[:, None], x[None])[None]
    field = 1e-4 * np.exp(-((t[:, None, None] / 2.546) ** 2)) * special.j1(r / 0.8) / r
    way = hx.orientation(np.pi, 0, np.pi / 4)
    airy = hx.MeasuredPulse.from_envelope(field, (t, x, x), **way, wavelength=0.8, energy=25.0)
    probe = hx.FocusedPulse(energy=25, wavelength=0.8, duration=10 * u.fs, waist=1.6, **ALONG)
    result = hx.scatter(hx.Collision([probe, airy], FOUR, 0.1))
    value, error = hx.signal_photons(result, error=True)
    assert abs(value - 27.63) < error < 0.1 * value
    # With Gauss's nodes along rays, the spectrum's sharp edge would put the energy 10% off.
    assert hx.laser_photons(result, hx.Detector((0, 0, -1), 1.0)) == near(1.0068e20, 5e-3)


SCENARIO = """
[scheme]
kind = "emission"
tolerance = 0.03
[vacuum]
loops = 2
[[pulse]]
kind = "aperture"
power = "1 PW"
measured_spectrum = {path = "s.txt", unit = "THz"}
f_number = "f/3"
profile = "beam.png"
aberrations = {coma_x = "30 nm", 4 = "0.01 um"}
theta = "0 deg"
[[pulse]]
kind = "focused"
intensity = "1e21 W/cm²"
wavelength = "800 nm"
duration = "10 fs"
spot = "3 um"
theta = "120 deg"
belt = 2
[[pulse]]
kind = "dipole"
dipole = "magnetic"
energy = "1 mJ"
wavelength = "800 nm"
duration = "4 fs"
[[pulse]]
kind = "static"
magnetic = ["9 T", 0, 0]
length = "2 m"
"""


def test_a_scenario_holds_every_beam_and_reads_back(tmp_path):
    save(picture(), tmp_path / "beam.png")
    np.savetxt(tmp_path / "s.txt", line("THz", 4.0))
    (tmp_path / "a.toml").write_text(SCENARIO, "utf-8")
    scenario = hx.load_scenario(tmp_path / "a.toml")
    aperture, _, second, dipole, magnet = scenario.simulation.pulses
    assert (aperture.aberrations[8], aperture.f_number, dipole.kind) == (near(0.03), 3, "magnetic")
    assert second.direction[0] < 0 and magnet.length == near(2e6)
    (tmp_path / "b.toml").write_text(text := scenario.to_toml(), "utf-8")
    assert hx.load_scenario(tmp_path / "b.toml").tables() == tomllib.loads(text)
    save(picture(1), tmp_path / "beam.png")
    with pytest.raises(hx.InputError, match=r"pulse\[0\].profile.sha256: beam.png has changed"):
        hx.load_scenario(tmp_path / "b.toml")
