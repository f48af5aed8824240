"""The stores of the emission scheme, the scans and the studies of a release open and go on.

A count is compared within the tolerance of its scenario, once for each of the two computations.
"""

import csv
import json
import tomllib

import numpy as np
import pytest
import xarray as xr
from helpers import invoke, near, sample

import hejax as hx

SCANNED = np.array([[0.7711600732, 0.5772974932], [4.626832401, 3.463935972]])
FLIPPED = np.array([[0.02687613861, 0.02011922475], [0.2418791449, 0.1810730228]])


def succeeds(*arguments):
    outcome = invoke(*arguments)
    assert outcome.exit_code == 0, outcome.output
    return outcome.output


def assert_within(old, new):
    """All that `old` holds is in `new`."""
    if isinstance(old, dict):
        for key in old.keys() - {"hejax", "checksum"}:
            assert_within(old[key], new[key])
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_within(*pair)
    else:
        assert old == new


@pytest.mark.parametrize(
    ("name", "signal"), [("detectors", 4.625835670758185), ("measured", 4.776207646760723)]
)
def test_stored_counts_are_given_again_to_the_bit(name, signal, tmp_path):
    folder = sample(f"format-2-emission-{name}", tmp_path)
    before = json.loads((folder / "s.json").read_text())
    assert xr.open_zarr(folder / "s.zarr").signal_photons.values == signal
    succeeds("run", folder / "s.toml", "--resume", "--json", folder / "s.json")
    assert_within(before, json.loads((folder / "s.json").read_text()))
    assert before["signal_photons"] == signal


@pytest.mark.slow
def test_a_store_with_detectors_is_scattered_again(tmp_path):
    folder = sample("format-2-emission-detectors", tmp_path)
    result, (stored,) = hx.load_result(folder / "s.zarr"), xr.open_zarr(folder / "s.zarr").detectors
    assert hx.signal_photons(result) == near(4.6258, 0.02)
    found = hx.detect(result, hx.Detector(**stored["detector"]))
    assert (found.signal, found.background) == pytest.approx((0.030095, 9.713e13), rel=0.02)


@pytest.mark.slow
def test_a_scenario_with_jitter_gives_what_it_gave(tmp_path):
    folder = sample("format-2-emission-detectors", tmp_path)
    succeeds("run", folder / "s.toml", "--overwrite", "--json", folder / "s.json")
    (found,) = json.loads((folder / "s.json").read_text())["detectors"]
    assert found["jitter"]["signal"] == near(0.028055, 0.02)
    assert found["jitter"]["shots"] == near(3.0851e18, 0.065)  # it was stored with 3.2%


@pytest.mark.slow
def test_a_store_of_a_measured_beam_is_scattered_again(tmp_path):
    folder = sample("format-2-emission-measured", tmp_path)
    for name in (".zattrs", ".zmetadata"):  # as if its files were still in their place
        file = folder / "s.zarr" / name
        file.write_text(file.read_text().replace("/lab/", f"{folder.as_posix()}/"))
    result = hx.load_result(folder / "s.zarr")
    assert hx.signal_photons(result) == near(4.78, 0.04)
    assert hx.laser_photons(result) == near(1.61138e20, 0.001)


def test_a_finished_scan_is_not_computed_again(tmp_path):
    folder = sample("format-1-scan-finished", tmp_path)
    table = (folder / "s.scan/scan.csv").read_bytes()
    succeeds("scan", folder / "s.toml", "--resume")
    assert (folder / "s.scan/scan.csv").read_bytes() == table
    assert xr.open_zarr(folder / "s.scan/scan.zarr").signal_photons.values == pytest.approx(
        SCANNED, 1e-9
    )


@pytest.mark.slow
def test_an_interrupted_scan_goes_on(tmp_path):
    folder = sample("format-1-scan-interrupted", tmp_path)
    before = xr.open_zarr(folder / "s.scan/scan.zarr").load()
    assert before.done.values.tolist() == [[1, 1], [0, 0]]
    succeeds("scan", folder / "s.toml", "--resume")
    after = xr.open_zarr(folder / "s.scan/scan.zarr").load()
    xr.testing.assert_equal(
        after.isel({"pulses[1].energy": 0}), before.isel({"pulses[1].energy": 0})
    )
    assert after.signal_photons.values == pytest.approx(SCANNED, 0.02) and after.done.all()
    assert after.flipped_photons.values == pytest.approx(FLIPPED, 0.02)
    _, *rows = csv.reader((folder / "s.scan/scan.csv").read_text("utf-8-sig").splitlines())
    assert np.array(rows, float)[:, 2] == pytest.approx(SCANNED.ravel(), 0.02)
    succeeds("plot", folder / "s.scan")


def test_a_studys_history_and_best_scenario_open(tmp_path):
    folder = sample("format-1-study-emission", tmp_path) / "s.study"
    history = xr.open_zarr(folder / "history.zarr")
    assert history.objective.values[0] == pytest.approx(np.array([4.625836, 8.850082]), 1e-6)
    best = hx.load_scenario(folder / "best.toml").simulation
    assert best.pulses[1].frame[1][1] == near(np.sin(np.radians(73.764)), 1e-5)
    succeeds("plot", folder)


@pytest.mark.slow
def test_a_study_of_a_collision_goes_on(tmp_path):
    folder = sample("format-1-study-emission", tmp_path)
    file, history = folder / "s.toml", folder / "s.study/history.zarr"
    before = xr.open_zarr(history).load()
    file.write_text(file.read_text().replace("steps = 1", "steps = 4"))
    succeeds("optimize", file, "--resume")
    after = xr.open_zarr(history).load()
    assert np.array_equal(after.seconds[0, :2], before.seconds[0]) and after.sizes["step"] > 2
    # The signal goes as 16 cos² + 49 sin² of the angle between the polarisations.
    assert after.objective.max().item() == near(4.6258 * 49 / (12 + 49 / 4), 0.02)
    best, typed = (tomllib.loads(x.read_text()) for x in (folder / "s.study/best.toml", file))
    angle = best["pulse"][1].pop("polarization_angle")
    del typed["pulse"][1]["polarization_angle"]
    assert best == typed and float(angle.removesuffix(" deg")) == near(90, 0.05)
