"""Parameters by name: "pulses[1].delay", "pulses[0].focus[2]", "vacuum.alpha"."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import ArrayLike, PyTree

from hejax.errors import InputError, suggest
from hejax.numerics.tracing import is_traced
from hejax.physics.pulses import AbstractWave
from hejax.physics.pulses.orientation import ANGLES, angles, orientation
from hejax.solvers.base import AbstractSetup, Setup

_NAME = re.compile(r"(pulses?\[\d+\]|vacuum)(\.\w+|\[\d+\])+")
_UNITS = {
    "um": "wavelength center focus waist spot width duration delay aberrations length pointing "
    "at diameter size offset softness serration thickness focal_length radius wall pixel",
    "1/um": "curvature",
    "g/cm^3": "density",
    "um^2": "chirp",
    "rad": "phase spectral_phase tilt angle theta phi polarization_angle",
    "J": "energy photon_energy",
    "E_cr": "amplitude fields scale electric magnetic",
    "W": "power",
    "W/cm^2": "intensity",
}


@dataclasses.dataclass(frozen=True)
class Parameter:
    """`path` leads from the simulation to an array or an angle, and `index` into that array."""

    path: tuple[str | int, ...]
    index: tuple[int, ...] = ()

    @staticmethod
    def find(simulation: AbstractSetup, name: str) -> "Parameter":
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            examples = "'pulses[1].delay', 'pulses[0].focus[2]' or 'vacuum.alpha'"
            raise InputError(str(name), f"this names no parameter. Write one such as {examples}.")
        steps: list[Any] = [int(s) if s.isdigit() else s for s in re.findall(r"\w+", name)]
        steps[0] = "vacuum" if steps[0] == "vacuum" else "pulses"
        node: Any = simulation
        for depth, step in enumerate(steps):
            if _is_number(node):
                rest = steps[depth:]
                fits = zip(rest, np.shape(node), strict=False)
                if len(rest) > np.ndim(node) or not all(i in range(n) for i, n in fits):
                    raise InputError(
                        name, f"the parameter has shape {np.shape(node)}. Index within it."
                    )
                return Parameter(tuple(steps[:depth]), tuple(rest))
            has_angles = isinstance(node, AbstractWave) and node.travels
            if has_angles and step in ANGLES and depth == len(steps) - 1:
                return Parameter(tuple(steps))
            if has_angles and step == "pointing" and hasattr(node, "focus"):
                if steps[depth + 1 :] not in ([], [0], [1]):
                    raise InputError(name, "it has two components. Give the index 0 or 1, or none.")
                return Parameter(tuple(steps[: depth + 1]), tuple(steps[depth + 1 :]))
            children = _children(node)
            names = [optic.name for optic in getattr(node, "optics", ())]
            if step in names and step not in children:  # an optic by its name
                steps[depth : depth + 1] = "optics", names.index(step)
                return Parameter.find(simulation, Parameter(tuple(steps)).name)
            if step not in children:
                known = [str(child) for child in children] + [*ANGLES, "pointing"] * has_angles
                known += filter(None, names)
                raise InputError(name, f"{step!r} is not given there. {suggest(str(step), known)}")
            node = children[step]
        if not _is_number(node):
            raise InputError(name, "this is not a real number or array. Name one within it.")
        return Parameter(tuple(steps))

    @property
    def kind(self) -> str:
        return str(self.path[-1])

    @property
    def name(self) -> str:
        steps = (f".{x}" if isinstance(x, str) else f"[{x}]" for x in (*self.path, *self.index))
        return "".join(steps)[1:]

    @property
    def unit(self) -> str:
        return next((unit for unit, kinds in _UNITS.items() if self.kind in kinds.split()), "1")

    def pulse(self, simulation: AbstractSetup) -> Any:
        return _follow(simulation, self.path[:2]) if self.path[0] == "pulses" else None

    @property
    def is_angle(self) -> bool:
        return self.path[0] == "pulses" and self.kind in ANGLES

    def value(self, simulation: AbstractSetup) -> np.ndarray:
        if self.is_angle:
            return np.asarray(angles(self.pulse(simulation))[self.kind])
        return np.asarray(self.entry(simulation))

    def entry(self, simulation: AbstractSetup) -> Any:
        """The value of one that is no angle. It may be traced."""
        whole = np.zeros(2) if self.kind == "pointing" else _follow(simulation, self.path)
        return (whole if is_traced(whole) else np.asarray(whole))[self.index]


def _is_number(node: Any) -> bool:
    return isinstance(node, jax.Array) or eqx.is_inexact_array_like(node)  # which fails on tracers


def _children(node: Any) -> dict[Any, Any]:
    if dataclasses.is_dataclass(node):
        fields = [
            field.name for field in dataclasses.fields(node) if not field.metadata.get("static")
        ]
        return {name: getattr(node, name) for name in fields if getattr(node, name) is not None}
    return dict(enumerate(node)) if isinstance(node, Sequence) else {}


def _follow(node: Any, path: Sequence[str | int]) -> Any:
    for step in path:
        node = getattr(node, step) if isinstance(step, str) else node[step]
    return node


def _put(simulation: Setup, path: Sequence[str | int], value: Any) -> Setup:
    return eqx.tree_at(lambda root: _follow(root, path), simulation, value)


def with_parameters(simulation: Setup, values: Mapping[str, ArrayLike]) -> Setup:
    """A copy of a set-up with some parameters changed, on the same grid.

    If the grid does not suit the new values, running it warns; `replan()` chooses a new one.

    Args:
        simulation: A `Simulation` or a `Collision`.
        values: New values by name, each in the unit of its argument. They may be traced. A name is
            a path such as "pulses[1].delay", "pulses[0].focus[2]" or "vacuum.alpha". A pulse also
            has the `theta`, `phi` and `polarization_angle` of `orientation`; and `pointing`, which
            moves its focus by two distances in µm, along its polarisation and across it.

    Example:
        ```python
        late = hx.with_parameters(collision, {"pulses[1].delay": 10 * hx.units.fs})
        ```
    """
    return assign(simulation, values).edited_from(simulation)


def assign(simulation: Setup, values: Mapping[str, ArrayLike]) -> Setup:
    """`with_parameters` for a study, which checks its whole range itself: no run warns of it."""
    turned: dict[Any, dict[str, Any]] = {}
    moved: list[tuple[Any, Any]] = []
    for name, given in values.items():
        parameter = Parameter.find(simulation, name)
        if parameter.is_angle:
            turned.setdefault(parameter.path[:2], angles(parameter.pulse(simulation)))[
                parameter.kind
            ] = given
            continue
        old = Parameter(parameter.path).entry(simulation)
        if np.shape(given) not in [(), shape := np.shape(old)[len(parameter.index) :]]:
            raise InputError(
                name, f"got shape {np.shape(given)}. Give one number or shape {shape}."
            )
        new: Any
        if is_traced((old, given)):
            new = jnp.asarray(old, float).at[parameter.index].set(given)
        else:
            new = np.array(old, float)
            new[parameter.index] = given
        if parameter.kind == "pointing":
            moved.append((parameter.path[:2], new))
        else:
            simulation = _put(simulation, parameter.path, new)
    for path, chosen in turned.items():
        for key, vector in orientation(**chosen).items():
            simulation = _put(simulation, (*path, key), vector)
    for path, offsets in moved:
        pulse = _follow(simulation, path)
        simulation = _put(simulation, (*path, "focus"), pulse.focus + offsets @ pulse.frame[1:])
    return simulation


def set_fields_apart(simulation: AbstractSetup, mesh: Mesh | None) -> tuple[PyTree, PyTree]:
    """The earlier name of `AbstractSetup.set_apart`."""
    return simulation.set_apart(mesh)


def serve(
    simulation: Setup,
    settings: Sequence[Mapping[str, ArrayLike]],
    fit_grid: bool | None,
    tolerance: float | None,
    multiple: int,
) -> Setup:
    """The earlier form of `AbstractSetup.plan_for`, which takes settings in place of set-ups."""
    variants = [assign(simulation, values) for values in settings]
    return simulation.plan_for(variants, fit_grid, tolerance, multiple)
