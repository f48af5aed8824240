"""Drive a HEWES executable: its 91 positional arguments in, fields and costs out."""

import math
import os
import tempfile
from pathlib import Path

import numpy as np
from measure import run_process

METRE = 1e-6  # HEWES takes metres


def arguments(case, folder, *, end, ranks, tolerance, photons):
    """The command line for a case of `cases.py`, writing one binary snapshot at `end`."""
    ndim = len(case["shape"])
    pad = 3 - ndim
    patches = [1, 1, 1]
    patches[ndim - 1] = ranks  # along the slowest axis, so that the patches join up in the file
    terms = (4 in photons) + 2 * (6 in photons)
    head = [folder, ndim, tolerance, tolerance, 13]
    head += [length * METRE for length in case["size"]] + [1] * pad
    head += [*case["shape"], *[1] * pad, *patches, terms, end * METRE, 1, 1, "b"]
    plane_waves = [0] * 20
    if ndim == 1:
        flat = [1, 2, *(x for pulse in case["pulses"] for x in _gaussian(pulse))]
        return [str(x) for x in head + plane_waves + flat + [0] * 24]
    beams = [1, 2, *(x for pulse in case["pulses"] for x in _beam(pulse))]
    return [str(x) for x in head + plane_waves + [0] * 28 + beams]


def _gaussian(pulse):
    polarization = np.array(pulse["polarization"]) / np.linalg.norm(pulse["polarization"])
    return [
        *np.array(pulse["direction"]) / (pulse["wavelength"] * METRE),
        *pulse["amplitude"] * polarization,
        *np.array(pulse["center"]) * METRE,
        pulse["width"] * METRE,
        *[0, 0, 0],
    ]


def _beam(pulse):
    """A beam in the xy plane, polarised along z. HEWES wants the direction it comes from."""
    rayleigh = math.pi * pulse["waist"] ** 2 / pulse["wavelength"]
    lengths = np.array([pulse["waist"], rayleigh, pulse["delay"], pulse["width"]]) * METRE
    origin = -np.array(pulse["direction"][:2], float)
    return [*np.array(pulse["focus"]) * METRE, *origin, pulse["amplitude"], 0, *lengths]


def run(executable, case, *, end=None, ranks=2, tolerance=1e-12, photons=(4, 6)):
    """Fields (6, *shape) at the end, wall time in s and peak memory in bytes over all ranks."""
    end = case["end"] if end is None else end
    with tempfile.TemporaryDirectory() as folder:
        launcher = ["mpirun", "-n", str(ranks), "--bind-to", "core", "--mca", "btl", "self,vader"]
        if os.geteuid() == 0:
            launcher.append("--allow-run-as-root")
        options = {"end": end, "ranks": ranks, "tolerance": tolerance, "photons": photons}
        cost = run_process([*launcher, str(executable), *arguments(case, folder, **options)])
        (snapshot,) = Path(folder).glob("SimResults/*/1")
        fields = np.fromfile(snapshot).reshape(*case["shape"][::-1], 6).T
    return fields, cost.seconds, cost.peak_bytes


def initial_fields(executable, case):
    """HEWES writes no initial state, so take it after a time too short to change a digit."""
    return run(executable, case, end=1e-18)[0]
