import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import orbax.checkpoint as ocp
import pytest
import xarray as xr
import zarr
from helpers import (
    SCENARIO,
    error,
    free_port,
    invoke,
    near,
    on_loopback,
    quick_environment,
    sample,
    spawn,
)

import hejax as hx
from hejax.scenario.runs import store
from hejax.system import checkpoint, hosts


def write(folder, text=SCENARIO):
    (folder / "s.toml").write_text(text)
    return folder / "s.toml"


def identical(a, b):
    a, b = xr.open_zarr(a), xr.open_zarr(b)
    return set(a) == set(b) and all(
        a[name].values.tobytes() == b[name].values.tobytes() for name in a.variables
    )


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    file = write(tmp_path_factory.mktemp("run"))
    outcome = invoke("run", file)
    assert outcome.exit_code == 0 and "signal photons" in outcome.output
    return file.with_suffix(".zarr")


def test_help_and_examples_do_not_load_jax():
    code = (
        "import sys; from hejax.cli import app; app(['example', 'head-on'], "
        "standalone_mode=False); assert 'jax' not in sys.modules"
    )
    assert (
        "[[pulse]]"
        in subprocess.run(
            [sys.executable, "-c", code], check=True, capture_output=True, text=True
        ).stdout
    )
    assert "Did you mean 'oblique'" in invoke("example", "obliq").output


def test_check_prints_resolution_steps_and_memory(tmp_path, no_compiling):
    output = invoke("check", write(tmp_path)).output
    assert "12 points per wavelength" in output and "48 at courant 2.5" in output and "kB" in output
    outcome = invoke("run", write(tmp_path, SCENARIO.replace("[240]", "[100_000_000_000]")))
    assert outcome.exit_code == 1 and "error: grid.shape" in outcome.output
    assert not list(tmp_path.glob("*.zarr"))


def test_the_store_holds_what_simulate_returns(finished):
    scenario, dataset = hx.load_scenario(finished.with_suffix(".toml")), xr.open_zarr(finished)
    result = hx.simulate(scenario.simulation, scenario.times, signal=True)
    assert dataset.Ey.dims == ("t", "x") and (dataset.Ey.units, dataset.t.units) == ("E_cr", "um")
    assert (dataset.scenario, dataset.format, dataset.complete_snapshots) == (SCENARIO, 1, 5)
    assert np.array_equal(dataset.signal_Bz, result.signal[:, 5]) and dataset.energy[
        -1
    ].item() == near(hx.energy(result))
    assert hx.flip_probability(hx.load_result(finished, -1)) == near(hx.flip_probability(result))


def test_nothing_is_overwritten_unasked(finished, tmp_path):
    file = finished.with_suffix(".toml")
    assert "already holds a run" in invoke("run", file).output
    (tmp_path / "thesis.txt").write_text("")
    assert "not a hejax store" in invoke("run", file, "-o", tmp_path, "--overwrite").output
    with hosts.exclusive(finished):
        assert "Another run is writing" in invoke("run", file, "--overwrite").output
    copy = shutil.copytree(finished, tmp_path / "copy.zarr")
    assert invoke("run", file, "-o", copy, "--overwrite").exit_code == 0 and identical(
        copy, finished
    )


def test_a_changed_scenario_is_refused_with_the_difference(finished, tmp_path):
    outcome = invoke(
        "run", write(tmp_path, SCENARIO.replace("0.05", "0.06")), "-o", finished, "--resume"
    )
    assert outcome.exit_code == 1 and "pulse[1].amplitude: 0.05 → 0.06" in outcome.output


def longer(text):
    return text.replace('end = "10 um"', 'end = "15 um"').replace("snapshots = 4", "snapshots = 6")


def test_a_finished_run_is_extended_on_other_devices(finished, tmp_path):
    copy, file = (
        shutil.copytree(finished, tmp_path / "copy.zarr"),
        write(tmp_path, longer(SCENARIO)),
    )
    assert invoke("run", file, "-o", copy, "--resume", "--devices", 4).exit_code == 0
    whole = hx.simulate(hx.load_scenario(file).simulation, np.linspace(0, 15, 7), signal=True)
    assert error(hx.load_result(copy).signal, whole.signal) < 1e-12


@pytest.mark.parametrize("name", ["stencil", "spectral"])
def test_stores_and_checkpoints_of_format_1_open_and_resume(name, tmp_path, monkeypatch):
    monkeypatch.setattr("hejax.solvers.grid.schemes.stencil._MATCHED_COURANT", 3.0)
    copy = sample(f"format-1-{name}.zarr", tmp_path)
    old = hx.load_result(copy)
    as_then = {"signal": True, "solver": hx.LowStorageRungeKutta() if name == "stencil" else None}
    assert error(old.signal, hx.simulate(old.simulation, old.times, **as_then).signal) < 1e-5
    file = write(tmp_path, xr.open_zarr(copy).scenario.replace('end = "6 um"', 'end = "12 um"'))
    assert invoke("run", file, "-o", copy, "--resume").exit_code == 0
    new = hx.load_result(copy)
    limit = 1e-11 if name == "stencil" else 1e-5
    assert error(new.signal, hx.simulate(new.simulation, [0, 6, 12], **as_then).signal) < limit


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_run_goes_on_by_the_method_that_its_checkpoint_records(tmp_path, monkeypatch, precision):
    flags, path = ("--precision", precision, "--checkpoint-every", 0), tmp_path / "s.zarr"
    assert "48 at courant 2.5" in invoke("run", write(tmp_path), *flags).output
    monkeypatch.setattr("hejax.solvers.grid.schemes.stencil._MATCHED_COURANT", 3.0)
    assert "72 at courant 2.5" in (
        invoke("run", write(tmp_path, longer(SCENARIO)), "--resume", *flags).output
    )
    checkpoints = checkpoint.Checkpoints(path / "checkpoints")
    assert checkpoints.notes()["method"] == "maxwell"
    assert "40 at courant 3" in invoke("run", write(tmp_path), "--overwrite", *flags).output
    assert checkpoints.notes()["method"] == "upwind"
    checkpoints.save(checkpoints.arrays(), checkpoints.notes() | {"method": "later"})
    assert "Upgrade hejax" in invoke("run", write(tmp_path), "--resume", *flags).output


def test_only_a_run_that_is_worth_it_keeps_its_last_state(finished, tmp_path, monkeypatch):
    assert not (finished / "checkpoints").exists()
    monkeypatch.setattr("hejax.scenario.runs.runner._WORTH_KEEPING", 1e5)
    assert invoke("run", write(tmp_path)).exit_code == 0
    assert checkpoint.Checkpoints(tmp_path / "s.zarr/checkpoints").notes()["step"] == 12


@pytest.mark.parametrize(
    ("target", "method", "calls"),
    [
        (zarr.Array, "__setitem__", 35),
        (zarr.Array, "update_attributes", 20),
        (ocp.Checkpointer, "save", 3),
    ],
)
def test_a_full_disk_leaves_whole_snapshots_and_a_run_that_resumes(
    finished, tmp_path, monkeypatch, target, method, calls
):
    original, left = getattr(target, method), iter(range(calls))

    def filling(*arguments, **keywords):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return original(*arguments, **keywords)

    command = ("run", write(tmp_path), "--resume", "--checkpoint-every", 0)
    with monkeypatch.context() as patch:
        patch.setattr(target, method, filling)
        outcome = invoke(*command)
    assert outcome.exit_code == 1 and "the disk is full" in outcome.output
    part = xr.open_zarr(tmp_path / "s.zarr")
    assert 0 < part.complete_snapshots == part.sizes["t"] < 5
    xr.testing.assert_equal(part, xr.open_zarr(finished).isel(t=slice(part.sizes["t"])))
    assert invoke(*command).exit_code == 0 and identical(tmp_path / "s.zarr", finished)


def test_an_envelope_run_on_an_automatic_grid_resumes(tmp_path, monkeypatch):
    pulses = SCENARIO[SCENARIO.index("[[pulse]]") :].replace('"1 um"', '"12 keV"')
    file = write(
        tmp_path,
        '[scheme]\nkind = "envelope"\n[time]\nsnapshots = 2\n' + pulses.replace("0.05", "2e-3"),
    )
    assert invoke("run", file, "-o", tmp_path / "whole.zarr").exit_code == 0
    original = store.Store.append

    def terminating(self, moment):
        original(self, moment)
        os.kill(os.getpid(), signal.SIGINT)

    with monkeypatch.context() as patch:
        patch.setattr(store.Store, "append", terminating)
        assert invoke("run", file).exit_code == 130
    assert invoke("run", file, "--resume").exit_code == 0
    assert identical(tmp_path / "s.zarr", tmp_path / "whole.zarr")
    result = hx.load_result(tmp_path / "s.zarr")
    assert hx.flip_probability(result) == near(
        hx.theory.flip_probability(*result.simulation.pulses), 1e-3
    )


MANY = SCENARIO.replace("snapshots = 4", "snapshots = 16")


def wait_for(path, snapshots, *processes):
    deadline = time.monotonic() + 200
    while not path.exists() or store.read_attributes(path)["complete_snapshots"] < snapshots:
        assert time.monotonic() < deadline
        for process in processes:
            assert process.poll() is None, process.stdout.read()
        time.sleep(0.01)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    file = write(tmp_path_factory.mktemp("unbroken"), MANY)
    assert invoke("run", file).exit_code == 0
    return file


@pytest.mark.optimised
def test_runs_that_are_killed_or_stopped_resume_bit_for_bit(unbroken, tmp_path):
    command, path = ("run", unbroken, "-o", tmp_path / "s.zarr", "--resume"), tmp_path / "s.zarr"
    for snapshots, number, interval in [
        (2, signal.SIGKILL, 0),
        (5, signal.SIGTERM, 600),
        (10, signal.SIGKILL, 0),
    ]:
        with spawn(*command, "--checkpoint-every", interval) as process:
            wait_for(path, snapshots, process)
            time.sleep(0.013 * snapshots)
            process.send_signal(number)
            output = process.communicate(timeout=60)[0]
        assert number == signal.SIGKILL or (
            "with a checkpoint" in output and process.returncode == 143
        )
        assert np.isfinite(xr.open_zarr(path).to_array()).all()
    assert invoke(*command).exit_code == 0 and identical(path, unbroken.with_suffix(".zarr"))
    assert any(Path(os.environ["JAX_COMPILATION_CACHE_DIR"]).glob("jit_advance*"))


@pytest.mark.skipif(not on_loopback(), reason="this host's name does not resolve to loopback")
@pytest.mark.optimised
@pytest.mark.slow
def test_two_processes_write_one_store_and_survive_the_loss_of_one(unbroken, tmp_path):
    path = tmp_path / "s.zarr"

    def pair(interval, *launchers):
        command = ("run", unbroken, "-o", path, "--resume", "--checkpoint-every", interval)
        command += ("--distributed", "--coordinator", f"127.0.0.1:{free_port()}")
        return [launch(command, rank) for rank, launch in enumerate(launchers)]

    def by_hand(command, rank):
        return spawn(*command, "--num-processes", 2, "--process-id", rank, env=quick_environment())

    def open_mpi(command, rank):
        job = {"OMPI_COMM_WORLD_SIZE": 2, "OMPI_COMM_WORLD_RANK": rank}
        return spawn(*command, env=quick_environment(**job))

    def slurm(command, rank):
        job = {"SLURM_JOB_ID": 1, "SLURM_STEP_NODELIST": "localhost", "SLURM_NTASKS": 2}
        return spawn(*command, env=quick_environment(**job, SLURM_PROCID=rank, SLURM_LOCALID=rank))

    processes = pair(0, by_hand, open_mpi)
    try:
        wait_for(path, 3, *processes)
        processes[1].kill()
        assert processes[0].wait(timeout=120) != 0
        processes = pair(600, slurm, slurm)
        outputs = [process.communicate(timeout=200)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0], outputs
    assert "signal photons" in outputs[0] and "steps" not in outputs[1]
    assert (
        error(hx.load_result(path).signal, hx.load_result(unbroken.with_suffix(".zarr")).signal)
        < 1e-12
    )


@pytest.mark.parametrize(
    "kind", ["overview", "setup", "spectrum", "traces", "animation", "dispersion"]
)
def test_plots_are_written(finished, tmp_path, kind):
    path = tmp_path / ("p.gif" if kind == "animation" else "p.png")
    assert invoke("plot", finished, "--kind", kind, "-o", path).exit_code == 0
    assert path.read_bytes()[:4] in (b"GIF8", b"\x89PNG")


def test_a_wrong_kind_of_path_is_named(finished):
    assert "this is a folder" in invoke("run", finished).output
    assert "no such file or folder" in invoke("plot", "typo.zarr", "--kind", "sky").output
    assert "does not apply" in invoke("plot", finished, "--kind", "fields", "--purity", 1).output


def test_export_and_its_refusals(finished, tmp_path):
    assert (
        invoke("export", finished, "-f", "binary", "--of", "signal", "-o", tmp_path / "b").exit_code
        == 0
    )
    assert np.array_equal(
        np.fromfile(tmp_path / "b" / "4")[2::6], xr.open_zarr(finished).signal_Ez[4]
    )
    assert "Did you mean 'vtk'" in invoke("export", finished, "-f", "vtu").output
    assert "not a hejax store" in invoke("export", tmp_path, "-f", "vtk").output
