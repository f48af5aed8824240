"""The values of c₁ and c₂ that an experiment could exclude."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from hejax.numerics.arguments import as_instance
from hejax.observables.statistics.fit import Fit
from hejax.observables.statistics.reach import Reach

from .panels import one_panel

_EXCLUDED, _ALLOWED = "0.9", "#9ecae9"
_SMALL = 0.15  # of the whole picture: a region about the truth that is smaller gets a close view


def _outline(fit: Fit) -> Path:
    curves = (Path(np.vstack([curve, curve[:1]]), closed=True) for curve in fit.region)
    return Path.make_compound_path(*curves)


def _draw(panel: Any, fit: Fit, linear: Fit | None, centre: Any, halves: Any) -> None:
    panel.add_patch(PathPatch(_outline(fit), fc=_ALLOWED, ec="C0", label="not excluded"))
    if linear is not None:
        label = "the same, if the vacuum is linear"
        panel.add_patch(PathPatch(_outline(linear), fill=False, ec="0.3", ls=":", label=label))
    panel.axline((0, 0), slope=4 / 7, color="C1", ls="--", lw=1.2, label="Born–Infeld")
    panel.plot(1, 1, "+", color="C3", ms=9, mew=1.2, label="QED")
    x, y = np.transpose([centre - halves, centre + halves])
    panel.set(xlim=x, ylim=y, xlabel="$c_1$", ylabel="$c_2$", facecolor=_EXCLUDED)
    panel.locator_params(nbins=5)


def reach(found: Reach | Fit, figure: Figure | None = None) -> Figure:
    """The region of c₁ and c₂ that is excluded, with QED and the line of Born and Infeld's theory.

    If little is left about the true values, a second panel shows that closely.

    Args:
        found: What `hx.reach` returned, or its `fit` of one experiment's counts.
        figure: An empty figure to draw in. By default, a new one.

    Example:
        ```python
        figure = hx.plot.reach(hx.Reach([(16, 56, 49), (16, -56, 49)], background=5, shots=10))
        ```
    """
    if isinstance(found, Fit):
        fit, linear, truth = found, None, found.best
    else:
        found = as_instance("found", found, Reach, "hx.reach(setup, detectors, shots)")
        fit, linear, truth = found.expected, found.if_linear, found.truth
    sizes = abs(np.vstack(fit.region))
    halves = sizes.max(0)
    if fit.forms.is_blind():  # its bands have no end
        form = fit.forms.combination()[1]
        halves = np.full(2, 1.6 * fit.limit_on(form) / np.sqrt(form[0] + form[2]))
    halves = 1.2 * np.maximum(halves, 1.2)
    own = min(fit.region, key=lambda curve: np.linalg.norm(curve - truth[None], axis=1).min())
    is_small = (np.ptp(own, axis=0) < 2 * _SMALL * halves).all()
    figure, panel = one_panel(figure, (9.0 if is_small else 5.5, 4.8))
    _draw(panel, fit, linear, np.zeros(2), halves)
    if is_small:
        panel.set_subplotspec(figure.add_gridspec(1, 2)[0])
        close = figure.add_subplot(panel.get_gridspec()[1])
        _draw(close, fit, linear, (own.min(0) + own.max(0)) / 2, np.ptp(own, axis=0))
    excluded = Patch(fc=_EXCLUDED, label=f"excluded at {100 * fit.confidence:.6g}%")
    handles = [excluded, *panel.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    title = f"After {fit.counts.shots:,.7g} shots"
    if fit.forms.is_one_combination():
        title += f": only {fit.forms.combination()[0]} is fixed"
    figure.suptitle(title, fontsize=11)
    return figure
