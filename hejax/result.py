"""What a simulation returns."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
from jaxtyping import Array, Complex, Float, Inexact, PyTree

from ._arguments import require_double
from .errors import InputError
from .grid import Grid
from .sharding import Domain
from .simulation import Simulation

if TYPE_CHECKING:
    import xarray


class Result(eqx.Module):
    """Fields at the requested times. `result[i]` is the result at one of them.

    - `fields`: Ex … Bz in E_cr. With `Envelope`, those of the pumps alone.
    - `signal`: the fields less their evolution in the linear vacuum, if it was kept. With
      `Envelope`, the complex envelope of the probe's signal.
    - `envelope`: with `Envelope`, the complex envelope of the whole probe.
    - `observed`: what `observe` returned at each time. No fields are kept then.
    """

    simulation: Simulation
    domain: Domain = eqx.field(static=True)
    times: Float[Array, " time"]
    fields: Float[Array, "time 6 *shape"] | None = None
    signal: Inexact[Array, "time 6 *shape"] | None = None
    envelope: Complex[Array, "time 6 *shape"] | None = None
    observed: PyTree[Array] = None

    def __check_init__(self) -> None:
        require_double()

    @property
    def grid(self) -> Grid:
        require_double()  # every observable reads this or `last`
        return self.domain.grid

    def __len__(self) -> int:
        return self.times.shape[-1]

    def __getitem__(self, index: int) -> "Result":
        index = range(len(self))[index]
        series = (self.times, self.fields, self.signal, self.envelope, self.observed)
        return Result(
            self.simulation, self.domain, *jax.tree.map(lambda x: x[index : index + 1], series)
        )

    def last(self, part: str) -> Any:
        """The "fields", "signal" or "envelope" at the last time."""
        require_double()
        if part not in ("fields", "signal", "envelope"):
            raise InputError("of", f"got {part!r}. Give 'fields', 'signal' or 'envelope'.")
        if self.fields is None:
            cause = "this result kept only what `observe` returned"
            raise InputError("result", f"{cause}. Read result.observed, or run without observe.")
        if getattr(self, part) is None:
            fix = "signal=True" if part == "signal" else "the Envelope scheme"
            raise InputError("result", f"it holds no {part}. Run with {fix}.")
        return getattr(self, part)[-1]

    def to_xarray(self) -> "xarray.Dataset":
        """The same dataset, with units, that a store holds."""
        from .io.dataset import to_dataset

        return to_dataset(self)

    def _repr_html_(self) -> str:
        from .describe import as_html, describe_result

        return as_html("Result", describe_result(self))
