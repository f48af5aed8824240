"""SIGKILL runs at random moments, resume them, and compare with an unbroken run bit for bit.

A checkpoint is written after every chunk of steps, so most moments fall within a write. Then one of
two processes is killed, each in turn, and the other must end by itself.
"""

import argparse
import random
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import xarray as xr

SCENARIO = """
grid = {size = ["12 um", "12 um"], shape = [48, 48]}
time = {end = "6 um", snapshots = 6}
output = {signal = true}
""" + "".join(
    f"""
[[pulse]]
kind = "beam"
amplitude = 0.1
wavelength = "2 um"
direction = {direction}
polarization = [0, 0, 1]
focus = ["6 um", "6 um"]
waist = "1.8 um"
width = "2 um"
delay = "3 um"
"""
    for direction in ([1, 0], [0, 1])
)


def launch(store, processes):
    command = [sys.executable, "-m", "hejax", "run", store.with_name("s.toml"), "-o", store]
    command += ["--resume", "--checkpoint-every", "0"]
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        joining = ["--coordinator", f"127.0.0.1:{probe.getsockname()[1]}", "--num-processes", "2"]
    extras = [[]] if processes == 1 else [[*joining, "--process-id", rank] for rank in "01"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    children = [subprocess.Popen(command + extra, **quiet) for extra in extras]
    while not (store / "Ex" / "0.0.0").exists() and children[0].poll() is None:
        time.sleep(0.005)
    return children


def finish(children):
    assert [child.wait(timeout=300) for child in children] == [0] * len(children)


def contents(store, count=None):
    dataset = xr.open_zarr(store).isel(t=slice(count))
    return dataset.sizes["t"], {name: dataset[name].values.tobytes() for name in dataset.variables}


def trials(folder, processes, count, rng):
    unbroken = folder / f"unbroken-{processes}.zarr"
    finish(launch(folder / f"warm-{processes}.zarr", processes))
    children = launch(unbroken, processes)
    clock = time.monotonic()
    while not (unbroken / "Ex" / "6.0.0").exists():
        time.sleep(0.005)
    duration = time.monotonic() - clock
    finish(children)
    for trial in range(count):
        store, delay = folder / f"{processes}-{trial}.zarr", rng.uniform(0, duration)
        children = launch(store, processes)
        time.sleep(delay)
        children[trial % processes].kill()
        clock = time.monotonic()
        for child in children:
            child.wait(timeout=150)
        ended = time.monotonic() - clock
        complete, seen = contents(store)
        assert seen == contents(unbroken, complete)[1]
        half_written = [
            *["a snapshot"] * (store / "Ex" / f"{complete}.0.0").exists(),
            *["a checkpoint"] * any(store.glob("checkpoints/*tmp*")),
        ]
        finish(launch(store, processes))
        assert contents(store) == contents(unbroken)
        print(
            f"process {trial % processes} of {processes} killed after "
            f"{delay:.2f} s, with {complete} "
            f"snapshots, while writing {' and '.join(half_written) or 'nothing'}; all had ended "
            f"{ended:.1f} s later; the resumed run is identical",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--single", type=int, default=20, help="kills of a single process")
    parser.add_argument("--paired", type=int, default=2, help="kills of one of two")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        Path(name, "s.toml").write_text(SCENARIO)
        for processes, count in [(1, options.single), (2, options.paired)]:
            if count:
                trials(Path(name), processes, count, random.Random(0))
