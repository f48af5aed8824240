"""The emission scheme in a scenario: its `Collision`, and the keys that only a grid can serve."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

from hejax.errors import InputError
from hejax.io.lasy import SUFFIXES
from hejax.physics.pulses import AbstractPulse
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.physics.vacuum import AbstractVacuum
from hejax.solvers.emission.collision import Collision
from hejax.solvers.emission.problem import MOST_PULSES

from . import quantities as q
from . import schema

KIND = "emission"
KEYS: schema.Keys = {"tolerance": q.number, "memory": q.size}

_NEED_FIELDS = ("energy", "phase_velocity_shift")
_TABLES = {
    "grid": "has no grid",
    "time": "has no times",
    "around": "has no grid, and takes its tolerance in [scheme]",
}
_OF_OTHER_SCHEMES = {
    "back_reaction": ("is of first order, so the signal never acts back", "spectral"),
    "precision": ("always computes in double precision", "spectral"),
    "courant": ("takes no steps", "spectral"),
    "sampling": ("takes no steps", "spectral"),
    "order": ("has no stencil", "stencil"),
    "probe": ("treats all pulses alike, and counts the flipped photons of the first", "envelope"),
}


def _refusal(key: str, cause: str, scheme: str = "spectral", fix: str = "Remove it") -> InputError:
    return InputError(
        key, f'the emission scheme {cause}. {fix}, or use [scheme] kind = "{scheme}".'
    )


def check_observable(key: str, name: str) -> None:
    if name in _NEED_FIELDS:
        raise _refusal(key, f"has no fields to take {name} from", fix="Choose a count of photons")


def check_tables(tables: dict[str, Any], scheme: dict[str, Any], output: dict[str, Any]) -> None:
    for name, cause in _TABLES.items():
        if name in tables:
            raise _refusal(name, cause, fix=f"Remove [{name}]")
    for key, (cause, other) in _OF_OTHER_SCHEMES.items():
        if key in scheme:
            raise _refusal(f"scheme.{key}", cause, other)
    if output.get("fields"):
        raise _refusal("output.fields", "has no fields to store")
    if "signal" in output:
        raise _refusal("output.signal", "always counts the signal, and has no fields to store")
    for name in output["observe"]:
        check_observable("output.observe", name)


def check_pulse(name: str, kind: str, table: dict[str, Any]) -> None:
    """Before the pulse is built, so that nobody first mends one that cannot be used."""
    if kind not in ("file", "static") and not issubclass(
        schema.PULSES[kind], AbstractSpectralPulse
    ):
        cause = f'needs a spectrum of exact waves, and the kind "{kind}" has none'
        raise _refusal(f"{name}.kind", cause, fix='Make it "focused"')
    path = table.get("path") if kind == "file" else None
    if isinstance(path, str) and PurePath(path).suffix.lower() not in SUFFIXES:
        cause = "needs a spectrum of exact waves, and fields sampled on a grid have none"
        raise _refusal(f"{name}.path", cause, fix="Give a LASY file")


def read_collision(
    scheme: dict[str, Any], pulses: Sequence[AbstractPulse], vacuum: AbstractVacuum
) -> Collision:
    if len(pulses) > MOST_PULSES:
        cause = f"takes {MOST_PULSES} pulses at most, and there are {len(pulses)}"
        raise _refusal("pulse", cause, fix="Give fewer")
    arguments = schema.read_table(scheme, "scheme", KEYS)
    try:
        return Collision(pulses, vacuum, **arguments)
    except InputError as error:
        if error.key not in KEYS:
            raise
        raise InputError(f"scheme.{error.key}", error.problem) from None
