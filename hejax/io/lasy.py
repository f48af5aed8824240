"""Laser envelopes in the openPMD files that LASY writes."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy import constants

from hejax.errors import warn
from hejax.physics import units
from hejax.physics.pulses import MeasuredPulse
from hejax.physics.pulses.measured import envelope_energy

from .cylindrical import to_cartesian
from .openpmd import LaserMesh, import_openpmd, read_mesh

__all__ = ["SUFFIXES", "import_openpmd", "read_lasy"]

SUFFIXES = (".h5", ".hdf5", ".bp", ".bp4", ".bp5", ".json")


def read_lasy(
    path: str | Path, *, iteration: int | None = None, mesh: str | None = None, **placement: Any
) -> MeasuredPulse:
    """A LASY file, Cartesian or cylindrical, as a `MeasuredPulse`. It needs `hejax[openpmd]`.

    Args:
        path: The file. One such as `laser_%T.h5` stands for a series with a file to each iteration.
        iteration: Which to read. By default, the last.
        mesh: The name of one of several envelopes. By default, the only one.
        **placement: `direction` is needed, and `polarization`, which takes the place of the file's
            x axis. Its plane passes through `focus`, and its t = 0 falls at `delay`, both in µm.
            `phase` adds to its own. `energy`, `wavelength`, `ellipticity` and `tilt` replace its
            own.

    Example:
        ```python
        from lasy.laser import Laser
        from lasy.profiles import GaussianProfile

        profile = GaussianProfile(0.8e-6, (1, 0), 25.0, 2e-6, 12e-15, 0.0)
        Laser("rt", (0, -6e-14), (1e-5, 6e-14), (64, 64), profile).write_to_file("laser", "h5", ".")
        pulse = hx.read_lasy("laser_00000.h5", **hx.orientation(0))
        ```
    """
    return to_pulse(str(path), read_mesh(Path(path), iteration, mesh), **placement)


def to_pulse(name: str, mesh: LaserMesh, **placement: Any) -> MeasuredPulse:
    """The pulse in the file called `name`."""
    data, axes, ratio = electric_field(mesh), dict(mesh.axes), 1.0
    if "r" in axes:
        axes["x"], data, ratio = to_cartesian(name, data, axes["r"])
        axes["y"] = axes["x"]
    envelope, in_um = in_our_units(data, axes)
    tilt, ellipticity, common = ellipse(mesh.jones)
    own = {
        "energy": ratio * envelope_energy(envelope, in_um),
        "wavelength": 2 * math.pi / (mesh.frequency / units.s),
        "ellipticity": ellipticity,
        "tilt": tilt,
    }
    pulse = MeasuredPulse.from_envelope(envelope * np.exp(1j * common), in_um, **own | placement)
    if mesh.snapshot:
        outline = pulse.footprint()
        lengths = outline.widths[0] * outline.spreads[1:].max() ** 2 / (2 * outline.wavenumber)
        if lengths > 0.1:
            warn(
                name,
                "its axis z is read as a time, which is wrong for a pulse that is "
                f"{lengths:.2g} Rayleigh lengths long. Write the envelope in one plane, over t.",
            )
    return pulse


def electric_field(mesh: LaserMesh) -> np.ndarray:
    """In V/m. For a potential, LASY divided the field by its instantaneous frequency."""
    if not mesh.potential:
        return mesh.data
    rate = np.gradient(mesh.data, mesh.axes["t"], axis=3 - len(mesh.axes))
    power = np.abs(mesh.data) ** 2
    local = mesh.frequency - (rate * mesh.data.conj()).imag / (power + 1e-14 * power.max())
    return 1j * local * mesh.data * constants.m_e * constants.c / constants.e


def in_our_units(data: np.ndarray, axes: dict[str, np.ndarray]) -> tuple[np.ndarray, Any]:
    """From V/m over (t, y, x) in SI to E_cr over (t, x, y) in µm."""
    in_um = (axes["t"] * units.s, axes["x"] * units.m, axes["y"] * units.m)
    return data.swapaxes(1, 2) / units.E_cr, in_um


def ellipse(jones: np.ndarray) -> tuple[float, float, float]:
    """The tilt, the ellipticity and the phase of a Jones vector."""
    jones = jones / np.linalg.norm(jones)
    common = np.angle(jones @ jones) / 2
    major, minor = (jones * np.exp(-1j * common)).real, (jones * np.exp(-1j * common)).imag
    if major[np.argmax(np.abs(major))] < 0:
        major, minor, common = -major, -minor, common + np.pi
    ellipticity = np.clip((major[0] * minor[1] - major[1] * minor[0]) / (major @ major), -1, 1)
    return math.atan2(major[1], major[0]), ellipticity, common
