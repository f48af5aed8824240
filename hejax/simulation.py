"""The statement of a problem: grid, pulses, vacuum, scheme and time."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import numpy as np

from ._arguments import Checked, argument, as_number, is_traced
from ._types import AXES
from .errors import InputError, warn, within
from .grid import Grid
from .planning.around import plan
from .pulses import AbstractPulse, Footprint
from .schemes import AbstractScheme, Spectral, Stencil
from .sharding import Domain
from .vacuum import AbstractVacuum, HeisenbergEuler

_COMPTON_WAVELENGTH = 2.426e-6


def _instance(key: str, value: Any, kind: type, example: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(key, f"got {value!r:.60}. Give one such as {example}.")
    return value


def _pulses(key: str, value: Any) -> tuple[AbstractPulse, ...]:
    pulses = value if isinstance(value, Sequence) else [value]
    return tuple(
        _instance(f"pulse[{index}]", pulse, AbstractPulse, "hx.GaussianPulse(...)")
        for index, pulse in enumerate(pulses)
    )


class Simulation(Checked):
    """Pulses on a grid, from `start` to `end` in µm (c = 1).

    It is a pytree whose leaves are the real parameters of the pulses and the vacuum. Known values
    are checked when it is built; traced ones cannot be.
    """

    grid: Grid = argument("grid", _instance, Grid, "hx.Grid((10.0,), (120,))", static=True)
    pulses: Sequence[AbstractPulse] = argument("pulses", _pulses)
    end: float = argument("end", as_number, static=True)
    start: float = argument("start", as_number, static=True, default=0.0)
    vacuum: AbstractVacuum = argument(
        "vacuum", _instance, AbstractVacuum, "hx.HeisenbergEuler()", default_factory=HeisenbergEuler
    )
    scheme: AbstractScheme = argument(
        "scheme", _instance, AbstractScheme, "hx.Stencil()", default_factory=Stencil
    )

    @classmethod
    def around(
        cls,
        pulses: Sequence[AbstractPulse],
        vacuum: AbstractVacuum | None = None,
        scheme: AbstractScheme | None = None,
        *,
        ndim: int | None = None,
        tolerance: float = 1e-4,
        variants: Sequence[Sequence[AbstractPulse]] = (),
        multiple: int = 2,
    ) -> Self:
        """Choose the box, its points, the times and the step for pulses that cross.

        - `scheme`: `Spectral()` unless given.
        - `ndim`: 3, or 1 if all pulses are `GaussianPulse`s.
        - `tolerance`: the error of the photon count allowed to each of these choices.
        - `variants`: other sets of pulses that the same grid must serve.
        - `multiple`: a factor of every count of points, such as a number of devices.
        """
        pulses = _pulses("pulses", pulses)
        vacuum = HeisenbergEuler() if vacuum is None else vacuum
        scheme = Spectral() if scheme is None else scheme
        _instance("vacuum", vacuum, AbstractVacuum, "hx.HeisenbergEuler()")
        _instance("scheme", scheme, AbstractScheme, "hx.Spectral()")
        chosen = plan([pulses, *variants], vacuum, scheme, ndim, tolerance, multiple)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "grid.shape|scheme.sampling")  # the tolerance rules
            return cls(chosen.grid, pulses, chosen.end, chosen.start, vacuum, chosen.scheme)

    def __check_init__(self) -> None:
        if self.end < self.start:
            cause = f"{self.end:.6g} µm is before the start at {self.start:.6g} µm"
            raise InputError("end", f"{cause}. Give a later end.")
        if not is_traced(self):
            self.check()
            self._warn()

    def placed(self, domain: Domain) -> Self:
        """The simulation with its sampled fields split over the devices."""
        pulses = tuple(pulse.placed(domain) for pulse in self.pulses)
        return eqx.tree_at(lambda simulation: simulation.pulses, self, pulses)

    def footprints(self) -> list[Footprint | None]:
        return [pulse.footprint() for pulse in self.pulses]

    def points_per_wavelength(self) -> list[tuple[float, ...] | None]:
        """For each pulse along each axis; infinite where the grid sees no carrier."""
        with np.errstate(divide="ignore", over="ignore"):
            return [
                tuple(2 * np.pi / (outline.reach(0)[: self.grid.ndim] * self.grid.spacing))
                if outline
                else None
                for outline in self.scheme.on_grid(self.footprints())
            ]

    def check(self) -> None:
        """Refuse values that cannot be run, also those set by `equinox.tree_at` or an optimiser."""
        with within("vacuum"):
            self.vacuum.check()
        for index, pulse in enumerate(self.pulses):
            with within(f"pulse[{index}]"):
                pulse.check_finite()
                pulse.check()
                pulse.check_grid(self.grid)
        self.scheme.check_pulses(self.pulses)
        for index, counts in enumerate(self.points_per_wavelength()):
            if counts and min(counts) < 2 * (1 - 1e-9):
                axis = int(np.argmin(counts))
                needed = int(np.ceil(self.grid.shape[axis] * 2 / counts[axis]))
                raise InputError(
                    f"pulse[{index}].wavelength",
                    f"it spans {counts[axis]:.3g} cells along {AXES[axis]}, and under two cells a "
                    f"wave aliases. Give the grid's shape more than {needed} points there "
                    f"({6 * needed} for a stencil), or carry a short probe with "
                    "the envelope scheme.",
                )
        self.scheme.stepping(self, None, True)

    def _warn(self) -> None:
        for index, (pulse, outline) in enumerate(zip(self.pulses, self.footprints(), strict=True)):
            if problem := pulse.box_problem(self.grid, self.start):
                warn(f"pulse[{index}]", problem)
            if outline and outline.wavenumber > 2 * np.pi / (10 * _COMPTON_WAVELENGTH):
                cause = "it is within ten Compton wavelengths, where a local Lagrangian fails"
                warn(f"pulse[{index}].wavelength", f"{cause}. Stay above 25 pm.")
        self.scheme.warn_resolution(self)

    def _repr_html_(self) -> str:
        from .describe import as_html, describe_simulation

        return as_html("Simulation", describe_simulation(self))
