"""LASY files in every layout, their hashes, and what a written scenario keeps."""

import dataclasses
import tomllib
import unicodedata
import zipfile
from pathlib import Path

import jax
import numpy as np
import openpmd_api as api
import pytest
from helpers import ROOT, coarse, error, near
from scipy import constants, special

import hejax as hx
from hejax.scenario import schema
from hejax.scenario.file import parse_scenario

pytestmark = pytest.mark.filterwarnings("ignore:grid.shape")  # these grids are never run

UP = {"direction": (0, 0, 1), "polarization": (1, 0, 0)}
AXES = {
    "t": np.linspace(-50e-15, 50e-15, 28),
    "y": np.linspace(-14e-6, 14e-6, 24),
    "x": np.linspace(-12e-6, 12e-6, 26),
}
GRID = """
[grid]
size = ["30 um", "30 um", "30 um"]
shape = [16, 16, 100]
[time]
end = "1 um"
[scheme]
kind = "spectral"
"""
FOCUSED = {"energy": 1.0, "wavelength": 0.8, "duration": 3.0, "waist": 3.0}


def blob(axes=AXES, at=(3e-15, 1e-6, -0.5e-6)):
    """Over (t, y, x), with no symmetry that could hide a flipped or swapped axis."""
    t, y, x = np.meshgrid(*(axes[k] - c for k, c in zip("tyx", at)), indexing="ij")
    return 1e14 * np.exp(-(1 + 0.3j) * (t / 12e-15) ** 2 - (y / 3.5e-6) ** 2 - (x / 3e-6) ** 2)


def write(path, meshes=None, axes=AXES, units=None, order="C", **attributes):
    """`meshes` maps (iteration, name) to samples. An attribute of None is left out."""
    attributes = {
        "angularFrequency": 2 * np.pi * constants.c / 0.8e-6,
        "polarization": [1 + 0j, 0j],
        "envelopeField": "electric_field",
    } | attributes
    series = api.Series(str(path), api.Access.create)
    if units:
        series.set_openPMD("2.0.0")
    for (iteration, name), data in (meshes or {(0, "laserEnvelope"): blob()}).items():
        mesh = series.iterations[iteration].meshes[name]
        listed = list(axes)[:: 1 if order == "C" else -1]
        mesh.axis_labels, mesh.data_order = listed, order
        scaled = [axes[label] / unit for label, unit in zip(listed, units or (1, 1, 1))]
        mesh.grid_spacing = [axis[1] - axis[0] for axis in scaled]
        mesh.grid_global_offset = [axis[0] for axis in scaled]
        mesh.unit_dimension = {api.Unit_Dimension.M: 1}
        if units:
            mesh.grid_unit_SI = units
        for key, value in attributes.items():
            if value is not None:
                mesh.set_attribute(key, np.array(value) if isinstance(value, list) else value)
        record, data = mesh[api.Mesh_Record_Component.SCALAR], np.ascontiguousarray(data)
        record.reset_dataset(api.Dataset(data.dtype, data.shape))
        record.store_chunk(data)
        series.flush()
    series.close()
    return path


def alike(a, b):
    leaves = zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True)
    return all(x.shape == y.shape and np.allclose(x, y, 1e-9, 1e-9) for x, y in leaves)


def scenario_of(path, keys=""):
    pulse = f"[[pulse]]\nkind = 'file'\npath = '{path}'\ntheta = '0 deg'\n"
    return parse_scenario(GRID + pulse + keys)


def with_pulses(scenario, *pulses):
    return dataclasses.replace(scenario, simulation=scenario.simulation.replace(pulses=pulses))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return hx.read_lasy(write(tmp_path_factory.mktemp("lasy") / "clean.h5"), **UP)


LAYOUTS = {
    "another name": {"meshes": {(3, "a0"): blob()}},
    "x, y, t": {"meshes": {(0, "e"): blob().T}, "axes": {k: AXES[k] for k in "xyt"}},
    "y, t, x": {"meshes": {(0, "e"): blob().swapaxes(0, 1)}, "axes": {k: AXES[k] for k in "ytx"}},
    "Fortran": {"order": "F"},
    "falling": {"meshes": {(0, "e"): blob()[:, ::-1]}, "axes": AXES | {"y": AXES["y"][::-1]}},
    "units by axis": {"units": [1e-15, 1e-6, 1e-3]},
    "two iterations": {"meshes": {(9, "e"): 2 * blob(), (10, "e"): blob()}},
    "two meshes": {"meshes": {(0, "a"): 2 * blob(), (0, "laserEnvelope"): blob()}},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_pulse(tmp_path, clean, layout):
    assert alike(hx.read_lasy(write(tmp_path / "a.h5", **LAYOUTS[layout]), **UP), clean)


@pytest.mark.parametrize(
    "name", ["a.hdf5", "a.H5", "a%Tb.h5", "100% é [1] *?.h5", "a.bp", "é%T.BP5", "a.json"]
)
def test_every_name_gives_the_same_pulse(tmp_path, clean, name):
    (folder := tmp_path / "%T [ü]").mkdir()
    suffix = Path(name).suffix.lower().replace("hdf5", "h5")
    write(tmp_path / f"plain{suffix}").rename(folder / unicodedata.normalize("NFD", name))
    assert alike(scenario_of(folder / name).simulation.pulses[0], clean)


def test_a_snapshot_over_z_is_read_as_lasy_reads_it(tmp_path):
    axes = {"z": -constants.c * AXES["t"][::-1], "y": 10 * AXES["y"], "x": 10 * AXES["x"]}
    timed = {"t": AXES["t"] - AXES["t"][0], "y": axes["y"], "x": axes["x"]}
    snapshot = write(tmp_path / "z.h5", {(0, "e"): blob()[::-1]}, axes)
    expected = hx.read_lasy(write(tmp_path / "t.h5", axes=timed), **UP)
    assert alike(hx.read_lasy(snapshot, **UP), expected)
    with pytest.warns(hx.AccuracyWarning) as caught:
        hx.read_lasy(snapshot, wavelength=300, **UP)
    assert any("Rayleigh lengths" in str(each.message) for each in caught)


@pytest.mark.parametrize("name", ["one.h5", "each [1]_%05T.h5"])
def test_the_iteration_is_the_last_or_the_one_asked_for(tmp_path, clean, name):
    path = write(tmp_path / name, {(n, "e"): n * blob() for n in (1, 2, 10)})
    assert hx.read_lasy(path, **UP).energy == near(100 * clean.energy, 1e-12)
    assert alike(hx.read_lasy(path, iteration=1, **UP), clean)
    again = parse_scenario(scenario_of(path, "iteration = 1").to_toml())
    assert alike(again.simulation.pulses[0], clean)
    assert scenario_of(path).tables()["pulse"][0]["iteration"] == 10
    with pytest.raises(hx.InputError, match=r"no iteration 3. Give one of \[1, 2, 10\]"):
        hx.read_lasy(path, iteration=3, **UP)


def test_one_of_several_envelopes_is_named(tmp_path, clean):
    path = write(tmp_path / "a.h5", {(0, "pump"): 2 * blob(), (0, "probe"): blob()})
    with pytest.raises(hx.InputError, match=r"mesh.*\['probe', 'pump'\]"):
        hx.read_lasy(path, **UP)
    again = parse_scenario(scenario_of(path, "mesh = 'probe'").to_toml())
    assert alike(again.simulation.pulses[0], clean)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"angularFrequency": None}, "no mesh has an angularFrequency"),
        ({"angularFrequency": 0.0}, "angularFrequency is 0"),
        ({"polarization": [0j, 0j]}, "its polarization"),
        ({"envelopeField": "intensity"}, "envelopeField is 'intensity'"),
        ({"axes": dict(zip("tyu", AXES.values()))}, "its axes are"),
        ({"meshes": {(0, "e"): blob()[:1]}}, "axis t"),
        ({"meshes": {(0, "e"): np.nan * blob()}}, "NaN"),
        ({"meshes": {(0, "e"): 0 * blob()}}, "zero everywhere"),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, options, message):
    with pytest.raises(hx.InputError, match=message):
        hx.read_lasy(write(tmp_path / "a.h5", **options), **UP)


@pytest.mark.parametrize("key", ["polarization", "envelopeField"])
def test_an_assumed_attribute_is_reported(tmp_path, clean, key):
    with pytest.warns(hx.AccuracyWarning, match=f"no {key}"):
        assert alike(hx.read_lasy(write(tmp_path / "a.h5", **{key: None}), **UP), clean)


def write_rings(path, profile, edge, count):
    """25 J as LASY counts them, with few samples in time."""
    axes = {"t": np.linspace(-20e-15, 20e-15, 6), "r": np.linspace(0, edge * 1e-6, count)}
    data = np.outer(np.exp(-((axes["t"] / 10e-15) ** 2)), profile(axes["r"] * 1e6 + 1e-9)) + 0j
    volume = 2 * np.pi * axes["r"] * axes["r"][1] * 8e-15 * constants.c
    data *= np.sqrt(25 / (constants.epsilon_0 / 2 * np.abs(data) ** 2 * volume).sum())
    return write(path, {(0, "laserEnvelope"): data[None]}, axes)


def test_a_cylindrical_jinc_keeps_its_energy_and_its_spectrum(tmp_path):
    path = write_rings(tmp_path / "a.h5", lambda r: special.j1(r / 0.6) / r, 300, 3000)
    pulse = hx.read_lasy(path, **UP)
    assert pulse.energy == near(25, 1e-6)
    k = np.array([0, 0.5, 1.0, 1.3, 1.5])  # a disc of radius 1/0.6, which aliasing would fold
    values = np.abs(pulse.spectrum((0 * k, k, 0 * k), 0 * k, 3))
    assert np.allclose(values, values[1], rtol=0.04)
    assert abs(pulse.spectrum((0 * k, k + 0.4, 0 * k + 1.7), 0 * k, 3)).max() < 0.02 * values[0]


def test_resampling_is_checked(tmp_path):
    with pytest.warns(hx.AccuracyWarning, match=r"changes its energy by \+"):
        path = write_rings(tmp_path / "a.h5", lambda r: np.exp(-((r / 3) ** 2)), 12, 14)
        assert hx.read_lasy(path, **UP).energy == near(25, 1e-6)
    curved = write_rings(tmp_path / "b.h5", lambda r: np.exp((200j - 1) * (r / 99) ** 2), 300, 4000)
    with pytest.raises(hx.InputError, match="points across"):  # though its energy would be right
        hx.read_lasy(curved, **UP)


def test_the_outline_is_about_the_centroid(tmp_path):
    at = (60e-15, -20e-6, 30e-6)
    axes = {k: AXES[k] + c for k, c in zip("tyx", at)}
    moved = hx.read_lasy(write(tmp_path / "a.h5", {(0, "e"): blob(axes, at)}, axes), **UP)
    centred = write(tmp_path / "b.h5", {(0, "e"): blob(at=(0, 0, 0))})
    placed = hx.read_lasy(centred, focus=(30, -20), delay=60 * hx.units.fs, **UP)
    outline = moved.footprint()
    assert outline.time == near(60 * hx.units.fs, 1e-9)
    assert np.allclose(outline.center, (30, -20, 0))
    assert np.allclose(outline.widths, (12 * hx.units.fs, 3, 3.5))
    other = hx.FocusedPulse(**FOCUSED, **hx.orientation(np.pi), focus=(30, -20), delay=outline.time)
    first, second = (
        hx.Simulation.around([pulse, other], scheme=hx.Spectral(False)) for pulse in (moved, placed)
    )
    assert first.grid.shape == second.grid.shape
    assert np.allclose(first.grid.size, second.grid.size)
    w, x, y = np.random.default_rng(0).normal(0, 0.3, (3, 5))
    shift = np.exp(1j * (w * outline.time - 30 * x + 20 * y))
    got, expected = moved.spectrum((w, x, y), w, 3), placed.spectrum((w, x, y), w, 3) * shift
    assert error(got / abs(got[0]), expected / abs(expected[0])) < 1e-4


def test_the_fields_of_an_off_centre_pulse_are_where_its_outline_is(clean):
    pulse = clean.replace(**hx.orientation(np.pi / 2, 0, 0.5), focus=(1, 2, 0))
    grid = hx.Grid((24, 24, 24), (90, 20, 20), (-12, -12, -12))
    with coarse():
        power = (hx.simulate(hx.Simulation(grid, [pulse], 0.0)).fields[0] ** 2).sum(axis=0)
    centre = [np.average(x, weights=power) for x in np.meshgrid(*grid.axes, indexing="ij")]
    assert np.allclose(centre, pulse.footprint().center_at(0.0), atol=0.01)


@pytest.mark.parametrize(
    "change",
    [
        {"polarization": [0j, 1 + 0j]},
        {"angularFrequency": 2e15},
        {"meshes": {(0, "laserEnvelope"): 2 * blob()}},
        {"meshes": {(0, "laserEnvelope"): -blob()}},
        {"axes": AXES | {"x": AXES["x"] + 1e-6}},
        {"axes": AXES | {"t": AXES["t"] * 1.1}},
        {"envelopeField": "normalized_vector_potential"},
    ],
)
def test_the_hash_covers_all_that_is_read(tmp_path, change):
    text = scenario_of(write(tmp_path / "a.h5")).to_toml()
    write(tmp_path / "a.h5", comment="written again")
    assert parse_scenario(text).to_toml() == text
    write(tmp_path / "a.h5", **change)
    with pytest.raises(hx.InputError, match="has changed"):
        parse_scenario(text)


@pytest.fixture
def old(tmp_path, monkeypatch):
    """LASY files, with scenarios as they were typed and as stores of format 1 first held them."""
    with zipfile.ZipFile(ROOT / "tests/samples" / "format-1-lasy.zip") as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "value"),
    [("cylindrical", 0.066959 - 0.770620j), ("two-iterations", 0.066957 - 0.770680j)],
)
def test_an_old_hash_still_opens_the_same_pulse(old, name, value):
    scenario = hx.load_scenario(f"{name}.resolved.toml")
    pulse = scenario.simulation.pulses[0]
    k = np.array([0, 0.1])
    centre, aside = pulse.spectrum((k, 2 * k, -k), 1.5 * k, 3)
    assert abs(aside / abs(centre) - value) < 2e-4
    assert (pulse.tilt, pulse.ellipticity) == (near(np.pi / 2, 1e-12), near(-0.75, 1e-12))
    assert alike(parse_scenario(scenario.to_toml()).simulation.pulses[0], pulse)
    write(f"{name}.h5")
    with pytest.raises(hx.InputError, match="has changed"):
        hx.load_scenario(f"{name}.resolved.toml")


@pytest.mark.parametrize(
    ("name", "keys", "changes"),
    [
        ("cylindrical", "", set()),
        ("cylindrical", "energy = '25.01 J'", {"energy"}),
        ("cylindrical", "tilt = '1 deg'", {"tilt"}),
        ("two-iterations", "iteration = 0", set()),
        ("two-iterations", "", {"iteration", "energy"}),
    ],
)
def test_an_old_store_differs_only_where_the_run_does(old, name, keys, changes):
    stored = tomllib.loads(Path(f"{name}.resolved.toml").read_text())
    text = Path(f"{name}.toml").read_text().replace("[optimize]", f"{keys}\n[optimize]")
    tables = parse_scenario(text).in_terms_of(stored).tables()
    (now,), (before,) = tables.pop("pulse"), stored.pop("pulse")
    assert tables == stored
    assert {key for key in now | before if now.get(key) != before.get(key)} == changes | {"path"}


@pytest.mark.parametrize(
    "change", [{"ellipticity": 0.0}, {"tilt": 0.3}, {"wavelength": 0.9}, {"energy": 2, "phase": 1}]
)
def test_a_changed_file_pulse_is_written(tmp_path, change):
    scenario = scenario_of(write(tmp_path / "a.h5", polarization=[0.6j, 0.8]))
    pulse = scenario.simulation.pulses[0].replace(**change)
    assert alike(parse_scenario(with_pulses(scenario, pulse).to_toml()).simulation.pulses[0], pulse)
    assert alike(hx.read_lasy(tmp_path / "a.h5", **change, **UP), pulse)


def test_file_pulses_may_be_reordered_or_replaced(tmp_path):
    scenario = scenario_of(write(tmp_path / "a.h5"))
    pulses = hx.FocusedPulse(**FOCUSED, **UP), scenario.simulation.pulses[0]
    assert alike(parse_scenario(with_pulses(scenario, *pulses).to_toml()).simulation.pulses, pulses)


def test_changed_samples_are_refused_by_name(tmp_path):
    scenario = scenario_of(write(tmp_path / "a.h5"))
    pulse = scenario.simulation.pulses[0]
    with pytest.raises(hx.InputError, match=r"pulse\[0\].table"):
        with_pulses(scenario, pulse.replace(table=-pulse.table)).to_toml()
    np.save(tmp_path / "f.npy", np.zeros((6, 16, 16, 100)))
    scenario = parse_scenario(GRID + "[[pulse]]\nkind = 'file'\npath = 'f.npy'", tmp_path)
    with pytest.raises(hx.InputError, match=r"pulse\[0\].fields"):
        with_pulses(scenario, hx.SampledField(np.full((6, 16, 16, 100), 1e-3))).to_toml()


def test_every_argument_has_a_key():
    from hejax.scenario.file_pulses import CONTENT

    for kinds, keys in [
        (schema.PULSES.values(), [*schema.PULSE_KEYS, "kind"]),  # a dipole's is the key dipole
        (schema.SCHEMES.values(), schema.SCHEME_KEYS),
        (schema.VACUA.values(), schema.VACUUM_KEYS),
        ([hx.Grid], schema.GRID_KEYS),
        ([hx.MeasuredPulse, hx.SampledField], [*schema.FILE_KEYS, *CONTENT]),
    ]:
        assert {field.name for kind in kinds for field in dataclasses.fields(kind)} <= set(keys)


@pytest.mark.parametrize("around", ["", "[around]\ntolerance = 1e-3\n"])
def test_a_study_and_its_automatic_grid_are_written(around):
    pulse = (
        "[[pulse]]\nkind = 'gaussian'\namplitude = 0.01\nwavelength = '1 um'\nwidth = '3 um'\n"
        "center = ['0 um']\ndirection = [{}]\npolarization = [0, 1]\n"
    )
    study = "[optimize]\nobjective = 'signal_photons'\nfree = ['pulse[0].phase']\n"
    scenario = parse_scenario(around + pulse.format(1) + pulse.format(-1) + study)
    again = parse_scenario(scenario.to_toml())
    assert again.optimize == scenario.optimize and again.planning == scenario.around
    assert again.around is None and again.to_toml() == scenario.to_toml()
