"""A grid, a time window and a step for localised pulses."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._arguments import as_integer, as_number, is_traced
from ..errors import InputError, within
from ..grid import Grid
from ..medium import Medium
from ..pulses import AbstractPulse, Footprint, GaussianPulse
from ..schemes import AbstractScheme, Stencil
from ..schemes.fourier import AbstractFourierScheme
from ..vacuum import AbstractVacuum
from .overlap import box_size, interaction_window
from .resolution import alias_free_sampling, alias_free_shape, fast_count


class Plan(NamedTuple):
    grid: Grid
    start: float
    end: float
    scheme: AbstractScheme


def _outlines(pulses: Sequence[AbstractPulse], ndim: int) -> list[Footprint]:
    outlines = []
    for index, pulse in enumerate(pulses):
        outline = pulse.footprint()
        if outline is None or np.isinf(outline.widths[: 1 if ndim == 1 else 3]).any():
            cause = f"a {type(pulse).__name__} is not localised in {ndim}D, so no box surrounds it"
            raise InputError(f"pulse[{index}]", f"{cause}. Give a grid and times.")
        with within(f"pulse[{index}]"):
            pulse.check_grid(Grid((1.0,) * ndim, (1,) * ndim))
        outlines.append(outline)
    return outlines


def plan(
    variants: Sequence[Sequence[AbstractPulse]],
    vacuum: AbstractVacuum,
    scheme: AbstractScheme,
    ndim: int | None,
    tolerance: float,
    multiple: int,
) -> Plan:
    """One plan that serves each of several sets of pulses."""
    if is_traced((variants, vacuum)):
        raise InputError(
            "pulses",
            "a grid cannot be chosen for traced values. Call Simulation.around once outside jit, "
            "grad and vmap, and use simulation.replace(pulses=...) inside.",
        )
    if not 1e-10 <= as_number("tolerance", tolerance) <= 0.1:
        raise InputError("tolerance", f"{tolerance} is out of range. Give one from 1e-10 to 0.1.")
    if ndim is None:
        ndim = 1 if all(isinstance(pulse, GaussianPulse) for pulse in variants[0]) else 3
    ndim = as_integer("ndim", ndim, 1, 3)
    for pulses in variants:
        scheme.check_pulses(pulses)
    sets = [_outlines(pulses, ndim) for pulses in variants]

    windows = np.array([interaction_window(each, ndim, tolerance, scheme.carried) for each in sets])
    start, end = float(windows[:, 0].min()), float(windows[:, 1].max())
    size = np.max([box_size(each, ndim, start, end, tolerance) for each in sets], axis=0)
    centers = [outline.center_at((start + end) / 2)[:ndim] for outline in sets[0]]
    origin = (np.min(centers, axis=0) + np.max(centers, axis=0) - size) / 2
    shape, scheme = resolve(sets, vacuum, scheme, size, end - start, tolerance, multiple)
    return Plan(Grid(size, shape, origin), start, end, scheme)


@eqx.filter_jit
def _index_shift(vacuum: AbstractVacuum, amplitude: np.ndarray) -> Array:
    """About n − 1 in a field."""
    f = -(amplitude**2) / 2
    return 2 * amplitude**2 * jnp.abs(jnp.array(Medium(vacuum).hessian(f, 0 * f))).max()


def _feedback_step(
    sets: Sequence[Sequence[Footprint]], vacuum: AbstractVacuum, frequency: float, tolerance: float
) -> float:
    """The longest step at which the signal's effect on itself stays in tolerance.

    A step h errs by about 0.2·(n − 1)·k·h, times (ωh/2)³ once it follows the frequency ω.
    """
    amplitude = max(sum(outline.amplitude for outline in each) for each in sets)
    wavenumber = max(outline.wavenumber for each in sets for outline in each)
    shift = float(_index_shift(vacuum, np.asarray(amplitude)))
    step = tolerance / (0.2 * shift * wavenumber + 1e-300)
    return max(step, (step * (2 / frequency) ** 3) ** 0.25)


def resolve(
    sets: Sequence[Sequence[Footprint]],
    vacuum: AbstractVacuum,
    scheme: AbstractScheme,
    size: np.ndarray,
    duration: float,
    tolerance: float,
    multiple: int = 2,
    least: Sequence[float] = (1,),
    longest: float = math.inf,
) -> tuple[tuple[int, ...], AbstractScheme]:
    """The shape for a box, and the scheme with its sampling."""
    ndim, multiple = len(size), as_integer("multiple", multiple, 1)
    outlines = [outline for each in sets for outline in scheme.on_grid(each) if outline]
    if isinstance(scheme, Stencil):
        # 12 points for the shortest wave that matters, more if the order or the distance asks.
        counts = [outline.reach(1.0)[:ndim] * size * 12 / (2 * np.pi) for outline in outlines]
        counts += [scheme.points_needed(each, size, duration, tolerance) for each in outlines]
        needed = np.maximum(np.max(counts, axis=0), least)
        return tuple(fast_count(count, multiple) for count in needed), scheme
    if not isinstance(scheme, AbstractFourierScheme):
        raise InputError("scheme", "no grid can be chosen for this scheme. Give one.")
    depth = max(0.85 * math.sqrt(-math.log(tolerance)), 2.0)
    reach = np.max([outline.reach(depth)[:ndim] for outline in outlines], axis=0)
    mixings = [scheme.mixing(each, vacuum, ndim, duration) for each in sets]
    needed = np.maximum(reach * size / np.pi, least)
    shape = alias_free_shape(mixings, size.tolist(), needed, tolerance, multiple)
    if scheme.sampling is None and scheme.courant is None:
        if scheme.back_reaction:
            fastest = max(outline.wavenumber + outline.spreads[0] for outline in outlines)
            longest = min(longest, _feedback_step(sets, vacuum, fastest, tolerance))
        sampling = alias_free_sampling(mixings, size / shape, duration, tolerance, longest)
        scheme = scheme.replace(sampling=sampling)
    return shape, scheme
