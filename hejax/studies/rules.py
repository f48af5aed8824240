"""Means over standard normal numbers z, of a function that may be a narrow peak. NumPy only."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "points size"]
Table = Float[np.ndarray, "points outputs"]
Evaluate = Callable[[Points], Table]

FEW = 3
_MOST_NODES = 750
_MILD = 1.5
_REACH = 3.8
_FIRST_SAMPLES = 64
_DRAWS = 4096
_UNSEEN = 0.05  # of the tolerance, for an output that varies: two axes' errors may cancel


class Peak(NamedTuple):
    """ln f is about Σ(slope·y − bend·y²/2) + a constant, along the rows of `axes`: y = axes @ z."""

    axes: np.ndarray
    slopes: np.ndarray
    bends: np.ndarray

    @property
    def widths(self) -> np.ndarray:
        """Those of f times the normal density."""
        return (1 + np.maximum(self.bends, 0)) ** -0.5

    @property
    def middles(self) -> np.ndarray:
        return np.clip(self.slopes * self.widths**2, -6, 6)

    def sharper(self, factor: float) -> "Peak":
        return Peak(self.axes, self.slopes * factor**0.5, self.bends * factor)


def find_peak(
    evaluate: Evaluate, centre: np.ndarray, steps: np.ndarray, group: np.ndarray | None = None
) -> tuple[Peak, Table]:
    """The sharpest of the outputs' peaks; and the values seen, the centre's first.

    The peak, and so a quadrature for it, has the symmetry of any `group` of matrices.
    """
    size, middle = len(centre), evaluate(centre[None])
    steps, sides = steps.copy(), np.zeros((2, size, middle.shape[1]))
    pending = np.arange(size)
    for attempt in range(5):
        steps[pending] /= 4 if attempt else 1
        moves = np.diag(steps)[pending]
        sides[:, pending] = np.split(evaluate(centre + np.concatenate([moves, -moves])), 2)
        pending = np.flatnonzero((np.abs(sides).max(axis=0) < 0.03 * np.abs(middle)).any(axis=1))
        if not pending.size:
            break
    seen = np.concatenate([middle, *sides])
    floor = 1e-3 * np.abs(seen).max(axis=0) + 1e-300
    at, (above, below) = np.log(np.abs(middle[0]) + floor), np.log(np.abs(sides) + floor)
    bends = (2 * at - above - below) / steps[:, None] ** 2
    slopes = (above - below) / (2 * steps[:, None])
    column = int((np.maximum(bends, 0) + 1e-3 * slopes**2).sum(axis=0).argmax())
    form = np.diag(bends[:, column])
    if pairs := list(itertools.combinations(np.flatnonzero(bends[:, column] > 0.03), 2)):
        first, second = np.array(pairs).T
        both = evaluate(centre + np.diag(steps)[first] + np.diag(steps)[second])[:, column]
        mixed = above[first, column] + above[second, column] - at[column]
        mixed = (mixed - np.log(np.abs(both) + floor[column])) / (steps[first] * steps[second])
        form[first, second] = form[second, first] = mixed
    if group is not None:
        form = (group @ form @ group.transpose(0, 2, 1)).mean(axis=0).round(9)
        slopes = group.mean(axis=0) @ slopes
    values, vectors = np.linalg.eigh(form)
    slope = vectors.T @ slopes[:, column] + np.maximum(values, 0) * (vectors.T @ centre)
    return Peak(vectors.T, slope, values), seen


def _line(peak: Peak, axis: int, tolerance: float, level: int, other: bool) -> tuple:
    """Gauss–Hermite for a mild function. Else even steps in u, for y = middle + scale·sinh(u)."""
    bend, slope = abs(peak.bends[axis]), abs(peak.slopes[axis])
    if peak.bends[axis] <= _MILD and slope <= _MILD:
        gain = min(max(bend / (2 + bend), slope**2 / 6, 1e-3), 0.45)
        count = max(math.ceil(math.log(tolerance / 4) / math.log(gain)), 3)
        nodes, weights = np.polynomial.hermite_e.hermegauss(round(count * 1.7**level) + other)
        return nodes, weights / weights.sum()
    middle, width = peak.middles[axis], peak.widths[axis]
    scale, step = 3 * width, 2.7 / (math.log(1 / tolerance) + 1) / 1.5**level
    low, high = min(-_REACH - middle, -4 * width), max(_REACH - middle, 4 * width)
    ends = np.arcsinh(np.array([low, high]) / scale) / step
    u = step * (np.arange(round(ends[0] - other / 2), round(ends[1] - other / 2) + 1) + other / 2)
    nodes = middle + scale * np.sinh(u)
    weights = scale * np.cosh(u) * step * np.exp(-(nodes**2) / 2) / math.sqrt(2 * math.pi)
    outside = weights * np.sinh(u) ** 4  # what the weights lack belongs far from the peak
    return nodes, weights + (1 - weights.sum()) * outside / outside.sum()


class Rule(NamedTuple):
    """A mean is `weights @ f(points)`. `shares` are the points' own, none of which is negative."""

    points: Points
    weights: np.ndarray
    shares: np.ndarray
    lines: tuple[np.ndarray, ...] = ()
    features: np.ndarray | None = None


def quadrature(peak: Peak, tolerance: float, level: int = 0, other: bool = False) -> Rule:
    lines = [_line(peak, axis, tolerance, level, other) for axis in range(len(peak.bends))]
    nodes, weights = zip(*lines, strict=True)
    whole = functools.reduce(np.multiply.outer, weights).ravel()
    return Rule(np.array(list(itertools.product(*nodes))) @ peak.axes, whole, whole, nodes)


def normal_points(size: int, count: int, seed: int) -> np.ndarray:
    from scipy import special, stats

    uniform = stats.qmc.Sobol(size, rng=seed).random_base2(math.ceil(math.log2(count)))[:count]
    return special.ndtri(uniform.clip(1e-9, 1 - 1e-9))


def sampling(peak: Peak, count: int, seed: int) -> Rule:
    """Quasi-random points, of which half lie in a sharp peak. A longer rule begins with a shorter.

    The weights are corrected so that a constant, z itself and the model of the peak come out right.
    """
    normal, (middles, widths) = (
        normal_points(len(peak.bends) + 1, count, seed),
        (peak.middles, peak.widths),
    )
    part = 0.5 * (widths.prod() < 0.6 or np.abs(middles).max() > 1)
    wider = np.minimum(1.2 * widths, 1)
    inside = (normal[:, :1] > 0) & bool(part)
    y = np.where(inside, middles + wider * normal[:, 1:], normal[:, 1:])

    def over_normal(spreads: np.ndarray) -> np.ndarray:
        return np.exp((y**2 - ((y - middles) / spreads) ** 2).sum(axis=1) / 2) / spreads.prod()

    own = 1 / (1 - part + part * over_normal(wider))
    models = np.column_stack([np.ones(count), over_normal(widths), over_normal(widths**1.4)])
    features = np.column_stack([np.ones(count), own[:, None] * models - 1, own[:, None] * y])
    weights = np.linalg.pinv(features, 1e-8)[0] * own
    return Rule(y @ peak.axes, weights, own / own.sum(), features=features / own[:, None])


def is_few(peak: Peak, tolerance: float) -> bool:
    return len(peak.bends) <= FEW and len(quadrature(peak, tolerance).points) <= _MOST_NODES


class Integral(NamedTuple):
    """`draws` with the `chances` are the distribution of the values, for its quantiles."""

    rule: Rule
    table: Table
    error: np.ndarray
    draws: Table
    chances: np.ndarray


def _filled_in(rule: Rule, table: Table, seed: int) -> Table:
    """Values at many random points, from splines through those of a quadrature."""
    from scipy import interpolate

    top = np.abs(table).max(axis=0) + 1e-300
    positive = (table > -1e-6 * top).all(axis=0)
    values = np.where(positive, np.log(np.abs(table) / top + 1e-12), table / top)
    places = normal_points(len(rule.lines), _DRAWS, seed)
    weights = np.ones((_DRAWS, 1))
    for line, place in zip(rule.lines, places.T, strict=True):
        basis = interpolate.CubicSpline(line, np.eye(len(line)))(place.clip(-_REACH, _REACH))
        weights = (weights[:, :, None] * basis[:, None]).reshape(_DRAWS, -1)
    draws = weights @ values
    return top * np.where(positive, np.exp(np.minimum(draws, 5)), draws)


def _is_met(mean: np.ndarray, error: np.ndarray, table: Table, tolerance: float) -> bool:
    changes_sign = (table.min(axis=0) < -0.01 * table.max(axis=0)) & (table.max(axis=0) > 0)
    size = np.where(changes_sign, np.abs(table).mean(axis=0), np.abs(mean))
    return bool(np.all(error <= tolerance * size))


def integrate(evaluate: Evaluate, peak: Peak, tolerance: float, most: int, seed: int) -> Integral:
    """Refine until each output's error is within the tolerance, or `most` points are spent."""
    if is_few(peak, tolerance) and 2 * len(quadrature(peak, tolerance).points) <= most:
        for level in itertools.count():
            first, second = (quadrature(peak, tolerance, level, other) for other in (False, True))
            a, b = evaluate(first.points), evaluate(second.points)
            weights, table = np.append(first.weights, second.weights) / 2, np.concatenate([a, b])
            error, most = np.abs(first.weights @ a - second.weights @ b), most - len(table)
            error += _UNSEEN * tolerance * np.minimum(abs(weights @ table), np.ptp(table, axis=0))
            further = 2 * len(quadrature(peak, tolerance, level + 1).points)
            if _is_met(weights @ table, error, table, tolerance) or further > most or level > 4:
                rule = Rule(np.concatenate([first.points, second.points]), weights, weights)
                chances = np.full(_DRAWS, 1 / _DRAWS)
                return Integral(rule, table, error, _filled_in(second, b, seed), chances)
    count = min(max(_FIRST_SAMPLES, 2 ** math.ceil(math.log2(4 * len(peak.bends)))), most)
    table = evaluate((rule := sampling(peak, count, seed)).points)
    while True:
        assert rule.features is not None
        own = 1 / rule.features[:, :1]
        fit, _, rank, _ = np.linalg.lstsq(own * rule.features, own * table, 1e-8)
        squares = ((own * (table - rule.features @ fit)) ** 2).sum(axis=0)
        error = 2 * np.sqrt(squares / (count - rank) * ((rule.weights / own[:, 0]) ** 2).sum())
        if _is_met(rule.weights @ table, error, table, tolerance) or 2 * count > most:
            return Integral(rule, table, error, table, rule.shares)
        rule = sampling(peak, 2 * count, seed)
        table, count = np.concatenate([table, evaluate(rule.points[count:])]), 2 * count
