"""The [output] table of a scenario, and the observables that a scenario can name."""

from collections.abc import Callable
from typing import Any

import numpy as np

import hejax
from hejax.errors import InputError, suggest

from . import schema

OBSERVABLES = {
    "energy": "J",
    "signal_photons": "1",
    "flipped_photons": "1",
    "discernible_photons": "1",
    "flip_probability": "1",
    "ellipticity": "1",
    "phase_velocity_shift": "c",
}
"""The scalars that a scenario can record or optimise, with their units in 3D.

Each is a public function of hejax that takes a result.
"""


def observable(key: str, name: str) -> Callable[..., Any]:
    """The function with this name. Its module is imported only now."""
    if name not in OBSERVABLES:
        raise InputError(key, f"{name!r:.60} is unknown. {suggest(name[:60], OBSERVABLES)}")
    return getattr(hejax, name)


def read_output(tables: dict[str, Any]) -> dict[str, Any]:
    """The arguments of a `Scenario` that say what is stored."""
    output = schema.read_table(tables.get("output", {}), "output", schema.OUTPUT_KEYS)
    output["observe"] = tuple(np.atleast_1d(output.get("observe", [])).tolist())
    for each in output["observe"]:
        observable("output.observe", each)
    return output
