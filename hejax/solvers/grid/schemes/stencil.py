"""The finite-difference scheme of Lindner, Ölmez and Ruhl."""

import functools
import math
from collections.abc import Sequence
from typing import Any, Self

import diffrax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from hejax.errors import InputError, Kind, warn
from hejax.numerics.arguments import argument, as_integer, as_number, require_positive
from hejax.numerics.sharding import Domain
from hejax.numerics.types import AXES, Scalar, Vector
from hejax.numerics.vectors import add, cross, scale, subtract
from hejax.numerics.xla import together, together_in_reverse
from hejax.physics.medium import Linearized, Medium
from hejax.physics.pulses import Footprint
from hejax.physics.vacuum import AbstractVacuum

from .base import AbstractScheme, Problem, Reading, superpose
from .derivatives import Term, combine
from .differences import HIGHEST_ORDER, dispersion, stable_courant
from .precision import Units, to_single, unit_of
from .resolution import fast_count
from .solvers import MAXWELL, UPWIND, LowStorageRungeKutta, name_of, stability_polynomial

METHODS = {"maxwell": LowStorageRungeKutta(MAXWELL), "upwind": LowStorageRungeKutta(UPWIND)}
"""The default solvers, by the names that checkpoints record. One without a name means the first."""

_ACCURATE_COURANT = (2.5, 2.0, 1.75)
"""By dimension, for `MAXWELL`: it errs by under 1e-11 a wavelength, at 12 points for each."""

_MATCHED_COURANT = 2.5
"""For `UPWIND`, at 12 points a wavelength. It is stable up to 3 in 2D, and still more exact than
the stencil. But beyond 2.5 its steps alias products of five waves into false peaks of over 1%."""

# Where `UPWIND` may be the default
_MATCHED_ORDER = 13  # a higher order is more exact than it
_MATCHED_TOLERANCE = 1e-4  # about what its steps cost a count, at 12 points for each wavelength

_STABLE_SHARE = 0.95  # of the linear scheme's limit, which the nonlinear terms may lower

_DISTORTION_DEPTH = 0.7  # a pulse's error is taken this many spectral widths above its carrier
_DAMPING_MARGIN = 4  # a count's relative error over the share of a field that is damped; empirical
_STEP_ERROR = 1e-5  # a count's relative error over (ω·step)⁶, at its worst: for equal colours

_SIGNS = (1, 1, -1, -1, 1, 1)  # the direction in which each of the `_characteristics` is upwinded
_ZERO = (0.0,) * 6


def _unsuitable(solver: diffrax.AbstractSolver, fault: str) -> InputError:
    fix = "Use one of order 3 or more, or leave it out."
    return InputError("solver", f"{name_of(solver)} {fault}. {fix}")


def _characteristics(f: Vector, i: int) -> Vector:
    """Along axis i: the two waves that go forward, the two that go backward, then Eᵢ and Bᵢ."""
    e, b, j, k = f[:3], f[3:], (i + 1) % 3, (i + 2) % 3
    return e[j] + b[k], e[k] - b[j], e[j] - b[k], e[k] + b[j], e[i], b[i]


def _components(c: Sequence[Any], i: int) -> Vector:
    """The inverse of `_characteristics`. Eᵢ and Bᵢ may be left out."""
    e, b, j, k = [0.0] * 3, [0.0] * 3, (i + 1) % 3, (i + 2) % 3
    e[j], b[k] = (c[0] + c[2]) / 2, (c[0] - c[2]) / 2
    e[k], b[j] = (c[3] + c[1]) / 2, (c[3] - c[1]) / 2
    e[i], b[i] = c[4:] or (0.0, 0.0)
    return (*e, *b)


def _derivatives(
    f: Vector, count: int, order: int, domain: Domain
) -> tuple[Vector, list[Sequence[Any]]]:
    """The fields, and along each axis the derivatives of the first `count` characteristics."""
    units, ndim = tuple(np.eye(6, dtype=int)), domain.grid.ndim
    terms = [Term(None, 1, ((i, 1),), ((i, 1),)) for i in range(6)]
    for axis in range(ndim):
        for row, sign in zip(_characteristics(units, axis)[:count], _SIGNS, strict=False):
            takes = tuple((i, int(weight)) for i, weight in enumerate(row) if weight)
            terms.append(Term(axis, sign, takes, ((len(terms), 1),)))
    found = combine(together_in_reverse(f), terms, order, domain)
    return tuple(found[:6]), [found[6 + axis * count :][:count] for axis in range(ndim)]


def _gradient(derivatives: Sequence[Sequence[Any]]) -> list[Vector]:
    """∂ⱼ(E, B) for j = x, y, z, from the derivatives of the characteristics."""
    rows = [_components(along, axis) for axis, along in enumerate(derivatives)]
    return rows + [_ZERO] * (3 - len(rows))


def _maxwell(gradient: Sequence[Vector]) -> tuple[Vector, Vector]:
    """The linear rates ∇×B and −∇×E."""
    pairs = [(1, 2), (2, 0), (0, 1)]
    electric = tuple(gradient[j][3 + k] - gradient[k][3 + j] for j, k in pairs)
    return electric, tuple(gradient[k][j] - gradient[j][k] for j, k in pairs)


def _remainder(medium: Medium, fields: Vector, gradient: Sequence[Vector]) -> Vector:
    """N = ∂ₜE − ∇×B, computed directly so that it keeps its digits however small it is.

    With P = L_F E + L_G B and M = L_G E − L_F B, Ampère's law becomes
    (1 + ∂P/∂E) N = ∇L_F × B − ∇L_G × E − L̇_F E − L̇_G B, where the dots are the linear rates.
    """
    local = Linearized(medium, fields[:3], fields[3:])
    grad_f, grad_g = zip(*(local.change(row[:3], row[3:]) for row in gradient), strict=True)
    curl = subtract(cross(grad_f, local.magnetic), cross(grad_g, local.electric))
    return local.solve(subtract(curl, local.combine(*local.change(*_maxwell(gradient)))))


class Stencil(AbstractScheme):
    """Upwind-biased finite differences of any order, with the exact nonlinear 3×3 solve.

    Args:
        order: From 1 to 31. By default 13, which needs about 12 points per wavelength.
        courant: The step over the grid's smallest spacing. By default it is chosen from the order,
            the dimension and the solver. If it is given, the default solver is
            `LowStorageRungeKutta()`.

    Example:
        ```python
        sim = hx.Simulation.around(line.pulses, scheme=hx.Stencil(order=8))
        ```
    """

    order: int = argument("order", as_integer, 1, HIGHEST_ORDER, static=True, default=13)
    courant: float | None = argument("courant", as_number, static=True, default=None)

    def __check_init__(self) -> None:
        require_positive("courant", self.courant)

    @property
    def halo(self) -> int:
        return self.order // 2 + 1

    def begin(self, simulation: Problem, domain: Domain, signal: bool) -> tuple[PyTree, PyTree]:
        fields = tuple(superpose(simulation.pulses, domain, simulation.start))
        return (fields, scale(0.0, fields) if signal else None), None

    def in_single(self, state: PyTree, context: PyTree) -> tuple[PyTree, PyTree, Units]:
        unit = unit_of(state[0])
        return to_single(state, unit), None, Units(unit, unit)

    def rate(
        self, time: Scalar, state: PyTree, context: PyTree, vacuum: AbstractVacuum, domain: Domain
    ) -> PyTree:
        """∂ₜf = Λf + N(f), and ∂ₜδ = Λδ + N(f) for the signal δ = f − f₀."""

        derivatives = functools.partial(_derivatives, order=self.order, domain=domain)

        def with_remainder(gradient: Sequence[Vector], remainder: Vector) -> Vector:
            electric, magnetic = _maxwell(gradient)
            dtype = state[0][0].dtype  # in 1D, one rate is a plain zero
            return tuple(jnp.asarray(x, dtype) for x in add(electric, remainder) + magnetic)

        def on_shard(state: PyTree, vacuum: AbstractVacuum) -> PyTree:
            fields, signal = state
            fields, along = derivatives(fields, 6)
            medium, fields = Medium.for_kernel(vacuum, fields)
            gradient = _gradient(along)
            remainder = _remainder(medium, fields, gradient)
            if signal is None:
                return together(with_remainder(gradient, remainder)), None
            rate, remainder = together((with_remainder(gradient, remainder), remainder))
            _, along = derivatives(signal, 4)
            return rate, together(with_remainder(_gradient(along), remainder))

        return domain.local(on_shard, state, vacuum)

    def read(
        self, time: Scalar, state: PyTree, context: PyTree, vacuum: AbstractVacuum, domain: Domain
    ) -> Reading:
        fields, signal = state
        return Reading(jnp.stack(fields), None if signal is None else jnp.stack(signal))

    def _may_take_long_steps(self, simulation: Problem) -> bool:
        return (
            self.courant is None
            and self.order <= _MATCHED_ORDER
            and simulation.planned_tolerance >= _MATCHED_TOLERANCE
        )

    def stepping(
        self, simulation: Problem, solver: diffrax.AbstractSolver | None, ends_only: bool
    ) -> tuple[diffrax.AbstractSolver, float]:
        if solver is None:
            names = METHODS if self._may_take_long_steps(simulation) else ["maxwell"]
            choices = (self.stepping(simulation, METHODS[name], ends_only) for name in names)
            return max(choices, key=lambda choice: choice[1])  # on a tie, the more exact
        spacing = simulation.grid.spacing
        if isinstance(solver, diffrax.LeapfrogMidpoint | diffrax.ReversibleHeun):
            raise _unsuitable(solver, "amplifies the short waves that the stencil damps")
        polynomial = stability_polynomial(solver)
        limit = math.inf if polynomial is None else stable_courant(self.order, spacing, polynomial)
        if self.courant is not None and self.courant > limit:
            raise InputError(
                "scheme.courant",
                f"{self.courant} is unstable at order {self.order} in {len(spacing)}D. "
                f"Give {math.floor(limit * 1e3) / 1e3} or less, or leave it out.",
            )
        if self.courant is None and limit < 1e-3:
            raise _unsuitable(solver, "amplifies waves at any useful step")
        if solver == METHODS["maxwell"]:
            accurate = _ACCURATE_COURANT[len(spacing) - 1]
        elif solver == METHODS["upwind"]:
            accurate = _MATCHED_COURANT
        else:
            order = solver.order(diffrax.ODETerm(lambda t, y, args: y)) or 1
            accurate = 1.0 if order >= 8 else 0.25 if order >= 5 else 0.1
        return solver, (self.courant or min(accurate, _STABLE_SHARE * limit)) * min(spacing)

    def check_constant_steps(self, solver: diffrax.AbstractSolver) -> None:
        if self.courant is None and isinstance(solver, diffrax.ImplicitEuler):
            raise _unsuitable(solver, "damps waves away at any useful step")

    @property
    def reversible(self) -> bool:
        return False

    def copies(self, ndim: int, signal: bool) -> float:
        return (5.2 + 1.2 * ndim) * (1.9 if signal else 1)

    def points_needed(
        self, footprint: Footprint, size: Any, time: float, error: float = 0.01
    ) -> list[int]:
        """The points along each axis at which the stencil's dispersion changes a pulse by at most
        `error` within a `time`. They are at least 8 for each wavelength."""
        counts = []
        wavenumbers = np.maximum(footprint.reach(0), 2 * footprint.spread_along_axes())
        for k, length in zip(wavenumbers, size, strict=False):
            phases = 2 * np.pi / 8 * 0.95 ** np.arange(400)
            errors = np.abs(dispersion(phases, self.order) / phases - 1) * k * time
            counts.append(math.ceil(k * length / phases[np.argmax(errors < error)] - 1e-6))
        return counts

    def resolve(
        self,
        sets: Sequence[Sequence[Footprint]],
        vacuum: AbstractVacuum,
        size: np.ndarray,
        duration: float,
        tolerance: float,
        multiple: int = 2,
        least: Sequence[float] = (1,),
        longest: float = math.inf,
    ) -> tuple[tuple[int, ...], Self]:
        """12 points for the shortest wave that matters, more if the order or the distance asks."""
        footprints = [footprint for each in sets for footprint in each]
        counts = [
            footprint.reach(1.0)[: len(size)] * size * 12 / (2 * np.pi) for footprint in footprints
        ]
        counts += [self.points_needed(each, size, duration, tolerance) for each in footprints]
        needed = np.maximum(np.max(counts, axis=0), least)
        return tuple(fast_count(count, multiple) for count in needed), self

    def distortion(self, simulation: Problem) -> float:
        """The worst pulse's error: from its damping and its lag, and from the steps in time."""
        grid, worst = simulation.grid, 0.0
        _, step = self.stepping(simulation, None, True)
        for footprint in filter(None, simulation.footprints()):
            phases = np.minimum(
                footprint.reach(_DISTORTION_DEPTH)[: grid.ndim] * grid.spacing, np.pi
            )
            slip = ((dispersion(phases, self.order) - phases) / grid.spacing).sum()
            slip *= simulation.end - simulation.start
            frequency = footprint.wavenumber + _DISTORTION_DEPTH * footprint.spreads[0]
            in_time = _STEP_ERROR * (frequency * step) ** 6
            worst = max(worst, _DAMPING_MARGIN * abs(slip.imag) + slip.real**2 + in_time)
        return worst

    def warn_resolution(self, simulation: Problem) -> None:
        grid = simulation.grid
        for index, footprint in enumerate(simulation.footprints()):
            if footprint is None:
                continue
            needed = self.points_needed(footprint, grid.size, simulation.end - simulation.start)
            if np.any(coarse := np.less(grid.shape, needed)):
                warn(
                    f"pulse[{index}]",
                    f"poor resolution along {AXES[np.argmax(coarse)]}: at order {self.order} the "
                    "pulse or its harmonics will lag and fade",
                    f"Use a shape of at least {tuple(np.maximum(grid.shape, needed).tolist())}.",
                    kind=Kind.POOR_RESOLUTION,
                )
