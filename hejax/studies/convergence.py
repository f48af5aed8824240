"""Rerun a simulation more finely, and report how far its answer moves."""

import dataclasses
from collections.abc import Callable
from typing import Any, Generic

import numpy as np

from hejax.errors import InputError
from hejax.numerics.arguments import as_number
from hejax.observables.aim import observed
from hejax.observables.photons import signal_photons
from hejax.solvers.base import Setup


@dataclasses.dataclass(frozen=True)
class Convergence(Generic[Setup]):
    """A `value`, and the `finer_value` of the set-up `finer`. `how` says what was refined."""

    value: Any
    finer_value: Any
    finer: Setup = dataclasses.field(repr=False)
    how: str | None = dataclasses.field(default=None, repr=False)

    @property
    def change(self) -> float:
        """The relative difference of the two values."""
        gap = np.linalg.norm(np.subtract(self.value, self.finer_value))
        return float(gap / np.linalg.norm(self.finer_value)) if gap else 0.0

    def __str__(self) -> str:
        values = [
            np.array2string(np.asarray(x), precision=7) for x in (self.value, self.finer_value)
        ]
        how = "when it is refined"
        if self.finer.count_tolerance:
            how = f"at a tolerance of {self.finer.count_tolerance:.2g}"
        elif self.finer.shape:
            how = f"on {' × '.join(map(str, self.finer.shape))} points"
        return f"{values[0]} becomes {values[1]} {self.how or how}: a change of {self.change:.1e}"


def refine(simulation: Setup, factor: float = 1.25, *, multiple: int = 2) -> Setup:
    """The same set-up, to be solved more finely.

    A simulation gets smaller spacings and steps. One that has `sampling`, as `Simulation.around`
    sets it, also gets a longer box and time window. A `Collision` gets a lower tolerance: 32 times,
    by default.

    Args:
        simulation: A `Simulation` or a `Collision`.
        factor: By how much at least. By default, 1.25.
        multiple: A factor of every count of points. By default, 2.

    Example:
        ```python
        assert hx.refine(line).grid.points > line.grid.points
        ```
    """
    if not as_number("factor", factor) > 1:
        raise InputError("factor", f"{factor} refines nothing. Give one above 1.")
    return simulation.refine(factor, multiple)


def check_convergence(
    simulation: Setup,
    observable: Callable[[Any], Any] = signal_photons,
    factor: float = 1.25,
    *,
    value: Any = None,
    **options: Any,
) -> Convergence[Setup]:
    """An observable's `value`, its `finer_value` after `refine`, and the relative `change`.

    Args:
        simulation: A `Simulation` or a `Collision`.
        observable: A function of the result. By default, `signal_photons`.
        factor: As for `refine`. By default, 1.25.
        value: The first value, if you know it already. By default it is computed.
        **options: These go to `simulate`.

    Example:
        ```python
        assert hx.check_convergence(line).change < 1e-3
        ```
    """
    finer = refine(simulation, factor, multiple=simulation.multiple_for(options.get("mesh")))
    value = observed(observable, simulation, **options) if value is None else value
    return Convergence(np.asarray(value), np.asarray(observed(observable, finer, **options)), finer)
