"""Several processes, on loopback and against mocks."""

import subprocess
import sys

import jax
import pytest
from helpers import SCENARIO, free_port, on_loopback, quick_environment

import hejax as hx
from hejax.scenario.runs import launch
from hejax.system import capacity

loopback = pytest.mark.skipif(not on_loopback(), reason="this host's name is not on loopback")


def run_pair(folder, prelude, *options):
    """`hejax run` in two processes, the second of which runs some code first."""
    (folder / "s.toml").write_text(SCENARIO)
    arguments = ["run", folder / "s.toml", "--coordinator", f"127.0.0.1:{free_port()}", *options]
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", f"{prelude * rank}\nfrom hejax.cli import main; main()"]
            + [*map(str, arguments), "--num-processes", "2", "--process-id", str(rank)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=quick_environment(),
        )
        for rank in range(2)
    ]
    try:
        outputs = [process.communicate(timeout=250)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    return [process.returncode for process in processes], outputs


LATE = """
import time
from hejax.cli import actions
load = actions.load_scenario
actions.load_scenario = lambda *a, **k: time.sleep(40) or load(*a, **k)
"""
FULL = """
import orbax.checkpoint as ocp
async def full(*a, **k):
    raise OSError(28, "No space left on device")
ocp.PyTreeCheckpointHandler.async_save = full
"""
UNREADABLE = """
from hejax.cli import actions
actions.load_scenario = lambda *a, **k: open("/no/such/mount")
"""


@loopback
@pytest.mark.slow
def test_a_process_may_load_its_scenario_40_s_late(tmp_path):
    statuses, outputs = run_pair(tmp_path, LATE, "--devices", 2)
    assert statuses == [0, 0], outputs
    assert len(hx.load_result(tmp_path / "s.zarr")) == 5


@loopback
@pytest.mark.parametrize(
    ("prelude", "cause"),
    [(FULL, "the disk is full"), (UNREADABLE, "/no/such/mount")],
    ids=["a", "b"],
)
def test_a_fault_in_one_is_reported_by_both(tmp_path, prelude, cause):
    statuses, outputs = run_pair(tmp_path, prelude, "--checkpoint-every", 0)
    assert all(statuses) and [output.count(cause) for output in outputs] == [1, 1], outputs
    assert "process 1" in outputs[0]


@pytest.mark.parametrize(
    ("gpus", "on_host", "own", "expected"),
    [(4, [4, 5, 6, 7], 6, "2"), (4, [3], 3, "0,1,2,3"), (4, [0, 2], 2, "2,3"), (1, [0, 1], 1, "0")],
)
@pytest.mark.parametrize("launcher", ["open mpi 5", "by hand"])
def test_each_process_takes_its_own_gpus(monkeypatch, launcher, gpus, on_host, own, expected):
    settings = {}
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    monkeypatch.setattr(jax.distributed, "initialize", lambda *a, **k: None)
    monkeypatch.setattr(launch, "_count_gpus", lambda: gpus)
    monkeypatch.setattr(launch, "own_index", lambda: own)
    monkeypatch.setattr(launch, "on_this_host", lambda _, seen: dict.fromkeys(on_host, seen))
    if launcher == "by hand":
        launch.start(None, True, "127.0.0.1:1", 8, own)
    else:
        monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "8")
        monkeypatch.setenv("OMPI_COMM_WORLD_RANK", str(own))
        launch.start(None, True, "127.0.0.1:1")
    assert settings["jax_cuda_visible_devices"] == expected


@pytest.mark.parametrize(
    ("line", "folder", "file", "unlimited"),
    [
        ("0::/job/task", "", "memory.max", "max"),
        ("4:memory:/job/task", "memory", "memory.limit_in_bytes", 2**63 - 4096),
    ],
)
def test_nested_control_groups_are_shared(tmp_path, monkeypatch, line, folder, file, unlimited):
    task = tmp_path / "sys/fs/cgroup" / folder / "job/task"
    task.mkdir(parents=True)
    (task / file).write_text(f"{unlimited}\n")
    (task.parent / file).write_text("600000000\n")
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"3:cpu:/other\n{line}\n")
    monkeypatch.setattr(capacity, "_ROOT", tmp_path)
    assert capacity.bytes_per_device(jax.devices()[:2]) == 3e8
    # Three processes are in the job, and a fourth only on the host.
    monkeypatch.setattr(capacity, "on_this_host", lambda _, v: {0: v, 1: v, 2: v, 3: ["host"]})
    assert capacity._share_of_host.__wrapped__() == 2e8
