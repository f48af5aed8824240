"""The refractive index of a material for x-rays, from xraydb."""

import functools
import warnings
from difflib import get_close_matches
from typing import Any

import numpy as np

from hejax.errors import InputError
from hejax.numerics.tracing import is_traced, xp
from hejax.physics import units

_TABLE = (0.1, 400.0)  # keV: the range of Chantler's tables
_NODES = 6000  # of a table for traced photon energies, which are then 0.14% apart
_NAMES = {"diamond": "diamond carbon"}


@functools.cache
def _tables() -> Any:
    with warnings.catch_warnings():  # its import would override the user's filters
        import xraydb
    return xraydb


@functools.cache
def composition(material: str) -> tuple[str, float | None]:
    """The chemical formula, and the density in g/cm³ if xraydb knows it."""
    xraydb = _tables()
    name = _NAMES.get(material.lower(), material.lower())
    if found := xraydb.get_materials().get(name):
        return found.formula, found.density
    try:
        atoms = xraydb.chemparse(material)
    except Exception:  # its parser has no error of its own
        atoms = {}
    if not atoms:
        names = {
            x.lower(): x
            for x in (*_NAMES, *xraydb.get_materials(), *map(xraydb.atomic_symbol, range(1, 93)))
        }
        close = "".join(f"Did you mean {names[x]!r}? " for x in get_close_matches(name, names, 1))
        fix = "Give a name such as 'tungsten' or 'kapton', or a chemical formula such as 'SiO2'."
        raise InputError("material", f"{material!r:.60} is unknown. {close}{fix}")
    if atoms == {material: 1}:
        return material, xraydb.atomic_density(material)
    same = (x.density for x in xraydb.get_materials().values() if x.formula == material)
    return material, next(same, None)


def _electronvolts(wavenumber: Any) -> Any:
    return wavenumber * units.hbar_c / units.eV


def check_material(material: str, density: Any, wavenumber: float) -> None:
    """Refuse what the tables do not hold. Needs known values."""
    if composition(material)[1] is None and density is None:
        raise InputError("density", f"that of {material} is not known. Give it in g/cm³.")
    if not _TABLE[0] <= (energy := _electronvolts(wavenumber) / 1e3) <= _TABLE[1]:
        cause = f"its tables span 100 eV to 400 keV, and the photons have {energy:.3g} keV"
        fix = "For other light, give a lens its focal_length, and leave a stop opaque."
        raise InputError("material", f"{cause}. {fix}")


@functools.lru_cache(256)
def _constants(formula: str, electronvolts: tuple[float, ...]) -> np.ndarray:
    """δ, and the attenuation in 1/µm, at a density of 1 g/cm³. The latter includes scattering."""
    xraydb = _tables()
    delta, _, centimetres = xraydb.xray_delta_beta(formula, 1.0, np.array(electronvolts))
    return np.array([delta, 1e-4 / centimetres])


def index_shift(material: str, density: Any, wavenumbers: Any) -> Any:
    """n − 1 = −δ + iβ at some wavenumbers, where 1/(2kβ) is the attenuation length."""
    formula, usual = composition(material)
    energies = _electronvolts(wavenumbers)
    if is_traced(energies):
        nodes = 1e3 * np.geomspace(*_TABLE, _NODES)
        table = _constants(formula, tuple(nodes)) * np.stack([nodes**2, nodes])  # nearly level
        delta, attenuation = (xp.interp(energies, nodes, each) for each in table)
        delta, attenuation = delta / energies**2, attenuation / energies
    else:
        delta, attenuation = _constants(formula, tuple(np.asarray(energies).tolist()))
    return (usual if density is None else density) * (-delta + 0.5j * attenuation / wavenumbers)
