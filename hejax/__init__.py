"""A differentiable simulator of the nonlinear quantum vacuum.

Importing hejax turns on JAX's 64-bit floats. Names load on first use, so that the command line
starts at once.
"""

import importlib
import os
import sys
from typing import Any

__version__ = "0.1.0"

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

_MODULES = ("plot", "theory", "units")
_NAMES = {
    "cache": "use_compilation_cache",
    "convergence": "check_convergence refine",
    "errors": "AccuracyWarning HejaxError InputError NonFiniteError StepError StoreError",
    "grid": "Grid",
    "io.export": "export",
    "io.fields": "read_fields",
    "io.lasy": "read_lasy",
    "io.scenario": "Scenario load_scenario",
    "io.store": "load_result",
    "observables.birefringence": "ellipticity flip_probability",
    "observables.detector": "Detector",
    "observables.distributions": "angular_map photon_spectrum sky_map",
    "observables.fields": "divergence energy energy_density poynting",
    "observables.photons": (
        "discernible_photons flipped_photons laser_photons photon_density signal_photons"
    ),
    "observables.spectra": (
        "harmonic_amplitude harmonic_field phase_velocity phase_velocity_shift spectrum"
    ),
    "pulses": (
        "AbstractPulse FocusedPulse GaussianBeam GaussianPulse MeasuredPulse PlaneWave SampledField"
    ),
    "pulses.orientation": "orientation",
    "result": "Result",
    "schemes": "AbstractScheme Envelope Spectral Stencil",
    "schemes.differences": "dispersion stencil_weights",
    "sharding": "make_mesh",
    "simulation": "Simulation",
    "solve": "simulate stream",
    "solvers": "LowStorageRungeKutta",
    "studies.optimize": "Study optimize",
    "studies.parameters": "with_parameters",
    "studies.scan": "scan",
    "vacuum": "AbstractVacuum BornInfeld CustomVacuum HeisenbergEuler",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}

__all__ = sorted([*_MODULES, *_HOMES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'hejax' has no attribute '{name}'")
    globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
