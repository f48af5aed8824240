"""Rough detectors for a set of waves: the best ring and band about each of many axes."""

from typing import NamedTuple

import numpy as np

from .statistics.analysis import Analysis
from .statistics.likelihood import evidence

_ANGLES, _COLOURS = 20, 12
_AXES = 24
_MOST_WAVES = 60_000


class Samples(NamedTuple):
    """Waves over (n, 3) and (n,), with the counts that each would give."""

    direction: np.ndarray
    frequency: np.ndarray
    signal: np.ndarray
    laser: np.ndarray


class Candidate(NamedTuple):
    """`rate` is one over its shots. The last two are the spreads of the light that it is after."""

    rate: float
    axis: np.ndarray
    inner: float
    outer: float
    low: float
    high: float
    angle_scale: float
    frequency_scale: float


def _angles(directions: np.ndarray, axis: np.ndarray) -> np.ndarray:
    return 2 * np.arcsin(np.minimum(np.linalg.norm(directions - axis, axis=-1) / 2, 1))


def _edges(values: np.ndarray, merit: np.ndarray, count: int) -> np.ndarray:
    """They part the merit evenly, with more toward its ends."""
    order = np.argsort(values)
    shares = np.clip((1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2, 1e-4, 1 - 1e-4)
    edges = np.interp(shares, np.cumsum(merit[order]), values[order])
    margin = 0.02 * np.ptp(edges) + 1e-9 * edges[-1] + 1e-300
    return edges + margin * np.linspace(-1, 1, count + 1)


def _spans(table: np.ndarray) -> np.ndarray:
    """Sums over (first, last, ...) of the first axis. Differences of sums would lose faint ones."""
    from_first = np.triu(np.ones((len(table),) * 2)).reshape(
        len(table), -1, *[1] * (table.ndim - 1)
    )
    return np.cumsum(from_first * table[None], axis=1)


def _axes(samples: Samples, merit: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """Those of the beams, and of good waves as they are and pushed away from the nearest beam."""
    order = np.argsort(merit)[::-1]
    picks = np.searchsorted(np.cumsum(merit[order]), np.linspace(0, 0.9, _AXES))
    good = samples.direction[np.unique(order[picks])]
    nearest = beams[(good @ beams.T).argmax(axis=1)]
    middles = [
        (merit * (samples.direction @ x > 0.5)) @ samples.direction + 1e-30 * x for x in good[:3]
    ]
    axes = np.concatenate([beams, middles, *(good + t * (good - nearest) for t in (0, 0.4, 1.5))])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def candidates(
    samples: Samples, beams: np.ndarray, dark: float, analysis: Analysis
) -> list[Candidate]:
    """The best cone and the best ring, the better first. `dark` counts come with any detector."""
    bright = samples.signal > 0
    if not bright.any():
        return []
    merit = bright * evidence(
        samples.signal, samples.laser + dark * samples.signal / samples.signal.sum()
    )
    merit /= merit.sum()
    axes = _axes(samples, merit, beams)
    matter = np.argsort(merit)[-_MOST_WAVES // 20 :]
    colours = np.maximum(_edges(samples.frequency[matter], merit[matter], _COLOURS), 1e-9)
    colour = np.searchsorted(colours, samples.frequency) - 1
    kept = np.flatnonzero((colour >= 0) & (colour < _COLOURS))
    directions, colour = samples.direction[kept], colour[kept]
    best: dict[bool, Candidate] = {}
    for axis in axes:
        own = _angles(samples.direction[matter], axis)
        near = merit[matter] * (own < np.pi / 2)
        if not near.sum() > 1e-3:
            continue
        angles = np.append(0, np.maximum(_edges(own, near / near.sum(), _ANGLES - 1), 1e-12))
        cell = (np.searchsorted(angles, _angles(directions, axis), "right") - 1) * _COLOURS + colour
        tables = (
            np.bincount(cell, each[kept], (_ANGLES + 1) * _COLOURS)[:-_COLOURS].reshape(_ANGLES, -1)
            for each in (samples.signal, samples.laser)
        )
        signal, laser = (_spans(_spans(each).transpose(2, 0, 1)) for each in tables)
        rates = analysis.rough_rate(signal, laser + dark)
        for ring, part in ((False, rates[:, :, :1]), (True, rates)):
            low, high, inner, outer = np.unravel_index(part.argmax(), part.shape)
            if (inner or not ring) and (ring not in best or part.max() > best[ring].rate):
                ends = angles[inner], angles[outer + 1], colours[low], colours[high + 1]
                taken = (own <= ends[1]) & (own >= ends[0])
                scales = (
                    _spread(each[taken], merit[matter][taken]) + floor
                    for each, floor in (
                        (own, 0.02 * ends[1]),
                        (samples.frequency[matter], 0.02 * (ends[3] - ends[2])),
                    )
                )
                best[ring] = Candidate(float(part.max()), axis, *ends, *scales)
    return sorted(best.values(), key=lambda each: -each.rate)


def _spread(values: np.ndarray, weights: np.ndarray) -> float:
    weights = weights / (weights.sum() + 1e-300)
    return float(np.sqrt(weights @ (values - weights @ values) ** 2))
