"""Laser envelopes in the openPMD files that LASY writes."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy import constants

from .. import units
from ..errors import HejaxError, InputError
from ..pulses import MeasuredPulse
from .text import existing_file

SUFFIXES = (".h5", ".hdf5", ".bp", ".bp4", ".bp5")
_MOST_SAMPLES = 2**27
_MOST_ACROSS = 256  # points across the plane that a cylindrical envelope is resampled on


def import_openpmd() -> Any:
    try:
        import openpmd_api
    except ImportError:
        raise HejaxError(
            "openPMD files need an optional package: pip install openpmd-api"
        ) from None
    return openpmd_api


def read_lasy(path: str | Path, **placement: Any) -> MeasuredPulse:
    """A LASY file, Cartesian or cylindrical, as a pulse.

    `direction` is needed, and `polarization`, which takes the place of the file's x axis. The
    file's own Jones vector is kept relative to that. Its plane passes through `focus`, and its
    t = 0 falls at `delay`. `energy` rescales it, and `phase` adds to its own.
    """
    path = Path(path)
    envelope, axes, frequency, jones = _read(
        path if path.is_dir() else existing_file(path, math.inf)
    )
    placement["wavelength"] = 2 * math.pi / frequency
    common = np.angle(jones @ jones) / 2
    major, minor = (jones * np.exp(-1j * common)).real, (jones * np.exp(-1j * common)).imag
    if major[np.argmax(np.abs(major))] < 0:
        major, minor, common = -major, -minor, common + np.pi
    tilt = math.atan2(major[1], major[0])
    ellipticity = np.clip((major[0] * minor[1] - major[1] * minor[0]) / (major @ major), -1, 1)
    pulse = MeasuredPulse.from_envelope(envelope * np.exp(1j * common), axes, **placement)
    return pulse.replace(tilt=tilt, ellipticity=ellipticity)


def _read(path: Path) -> tuple[np.ndarray, Any, float, np.ndarray]:
    """The envelope in E_cr over (t, x, y) in µm, its angular frequency and its Jones vector."""
    api = import_openpmd()
    try:
        series = api.Series(str(path), api.Access.read_only)
        mesh = series.iterations[next(iter(series.iterations))].meshes["laserEnvelope"]
        record = mesh[api.Mesh_Record_Component.SCALAR]
        if math.prod(record.shape) > _MOST_SAMPLES:
            raise InputError(str(path), f"it has over {_MOST_SAMPLES:,} samples. Crop or thin it.")
        data = record.load_chunk()
        series.flush()
        data = np.array(data, complex) * record.unit_SI
        omega = float(mesh.get_attribute("angularFrequency"))
        jones = np.array(mesh.get_attribute("polarization"), complex)
        potential = mesh.get_attribute("envelopeField") == "normalized_vector_potential"
        labels = list(mesh.axis_labels)
        layout = zip(
            labels,
            mesh.grid_global_offset,
            mesh.grid_spacing,
            data.shape[-len(labels) :],
            record.position,
            strict=True,
        )
        axes = {
            label: (first + step * (np.arange(count) + offset)) * mesh.grid_unit_SI
            for label, first, step, count, offset in layout
        }
        series.close()
    except InputError:
        raise
    except Exception as error:  # the library's errors share no base
        cause = f"this is not a LASY envelope ({str(error).strip()[:200]!r})"
        raise InputError(str(path), f"{cause}. Write it with Laser.write_to_file.") from None
    if labels not in (["t", "y", "x"], ["t", "r"]):
        raise InputError(str(path), f"its axes are {labels}. Give LASY's (t, y, x) or (t, r).")
    if potential:  # LASY divided the field by its instantaneous frequency
        rate = np.gradient(data, axes["t"], axis=data.ndim - len(labels))
        power = np.abs(data) ** 2
        local = omega - (rate * data.conj()).imag / (power + 1e-14 * power.max())
        data = 1j * local * data * constants.m_e * constants.c / constants.e
    if "r" in axes:
        axes["x"], data = _to_cartesian(data, axes["r"])
        axes["y"] = axes["x"]
    in_um = (axes["t"] * units.s, axes["x"] * units.m, axes["y"] * units.m)
    return data.swapaxes(1, 2) / units.E_cr, in_um, omega / units.s, jones / np.linalg.norm(jones)


def _to_cartesian(modes: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (mode, t, r) to (t, y, x)."""
    from scipy.interpolate import make_interp_spline

    peaks = np.abs(modes).max(axis=(0, 1))
    inside = max(np.flatnonzero(peaks >= 1e-6 * peaks.max()).max(initial=0), 1)
    x = np.linspace(-1, 1, min(2 * inside + 1, _MOST_ACROSS)) * radii[inside]
    radius, angle = np.hypot(x[None], x[:, None]), np.arctan2(x[:, None], x[None])
    total = np.zeros((modes.shape[1], len(x), len(x)), complex)
    for index, mode in enumerate(modes):
        m = (index + 1) // 2
        factor = np.cos(m * angle) if index % 2 or not m else np.sin(m * angle)
        values = make_interp_spline(radii, mode, min(3, len(radii) - 1), axis=1)(radius)
        total += values * np.where(radius <= radii[-1], factor, 0)
    return x, total
