"""A scenario of the emission scheme: its `Collision`, and the keys that would need a grid."""

from collections.abc import Sequence
from pathlib import Path, PurePath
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
from .optics import beamline_index, in_scenario_terms, read_optics
from .output import read_output
from .pulses import read_pulses

KIND = "emission"
KEYS: schema.Keys = {"tolerance": q.number, "memory": q.size}

_NEED_FIELDS = ("energy", "phase_velocity_shift")
_NEED_FAR_FIELD = ("discernible_photons", "ellipticity")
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


def check_in_beamline(key: str, name: str, pulses: Sequence[AbstractPulse]) -> None:
    if name in _NEED_FAR_FIELD and beamline_index(pulses) is not None:
        cause = f"a beamline's light ends on a camera, and {name} is taken in the far field"
        raise InputError(key, f"{cause}. Choose a count of signal or flipped photons.")


def _check_tables(tables: dict[str, Any], scheme: dict[str, Any], output: dict[str, Any]) -> None:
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


def _check_pulse(name: str, kind: str, table: dict[str, Any]) -> None:
    """Refuse a kind of pulse before it is built, so that nobody mends its other keys in vain."""
    if kind not in ("file", "static", "collimated") and not issubclass(
        schema.PULSES[kind], AbstractSpectralPulse
    ):
        cause = f'needs a spectrum of exact waves, and the kind "{kind}" has none'
        raise _refusal(f"{name}.kind", cause, fix='Make it "focused"')
    path = table.get("path") if kind == "file" else None
    if isinstance(path, str) and PurePath(path).suffix.lower() not in SUFFIXES:
        cause = "needs a spectrum of exact waves, and fields sampled on a grid have none"
        raise _refusal(f"{name}.path", cause, fix="Give a LASY file")


def _collision(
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


def read(tables: dict[str, Any], keys: dict[str, Any], folder: Path, name: str) -> dict[str, Any]:
    """The arguments of a `Scenario`. `keys` are those of the [scheme] table."""
    output = read_output(tables)
    _check_tables(tables, keys, output)
    vacuum = schema.read_vacuum(tables)
    pulses, origins = read_pulses(tables.get("pulse"), folder, check=_check_pulse)
    with schema.computing(name), in_scenario_terms():
        names = [table["name"] for table in origins["typed"]]
        pulses, of_optics = read_optics(tables.get("optic", []), pulses, names, folder)
        collision = _collision(keys, pulses, vacuum)
    for each in output["observe"]:
        check_in_beamline("output.observe", each, pulses)
    origins |= of_optics
    return {"simulation": collision, "fields": False, "observe": output["observe"], **origins}


def write(collision: Collision, vacuum: dict[str, Any], observe: Sequence[str]) -> dict[str, Any]:
    """The inverse of `read`, but for the pulses."""
    if collision.only is not None:
        cause = "a scenario cannot hold a choice of channels"
        raise InputError("only", f"{cause}. Write the whole collision, or keep it in Python.")
    return {
        "vacuum": vacuum,
        "scheme": {"kind": KIND, **schema.write_table(vars(collision), KEYS)},
        "output": {"observe": list(observe)},
    }
