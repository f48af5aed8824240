"""Scans, optimisations and convergence checks of a collision."""

import functools
import json
import subprocess
import sys
import threading
import time
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from helpers import FOUR, free_port, laboratory, near, on_loopback, quick_environment

import hejax as hx
from hejax.errors import warn
from hejax.scenario.runs.scan import run_scan

THETA, BETA, ENERGY = "pulses[1].theta", "pulses[1].polarization_angle", "pulses[1].energy"


def collision(theta, beta=45):
    return hx.Collision(laboratory(theta, beta), FOUR, tolerance=1e-2)


def test_a_scan_over_devices_agrees_with_single_runs():
    threads = set()

    def photons(result):
        threads.add(threading.get_ident())
        return jnp.sqrt(hx.signal_photons(result)) ** 2

    angles = {THETA: np.radians([90, 120, 145, 160, 180])}
    table = hx.scan(photons, collision(145), angles, devices=2, progress=False)
    assert len(threads) == 3  # the caller's runs the first point
    assert table.photons[2] == near(29.827, 1e-2)
    assert table.photons[4] == near(53.071, 1e-2)
    alone = hx.scan(photons, collision(145), angles, progress=False)
    assert table.photons.values == pytest.approx(alone.photons.values, 1e-12)


def doubtful(result):
    if (energy := result.pulses[1].energy) < 22:
        warn("doubtful", "it is faint.")
    return energy


@pytest.mark.parametrize("devices", [None, 3])
def test_a_scan_passes_on_each_warning_with_its_point(devices):
    energies, options = {ENERGY: [25, 20, 24, 21, 23]}, {"devices": devices, "progress": False}
    with pytest.warns(hx.AccuracyWarning) as caught:
        hx.scan(doubtful, collision(145), energies, **options)
    assert [str(each.message) for each in caught] == [
        f"doubtful: at {ENERGY} = {energy}, it is faint." for energy in (20, 21)
    ]
    assert {each.filename for each in caught} == {__file__}
    hx.scan(doubtful, collision(145), energies, check=False, **options)


def test_a_count_that_is_too_faint_warns_with_its_point():
    aside = functools.partial(hx.signal_photons, detector=hx.Detector((1, 0, 0), 0.1))
    with pytest.warns(hx.AccuracyWarning, match=r"at pulses\[1\].energy = 20, .*too faint"):
        hx.scan(aside, collision(180), {ENERGY: [20]}, progress=False)


def test_a_filter_in_one_thread_hides_no_warning_of_another():
    def hushed(result):
        energy = doubtful(result)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            time.sleep(0.02 * (1 + energy % 2))
        return energy

    with pytest.warns(hx.AccuracyWarning) as caught:
        hx.scan(hushed, collision(145), {ENERGY: np.arange(10, 17)}, devices=2, progress=False)
    assert len(caught) == 7


def test_a_bad_value_is_refused_before_any_point_runs():
    with pytest.raises(hx.InputError, match="energy"):
        hx.scan(lambda result: 1 / 0, collision(145), {ENERGY: [25, -1]})


PAIR = """
import json, sys
from pathlib import Path
from hejax.runs import launch
devices = launch.start(None, True, sys.argv[1], 2, int(sys.argv[2]))
import hejax as hx
from hejax.runs.scan import run_scan
scenario, calls = hx.load_scenario("s.toml"), []
def photons(result):
    calls.append(None)
    return hx.signal_photons(result)
def failing(result):
    return 1 / float(result.pulses[1].energy - 2)
table = hx.scan(photons, scenario.simulation, {"pulses[1].theta": ANGLES}, devices=devices)
run_scan(scenario, Path("two.scan"), False, False, devices)
try:
    hx.scan(failing, scenario.simulation, {"pulses[1].energy": [1, 3, 2]}, devices=devices)
except (ZeroDivisionError, hx.HejaxError) as error:
    print(json.dumps([table.photons.values.tolist(), len(calls), str(error)]))
"""
PULSE = """
[[pulse]]
kind = "focused"
energy = "25 J"
wavelength = "800 nm"
duration = "15 fs"
waist = "1.6 um"
theta = "{} deg"
"""


@pytest.mark.slow
@pytest.mark.skipif(not on_loopback(), reason="this host's name is not on loopback")
def test_a_scan_on_two_processes_equals_that_on_one(tmp_path):
    angles, address = [2.6, 2.7, 2.8, 2.9, 3.0, 3.1], f"127.0.0.1:{free_port()}"
    text = '[scheme]\nkind = "emission"\ntolerance = 0.01\n' + PULSE.format(0) + PULSE.format(160)
    (tmp_path / "s.toml").write_text(f'{text}[scan]\n"pulse[1].energy" = ["1 J", "2 J", "3 J"]\n')
    command = [sys.executable, "-c", PAIR.replace("ANGLES", str(angles)), address]
    options = {"stdout": subprocess.PIPE, "env": quick_environment(), "cwd": tmp_path}
    processes = [subprocess.Popen([*command, rank], **options) for rank in "01"]
    try:
        found = [json.loads(x.communicate(timeout=250)[0].splitlines()[-1]) for x in processes]
    finally:
        for process in processes:
            process.kill()
    scenario = hx.load_scenario(tmp_path / "s.toml")
    one = hx.scan(hx.signal_photons, scenario.simulation, {THETA: angles}).signal_photons.values
    values, calls, errors = zip(*found, strict=True)
    assert values[0] == values[1] == pytest.approx(one, 1e-10) and calls == (4, 3)
    assert errors == ("process 1: float division by zero", "float division by zero")
    stored = xr.open_zarr(tmp_path / "two.scan/scan.zarr").load()
    xr.testing.assert_allclose(stored, run_scan(scenario, tmp_path / "one", False, False), 1e-10)


@pytest.mark.slow
def test_an_optimisation_finds_crossed_polarisations():
    study = hx.optimize(hx.signal_photons, collision(180, 30), {BETA: (0.2, 2.5)}, progress=False)
    assert study.parameters[BETA] == near(np.pi / 2, abs=2e-3)
    assert study.value == near(53.071 * 196 / 130, 1e-2)
    assert study.check.change < 1e-2
    assert "at a tolerance of" in str(study.check)
    assert not study.simulation.served


def test_refining_lowers_the_tolerance_and_keeps_the_parameters():
    finer = hx.refine(hx.with_parameters(collision(145), {"pulses[0].waist": 2.0}))
    assert finer.tolerance < 1e-3
    assert finer.pulses[0].waist == 2.0


def test_options_of_a_grid_are_refused():
    with pytest.raises(hx.InputError, match="Collision has no grid"):
        hx.check_convergence(collision(145), times=[1.0])
