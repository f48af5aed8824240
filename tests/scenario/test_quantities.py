"""Quantities as people type them, and numbers that make sense only in another unit."""

import math
import warnings

import jax
import pytest
from helpers import SCENARIO, head_on, near, pulse
from hypothesis import given, settings
from hypothesis import strategies as st

import hejax as hx
from hejax.scenario import quantities as q
from hejax.scenario.file import parse_scenario

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=150)
RAISED = str.maketrans("0123456789-+", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺")
E_CR, C = 1.32328547e18, 299792458
POWERS = ["10²²", "1×10^22", "1·10²²", "1x10**22", "10^22", "1 × 10²²", "1*10^(22)", "1e²²"]


@pytest.mark.parametrize("power", [*POWERS, "0,1⋅10^{23}", "１０²²"])
def test_powers_of_ten(power):
    assert q.number("photons", power) == 1e22
    for unit in ("W/cm²", "W·cm⁻²", "W cm-2", "w/cm2"):
        assert q.field("amplitude", f"{power} {unit}") == near(2.07432e-4, 1e-5)


def test_a_scenario_takes_them():
    for typed, amplitude in [("10²² W/cm²", 2.07432e-4), ("10⁻³", 1e-3), ("9 T", 9 * C / E_CR)]:
        scenario = parse_scenario(SCENARIO.replace("1e-3", f'"{typed}"'))
        assert scenario.simulation.pulses[0].amplitude == near(amplitude, 1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "2³",
        "10₂",
        "1½",
        "½",
        "1①",
        "10²2",
        "1.10²",
        "10^2.5",
        "1e2²",
        "1×1022",
        "1·5",
        "0" * 80 + "1",
    ],
)
def test_nothing_is_glued_to_a_number(text):
    for reader, unit in [(q.number, ""), (q.field, ""), (q.length, " um"), (q.angle, "°")]:
        with pytest.raises(hx.InputError):
            reader("key", text + unit)


@pytest.mark.parametrize(
    ("reader", "text", "value"),
    [
        *[(q.angle, f"45{unit}", math.pi / 4) for unit in (" Grad", "°", "º", " DEG", " Degrees")],
        (q.angle, "2 mrad", 2e-3),
        (q.angle, "2 µrad", 2e-6),
        (q.angle, "60 arcmin", math.pi / 180),
        (q.angle, "50 gon", math.pi / 4),
        (q.angle, "0.5 pi rad", math.pi / 2),
        (q.angle, "0.5π", math.pi / 2),
        *[(q.field, text, 9 * C / E_CR) for text in ("9 T", "9 Tesla", "9000 mT", "90 kG")],
        (q.field, "9 kT", 9e3 * C / E_CR),
        (q.field, "9 MT", 9e6 * C / E_CR),
        (q.field, "2 mE_cr", 2e-3),
        (q.energy, "2 mJ", 2e-3),
        (q.energy, "2 MJ", 2e6),
        (q.energy, "2 KJ", 2e3),
        (q.length, "10 fS", 2.99792458),
        (q.length, "2 pm", 2e-6),
        (q.length, "2 mm", 2e3),
        (q.length, "100 as", 0.0299792458),
        (q.wavelength, "1 Å", 1e-4),
        (q.wavelength, "1 m", 1e6),
        (q.chirp, "10² fs²", 2.99792458**2),
    ],
)
def test_units(reader, text, value):
    assert reader("key", text) == near(value)


@pytest.mark.parametrize(
    ("reader", "unit"),
    [
        *[(q.angle, unit) for unit in ("grad", "GRAD", "Mrad", "Trad", "mil", "sr", "m/m")],
        *[(q.length, unit) for unit in ("fd", "fa", "MM", "PM")],
        *[(q.energy, unit) for unit in ("mj", "mev")],
        (q.field, "t"),
    ],
)
def test_doubtful_units_are_refused_by_name(reader, unit):
    with pytest.raises(hx.InputError, match=f"'{unit}' is not a unit for [a-z ]+\\. "):
        reader("key", f"45 {unit}")


@pytest.mark.parametrize(
    ("reader", "text", "meant"),
    [
        (q.length, "2 Mm", "mm"),
        (q.wavelength, "96 Pm", "pm"),
        (q.field, "5 pW/cm2", "PW/cm2"),
        (q.field, "1022 W/cm2", "1e22 W/cm2"),
    ],
)
def test_slips_of_typing_are_warned_of(reader, text, meant):
    with pytest.warns(hx.AccuracyWarning, match=meant):
        reader("key", text)


@SEEDED
@given(
    st.decimals(-99, 99, places=2),
    st.integers(-30, 30),
    st.sampled_from(["e{}", "E{:+}", "×10^{}", " x 10**{}", "·10{raised}", " × 10{raised}"]),
    st.sampled_from(".,"),
    st.sampled_from(["", " ", "\u00a0", "\u202f"]),
    st.sampled_from([("nm", 1e-3), ("µm", 1), ("mm", 1e3), ("fs", C * 1e-9)]),
)
def test_every_spelling_gives_the_same_number(digits, exponent, form, mark, gap, unit):
    power = form.format(exponent, raised=str(exponent).translate(RAISED))
    text, value = str(digits).replace(".", mark) + power, float(f"{digits}e{exponent}")
    assert q.number("key", text) == value
    assert q.length("key", text + gap + unit[0]) == near(value * unit[1], 1e-14)


@SEEDED
@given(st.text("0123456789.,+-edx×·*^(){} ²³⁻₂½°µmsTJ/", max_size=10) | st.text(max_size=6))
def test_any_text_gives_a_number_or_a_message(text):
    for reader in (q.number, q.integer, q.length, q.angle, q.field, q.energy):
        try:
            with warnings.catch_warnings(action="ignore"):
                reader("key", text)
            assert not set(text) & set("₂½")
        except hx.InputError as refusal:
            assert refusal.problem.endswith(".")


def focused(**changes):
    arguments = {"amplitude": 1e-4, "wavelength": 0.8, "waist": 1.6, "duration": 7.5}
    return hx.FocusedPulse(**hx.orientation(0.0), **arguments | changes)


DOUBTS = {
    "wavelength: 800 .*units.nm": lambda: focused(wavelength=800),
    "wavelength: 8e-07 .*metres": lambda: pulse(wavelength=8e-7),
    "waist: 1.6e-06 .*metres": lambda: focused(waist=1.6e-6),
    "duration: 2.5e-14 .*seconds": lambda: focused(duration=25e-15),
    "photon_energy: 9800 .*units.eV": lambda: focused(wavelength=None, photon_energy=9800),
    "chirp: 2e-28 .*s²": lambda: focused(chirp=2e-28),
    "phase: 90 .*degrees": lambda: pulse(phase=90),
    "theta: 145 .*degrees": lambda: hx.orientation(145),
    "polarization_angle: 22.5 .*degrees": lambda: hx.orientation(0, 0, 22.5),
}


@pytest.mark.parametrize("message", DOUBTS)
def test_a_number_in_another_unit_is_warned_of_once(message):
    with pytest.warns(hx.AccuracyWarning, match=message) as caught:
        DOUBTS[message]()
    assert len(caught) == 1


def test_sound_numbers_raise_no_alarm():
    pulse(wavelength=1e6), pulse(wavelength=800), pulse(wavelength=math.inf, phase=20)
    focused(wavelength=300, waist=200, duration=900), focused(waist=0.3, chirp=1e-17)
    focused(wavelength=None, photon_energy=25 * hx.units.keV, waist=0.007, duration=0.01)
    hx.orientation(-7.0, 6 * math.pi, 23.4567891)
    known = jax.numpy.array(1.0)
    jax.eval_shape(lambda: hx.orientation(known))
    jax.eval_shape(lambda x: (hx.orientation(x), focused(wavelength=x)), 800.0)


@pytest.fixture(scope="module")
def result():
    return hx.simulate(hx.Simulation(hx.Grid(20.0, 320), head_on(), 0.0), signal=True)


COUNTS = "signal_photons flipped_photons laser_photons discernible_photons photon_density"


@pytest.mark.parametrize("name", [*COUNTS.split(), "sky_map", "angular_map", "photon_spectrum"])
def test_a_band_in_nm_is_warned_of(result, name):
    with pytest.raises(hx.AccuracyWarning, match="in µm, and no light is near.* in nm"):
        getattr(hx, name)(result, detector=hx.Detector(wavelengths=(700, 900)))


def test_a_band_is_warned_of_once_and_only_if_known_and_wrong(result):
    def count(*band):
        return hx.laser_photons(result, hx.Detector(wavelengths=band), refine=1)

    with pytest.warns(hx.AccuracyWarning, match="in metres") as caught:
        assert count(7e-7, 9e-7) == 0
    assert len(caught) == 1
    assert count(0.7, 1.5) > 0 and count(0.1, 900) > 0
    count(0.15, 0.18), count(20, 40), jax.eval_shape(count, 700.0, 900.0)
