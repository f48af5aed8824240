"""The distinct points at which the starts of a study ended."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .space import Space

_SAME = 0.02  # of a parameter's range or natural scale
_PERIODS = {"polarization_angle": np.pi, "phi": 2 * np.pi, "theta": 2 * np.pi, "phase": 2 * np.pi}


class Optimum(NamedTuple):
    """A point at which a study ended, with the numbers of the `starts` that led there."""

    parameters: dict[str, np.ndarray]
    value: float
    status: str
    starts: tuple[int, ...]


def _same(space: Space, a: Mapping[str, np.ndarray], b: Mapping[str, np.ndarray]) -> bool:
    for axis in space.axes:
        gap = a[axis.name] - b[axis.name]
        if period := _PERIODS.get(axis.name.rpartition(".")[2]):
            gap = (gap + period / 2) % period - period / 2
        scale = axis.scale or np.abs(a[axis.name])
        if axis.bounds is not None:
            scale = axis.bounds[1] - axis.bounds[0]
        if np.any(np.abs(gap) > _SAME * scale):
            return False
    return True


def distinct(space: Space, ends: Sequence[Optimum]) -> list[Optimum]:
    """Merge the ends that lie at the same point. They must be sorted with the best first."""
    found: list[Optimum] = []
    for end in ends:
        for index, each in enumerate(found):
            if _same(space, each.parameters, end.parameters):
                found[index] = each._replace(starts=tuple(sorted(each.starts + end.starts)))
                break
        else:
            found.append(end)
    return found
