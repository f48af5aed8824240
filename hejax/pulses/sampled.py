"""Fields given point by point."""

import jax.numpy as jnp
import numpy as np

from .._arguments import argument, as_array
from .._types import Fields, Samples, Scalar
from ..errors import InputError
from ..grid import Grid
from ..sharding import Domain
from .base import AbstractPulse, check_amplitude


class SampledField(AbstractPulse):
    """Ex, Ey, Ez, Bx, By, Bz on the grid at the start time, as an array (6, *shape)."""

    fields: Samples = argument("fields", as_array)

    def sample(self, domain: Domain, time: Scalar) -> Fields:
        self.check_grid(domain.grid)
        return domain.place(jnp.asarray(self.fields))

    def check(self) -> None:
        if not 2 <= self.fields.ndim <= 4 or len(self.fields) != 6:
            cause = f"the shape is {self.fields.shape}"
            raise InputError("fields", f"{cause}. Give (6, *shape), with Ex … Bz first.")
        for vector in (self.fields[:3], self.fields[3:]):
            check_amplitude("fields", np.sqrt(float((vector**2).sum(axis=0).max())))

    def check_grid(self, grid: Grid) -> None:
        if self.fields.shape != (6, *grid.shape):
            cause = f"the shape {self.fields.shape} does not match the grid"
            raise InputError("fields", f"{cause}. Give {(6, *grid.shape)}.")
