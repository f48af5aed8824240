"""The c₁ and c₂ that some counts allow, by the profile likelihood. All needs known values.

Along a ray from the origin all signals grow by one factor, the `strength`, and the likelihood has
one peak. So the plane is searched ray by ray, which finds every mirror solution however narrow.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .forms import Forms, as_matrix
from .likelihood import Background, root

_RAYS, _RAYS_OF_MANY = 360, 60  # over half a turn, for one experiment and for each of many
_PEAKS = 3  # of the likelihood over the rays: the most that are refined
_ZOOM = np.linspace(-1, 1, 9)
_MOST_ZOOMS = 20
_SETTLED = 1e-5  # in −ln of the likelihood
_OUTLINE = 120  # rays through each part of a region


def threshold(confidence: float, parameters: int) -> float:
    """The rise of −ln of the likelihood that bounds so many parameters together, by Wilks."""
    return float(special.gammaincinv(parameters / 2, confidence))


class Counts(NamedTuple):
    """What each detector `gained` in a shot over its `background`, along a last axis.

    Signals that are given to its methods have that last axis too.
    """

    gained: np.ndarray
    background: Background
    shots: float

    @staticmethod
    def of(gained: Any, background: Background, shots: float) -> "Counts":
        gained, *model = np.broadcast_arrays(gained, *background)
        return Counts(gained, Background(*model).beside(abs(gained) + 1e-60), shots)

    def excess(self, signal: np.ndarray) -> np.ndarray:
        return self.background.excess_beside(signal, self.gained, self.shots)

    def misfit(self, signal: np.ndarray) -> np.ndarray:
        """−ln of the likelihood, with the backgrounds fitted. It is 0 for a perfect fit."""
        each, once = self.background.misfits(signal, self.gained, self.excess(signal), self.shots)
        return (self.shots * each + once).sum(-1)

    def _solve(self, function: Any, low: Any, high: Any, ray: np.ndarray) -> np.ndarray:
        """The strengths at which `function(counts, strength, ray)` rises through zero."""
        arrays = np.broadcast_arrays(ray, self.gained, *self.background)
        table, shape = np.reshape(arrays, (len(arrays), -1, ray.shape[-1])), arrays[0].shape[:-1]

        def of_rows(strength: np.ndarray, rows: np.ndarray) -> np.ndarray:
            ray, gained, *model = table[:, rows.astype(int)]
            return function(
                Counts(gained, Background(*model), self.shots), strength[..., None], ray
            )

        return root(of_rows, low, high, np.arange(table.shape[1]).reshape(shape), finest=1e-30)

    def strength(self, ray: np.ndarray) -> np.ndarray:
        """The best factor on some signals."""

        def slope(counts: Counts, strength: np.ndarray, ray: np.ndarray) -> np.ndarray:
            """It has the misfit's sign, and is nearly linear."""
            gained, background, shots = counts
            excess = counts.excess(signal := strength * ray)
            weights = ray / np.maximum(signal + background.fitted(excess, shots), 1e-100)
            left = background.unexplained(gained - signal, excess, shots)
            counted = np.maximum(gained + background.mean, 0)
            return -(weights * left).sum(-1) / ((weights * counted).sum(-1) + 1e-100)

        is_lit = ray > 0
        of_all = (is_lit * (self.gained + self.background.mean)).sum(-1) / (ray.sum(-1) + 1e-200)
        of_each = (is_lit * self.gained / (ray + 1e-200)).max(-1)
        most = np.maximum(np.minimum(of_all, of_each), 0)
        return self._solve(slope, 0.0, most, ray)

    def ends(self, ray: np.ndarray, misfit: float) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest factor that fit so well. Both are the best, if none does."""
        best = self.strength(ray)
        high = 2 * best + 1 / (self.shots * ray.sum(-1))
        while (is_short := self.misfit(high[..., None] * ray) < misfit).any():
            high = np.where(is_short, 8 * high, high)

        def rise(counts: Counts, strength: np.ndarray, ray: np.ndarray) -> np.ndarray:
            return np.sqrt(np.maximum(counts.misfit(strength * ray), 0)) - math.sqrt(misfit)

        lowest = self._solve(lambda *given: -rise(*given), 0.0, best, ray)
        return lowest, self._solve(rise, best, high, ray)


@dataclasses.dataclass(frozen=True, repr=False)
class Fit:
    """The c₁ and c₂ that an experiment's counts allow. No count tells (c₁, c₂) from (−c₁, −c₂).

    For many experiments at once, only `best`, `chi2` and `allows` serve.
    """

    forms: Forms
    counts: Counts
    confidence: float

    @property
    def rise(self) -> float:
        """That of −ln of the likelihood at the edge of the `region`."""
        return threshold(self.confidence, 1 if self.forms.is_one_combination() else 2)

    @functools.cached_property
    def _clean(self) -> Forms:
        return self.forms.cleaned()

    @functools.cached_property
    def _axes(self) -> np.ndarray:
        """Those in which the detectors together are about equally keen along all rays."""
        shots, values = self.counts.shots, self._clean.values
        noise = np.sqrt(self.counts.background.variance(1 / shots, shots))
        weights = 1 / noise.reshape(-1, len(values)).mean(0)
        sizes, axes = np.linalg.eigh(as_matrix(weights @ values))
        return axes.T / np.sqrt(np.maximum(sizes, 1e-12 * sizes[1]))[:, None]

    def _points(self, angles: Any, strength: Any = 1.0) -> np.ndarray:
        way = np.stack([np.cos(angles), np.sin(angles)], -1) @ self._axes
        return way * np.sqrt(strength)[..., None]

    def _rays(self, angles: np.ndarray) -> np.ndarray:
        return self._clean.at(self._points(angles))

    def _along(self, angles: np.ndarray) -> np.ndarray:
        """The least misfit along each ray."""
        rays = self._rays(angles)
        return self.counts.misfit(self.counts.strength(rays)[..., None] * rays)

    @functools.cached_property
    def _survey(self) -> tuple[np.ndarray, np.ndarray]:
        """Evenly spaced angles along a first axis, and their misfits."""
        many = self.counts.gained.shape[:-1]
        angles = np.linspace(0, np.pi, _RAYS_OF_MANY if many else _RAYS, endpoint=False)
        angles = np.multiply.outer(angles, np.ones(many))
        return angles, self._along(angles)

    @functools.cached_property
    def _peaks(self) -> tuple[np.ndarray, np.ndarray]:
        """The angles of the likelihood's peaks along a first axis, and their misfits."""
        angles, misfits = self._survey
        is_peak = (misfits <= np.roll(misfits, 1, 0)) & (misfits <= np.roll(misfits, -1, 0))
        order = np.argsort(np.where(is_peak, misfits, np.inf), 0)[:_PEAKS]
        order = np.where(np.take_along_axis(is_peak, order, 0), order, order[:1])
        found, step = np.take_along_axis(angles, order, 0), np.pi / len(angles)
        for _ in range(_MOST_ZOOMS):
            trials = np.add.outer(step * _ZOOM, found)
            near = self._along(trials)
            found = np.take_along_axis(trials, near.argmin(0)[None], 0)[0]
            step *= _ZOOM[1] - _ZOOM[0]
            if np.all(np.ptp(near, axis=0) < 50 * _SETTLED * (1 + near.min(0))):
                break
        return found % np.pi, near.min(0)

    def _best_along(self, angles: np.ndarray) -> np.ndarray:
        points = self._points(angles, self.counts.strength(self._rays(angles)))
        return points * np.where(points.sum(-1, keepdims=True) < 0, -1, 1) + 0.0

    @property
    def _least(self) -> Any:
        return np.maximum(self._peaks[1].min(0), 0)

    @functools.cached_property
    def best(self) -> np.ndarray:
        """The c₁ and c₂ that fit best, along a last axis. Other `solutions` may fit as well."""
        angles, misfits = self._peaks
        return self._best_along(np.take_along_axis(angles, misfits.argmin(0)[None], 0)[0])

    def chi2(self, c1: Any, c2: Any) -> Any:
        """−2 ln of the profile likelihood at some values, relative to the best."""
        signal = self._clean.at(np.stack(np.broadcast_arrays(c1, c2), -1).astype(float))
        signal = np.broadcast_arrays(signal, self.counts.gained)[0]
        return 2 * np.maximum(self.counts.misfit(signal) - self._least, 0)

    def allows(self, c1: Any, c2: Any) -> Any:
        """Whether the `region` holds these values."""
        return self.chi2(c1, c2) <= 2 * self.rise

    @functools.cached_property
    def solutions(self) -> np.ndarray:
        """The peaks within the region, over (peak, 2), but for their negatives.

        There are none if the detectors fix only one combination.
        """
        angles, misfits = self._peaks
        is_inside = misfits <= self._least + self.rise
        found = self._best_along(np.unique(angles[is_inside]))
        found = found[np.sort(np.unique(found, axis=0, return_index=True)[1])]
        return found[:0] if self.forms.is_one_combination() else found

    def _sectors(self, misfit: float) -> np.ndarray:
        """The first and the last angle of each fan of rays that fit so well somewhere."""
        angles, misfits = (np.concatenate(x) for x in zip(self._survey, self._peaks, strict=True))
        angles, is_inside = np.sort(angles), misfits[np.argsort(angles)] <= misfit
        if is_inside.all():
            return np.array([[0, np.pi]])
        (edges,) = np.nonzero(is_inside != np.roll(is_inside, -1))
        after, signs = np.append(angles[1:], angles[0] + np.pi), 2.0 * is_inside[edges] - 1

        def rise(angle: np.ndarray, sign: np.ndarray) -> np.ndarray:
            return sign * (np.sqrt(np.maximum(self._along(angle), 0)) - math.sqrt(misfit))

        found = root(rise, angles[edges], after[edges], signs)
        if is_inside[0]:
            found = np.append(found[1:], found[0] + np.pi)
        return found.reshape(-1, 2)

    @functools.cached_property
    def region(self) -> list[np.ndarray]:
        """The closed curves about the values that are not excluded, each over (point, 2).

        One about a hole runs the other way round.
        """
        misfit = self._least + self.rise
        sectors = self._sectors(misfit)
        is_ring = np.ptp(sectors[0]) == np.pi
        shares = (1 - np.cos(np.linspace(0, np.pi, _OUTLINE))) / 2
        shares = np.linspace(0, 1, 2 * _RAYS + 1) if is_ring else shares
        angles = sectors[:, :1] + np.diff(sectors) * shares[None]
        inner, outer = (
            self._points(angles, x) for x in self.counts.ends(self._rays(angles), misfit)
        )
        if is_ring:
            rim, hole = (np.concatenate([x[0], -x[0]]) for x in (outer, inner))
            return [rim, hole[::-1]] if hole.any() else [rim]
        return [sign * x for x in np.concatenate([outer, inner[:, ::-1]], 1) for sign in (1, -1)]

    def _highest(self, angles: np.ndarray) -> np.ndarray:
        """The farthest points that a limit on one number allows.

        Wilks's rule fails for a few counts. So no signal is excluded that would more often give no
        photon at all than the confidence allows.
        """
        rays, misfit = self._rays(angles), self._least + threshold(self.confidence, 1)
        fewest = -math.log1p(-self.confidence) / (self.counts.shots * rays.sum(-1))
        return self._points(angles, np.maximum(self.counts.ends(rays, misfit)[1], fewest))

    @functools.cached_property
    def limits(self) -> np.ndarray:
        """The upper limits on |c₁| and on |c₂|, each with the other one free."""
        if self.forms.is_blind():
            return np.full(2, np.inf)
        sectors = self._sectors(self._least + threshold(self.confidence, 1))
        angles = np.linspace(sectors[:, 0], sectors[:, 1], _RAYS).ravel()
        return abs(self._highest(angles)).max(0)

    def limit_on(self, form: np.ndarray) -> float:
        """The upper limit on the root of a form, for detectors that all measure that one."""
        return math.sqrt(Forms(form[None], 0).at(self._highest(np.zeros(1)))[0, 0])

    def __repr__(self) -> str:
        if self.counts.gained.ndim > 1:
            return f"Fits of {self.counts.gained[..., 0].size} experiments"
        at = f"at {100 * self.confidence:.6g}% confidence"
        if self.forms.is_one_combination():
            name, form = self.forms.combination()
            value = math.sqrt(Forms(form[None], 0).at(self.best)[0])
            limit = f"is below {self.limit_on(form):.4g} {at}"
            return f"Only {name} is fixed. It fits best at {value:.4g}, and {limit}."
        best = " or ".join("({:.4g}, {:.4g})".format(*each) for each in self.solutions)
        limits = "|c₁| < {:.4g} and |c₂| < {:.4g}".format(*self.limits)
        return f"(c₁, c₂) fits at {best}, up to a common sign. {limits} {at}."
