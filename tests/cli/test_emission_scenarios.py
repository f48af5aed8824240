"""The emission scheme in scenario files and on the command line."""

import json
import re
import shutil
from importlib import resources

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import SCENARIO, invoke, near, sample

import hejax as hx
from hejax.errors.estimate import Estimate
from hejax.io import chunks, zarr_folder
from hejax.scenario.file import parse_scenario
from hejax.scenario.runs import counts
from hejax.scenario.study import read_study

LONG = resources.files("hejax").joinpath("scenario/examples/long-pulses.toml").read_text("utf-8")
STUDY = '[optimize]\nobjective = "signal_photons"\nsteps = 0\ncheck = false\n'
STUDY += 'free = {"pulse[1].energy" = ["900 J", "1100 J"]}\n'


def with_scheme(keys):
    return LONG.replace("tolerance = 1e-4", keys)


def write(folder, text):
    (folder / "s.toml").write_text(text)
    return folder / "s.toml"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    file = write(tmp_path_factory.mktemp("emission"), LONG)
    outcome = invoke("run", file)
    assert outcome.exit_code == 0, outcome.output
    return file.with_suffix(".zarr"), outcome.output


@pytest.fixture
def store(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "s.zarr")


def test_the_example_prints_and_stores_its_photons_with_their_error(finished):
    path, output = finished
    assert re.search(r"signal photons +48\.26\d* ± ", output) and "warning" not in output
    assert re.search(r"discernible photons +below ", output)
    dataset = xr.open_zarr(path).load()
    assert dataset.signal_photons.item() == near(48.26, 5e-4) and dataset.scenario == LONG
    assert 0 < dataset.signal_photons_error.item() < 48.26e-4 and dataset.format == 2
    own = dataset.laser_photons.item() / 2
    assert dataset.flip_probability.item() == near(dataset.flipped_photons.item() / own, 1e-5)


def test_a_store_of_format_2_opens(tmp_path):
    path = sample("format-2-emission.zarr", tmp_path)
    stored, result = xr.open_zarr(path).load(), hx.load_result(path)
    assert isinstance(result, hx.Scattered) and stored.signal_photons.item() == near(48.26, 5e-4)
    assert hx.signal_photons(result) == near(stored.signal_photons.item(), 2e-4)
    newer = json.loads((path / ".zmetadata").read_text())
    newer["metadata"][".zattrs"]["format"] = 3
    (path / ".zmetadata").write_text(json.dumps(newer))
    with pytest.raises(hx.StoreError, match="Upgrade"):
        hx.load_result(path)


@pytest.mark.parametrize(
    ("typed", "size"), [('"2 GB"', 2e9), ('"1,5gb"', 1.5e9), ('"512 MiB"', 2**29), ("3e8", 3e8)]
)
def test_tolerance_and_memory_round_trip(typed, size):
    scenario = parse_scenario(with_scheme(f"tolerance = 0.01\nmemory = {typed}") + STUDY)
    again = parse_scenario(scenario.to_toml())
    assert isinstance(again.simulation, hx.Collision) and again.tables() == scenario.tables()
    assert (again.simulation.tolerance, again.simulation.memory) == (0.01, size)
    leaves = [jax.tree.leaves(each.simulation) for each in (scenario, again)]
    assert all(map(np.array_equal, *leaves))


REFUSED = {
    'grid: .*"spectral"': LONG + '[grid]\nsize = "1 um"\nshape = 4',
    'time: .*"spectral"': LONG + "[time]\nsnapshots = 2",
    'around: .*"spectral"': LONG + "[around]\ntolerance = 1e-3",
    'scheme.back_reaction: .*"spectral"': with_scheme("back_reaction = true"),
    'scheme.order: .*"stencil"': with_scheme("order = 4"),
    'output.fields: .*"spectral"': LONG + "[output]\nfields = true",
    'output.signal: .*"spectral"': LONG + "[output]\nsignal = true",
    'output.observe: .*"spectral"': LONG + '[output]\nobserve = ["energy"]',
    'optimize.objective: .*"spectral"': LONG + STUDY.replace("signal_photons", "energy"),
    r'pulse\[2\].kind: .*"spectral"': LONG + '[[pulse]]\nkind = "beam"',
    r'pulse\[2\].path: .*"spectral"': LONG + '[[pulse]]\nkind = "file"\npath = "f.npy"',
    "scheme.memory: .*2 GB": with_scheme('memory = "2 GJ"'),
    "scheme.memory: .*1 GB": with_scheme("memory = 2"),
    "scheme.tolerance: .*out of range": with_scheme("tolerance = 1"),
    "scheme.kind: .*'emission'": LONG.replace('"emission"', '"emision"'),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_key_and_the_fix(message):
    with pytest.raises(hx.InputError, match=f"^{message}"):
        read_study(parse_scenario(REFUSED[message]))


@pytest.mark.parametrize(
    ("count", "text"),
    [
        ((2.0, 1e-4), "2 ± 0.0001"),
        ((2.0, 0.1), "2 ± 0.1 (short of the tolerance of 0.0001)"),
        ((1e-9, 4.01e-4), "below 0.00041"),
        ((0.0, 0.0), "0"),
    ],
)
def test_a_count_in_words(count, text):
    assert counts.describe({"signal_photons": Estimate(*count)}, 1e-4) == [("signal photons", text)]


def test_flipped_photons_are_a_count_and_no_share():
    (row,) = counts.describe({"flipped_photons": Estimate(0.00471, 1e-5)}, 0.01, "probe")
    assert row == ("flipped photons", "0.00471 ± 1e-05, polarised across probe")


def test_channels_go_by_the_names_of_their_pulses(tmp_path):
    output = invoke("check", write(tmp_path, invoke("example", "polarimeter").output)).output
    assert re.search("channels +probe \\+ pump − pump\n", output), output


def test_numbers_are_stored_as_xarray_would_store_them(tmp_path):
    numbers, attributes = {"a": 0.0, "b": np.nan, "c": -2.5}, {"text": "µ", "list": [{"x": None}]}
    zarr_folder.write_numbers(numbers, attributes, tmp_path / "ours")
    arrays = {name: ((), x, {"units": "1"}) for name, x in numbers.items()}
    zarr_folder.write_dataset(xr.Dataset(arrays, attrs=attributes), tmp_path / "theirs")
    theirs = xr.open_zarr(tmp_path / "theirs").load()
    for consolidated in (True, False):
        ours = xr.open_zarr(tmp_path / "ours", consolidated=consolidated).load()
        assert ours.identical(theirs) and ours.attrs[chunks.EVERY_CHUNK]


def test_resuming_reads_the_same_run_and_refuses_another(store, finished, tmp_path):
    file = write(tmp_path, LONG)
    assert "already holds a run" in invoke("run", file).output
    resumed = invoke("run", file, "--resume", "--devices", 2).output
    assert resumed.splitlines()[-5:] == finished[1].splitlines()[-5:] and "share only" in resumed
    write(tmp_path, LONG.replace("1000 J", "999 J"))
    assert "pulse[1].energy: 1000.0 J → 999.0 J" in invoke("run", file, "--resume").output


def test_the_two_kinds_of_store_replace_each_other_and_nothing_else(store, tmp_path, monkeypatch):
    monkeypatch.setattr(counts, "take", lambda *_: {"signal_photons": Estimate(2.0, 1e-4)})
    (store / "notes.txt").write_text("mine")
    for text, present, gone in [(SCENARIO, "Ex", "laser_photons"), (LONG, "signal_photons", "Ex")]:
        file = write(tmp_path, text)
        assert "cannot continue" in invoke("run", file, "--resume").output
        assert invoke("run", file, "--overwrite").exit_code == 0
        assert present in xr.open_zarr(store) and not (store / gone).exists()
    assert (store / "notes.txt").read_text() == "mine" and not list(store.glob("checkpoints/*"))


def test_it_has_no_fields_to_export_or_draw(store):
    for command in (["export", store, "-f", "vtk"], ["plot", store, "--kind", "fields"]):
        outcome = invoke(*command)
        assert outcome.exit_code == 1 and 'kind = "spectral"' in outcome.output


def test_plot_draws_a_store(store):
    assert invoke("plot", store, "--kind", "photon-spectrum").exit_code == 0
    assert store.with_name("s-photon_spectrum.png").is_file()


def test_a_study_keeps_its_scheme(tmp_path):
    file = write(tmp_path, with_scheme("tolerance = 0.01") + STUDY)
    assert "emission, to a tolerance of 0.01" in invoke("check", file).output
    assert invoke("optimize", file, "--devices", 2).exit_code == 0
    best = hx.load_scenario(tmp_path / "s.study" / "best.toml").simulation
    assert isinstance(best, hx.Collision) and best.tolerance == 0.01


def test_what_fits_no_grid_is_told_of_emission(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "hejax.solvers.grid.stepping.memory.bytes_available", lambda integrator: 1e3
    )
    on_grid = with_scheme("").replace('"emission"', '"spectral"')
    for text in (on_grid, on_grid.rpartition("[[pulse]]")[0]):
        output = invoke("check", write(tmp_path, text)).output
        assert 'kind = "emission"' in output and "hx.Collision" in output
        assert "spectral" not in output
    output = invoke("check", write(tmp_path, SCENARIO)).output
    assert "spectral scheme" in output and "emission" not in output
