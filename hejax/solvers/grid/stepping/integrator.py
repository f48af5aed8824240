"""A simulation made ready to step: its domain, solver, schedule of steps and output."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Bool, PyTree

from hejax.errors import InputError
from hejax.numerics.arguments import as_flag, as_static, require_double
from hejax.numerics.fft import check_transformable
from hejax.numerics.sharding import Domain
from hejax.numerics.tracing import is_traced
from hejax.numerics.types import Scalar
from hejax.numerics.user_code import fingerprint
from hejax.physics.vacuum import AbstractVacuum
from hejax.solvers.grid import single_precision as single
from hejax.solvers.grid.problem import AbstractSimulation
from hejax.solvers.grid.result import Result
from hejax.solvers.grid.schemes.base import ONLY_KEPT, Reading
from hejax.solvers.grid.schemes.precision import Rescaled, to_double
from hejax.solvers.grid.schemes.solvers import LowStorageRungeKutta

from .methods import check_solver

Observer = Callable[[Result], PyTree] | Mapping[str, Callable[[Result], PyTree]]


@dataclasses.dataclass(frozen=True)
class Schedule:
    """The steps of a run. A *leg* is the interval from one output time to the next.

    Attributes:
        start: The time at which the first leg begins, in µm.
        times: The output times, at which the legs end.
        counts: The number of equal steps in each leg.
    """

    start: float
    times: tuple[float, ...]
    counts: tuple[int, ...]

    @staticmethod
    def covering(start: float, times: tuple[float, ...], step: float) -> "Schedule":
        """The fewest steps that are no longer than `step`."""
        lengths = np.diff([start, *times])
        if not times[-1] - start < 1e12 * step:
            cause = f"reaching it takes over 1e12 steps of {step:.3g} µm"
            raise InputError(
                "end", f"{cause}. Check its unit, the grid's size and the courant number."
            )
        counts = [math.ceil(length / step * (1 - 1e-12)) for length in lengths]
        return Schedule(start, times, tuple(counts))

    @property
    def firsts(self) -> tuple[float, ...]:
        """The time at which each leg begins."""
        return (self.start, *self.times[:-1])

    @property
    def sizes(self) -> tuple[float, ...]:
        """The length of a step in each leg."""
        legs = zip(self.firsts, self.times, self.counts, strict=True)
        return tuple((last - first) / max(count, 1) for first, last, count in legs)

    @property
    def steps(self) -> int:
        return sum(self.counts)


def output_times(simulation: AbstractSimulation, times: Any) -> tuple[float, ...]:
    start, end = simulation.start, simulation.end
    listed = np.atleast_1d(end if times is None else as_static("times", times))
    slack = 1e-12 * max(abs(start), abs(end))
    if not listed.size or listed.min() < start - slack or listed.max() > end + slack:
        span = f"the start at {start:.9g} µm and the end at {end:.9g} µm"
        raise InputError("times", f"give one or more between {span}, or change the end.")
    if any(later < earlier for earlier, later in itertools.pairwise(listed)):
        raise InputError("times", "they are out of order. Sort them.")
    return tuple(np.clip(listed, start, end).tolist())


def is_finite(tree: PyTree) -> Bool[Array, ""]:
    return jnp.isfinite(sum(jnp.sum(leaf) for leaf in jax.tree.leaves(tree)))


def nan_unless(good: Bool[Array, ""], state: PyTree) -> PyTree:
    """The state if it is `good`, and else NaN. It multiplies, so that derivatives turn NaN too."""
    return jax.tree.map(lambda y: y * jnp.where(good, 1.0, jnp.nan), state)


def with_time_axis(tree: PyTree) -> PyTree:
    """The arrays of one time, as a series of length one."""
    return jax.tree.map(lambda x: x[None], tree)


class Integrator(eqx.Module):
    """The pure functions that a run is made of: `begin`, `step` and `read`.

    The *carry* is what passes from step to step: the scheme's state, and the solver's own. The
    *context* is the scheme's, and is the same at all times.
    """

    simulation: AbstractSimulation
    solver: diffrax.AbstractSolver
    observe: Observer | None
    domain: Domain = eqx.field(static=True)
    signal: bool = eqx.field(static=True)
    precision: str = eqx.field(static=True, default="double")
    observers_code: Hashable = eqx.field(static=True, default=None)

    @staticmethod
    def prepare(
        simulation: AbstractSimulation,
        times: Any = None,
        signal: bool | None = None,
        mesh: Mesh | None = None,
        observe: Observer | None = None,
        solver: diffrax.AbstractSolver | None = None,
        adaptive: bool = False,
        precision: str = "double",
    ) -> tuple["Integrator", Schedule]:
        """Check the options of a run. Compiles nothing."""
        require_double()
        if not isinstance(simulation, AbstractSimulation):
            raise InputError("simulation", f"got {simulation!r:.60}. Give an hx.Simulation.")
        check_solver(solver, adaptive)
        observers = observe.values() if isinstance(observe, Mapping) else [observe]
        if observe is not None and not all(map(callable, observers)):
            raise InputError("observe", "give a function of a Result, or a dict of them.")
        # A Python number in a module would be static, and recompile whenever it changed.
        simulation = jax.tree.map(lambda x: np.asarray(x) if type(x) is float else x, simulation)
        if not is_traced(simulation):
            simulation.check()
            simulation.audit_edits()
        scheme, times = simulation.scheme, output_times(simulation, times)
        domain = Domain.over(simulation.grid, mesh, scheme.halo)
        if not scheme.halo:
            check_transformable(domain)
        ends_only = set(times) <= {simulation.start, simulation.end}
        solver, step = scheme.stepping(simulation, solver, ends_only)
        if not adaptive:
            scheme.check_constant_steps(solver)
        signal = scheme.signal_is_free if signal is None else as_flag("signal", signal)
        integrator = Integrator(simulation, solver, observe, domain, signal, precision)
        if observe is not None:
            code = fingerprint(Integrator._observed, integrator, integrator.shapes())
            integrator = dataclasses.replace(integrator, observers_code=code)
        return integrator, Schedule.covering(simulation.start, times, step)

    @property
    def term(self) -> diffrax.ODETerm:
        """The scheme's `rate` for diffrax. Its `args` are (context, vacuum)."""
        scheme, domain = self.simulation.scheme, self.domain

        # A reverse pass saves each evaluation's input, or what it `keep`s, and recomputes the rest.
        @functools.partial(eqx.filter_checkpoint, prevent_cse=False, policy=ONLY_KEPT)
        def rate(time: Scalar, state: PyTree, args: PyTree) -> PyTree:
            context, vacuum = self._for_scheme(*args)
            return domain.place(scheme.rate(time, domain.place(state), context, vacuum, domain))

        return diffrax.ODETerm(rate)

    def _for_scheme(self, context: PyTree, vacuum: AbstractVacuum) -> tuple[PyTree, AbstractVacuum]:
        """The context and the vacuum as the scheme takes them.

        In single precision, `begin` gives as context the scheme's own, its `Units`, and whether the
        signal is within the range of a float. The vacuum is then rescaled to those units.
        """
        if self.precision == "double":
            return context, vacuum
        return context[0], Rescaled.of(vacuum, context[1].fields)

    def begin(self) -> tuple[PyTree, PyTree]:
        """The carry at the start, and the context."""
        simulation = self.simulation
        state, context = self.domain.place(
            simulation.scheme.begin(simulation, self.domain, self.signal)
        )
        if self.precision == "single":
            state, own, units = simulation.scheme.in_single(state, context)
            good = single.is_in_range(simulation.vacuum, units.fields)
            state, context = self.domain.place((nan_unless(good, state), (own, units, good)))
        start, args = jnp.asarray(simulation.start), (context, simulation.vacuum)
        return (state, self.solver.init(self.term, start, start + 1, state, args)), context

    def attempt(
        self, carry: PyTree, context: PyTree, first: Scalar, size: Scalar, index: Any
    ) -> tuple[PyTree, Bool[Array, ""]]:
        """Step number `index` of a leg of equal steps, and whether the solver succeeded."""
        t0, t1 = first + index * size, first + (index + 1) * size
        args = (context, self.simulation.vacuum)
        state, _, _, own, result = self.solver.step(
            self.term, t0, t1, carry[0], args, carry[1], False
        )
        solved = jnp.asarray(result == diffrax.RESULTS.successful)
        if type(self.solver) is not LowStorageRungeKutta:  # which cannot fail
            state = nan_unless(solved, state)
        return self.domain.place((state, own)), solved

    def step(
        self, carry: PyTree, context: PyTree, first: Scalar, size: Scalar, index: Any
    ) -> PyTree:
        """The carry after an `attempt`. Its state is NaN if that failed."""
        return self.attempt(carry, context, first, size, index)[0]

    def read(self, state: PyTree, context: PyTree, time: Array) -> tuple[PyTree, ...]:
        """The arrays of a `Result` at one time, without their time axis."""
        simulation = self.simulation
        given = self._for_scheme(context, simulation.vacuum)
        reading = simulation.scheme.read(time, state, *given, self.domain)
        if self.precision == "single":
            reading = Reading(*map(to_double, reading, (*context[1], context[1].signal)))
        reading = self.domain.place(reading if self.signal else reading._replace(signal=None))
        if self.observe is None:
            return (time, *reading, None)
        observed = self._observed(with_time_axis((time, *reading)))
        return time, None, None, None, observed

    def _observed(self, series: tuple[PyTree, ...]) -> PyTree:
        moment = self.result(series)
        if isinstance(self.observe, Mapping):
            observed = {name: function(moment) for name, function in self.observe.items()}
        else:
            observed = self.observe(moment)  # type: ignore[misc]
        return jax.tree.map(jnp.asarray, observed)

    def shapes(self) -> tuple[Any, ...]:
        """The shapes of the times, fields, signal and envelope of a result at one time."""
        carried, shape = self.simulation.scheme.carried is not None, (1, 6, *self.domain.grid.shape)
        real, waves = (jax.ShapeDtypeStruct(shape, x) for x in (float, complex))
        signal = (waves if carried else real) if self.signal else None
        return jax.ShapeDtypeStruct((1,), float), real, signal, waves if carried else None

    def result(self, series: tuple[PyTree, ...]) -> Result:
        return Result(self.simulation, self.domain, *series, precision=self.precision)
