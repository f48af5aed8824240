"""Fields given point by point."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from hejax.errors import InputError
from hejax.numerics.arguments import argument, as_array
from hejax.numerics.grid import Grid
from hejax.numerics.sharding import Domain
from hejax.numerics.tracing import is_traced
from hejax.numerics.types import Fields, Samples, Scalar

from .base import AbstractPulse, check_amplitude

_SLAB = 2**18
"""Points that are checked at a time."""


def _samples(key: str, value: Any) -> Any:
    on_disk = isinstance(value, np.memmap) and value.mode == "r"
    spread = isinstance(value, jax.Array) and not is_traced(value) and len(value.devices()) > 1
    return value if (on_disk or spread) and value.dtype == float else as_array(key, value)


def _peak(vector: Any) -> float:
    """The greatest length of a vector field, which on a host is read slab by slab."""
    slabs = [vector]
    if isinstance(vector, np.ndarray):
        axis = 1 + int(np.argmax(vector.strides[1:]))
        slabs = np.array_split(vector, min(-(-vector[0].size // _SLAB), vector.shape[axis]), axis)
    return float(np.sqrt(np.max([(slab**2).sum(axis=0).max() for slab in slabs])))


class SampledField(AbstractPulse):
    """Initial fields that are given at each point of a grid.

    Args:
        fields: Ex, Ey, Ez, Bx, By and Bz in E_cr at the start time, as an array (6, *shape). A
            sharded array or a read-only `numpy.memmap` of doubles is never gathered in one place.

    Example:
        ```python
        again = line.replace(pulses=[hx.SampledField(run.fields[0])])
        ```
    """

    fields: Samples = argument("fields", _samples)

    def sample(self, domain: Domain, time: Scalar) -> Fields:
        self.check_grid(domain.grid)
        return domain.place(jnp.asarray(self.fields))

    def placed(self, domain: Domain) -> Self:
        fields, sharding = self.fields, domain.sharding(self.fields.ndim)
        if sharding is None or not isinstance(fields, np.ndarray):
            return self
        split = jax.make_array_from_callback(
            fields.shape, sharding, lambda index: np.array(fields[index], order="C")
        )
        return eqx.tree_at(lambda pulse: pulse.fields, self, split)

    def check(self) -> None:
        if not 2 <= self.fields.ndim <= 4 or len(self.fields) != 6 or not self.fields.size:
            cause = f"the shape is {self.fields.shape}"
            raise InputError("fields", f"{cause}. Give (6, *shape), with Ex … Bz first.")
        for vector in (self.fields[:3], self.fields[3:]):
            check_amplitude("fields", float(as_array("fields", _peak(vector))))

    def check_grid(self, grid: Grid) -> None:
        if self.fields.shape != (6, *grid.shape):
            cause = f"the shape {self.fields.shape} does not match the grid"
            raise InputError("fields", f"{cause}. Give {(6, *grid.shape)}.")
