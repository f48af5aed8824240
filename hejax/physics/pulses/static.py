"""The field of a magnet or a capacitor."""

import jax.numpy as jnp
import numpy as np

from hejax.errors import InputError
from hejax.numerics.arguments import argument, as_scalar, as_vector, require_positive
from hejax.numerics.grid import Grid
from hejax.numerics.sharding import Domain
from hejax.numerics.types import Fields, Scalar, Triple
from hejax.physics import units
from hejax.physics.wrong_units import warn_of_magnet_units

from .base import AbstractPulse, check_amplitude


class StaticField(AbstractPulse):
    """A uniform electric or magnetic field that does not change. List it after the pulses of light.

    In a `Collision`, each pulse travels `length` through it, whatever its direction. On a grid it
    fills the box, and the light's path is the time from `start` to `end`.

    Args:
        magnetic: The vector cB in E_cr, such as `(9 * hx.units.tesla, 0, 0)`. By default, zero.
        electric: The vector E in E_cr; multiply V/m by `hx.units.volt_per_metre`. By default, zero.
        length: The path through it in µm, such as `2 * hx.units.m`. Leave it out on a grid.

    Example:
        ```python
        magnet = hx.StaticField(magnetic=(9 * hx.units.tesla, 0, 0), length=2 * hx.units.m)
        print(magnet.describe())
        ```
    """

    magnetic: Triple = argument("magnetic", as_vector, kw_only=True, default=(0.0, 0.0, 0.0))
    electric: Triple = argument("electric", as_vector, kw_only=True, default=(0.0, 0.0, 0.0))
    length: Scalar | None = argument("length", as_scalar, kw_only=True, default=None)

    def __check_init__(self) -> None:
        warn_of_magnet_units(self.length)

    def sample(self, domain: Domain, time: Scalar) -> Fields:
        fields = jnp.concatenate([self.electric, self.magnetic]).reshape(6, *[1] * domain.grid.ndim)
        return domain.place(jnp.broadcast_to(fields, (6, *domain.grid.shape)))

    def describe(self) -> str:
        sizes = np.linalg.norm([self.magnetic, self.electric], axis=1)
        parts = f"{sizes[0] / units.tesla:.4g} T", f"{sizes[1] / units.volt_per_metre:.4g} V/m"
        path = "" if self.length is None else f" over {self.length / units.m:.4g} m"
        return " and ".join(part for part, size in zip(parts, sizes, strict=True) if size) + path

    def check(self) -> None:
        require_positive("length", self.length)
        if not (np.any(self.magnetic) or np.any(self.electric)):
            raise InputError("magnetic", "missing. Give it, or `electric`, as a vector.")
        for key in ("magnetic", "electric"):
            check_amplitude(key, float(np.linalg.norm(getattr(self, key))))

    def check_grid(self, grid: Grid) -> None:
        if self.length is not None:
            cause = "on a grid a static field fills the box, and the path is from start to end"
            raise InputError("length", f"{cause}. Leave it out, or use hx.scatter (emission).")
