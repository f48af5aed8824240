"""What a simulation returns."""

import dataclasses
import math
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
from hejax.farfield.light import AbstractLight, Refine
from hejax.farfield.result import AbstractResult, Count
from hejax.farfield.window import Window
from hejax.numerics.arguments import require_double
from hejax.numerics.grid import Grid
from hejax.numerics.sharding import Domain
from hejax.numerics.tracing import is_traced, is_tracing
from hejax.numerics.types import Component
from hejax.physics.pulses import AbstractPulse, AbstractWave
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.system.tables import Rows, as_html

from . import cone as cones
from . import rays
from .audit import shifted_run as twin
from .audit import uncertainty
from .dataset import to_dataset
from .light import Light, integrate
from .nodal import NodalLight, Spectra, exact
from .problem import AbstractSimulation
from .schemes.base import superpose

if TYPE_CHECKING:
    import xarray

_REFINE_IN_WINDOW = 3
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

    def light(
        self, of: str = "signal", window: Window | None = None, refine: Refine | None = None
    ) -> Light:
        return Light(self)

    def integrate(
        self,
        measure: Callable[[AbstractLight], PyTree],
        refine: Refine | None,
        of: str = "signal",
        window: Window | None = None,
    ) -> PyTree:
        def on_lattice() -> PyTree:
            default = 1 if window is None else _REFINE_IN_WINDOW
            return integrate(self, measure, default if refine is None else refine)

        if window is not None and not window.is_cone and self.ndim < 3:
            raise InputError("detector", "a ring or a rectangle needs three axes. Give a cone.")
        if self.cone is None or window is None or refine is not None:
            return on_lattice()
        nodes = cones.cone_nodes(self.grid, window, self._centre, self.cone or self._any_narrow)

        def at_nodes() -> PyTree:
            return measure(NodalLight(Spectra(self, exact), nodes))

        if self.cone:
            return at_nodes()
        narrow = cones.phases(self.grid, window, self._centre, jnp)[1] <= cones.NARROW
        return jax.lax.cond(narrow & (window.half_angle < math.pi / 2), at_nodes, on_lattice)

    @property
    def _centre(self) -> Any:
        return 0.0 if self.carried is None else self.probe(None).wavenumber

    @property
    def _any_narrow(self) -> tuple[int, ...]:
        return cones.narrow_counts(self.grid, self.carried is not None)

    def _cone(self, window: Window | None, of: str) -> tuple[int, ...] | None:
        """The counts of a detector's own nodes; none for a traced one, which may be narrow."""
        if window is None or self.ndim == 1:
            return None
        if is_traced((window, self._centre)):
            return ()
        spectral = all(isinstance(each, AbstractSpectralPulse) for each in self.pulses)
        known = jax.device_get(window), float(self._centre)
        return cones.cone_counts(self.grid, *known, formula=spectral and of == "laser")

    def assess(self, count: Count, error: bool) -> Any:
        """Traced values can be neither judged nor measured, and their error is NaN."""
        nodes = self._cone(count.window, count.of)

        def compute(result: Result) -> Array:
            return count.compute(dataclasses.replace(result, cone=nodes))

        value = compute(self)
        if is_traced((value, self.simulation, self.times)) or is_tracing():
            return Estimate(value, np.nan) if error else value
        estimate = uncertainty.assess(self, count, compute, value, error)
        return estimate if error else value

    def noisy(self) -> list["Result"]:
        """See `twin.noise_in`. A result is measured once."""
        if self.signal is None:
            self.last("signal")  # which says what is missing
        signal: Any = self.signal
        if id(signal) not in _noise:
            _noise[id(signal)] = twin.noise_in(self, signal)
            weakref.finalize(signal, _noise.pop, id(signal), None)
        last = self if len(self) == 1 else self[-1]
        return [dataclasses.replace(last, signal=each) for each in _noise[id(signal)]]

    def noise(self) -> "Result | None":
        return self.noisy()[0] if uncertainty.is_cheap(self) else None

    def finest_angle(self, of: str) -> float:
        if self.ndim == 1 or self.grid.points > rays.MOST_POINTS or is_traced(self._centre):
            return 0.0
        return rays.finest_angle(self, float(self._centre))

    def toward(
        self,
        measure: Callable[[AbstractLight], Array],
        directions: Array,
        of: str,
        window: Window | None,
    ) -> Array:
        return rays.toward(self, measure, directions, of, window and window.band)

    def by_direction(
        self,
        signal: Callable[[AbstractLight], Array],
        background: Callable[[AbstractLight], Array],
        refine: Refine,
        window: Window | None,
    ) -> tuple[Array, Array, Array, Callable[[Array, Array, float], Array]] | None:
        if self.ndim == 1 or self.grid.points > rays.MOST_POINTS:
            return None
        if self.carried is None:
            whole = Window(np.eye(3)[0 if self.ndim == 2 else np.argmax(self.grid.shape)], math.pi)
            count = math.pi / rays.finest_angle(self)
        else:
            probe = self.probe(None)
            whole, count = Window(probe.frame[0], self.angular_reach(probe)), 12
        if window is not None:
            inside = window.half_angle < whole.half_angle
            axis = jnp.where(inside, window.direction, whole.direction)
            whole = Window(axis, jnp.minimum(window.half_angle, whole.half_angle), window.band)
        count = max(math.ceil(count * np.max(refine) / 3), 24)
        return rays.by_direction(self, signal, background, whole, count)

    def flip_share(self, probe: int | None) -> tuple[Array, Array, Array]:
        light, start = Light(self), self.simulation.start
        pulse = self.probe(probe)
        total = light.photons(pulse.amplitudes(light.modes, start)).sum()

        def share(fields: Array) -> Array:
            return light.photons(light.flipped(light.waves(fields), pulse)).sum() / total

        if self.signal is not None or self.carried is not None:
            return share(self.last("signal")), jnp.array(False), total
        if self.precision == "single":
            self.last("signal")  # round-off in the fields would pass for flipped light
        # The fields stand in for the signal if the pulses alone put nothing into the flipped waves.
        flipped = share(self.last("fields"))
        leaks = share(superpose(self.pulses, self.domain, start)) > 1e-10 * flipped + 1e-22
        return jnp.where(leaks, jnp.nan, flipped), leaks, total

    def angular_reach(self, probe: AbstractWave) -> Array:
        """The angle that the grid holds in every transverse direction."""
        nyquist = jnp.pi / jnp.asarray(self.grid.spacing)
        sideways = jnp.hypot(*(jnp.asarray(probe.frame)[1:, : self.ndim] + 1e-30))
        return jnp.minimum((nyquist / sideways).min() / probe.wavenumber, 1.0)

    def band(self) -> tuple[Component, Component]:
        centre = 0.0 if self.carried is None else self.probe(None).wavenumber
        reach = np.linalg.norm(np.pi / np.array(self.grid.spacing))
        return (centre - reach) * (centre > reach), centre + reach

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
