"""Signals as quadratic forms in c₁ and c₂, and the errors that follow from their slopes."""

from typing import Any, NamedTuple

import numpy as np

from hejax.numerics.tracing import constant, xp

from .likelihood import Background

ROUND_OFF = 1e-12
"""Of a form's largest number: the least error that each of its three is taken to have."""

_MARGIN = 2  # times its estimated error: what is below that may be zero
_THINNEST = 1e-10  # of a form's larger eigenvalue: the smaller, in place of zero


def powers(c: Any) -> Any:
    """c₁², c₁c₂ and c₂², for c₁ and c₂ along a last axis."""
    return xp.stack([c[..., 0] ** 2, c[..., 0] * c[..., 1], c[..., 1] ** 2], -1)


def as_matrix(form: np.ndarray) -> np.ndarray:
    return (form * np.broadcast_to([1, 0.5, 1], form.shape))[..., [[0, 1], [1, 2]]]


def as_form(matrix: np.ndarray) -> np.ndarray:
    return np.stack([matrix[..., 0, 0], 2 * matrix[..., 0, 1], matrix[..., 1, 1]], -1)


def are_parallel(rows: Any, errors: Any) -> Any:
    """Whether all rows may be multiples of one, within their errors."""
    rows, errors = constant((rows, errors))

    def products(a: Any, b: Any) -> Any:
        return a[:, None, :, None] * b[None, :, None, :]

    exact, sizes = products(rows, rows), abs(rows)
    slack = products(sizes, errors) + products(errors, sizes + errors)
    return xp.all(abs(exact - exact.swapaxes(2, 3)) <= _MARGIN * (slack + slack.swapaxes(2, 3)))


class Precision(NamedTuple):
    """One over the errors on `c1` and on `c2`, one over the root of the determinant of their
    covariance, and their `correlation`. The first three are 0 if the two are not fixed apart."""

    c1: Any
    c2: Any
    both: Any
    correlation: Any


class Forms(NamedTuple):
    """The factors on c₁², c₁c₂ and c₂² in a shot's signal, over (detector, 3), with errors."""

    values: Any
    errors: Any

    @property
    def slack(self) -> Any:
        """The errors, with round-off."""
        return self.errors + ROUND_OFF * abs(constant(self.values)).max(-1, keepdims=True)

    def at(self, c: Any) -> Any:
        """The signals, over a last axis of detectors."""
        return xp.maximum(powers(c) @ self.values.T, 0)

    def error_at(self, c: Any) -> Any:
        return abs(powers(c)) @ self.slack.T

    def precision(self, c: Any, background: Background, shots: Any) -> Precision:
        """By Fisher's information, if the vacuum has these c₁ and c₂."""
        rises = xp.stack(
            [xp.stack([2 * c[0], c[1], 0 * c[0]]), xp.stack([0 * c[0], c[0], 2 * c[1]])], 1
        )
        slopes = self.values @ rises
        is_fixed = ~are_parallel(slopes, self.slack @ abs(rises))
        variance = background.variance(xp.maximum(self.at(c), self.error_at(c)), shots)
        x, y = (slopes / xp.sqrt(variance + 1e-200)[:, None]).T
        minors = x[:, None] * y[None] - y[:, None] * x[None]  # so that nothing cancels
        xx, yy, determinant = (
            xp.where(is_fixed, each, 1.0) for each in (x @ x, y @ y, (minors**2).sum() / 2)
        )
        found = (is_fixed * xp.sqrt(determinant / each) for each in (yy, xx, 1.0))
        return Precision(*found, xp.where(is_fixed, -(x @ y) / xp.sqrt(xx * yy), np.nan))  # type: ignore[call-arg]

    # These need known values.

    def is_dark(self) -> np.ndarray:
        """For each detector: whether it may see no signal in any vacuum."""
        return (abs(self.values) <= self.slack).all(-1)

    def is_one_combination(self) -> bool:
        return bool(are_parallel(self.values, self.slack))

    def total(self) -> "Forms":
        """The sum of those that see something."""
        return Forms(*(each[~self.is_dark()].sum(0, keepdims=True) for each in self))

    def is_blind(self) -> bool:
        """Whether some c₁ and c₂ other than zero may give no signal at all."""
        total = self.total()
        faintest = np.linalg.eigh(as_matrix(total.values[0]))[1][:, 0]
        return self.is_one_combination() and bool(
            total.at(faintest)[0] <= _MARGIN * total.error_at(faintest)[0]
        )

    def cleaned(self) -> "Forms":
        """Without what only their errors give: a negative signal, or a second combination."""
        values = self.values * ~self.is_dark()[:, None]
        if self.is_one_combination():
            total = self.total().values
            values = (values @ total.T) * total / (total**2).sum()
        sizes, axes = np.linalg.eigh(as_matrix(values))
        sizes = np.maximum(sizes, 0)
        if self.is_blind():
            sizes[:, 0] = _THINNEST * sizes[:, 1]
        return Forms(as_form((axes * sizes[:, None]) @ axes.swapaxes(1, 2)), self.errors)

    def combination(self) -> tuple[str, np.ndarray]:
        """The root of their total in words, and its form. It is scaled as 4c₁ + 7c₂ is."""
        form = self.cleaned().values.sum(0)
        form = form / max(form[0] / 16, form[2] / 49)
        total = self.total()
        is_clear = abs(total.values[0]) > total.slack[0]  # the name shows no noise
        terms = zip(form * is_clear, ("c₁²", "c₁c₂", "c₂²"), strict=True)
        if is_linear := self.is_blind():
            factors = np.sqrt(form[0]), np.copysign(np.sqrt(form[2]), form[1])
            terms = zip(factors * (is_clear[::2] | is_clear[1]), ("c₁", "c₂"), strict=True)
        text = " ".join(
            f"{'−' if x < 0 else '+'} {abs(x):.3g}{c}" for x, c in terms if abs(x) > 1e-3
        )
        return (f"|{text[2:]}|" if is_linear else f"√({text[2:]})"), form
