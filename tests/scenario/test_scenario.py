import unicodedata
import warnings
from importlib import resources

import jax
import numpy as np
import pytest
import tomli_w
from helpers import SCENARIO, near
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hejax as hx
from hejax.scenario import schema
from hejax.scenario.file import parse_scenario

EXAMPLES = {
    f.name: f.read_text("utf-8")
    for f in resources.files("hejax").joinpath("scenario/examples").iterdir()
}
SEEDED = settings(derandomize=True, deadline=None, database=None)


def same(a, b, rel=1e-12):
    if isinstance(a, hx.Simulation):  # a collision has no end
        if abs(a.end / b.end - 1) > rel:
            return False
        a = a.replace(end=b.end) if rel else a
    leaves = zip(jax.tree.leaves(a), jax.tree.leaves(b))
    return jax.tree.structure(a) == jax.tree.structure(b) and all(
        np.allclose(x, y, rel, 0) for x, y in leaves
    )


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_load_without_a_warning_and_round_trip(name):
    scenario = parse_scenario(EXAMPLES[name])
    again = parse_scenario(scenario.to_toml())
    assert same(again.simulation, scenario.simulation, 0) and again.times == scenario.times


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_as_they_are_saved(tmp_path, encoding, newline):
    path = tmp_path / "mein Versuch é.toml"
    path.write_bytes(
        ("# Größe\n" + SCENARIO).replace("um", "µm").replace("\n", newline).encode(encoding)
    )
    assert same(hx.load_scenario(path).simulation, parse_scenario(SCENARIO).simulation)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        *[
            ('"1.5 um"', f'"{text}"')
            for text in [
                "1,5 um",
                "1.5μm",
                " 1.5 micron",
                "1.5 Microns",
                "1.5 UM",
                "1500 nm",
                "1.5E-6 m",
                "1.5\u00a0µm",
            ]
        ],
        ('"1.5 um"', "“1.5 um”"),
        ('"10 um"', '"33.3564095198 fs"'),
        ('"1 um"', '"1.23984198433 eV"'),
        ("1e-3", '"1.32328547413e15 V/m"'),
        ("1e-3", '"2.32405e23 W/cm²"'),
        ("1e-3", '"0,001"'),
        ('[[pulse]]\nkind = "gaussian"', '[[Pulse]]\nKIND = "Gaussian"'),
        ("polarization", "Polarisation"),
        ('center = ["5 um"]', 'centre = "5 um"'),
        ('["5 um"]', '["5 um", 0, 0]'),
        ("[-1, 0, 0]", "[−1, 0, 0]"),
    ],
)
def test_values_as_they_are_typed(clean, typed):
    assert clean in SCENARIO
    assert same(
        parse_scenario(SCENARIO.replace(clean, typed)).simulation,
        parse_scenario(SCENARIO).simulation,
        1e-5,
    )


def test_angles():
    angles = 'theta = "90°"\npolarization_angle = "135 degrees"\nphase = "0,5 rad"'
    text = SCENARIO.replace("direction = [1, 0, 0]\npolarization = [0, 1, 1]", angles)
    pulse = parse_scenario(text).simulation.pulses[0]
    assert np.allclose(
        pulse.frame[:2], [[1, 0, 0], [0, 0.5**0.5, 0.5**0.5]]
    ) and pulse.phase == near(0.5)


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        (
            "wavelength",
            "wavelenght",
            r"pulse\[0\].wavelenght: unknown key. Did you mean 'wavelength'",
        ),
        ("[time]", "[tiem]", "tiem: unknown key. Did you mean 'time'"),
        ("snapshots = 4", "signal = true", r"time.signal: .* belongs in \[output\]"),
        ('"gaussian"', '"gauss"', "kind: .*Did you mean 'gaussian'"),
        ('"1 um"', "1", r"pulse\[0\].wavelength: 1 is missing its unit"),
        ('"1 um"', '"1 kg"', "'kg' is not a unit for a length"),
        ('"1 um"', '"1,500 nm"', "could mean 1.500 or 1500"),
        ('"1 um"', "1 um", "not valid TOML.*line 16.*need quotes"),
        ('"1 um"', '"9**9**9**9 um"', "not a number and a unit"),
        ('"1 um"', "\"__import__('os').abort()\"", "not a number and a unit"),
        ('width = "1.5 um"', 'width = "1.5 um"\nphase = 90', "phase: 90 is missing its unit"),
        ('width = "1.5 um"', 'width = "1.5 um"\nWidth = "2 um"', "given twice"),
        ("1e-3", "nan", r"pulse\[0\].amplitude: the value is NaN"),
        ("1e-3", '"2e18 V/m"', "reaches 1.51 E_cr"),
        ("[0, 1, 1]", "[0, 0,7, 0,7]", "decimal commas"),
        ('end = "10 um"', "", "time.end: missing"),
        ("snapshots = 4", "snapshots = 1000000000", "snapshots: .* 100000"),
        ('["energy"]', '["enrgy"]', "Did you mean 'energy'"),
        ("[time]", "[[pulse]]\n" * 300 + "[time]", "limit of 256"),
        ("[time]", "#" * 10**6 + "\n[time]", "limit of 1,000,000"),
        ("[time]", "a." * 10**5 + "a = 1\n[time]", "too many dots"),
        ("[240]", "[" * 10**5, "not valid TOML"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals_name_the_key_and_the_cause(clean, typed, message):
    assert clean in SCENARIO
    with pytest.raises(hx.InputError, match=message):
        parse_scenario(SCENARIO.replace(clean, typed, 1))


def test_paths_are_relative_to_the_scenario(tmp_path, monkeypatch):
    folder = tmp_path / "un essai" / unicodedata.normalize("NFD", "données")
    folder.mkdir(parents=True)
    np.save(folder / "f.npy", np.full((6, 240), 0.1))
    path = folder.parent / "s.toml"
    path.write_text(SCENARIO + "[[pulse]]\nkind = 'file'\npath = 'données\\f.npy'\n", "utf-8")
    monkeypatch.chdir(tmp_path)
    scenario = hx.load_scenario("un essai/s.toml")
    assert scenario.simulation.pulses[2].fields[5, 7] == 0.1
    np.save(folder / "f.npy", np.full((6, 240), 0.2))
    with pytest.raises(hx.InputError, match="has changed"):
        parse_scenario(scenario.to_toml())


def attempt(text):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return parse_scenario(text)
        except hx.InputError as refusal:
            assert refusal.key is not None and refusal.problem.endswith((".", "?"))
            return None


@settings(SEEDED, max_examples=40)
@given(
    st.sampled_from(["plane", "gaussian", "beam", "focused"]),
    st.floats(1e-9, 0.99),
    st.floats(0.3, 50),
    st.floats(0.1, 9),
    st.floats(-3, 3),
    st.integers(1, 13),
)
@example("plane", 0.5, 1.0, 1.0, 1e-311, 1)
def test_valid_files_round_trip(kind, amplitude, wavelength, width, angle, order):
    pulse = {
        "kind": kind,
        "amplitude": amplitude,
        "wavelength": f"{wavelength * 1e3!r} nm",
        "theta": "90 deg",
        "phi": f"{angle!r} rad",
    }
    pulse |= {} if kind == "plane" else {"duration": f"{width!r} fs"}
    pulse |= {"plane": {}, "gaussian": {"center": ["1 um"]}}.get(
        kind, {"focus": ["1 um", "2 um"], "waist": f"{width!r} um"}
    )
    tables = {
        "grid": {"size": ["9 um", "7 um"], "shape": [64, 64]},
        "time": {"end": "1 ps"},
        "scheme": {"order": order},
        "pulse": [pulse],
    }
    scenario = attempt(tomli_w.dumps(tables))
    assert scenario.simulation.pulses[0].wavelength == near(wavelength, 1e-14)
    again = attempt(scenario.to_toml())
    assert same(again.simulation, scenario.simulation, 0) and again.to_toml() == scenario.to_toml()


UNITS = ["um", "fs", "J", "eV", "deg", "V/m", "W/cm^2", "fs^2", "degC", "%", "m^0", ""]
ATOMS = st.one_of(
    st.floats(),
    st.integers(),
    st.integers(-2, 5),
    st.booleans(),
    st.text(max_size=12),
    st.dates(),
    st.builds("{} {}".format, st.floats() | st.integers(-3, 30), st.sampled_from(UNITS)),
    st.sampled_from([*schema.PULSES, *schema.SCHEMES, *schema.VACUA, "file"]),
)
VALUES = (
    ATOMS
    | st.lists(ATOMS | st.lists(ATOMS, max_size=2), max_size=4)
    | st.dictionaries(st.text(max_size=3), ATOMS, max_size=2)
)
KEYS = sorted({*schema.PULSE_KEYS, *schema.SCHEME_KEYS, *schema.VACUUM_KEYS, "kind", "path"})


@settings(SEEDED, max_examples=400)
@given(st.sampled_from([SCENARIO, EXAMPLES["crossing.toml"], EXAMPLES["x-ray.toml"]]), st.data())
def test_no_changed_value_gives_a_traceback(text, data):
    tables = schema.parse_toml(text, "")
    table = data.draw(
        st.sampled_from(
            [*tables["pulse"], *(t for t in tables.values() if isinstance(t, dict)), tables]
        )
    )
    table[data.draw(st.sampled_from(sorted(table)) | st.sampled_from(KEYS))] = data.draw(VALUES)
    scenario = attempt(tomli_w.dumps(tables))
    assert scenario is None or not any(
        np.isnan(leaf).any() for leaf in jax.tree.leaves(scenario.simulation)
    )


@settings(SEEDED, max_examples=150)
@given(st.integers(0, len(SCENARIO)), st.integers(0, 9), st.text(max_size=5))
def test_no_edit_of_the_text_gives_a_traceback(position, length, text):
    scenario = attempt(SCENARIO[:position] + text + SCENARIO[position + length :])
    assert scenario is None or scenario.simulation.pulses
