"""QED against Born and Infeld's theory, whose scale is fitted to the counts that QED expects."""

import math
from typing import Any

import jax
import numpy as np

from hejax.numerics.tracing import constant, is_traced, xp

from .fit import Counts
from .forms import ROUND_OFF, Forms, are_parallel
from .likelihood import Background

QED, BORN_INFELD = np.array([1.0, 1.0]), np.array([1.0, 4 / 7])

_ENDLESS = 1e6  # times the shots from which on a systematic error outweighs the counts' noise
_MOST_STEPS = 60
_FAINT = 0.03  # of QED's signal: the other theory's at the same c₁, below which it is a leak


def _signals(forms: Forms) -> tuple[Any, Any, Any]:
    """QED's, the other theory's at some scale, and whether any scale leaves those two apart."""
    qed, rival = forms.at(QED), forms.at(BORN_INFELD)
    rival = xp.where(rival > ROUND_OFF * abs(forms.values).max(-1), rival, 0.0)
    errors = xp.stack([forms.error_at(QED), forms.error_at(BORN_INFELD)], -1)
    is_surely_dark = xp.all(rival == 0) & xp.all(forms.errors == 0) & xp.any(qed > 0)
    return qed, rival, is_surely_dark | ~are_parallel(xp.stack([qed, rival], -1), errors)


def why_not(forms: Forms) -> str:
    """Why no number of shots tells the two apart, and what would. It needs known values."""
    qed, rival, differ = _signals(Forms(forms.values, 0 * forms.errors))
    start = "QED cannot be told from Born–Infeld"
    other = "a detector that measures another combination, such as the other exit of a polariser"
    if np.all(rival <= _FAINT * qed):
        cause = "it flips next to no photons, but at a large scale the least leak gives QED's count"
        return f"{start} of any scale: {cause}. Count the kept photons too, which bound that scale."
    if differ:
        cause = "within the counts' numerical errors"
        return f"{start} {cause}. Lower the tolerance. If that does not help, add {other}."
    return f"{start}, which at some scale gives the same counts. Add {other}."


def _fitted(qed: Any, rival: Any, background: Background, shots: float) -> tuple[Any, Any]:
    """The other theory's best strength, and the excess that it leaves."""
    counts = Counts.of(qed, background, shots)
    strength = counts.strength(rival)
    return strength, counts.excess(strength * rival)


def _evidence(qed: Any, rival: Any, background: Background, shots: Any, fitted: Any) -> Any:
    """What each shot adds to half the squared separation, and what is added once."""
    strength, excess = fitted
    found = background.beside(qed + 1e-60).misfits(strength * rival, qed, excess, shots)
    return found[0].sum(), found[1].sum()


def _after(qed: Any, rival: Any, background: Background, shots: float) -> tuple[Any, Any]:
    return _evidence(qed, rival, background, shots, _fitted(qed, rival, background, shots))


def separation(forms: Forms, background: Background, shots: float) -> float:
    """The median in standard deviations. It needs known values."""
    qed, rival, differ = _signals(forms)
    each, once = _after(qed, rival, background, shots)
    return math.sqrt(2 * max(shots * each + once, 0)) if differ else 0.0


def _search(qed: Any, rival: Any, background: Any, differ: Any, wanted: Any) -> tuple[Any, ...]:
    """The shots for some evidence or else endless ones, whether they give it, and their fit."""
    qed, rival, background, wanted = jax.tree.map(np.asarray, (qed, rival, background, wanted))
    if not differ or not np.isfinite([qed, rival, background.mean]).all():
        return np.ones(()), np.zeros(()), np.ones(()), 0 * qed
    drifts = background.systematic**2 * background.mean
    shots, is_enough = 1e-3 / qed.sum(), True
    if drifts.any():
        drifts = drifts * background.mean / (qed + background.mean + 1e-300)
        endless = _ENDLESS / min(drifts[drifts >= drifts.max() / _ENDLESS].min(), qed.sum())
        each, once = _after(qed, rival, background, endless)
        if not (is_enough := endless * each + once > wanted):
            shots = endless
    for _ in range(_MOST_STEPS * bool(is_enough)):  # Newton's, from below on a concave function
        each, once = _after(qed, rival, background, shots)
        shots, last = float((wanted - once) / each), shots
        if abs(shots - last) < 1e-6 * shots:
            break
    found = shots, is_enough, *_fitted(qed, rival, background, shots)
    return tuple(np.asarray(each, float) for each in found)


def rate(forms: Forms, background: Background, sigma: float) -> tuple[Any, Any]:
    """One over the shots that tell the two apart; and the share of sigma that any number gives.

    The fit is found with known values. It is stationary, so derivatives may hold it fixed.
    """
    (qed, rival, differ), wanted = _signals(forms), sigma**2 / 2
    given = constant((qed, rival, background, differ, wanted))
    if is_traced(given):
        shapes = tuple(jax.ShapeDtypeStruct(x, float) for x in ((), (), (), qed.shape))
        shots, is_enough, *fitted = jax.pure_callback(
            _search, shapes, *given, vmap_method="sequential"
        )
    else:
        shots, is_enough, *fitted = _search(*given)
    each, once = _evidence(qed, rival, background, shots, fitted)
    share = xp.where(differ, (shots * each + once) / wanted, 1.0)
    slope = constant(xp.where(is_enough, shots * each / wanted, 1.0))
    found = xp.minimum((1 + (share - constant(share)) / slope) / shots, qed.sum() / math.log(2))
    return is_enough * found, xp.where(is_enough, 1.0, differ * xp.sqrt(share))
