"""A store or a checkpoint that has lost a part is refused by name, and a stopped scan goes on."""

import contextlib
import gc
import json
import logging
import re
import shutil
import signal
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import SCENARIO, invoke, sample, spawn

import hejax as hx
from hejax.errors.estimate import Estimate
from hejax.io.zarr_folder import open_dataset, write_dataset
from hejax.scenario.runs import counts, scan, signals
from hejax.system import outputs
from hejax.system.checkpoint import Checkpoints

SCAN = SCENARIO + '[scan]\n"pulse[1].amplitude" = [0.01, 0.02, 0.03, 0.04]\n'
STUDY = (
    "[scheme]\nback_reaction = false\n"
    + SCENARIO[SCENARIO.index("[[pulse]]") :]
    + '[optimize]\nobjective = "flip_probability"\nsteps = 2\ncheck = false\n'
    + 'free = ["pulse[0].polarization_angle"]\n'
)
DAMAGES = {
    "missing": Path.unlink,
    "empty": lambda file: file.write_bytes(b""),
    "cut": lambda file: file.write_bytes(file.read_bytes()[:-1]),
}


def write(folder, text):
    (folder / "s.toml").write_text(text)
    return folder / "s.toml"


@contextlib.contextmanager
def damaged(file, how):
    whole = file.read_bytes()
    DAMAGES[how](file)
    yield
    file.write_bytes(whole)


def assert_every_loss_is_named(path, read=open_dataset, is_old=False):
    names = [x for x in outputs.files_in(path) if re.fullmatch(r"[^/]+/\d[\d.]*", x)]
    assert names
    open_dataset(path).load()
    for name in names:
        for how in DAMAGES:
            may_be_nan = is_old and how == "missing" and re.search("_error|objective", name)
            told = pytest.warns if may_be_nan else pytest.raises
            kind = hx.AccuracyWarning if may_be_nan else hx.StoreError
            with damaged(path / name, how), told(kind, match=f"chunk {re.escape(name)} "):
                read(path)


@pytest.fixture
def points(monkeypatch):
    """The amplitudes that a scan has counted at. Its signal is the amplitude, and it warns."""
    counted = []

    def point(scenario, setup, averaged):
        counted.append(amplitude := float(setup.pulses[1].amplitude))
        warnings.warn("doubtful", hx.AccuracyWarning, stacklevel=1)
        return {"signal_photons": Estimate(amplitude, 0.0), "flipped_photons": Estimate(0.0, 0.0)}

    monkeypatch.setattr(scan, "_point", point)
    return counted


@pytest.mark.slow
def test_a_run_that_lost_a_chunk_is_refused_and_can_be_replaced(tmp_path):
    file, path = write(tmp_path, SCENARIO), tmp_path / "s.zarr"
    assert invoke("run", file).exit_code == 0
    energy = hx.energy(hx.load_result(path))
    assert_every_loss_is_named(path, hx.load_result)
    (path / "Ez/4.0").unlink()
    assert np.isnan(xr.open_zarr(path).Ez[4]).all()
    for command in (["run", file, "--resume"], ["export", path, "-f", "csv"], ["plot", path]):
        outcome = invoke(*command)
        assert outcome.exit_code == 1 and "the chunk Ez/4.0 is missing" in outcome.output
    shutil.rmtree(path / "Bx")
    with pytest.raises(hx.StoreError, match="Bx is missing"):
        hx.load_result(path)
    assert invoke("run", file, "--overwrite").exit_code == 0
    assert np.array_equal(hx.energy(hx.load_result(path)), energy)
    for how in DAMAGES:
        with damaged(path / ".zmetadata", how):
            assert ".zmetadata is missing or cut" in invoke("run", file, "--resume").output


def test_counts_that_lost_a_chunk_are_refused(tmp_path, monkeypatch):
    found = {"signal_photons": Estimate(0.0, 0.0), "ellipticity": Estimate(0.1, np.nan)}
    monkeypatch.setattr(counts, "take", lambda *_: found)
    file = write(tmp_path, invoke("example", "long-pulses").output)
    assert invoke("run", file).exit_code == 0
    assert_every_loss_is_named(tmp_path / "s.zarr", hx.load_result)
    (tmp_path / "s.zarr/ellipticity_error/0").unlink()
    assert "ellipticity_error/0 is missing" in invoke("run", file, "--resume").output


def test_a_scan_that_lost_a_chunk_is_refused_and_can_be_replaced(tmp_path, points):
    file, folder = write(tmp_path, SCAN), tmp_path / "s.scan"
    assert invoke("scan", file).exit_code == 0
    assert_every_loss_is_named(folder / "scan.zarr")
    (folder / "scan.zarr/done/0").unlink()
    assert "done/0 is missing" in invoke("scan", file, "--resume").output
    assert "Move it away" in invoke("scan", file, "--overwrite").output  # the table may be all
    (folder / "scan.csv").unlink()
    assert invoke("scan", file, "--overwrite").exit_code == 0 and len(points) == 8


def test_chunks_of_zeros_and_of_nan_are_written(tmp_path):
    values = {"a": ("start", [np.nan]), "b": ("start", [0])}
    notes = {"format": 1, "versions": {"hejax": "0"}}
    write_dataset(xr.Dataset(values, {"start": [0]}, notes), tmp_path / "h.zarr")
    assert len(list(tmp_path.glob("h.zarr/*/0"))) == 3
    assert_every_loss_is_named(tmp_path / "h.zarr")


@pytest.mark.parametrize(
    ("name", "store"),
    [
        ("format-1-stencil.zarr", ""),
        ("format-1-spectral.zarr", ""),
        ("format-2-emission.zarr", ""),
        ("format-2-emission-detectors", "s.zarr"),
        ("format-1-scan", "scan.zarr"),
        ("format-1-scan-interrupted", "s.scan/scan.zarr"),
        ("format-1-study-emission", "s.study/history.zarr"),
    ],
)
def test_a_loss_in_a_store_of_an_earlier_release_is_told(name, store, tmp_path):
    assert_every_loss_is_named(sample(name, tmp_path) / store, is_old=True)


def test_an_earlier_scan_that_stopped_before_its_first_point_opens(tmp_path):
    path = sample("format-1-scan-interrupted", tmp_path) / "s.scan/scan.zarr"
    for file in path.glob("*/0.0"):
        file.unlink()
    table = open_dataset(path)
    assert not table.done.any() and table.signal_photons.isnull().all()


def test_an_earlier_run_may_lack_an_axis_of_one_point_only_at_zero(tmp_path):
    text = SCENARIO.replace('["20 um"]', '["20 um", "1 um"]').replace("[240]", "[240, 1]")
    text = re.sub(r'(center = \[".*")\]', r'\1, "0 um"]', text)
    assert invoke("run", write(tmp_path, text)).exit_code == 0
    path = tmp_path / "s.zarr"
    whole = json.loads((path / ".zmetadata").read_text())
    attributes = whole["metadata"][".zattrs"]
    del attributes["every_chunk_written"]
    whole["metadata"]["y/.zarray"]["fill_value"] = None
    (path / ".zmetadata").write_text(json.dumps(whole))
    (path / "y/0").unlink()
    assert open_dataset(path).y == 0
    attributes["resolved_scenario"] = attributes["resolved_scenario"].replace('"0.0 um"', '"1 um"')
    (path / ".zmetadata").write_text(json.dumps(whole))
    with pytest.raises(hx.StoreError, match="y/0 is missing"):
        open_dataset(path)


@pytest.mark.parametrize("how", DAMAGES)
def test_a_checkpoint_names_the_file_that_it_lost(tmp_path, how):
    checkpoints = Checkpoints(tmp_path)
    checkpoints.save({"a": np.zeros(3), "b": np.arange(1e4)}, {"leg": 0})
    for name in outputs.files_in(tmp_path / "1"):
        with damaged(tmp_path / "1" / name, how):
            if (name, how) == ("hejax-files.json", "missing"):
                assert checkpoints.notes() and checkpoints.arrays()["b"][-1] == 9999
                continue
            with pytest.raises(hx.StoreError, match=re.escape(name)):
                checkpoints.notes()
    DAMAGES[how](tmp_path / "1/notes/metadata")
    checkpoints.remove()
    assert not checkpoints.exist() and not (tmp_path / "1").exists()


@pytest.mark.parametrize("how", ["missing", "cut"])
def test_a_damaged_checkpoint_of_an_earlier_release_gives_no_other_numbers(tmp_path, how):
    folder = sample("format-1-study", tmp_path)
    whole = Checkpoints(folder).arrays()
    for index, name in enumerate(outputs.files_in(folder)):
        checkpoints = Checkpoints(shutil.copytree(folder, tmp_path / str(index)))
        DAMAGES[how](checkpoints.folder / name)
        if name.endswith("notes/metadata"):
            with pytest.warns(hx.AccuracyWarning, match="notes/metadata is missing or cut"):
                assert checkpoints.notes() is None
            continue
        try:
            np.testing.assert_equal(checkpoints.arrays(), whole)
        except hx.StoreError as error:
            assert "is damaged" in str(error) and ("/d/" not in name or name[-32:] in str(error))


def test_absl_is_heard_and_orbax_is_not(tmp_path, caplog):
    from absl import logging as absl

    with caplog.at_level(logging.DEBUG):
        assert logging.getLogger("absl").isEnabledFor(logging.WARNING)
        with caplog.at_level(logging.INFO, "absl"):
            Checkpoints(tmp_path).save({"a": np.zeros(3)}, {"leg": 0})
            Checkpoints(tmp_path).arrays()
        absl.warning("mine")
    assert [each.message for each in caplog.records if each.name == "absl"] == ["mine"]


def test_a_scan_that_dies_at_any_write_loses_one_point_at_most(tmp_path, points, monkeypatch):
    """What a kill would leave is copied after each file is put in its place."""
    file, folder, states, lock = write(tmp_path, SCAN), tmp_path / "s.scan", [], threading.Lock()

    rename = Path.replace

    def replace(old, new):
        with lock:
            rename(old, new)
            if points and "scan.zarr" in Path(new).parts:
                copy = shutil.copytree(folder, tmp_path / f"state-{len(states)}")
                states.append((len(points), copy))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        assert invoke("scan", file).exit_code == 0
    whole = open_dataset(tmp_path / "s.scan/scan.zarr").load()
    assert len(states) > 24 and len(whole.warnings) == 4
    for counted, copy in states:
        table = open_dataset(copy / "scan.zarr").load()
        assert (done := int(table.done.sum())) >= counted - 1 and len(table.warnings) >= done
        assert table.signal_photons.values[:done].tolist() == points[:done]
    scenario = hx.load_scenario(file)
    for _, copy in states[7:16]:
        with pytest.warns(hx.AccuracyWarning):
            scan.run_scan(scenario, copy, resume=True, overwrite=False)
        xr.testing.assert_identical(open_dataset(copy / "scan.zarr"), whole)
        assert (copy / "scan.csv").read_bytes() == (tmp_path / "s.scan/scan.csv").read_bytes()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_a_scan_with_its_points(tmp_path, points, monkeypatch, number):
    file, point, before = write(tmp_path, SCAN), scan._point, signal.getsignal(number)

    def signalled(*arguments):
        if len(points) == 2:
            signal.raise_signal(number)
        return point(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(scan, "_point", signalled)
        outcome = invoke("scan", file)
    assert outcome.exit_code == 128 + number and "--resume" in outcome.output
    assert "doubtful" in outcome.output and signal.getsignal(number) == before
    assert invoke("scan", file, "--resume").exit_code == 0 and points == [0.01, 0.02, 0.03, 0.04]


def test_sigterm_stops_a_study_with_its_steps(tmp_path, monkeypatch):
    file, save = write(tmp_path, STUDY), Checkpoints.save
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "save", lambda *x: (save(*x), signal.raise_signal(15)))
        outcome = invoke("optimize", file)
    assert outcome.exit_code == 143 and "--resume" in outcome.output
    first = Checkpoints(tmp_path / "s.study/checkpoints").arrays()["0_history"]
    assert invoke("optimize", file, "--resume").exit_code == 0
    assert open_dataset(tmp_path / "s.study/history.zarr").seconds[0, 0] == first[0, 2]
    assert_every_loss_is_named(tmp_path / "s.study/history.zarr")
    (lost,) = tmp_path.glob("s.study/checkpoints/*/notes/metadata")
    lost.unlink()
    assert "notes/metadata is missing" in invoke("optimize", file, "--resume").output
    assert invoke("optimize", file, "--overwrite").exit_code == 0


def test_sigterm_stops_a_run_without_a_grid(tmp_path, monkeypatch):
    monkeypatch.setattr(counts, "take", lambda *_: signal.raise_signal(signal.SIGTERM))
    outcome = invoke("run", write(tmp_path, invoke("example", "long-pulses").output))
    assert outcome.exit_code == 143 and not (tmp_path / "s.zarr").exists()


def test_a_signal_within_a_finaliser_is_not_lost():
    class Garbage:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(signals.Interrupted), signals.stopping("Stopped."):
        Garbage()
        gc.collect(0)
        for _ in range(200):
            time.sleep(0.01)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, getattr(signal, "SIGKILL", signal.SIGTERM)])
def test_a_scan_that_is_killed_keeps_its_points(tmp_path, number):
    text = SCENARIO + '[scan]\n"pulse[1].amplitude" = {from = 0.01, to = 0.05, points = 2000}\n'
    path, done = tmp_path / "s.scan/scan.zarr", 0
    with spawn("scan", write(tmp_path, text)) as process:
        while done < 3 and process.poll() is None:
            time.sleep(0.1)
            done = int(open_dataset(path).done.sum()) if path.exists() else 0
        process.send_signal(number)
        output = process.communicate()[0]
    assert process.returncode == (143 if number == signal.SIGTERM else -number), output
    table = open_dataset(path)
    assert 3 <= done <= table.done.sum() and (table.signal_photons[:done] > 0).all()
