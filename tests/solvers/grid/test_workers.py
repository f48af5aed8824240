"""Steps that are taken in parallel give the sum of steps in turn."""

import os
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import FOUR, error, head_on

import hejax as hx
from hejax.solvers.grid.stepping import workers
from hejax.solvers.grid.stepping.job import Job
from hejax.system import capacity


@pytest.mark.parametrize("seed", range(20))
def test_chunks_cover_each_step_once_wherever_a_run_pauses(seed):
    rng = np.random.default_rng(seed)
    steps, longest = map(int, rng.integers(1, 90, 2))
    taken = []
    while (index := taken[-1][1] if taken else 0) < steps:
        taken += workers.chunks(index, steps, longest, int(rng.integers(1, 5)))
    assert taken == workers.chunks(0, steps, longest, steps)
    assert [i for span in taken for i in range(*span)] == list(range(steps))
    assert workers.chunks(steps - 1, steps, longest, 3) == [(steps - 1, steps)]


@pytest.mark.parametrize("precision, bound", [("double", 1e-13), ("single", 1e-5)])
def test_workers_change_only_round_off_and_their_number_no_bit(precision, bound, monkeypatch):
    sim = hx.Simulation.around(head_on(pump=1e-3), FOUR, hx.Spectral(back_reaction=False))
    monkeypatch.setattr("hejax.solvers.grid.stepping.run._CHUNK", 1)

    def signal():
        return np.asarray(hx.simulate(sim, [sim.end / 2, sim.end], precision=precision).signal)

    in_turn = signal()
    monkeypatch.setattr(workers, "_LEAST_POINTS", 1)
    one = signal()
    monkeypatch.setattr(workers, "count", lambda integrator: 3)
    assert np.array_equal(signal(), one) and 0 < error(one, in_turn) < bound


def test_a_worker_that_turns_non_finite_stops_the_run(monkeypatch):
    monkeypatch.setattr(workers, "count", lambda integrator: 2)
    sim = hx.Simulation.around(head_on(), FOUR, hx.Spectral(back_reaction=False))
    steep = hx.CustomVacuum(lambda f, g: (1 + 1e6 * f) ** 1.5)
    with pytest.raises(hx.NonFiniteError):
        hx.simulate(sim.replace(vacuum=steep))


GB = 10**9
GROUPS = {
    "none": ("", {}, 12, 60 * GB),
    "version 2": (
        "0::/job/task",
        {
            "job/task/cpu.max": "max 100000",
            "job/task/memory.max": "max",
            "job/cpu.max": "250000 100000",
            "job/memory.max": 8 * GB,
            "job/memory.current": 7 * GB,
            "job/memory.stat": f"anon 5\ninactive_file {2 * GB}",
        },
        3,
        3 * GB,
    ),
    "version 1, in a container": (
        "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a\n2:cpuset:/",
        {
            "cpu,cpuacct/cpu.cfs_quota_us": 50000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": 4 * GB,
            "memory/memory.usage_in_bytes": 3 * GB,
            "memory/memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}",
        },
        1,
        2 * GB,
    ),
    "version 1, unlimited": (
        "4:memory:/\n3:cpu:/",
        {
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            "memory/memory.limit_in_bytes": 2**63 - 4096,
        },
        12,
        60 * GB,
    ),
}


@pytest.mark.parametrize("name", GROUPS)
def test_workers_keep_to_the_quota_and_to_the_free_memory(name, tmp_path, monkeypatch):
    lines, files, cores, free = GROUPS[name]
    files = {f"sys/fs/cgroup/{key}": f"{text}\n" for key, text in files.items()}
    for key, text in (files | {"proc/self/cgroup": lines}).items():
        (tmp_path / key).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / key).write_text(text)
    monkeypatch.setattr(capacity, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(12), raising=False)
    memory = SimpleNamespace(total=500 * GB, available=60 * GB)
    monkeypatch.setattr(capacity.psutil, "virtual_memory", lambda: memory)
    assert (capacity.cores(), capacity.free_bytes()) == (cores, free)
    sim = hx.Simulation.around(head_on(), FOUR, hx.Spectral(back_reaction=False))
    integrator = Job.prepare(sim, [sim.end]).integrator
    monkeypatch.setattr(workers, "_LEAST_POINTS", 1)
    for needed, expected in [(1, cores), (free / 7, min(cores, 2)), (free, 1)]:
        monkeypatch.setattr(workers, "bytes_needed", lambda _, needed=needed: needed)
        assert workers.count(integrator) == expected
