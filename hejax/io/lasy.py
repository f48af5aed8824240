"""Laser envelopes in the openPMD files that LASY writes."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from hejax.errors import Kind, warn
from hejax.physics import units
from hejax.physics.pulses import MeasuredPulse
from hejax.physics.pulses.measured import envelope_energy

from .envelopes.cylindrical import to_cartesian
from .envelopes.field import electric_field, ellipse, in_our_units
from .envelopes.openpmd import LaserMesh, import_openpmd, read_mesh

__all__ = ["SUFFIXES", "import_openpmd", "read_lasy"]

SUFFIXES = (".h5", ".hdf5", ".bp", ".bp4", ".bp5", ".json")
_LONGEST_SNAPSHOT = 0.1  # in Rayleigh lengths; a longer pulse diffracts while it passes a plane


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
    """The pulse of an envelope that has been read. `name` is its file's, for messages."""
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
        footprint = pulse.footprint()
        lengths = (
            footprint.widths[0] * footprint.spreads[1:].max() ** 2 / (2 * footprint.wavenumber)
        )
        if lengths > _LONGEST_SNAPSHOT:
            cause = (
                "its axis z is read as a time, which is wrong for a pulse that is "
                f"{lengths:.2g} Rayleigh lengths long"
            )
            warn(
                name, cause, "Write the envelope in one plane, over t.", kind=Kind.UNCERTAIN_READING
            )
    return pulse
