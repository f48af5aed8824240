"""Small set-ups that several test files share."""

import contextlib
import os
import socket
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import hejax as hx
from hejax.cli import app

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "hejax/scenario/examples"
FOUR = hx.HeisenbergEuler((4,))
LINEAR = hx.HeisenbergEuler(())
QUICK = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_llvm_disable_expensive_passes": True,
}
"""Compiler options for tiny grids."""


def quick_environment(**more):
    flags = " ".join(f"--{name}={str(value).lower()}" for name, value in QUICK.items())
    return os.environ | {"XLA_FLAGS": flags} | {name: str(value) for name, value in more.items()}


def near(expected, rel=None, abs=0.0):
    """`pytest.approx` without its floor of 1e-12, which would pass any signal."""
    return pytest.approx(
        float(expected), rel=(0 if abs else 1e-6) if rel is None else rel, abs=float(abs)
    )


def error(measured, expected):
    return float(np.linalg.norm(np.subtract(measured, expected)) / np.linalg.norm(expected))


@contextlib.contextmanager
def coarse():
    """For grids that are small on purpose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hx.AccuracyWarning)
        yield


def smooth_field(shape, seed=0, amplitude=0.3, modes=2):
    """Random fields with at most `modes` periods along each axis."""
    rng = np.random.default_rng(seed)
    spectrum = np.zeros((6, *shape), complex)
    band = np.ix_(range(6), *[range(-modes, modes + 1)] * len(shape))
    spectrum[band] = rng.normal(size=(*spectrum[band].shape, 2)) @ [1, 1j]
    field = np.fft.ifftn(spectrum, axes=range(1, len(shape) + 1)).real
    return amplitude * field / np.abs(field).max()


def pulse(**changes):
    arguments = {"amplitude": 1e-3, "wavelength": 1.0, "direction": (1, 0, 0), "width": 1.5}
    return hx.GaussianPulse(**arguments | {"polarization": (0, 1, 0), "center": (5.0,)} | changes)


def head_on(pump=0.05, probe=1e-4, wavelength=0.5):
    """A probe at 45° to a pump, 10 µm apart."""
    return [
        pulse(amplitude=probe, wavelength=wavelength, polarization=(0, 1, 1)),
        pulse(amplitude=pump, direction=(-1, 0, 0), polarization=(0, 0, 1), center=(15.0,)),
    ]


def laboratory(theta, beta=45, **changes):
    """The two focused pulses whose photon counts are known."""
    shared = {"energy": 25.0, "wavelength": 0.8, "width": 3.747406, "waist": 1.6} | changes
    turned = hx.orientation(np.radians(theta), 0.0, np.radians(beta))
    return [hx.FocusedPulse(**hx.orientation(0.0), **shared), hx.FocusedPulse(**turned, **shared)]


def invoke(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)


def spawn(*arguments, **options):
    command = [sys.executable, "-m", "hejax", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )


def sample(name, folder):
    """Unpack a store or a checkpoint as an earlier release wrote it. Never write these again."""
    with zipfile.ZipFile(Path(__file__).parent / "samples" / f"{name}.zip") as archive:
        archive.extractall(folder / name)
    return folder / name


def on_loopback():
    """Gloo connects by the host's name, which must not lead off this machine."""
    with contextlib.suppress(OSError):
        return socket.gethostbyname(socket.gethostname()).startswith("127.")
    return False


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


SCENARIO = """\
[grid]
size = ["20 um"]
shape = [240]

[time]
end = "10 um"
snapshots = 4

[output]
signal = true
observe = ["energy"]

[[pulse]]
kind = "gaussian"
amplitude = 1e-3
wavelength = "1 um"
direction = [1, 0, 0]
polarization = [0, 1, 1]
center = ["5 um"]
width = "1.5 um"

[[pulse]]
kind = "gaussian"
amplitude = 0.05
wavelength = "2 um"
direction = [-1, 0, 0]
polarization = [0, 0, 1]
center = ["15 um"]
width = "1.25 um"
"""
