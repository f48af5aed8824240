"""A grid, a time window and a step for localised pulses."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hejax.errors import InputError, within
from hejax.numerics.arguments import as_integer, as_number
from hejax.numerics.grid import Grid
from hejax.numerics.tracing import is_traced
from hejax.physics.pulses import AbstractPulse, Footprint, GaussianPulse
from hejax.physics.pulses.base import as_beams
from hejax.physics.vacuum import AbstractVacuum
from hejax.solvers.grid.schemes import AbstractScheme

from .overlap import box_size, interaction_window, is_localised


class Plan(NamedTuple):
    """What `Simulation.around` chooses. The scheme holds the step."""

    grid: Grid
    start: float
    end: float
    scheme: AbstractScheme


def _outlines(pulses: Sequence[AbstractPulse], ndim: int, share: float) -> list[Footprint]:
    footprints = []
    for index, pulse in enumerate(as_beams(pulses)):
        footprint = pulse.enclosure(share)
        if footprint is None or not is_localised(footprint, ndim):
            cause = f"a {type(pulse).__name__} is not localised in {ndim}D, so no box surrounds it"
            raise InputError(f"pulse[{index}]", f"{cause}. Give a grid and times.")
        footprints.append(footprint)
        with within(f"pulse[{index}]"):
            for each in pulses[index : index + 1]:
                each.check_grid(Grid((1.0,) * ndim, (1,) * ndim))
    return footprints


def plan(
    variants: Sequence[Sequence[AbstractPulse]],
    vacuum: AbstractVacuum,
    scheme: AbstractScheme,
    ndim: int | None,
    tolerance: float,
    multiple: int,
) -> Plan:
    """One grid, start, end and step that suit each of several sets of pulses."""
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
    sets = [_outlines(pulses, ndim, tolerance) for pulses in variants]

    windows = np.array([interaction_window(each, ndim, tolerance, scheme.carried) for each in sets])
    start, end = float(windows[:, 0].min()), float(windows[:, 1].max())
    size = np.max([box_size(each, ndim, start, end, tolerance) for each in sets], axis=0)
    centers = [footprint.center_at((start + end) / 2)[:ndim] for footprint in sets[0]]
    origin = (np.min(centers, axis=0) + np.max(centers, axis=0) - size) / 2
    shape, scheme = resolve(sets, vacuum, scheme, size, end - start, tolerance, multiple)
    return Plan(Grid(size, shape, origin), start, end, scheme)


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
    """`AbstractScheme.resolve`, with a check of `multiple`."""
    multiple = as_integer("multiple", multiple, 1)
    return scheme.resolve(sets, vacuum, size, duration, tolerance, multiple, least, longest)
