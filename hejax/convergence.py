"""Rerun a simulation more finely, and report how far its answer moves."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from ._arguments import as_number
from .errors import InputError
from .grid import Grid
from .observables.photons import signal_photons
from .planning.around import resolve
from .planning.resolution import fast_count
from .result import Result
from .schemes.fourier import AbstractFourierScheme
from .sharding import multiple_for
from .simulation import Simulation
from .solve import simulate


@dataclasses.dataclass(frozen=True)
class Convergence:
    value: Any
    finer_value: Any
    finer: Simulation = dataclasses.field(repr=False)

    @property
    def change(self) -> float:
        """The relative difference of the two values."""
        gap = np.linalg.norm(np.subtract(self.value, self.finer_value))
        return float(gap / np.linalg.norm(self.finer_value)) if gap else 0.0

    def __str__(self) -> str:
        values = [
            np.array2string(np.asarray(x), precision=7) for x in (self.value, self.finer_value)
        ]
        shape = " × ".join(map(str, self.finer.grid.shape))
        return f"{values[0]} becomes {values[1]} on {shape} points: a change of {self.change:.1e}"


def refine(simulation: Simulation, factor: float = 1.25, *, multiple: int = 2) -> Simulation:
    """The same simulation with spacings and steps at least `factor` times smaller.

    One that has `sampling`, as `Simulation.around` sets it, also gets a box and a time window that
    are `factor` times longer.
    """
    if not as_number("factor", factor) > 1:
        raise InputError("factor", f"{factor} refines nothing. Give one above 1.")
    grid, scheme, outlines = simulation.grid, simulation.scheme, simulation.footprints()
    known = [outline for outline in outlines if outline is not None]
    if len(known) < len(outlines):
        cause = "a sampled field belongs to its grid"
        raise InputError("pulses", f"{cause}. Sample it on a finer one, and compare the two runs.")
    if not isinstance(scheme, AbstractFourierScheme):
        shape = tuple(fast_count(factor * count, multiple) for count in grid.shape)
        return simulation.replace(grid=grid.replace(shape=shape))
    growth = factor if scheme.sampling else 1.0
    size = np.multiply(grid.size, growth)
    margin = (growth - 1) * (simulation.end - simulation.start) / 2
    start, end = simulation.start - margin, simulation.end + margin
    # A finer grid can alias where a coarser one does not, so plan it afresh.
    shape, planned = resolve(
        [known],
        simulation.vacuum,
        scheme.replace(sampling=None) if scheme.sampling else scheme.replace(courant=1.0),
        size,
        end - start,
        1e-7,
        multiple,
        least=np.multiply(grid.shape, factor * growth).tolist(),
        longest=(scheme.sampling or np.inf) / factor,
    )
    finer = Grid(tuple(size), shape, tuple(grid.origin - (size - grid.size) / 2))
    return simulation.replace(
        grid=finer, start=start, end=end, scheme=planned if scheme.sampling else scheme
    )


def check_convergence(
    simulation: Simulation,
    observable: Callable[[Result], Any] = signal_photons,
    factor: float = 1.25,
    *,
    value: Any = None,
    **options: Any,
) -> Convergence:
    """An observable at the end of a simulation and of its refinement. `options` go to `simulate`.

    Give `value` if the first is known already.
    """
    finer = refine(simulation, factor, multiple=multiple_for(simulation.grid, options.get("mesh")))
    options.setdefault("signal", True)
    value = observable(simulate(simulation, **options)) if value is None else value
    return Convergence(np.asarray(value), np.asarray(observable(simulate(finer, **options))), finer)
