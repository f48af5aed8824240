"""What a simulation returns."""

import dataclasses
import functools
import weakref
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Inexact, PyTree

from hejax.errors import InputError
from hejax.errors.estimate import Estimate
from hejax.farfield.count import Count, Photons
from hejax.farfield.lattice import LatticeQuadrature
from hejax.farfield.result import AbstractResult
from hejax.numerics.arguments import require_double
from hejax.numerics.grid import Grid
from hejax.numerics.sharding import Domain
from hejax.numerics.tracing import is_traced, is_tracing, surely
from hejax.numerics.xla import quick_jit
from hejax.physics.pulses import AbstractPulse
from hejax.system.tables import Rows, as_html

from .audit import shifted_run, uncertainty
from .dataset import to_dataset
from .far_field import GridLasers, GridSignal
from .problem import AbstractSimulation
from .schemes.base import superpose

if TYPE_CHECKING:
    import xarray

_MOST_LEAK = (
    1e-10  # of a count: what the pulses may add to it, if the fields stand in for the signal
)
_ROUND_OFF = 1e-22  # of the probe's photons, which round-off alone puts into any waves
_noise: dict[int, list[Array]] = {}  # by the identity of a signal, while that lives


class Result(AbstractResult):
    """What `simulate` returns: fields at the requested times.

    `result[i]` is the result at one of them, and `to_xarray()` a dataset with units. Observables
    take the last.

    Attributes:
        times: The times in µm.
        fields: Ex … Bz in E_cr, over (time, 6, *shape). With `Envelope`, those of the pumps alone.
        signal: The fields less their evolution in the linear vacuum, if it was kept. With
            `Envelope`, the complex envelope of the probe's signal.
        envelope: With `Envelope`, the complex envelope of the whole probe.
        observed: What `observe` returned at each time. No fields are kept then.
        simulation: The set-up.

    Example:
        ```python
        print(run.to_xarray().signal_Ey.max())
        ```
    """

    simulation: AbstractSimulation
    domain: Domain = eqx.field(static=True)
    times: Float[Array, " time"]
    fields: Float[Array, "time 6 *shape"] | None = None
    signal: Inexact[Array, "time 6 *shape"] | None = None
    envelope: Complex[Array, "time 6 *shape"] | None = None
    observed: PyTree[Array] = None
    # An argument of an earlier release, which has no effect.
    cone: tuple[int, ...] | None = eqx.field(static=True, default=None, kw_only=True, repr=False)
    precision: str = eqx.field(static=True, default="double", kw_only=True, repr=False)

    def __check_init__(self) -> None:
        require_double()

    @property
    def grid(self) -> Grid:
        require_double()  # every observable reads this or `last`
        return self.domain.grid

    @property
    def series(self) -> tuple[Any, ...]:
        """All that has a time axis."""
        return self.times, self.fields, self.signal, self.envelope, self.observed

    def __len__(self) -> int:
        return self.times.shape[-1]

    def __getitem__(self, index: int) -> "Result":
        index = range(len(self))[index]
        one = jax.tree.map(lambda x: x[index : index + 1], self.series)
        return Result(self.simulation, self.domain, *one, precision=self.precision)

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

    @property
    def pulses(self) -> Sequence[AbstractPulse]:
        require_double()
        return self.simulation.pulses

    @property
    def carried(self) -> int | None:
        return self.simulation.scheme.carried

    @property
    def ndim(self) -> int:
        return self.grid.ndim

    @property
    def tolerance(self) -> float:
        """That of the automatic grid. A count on a grid cannot refine itself."""
        return self.simulation.planned_tolerance

    def far_fields(self) -> tuple[GridSignal, GridLasers]:
        return GridSignal(self), GridLasers(self)

    @property
    def quadrature(self) -> LatticeQuadrature:
        return LatticeQuadrature(self)

    def assess(self, count: Count, error: bool) -> Any:
        compute: Callable[[Result], Array] = count.compute
        if count.is_dark_without_signal and self.signal is None and self.carried is None:
            compute = functools.partial(_without_signal, count)
        found = self.estimate(count, compute, error)
        return found if error else found.value

    def estimate(
        self, count: Count, compute: Callable[["Result"], Array], measure_noise: bool
    ) -> Estimate:
        """What `compute` counts of it, with the grid's error. It warns if that is too large.

        Traced values can be neither judged nor measured, and their error is NaN.
        """
        value = compute(self)
        if is_traced((value, self.simulation, self.times)) or is_tracing():
            return Estimate(value, np.nan)
        return uncertainty.assess(self, count, compute, value, measure_noise)

    def noisy(self) -> list["Result"]:
        """See `shifted_run.noise_in`. A result is measured once."""
        if self.signal is None:
            self.last("signal")  # which says what is missing
        signal: Any = self.signal
        if id(signal) not in _noise:
            _noise[id(signal)] = shifted_run.noise_in(self, signal)
            weakref.finalize(signal, _noise.pop, id(signal), None)
        last = self if len(self) == 1 else self[-1]
        return [dataclasses.replace(last, signal=each) for each in _noise[id(signal)]]

    def noise(self) -> "Result | None":
        return self.noisy()[0] if uncertainty.is_cheap(self) else None

    def false_share(self) -> float:
        return self.simulation.scheme.false_share(self.simulation)

    def to_xarray(self) -> "xarray.Dataset":
        """The same dataset, with units, that a store holds."""
        return to_dataset(self)

    def describe(self) -> Rows:
        rows = [("grid", self.grid.describe())]
        if not is_traced(self.times):
            first, last = self.times.min(), self.times.max()
            rows.append(("times", f"{len(self)}, from {first:.6g} to {last:.6g} µm"))
        for part in ("fields", "signal", "envelope"):
            if (array := getattr(self, part)) is not None:
                peak = "" if is_traced(array) else f", up to {abs(array).max():.3g} E_cr"
                rows.append((part, f"{array.shape}{peak}"))
        for path, array in jax.tree.leaves_with_path(self.observed):
            rows.append((f"observed{jax.tree_util.keystr(path)}", str(array.shape)))
        return rows

    def _repr_html_(self) -> str:
        return as_html("Result", self.describe())


@quick_jit
def _in_all_light(result: Result, density: Photons, per: Array) -> tuple[Array, Array]:
    """A count of the whole fields, and whether the pulses alone would add to it."""

    def count(fields: Array) -> Array:
        return density(dataclasses.replace(result, signal=fields[None]).light()).sum() / per

    found = count(result.last("fields"))
    pulses = superpose(result.pulses, result.domain, result.simulation.start)
    leaks = count(pulses) > _MOST_LEAK * found + _ROUND_OFF
    return jnp.where(leaks, jnp.nan, found), leaks


def _without_signal(count: Count, result: Result) -> Array:
    """The fields stand in for the signal, if the pulses alone put nothing into the count."""
    if result.precision == "single":
        result.last("signal")  # round-off in the fields would pass for light, so this refuses
    found, leaks = _in_all_light(result, count.density, count.per)
    if surely(leaks):
        cause = "the pulses themselves reach into the flipped waves, and it holds no signal"
        raise InputError("result", f"{cause}. Run with signal=True.")
    return found
