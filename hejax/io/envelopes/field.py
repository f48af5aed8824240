"""The field and the polarisation of a LASY envelope, in hejax's terms."""

import math
from typing import Any

import numpy as np
from scipy import constants

from hejax.physics import units

from .openpmd import LaserMesh


def electric_field(mesh: LaserMesh) -> np.ndarray:
    """The field in V/m. For a potential, LASY has divided it by the instantaneous frequency."""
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
