"""An image of a focus, beside its fit."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import PowerNorm

from hejax.studies.focus.fit import FittedImage


def draw_image(panels: Sequence[Any], fitted: FittedImage) -> None:
    """Three panels, on a square-root scale that shows the rings. Unused pixels are grey."""
    peak, half = fitted.model.max() / 100, (fitted.x[1] - fitted.x[0]) / 2
    image, model = fitted.image / peak, fitted.model / peak
    extent = (fitted.x[0] - half, fitted.x[-1] + half, fitted.y[-1] + half, fitted.y[0] - half)
    light = {"norm": PowerNorm(0.5, 0, 100, clip=True), "cmap": "inferno"}
    largest = max(np.nanmax(np.abs(image - model)), 1)
    shown: dict[str, tuple[Any, dict[str, Any]]] = {
        "the image": (image, light),
        "the fit": (model, light),
        "the image less the fit": (
            image - model,
            {"vmin": -largest, "vmax": largest, "cmap": "RdBu_r"},
        ),
    }
    for panel, (title, (values, style)) in zip(panels, shown.items(), strict=True):
        colours = plt.get_cmap(style["cmap"]).with_extremes(bad="0.6")
        drawn = panel.imshow(
            values, extent=extent, interpolation="nearest", **style | {"cmap": colours}
        )
        panel.figure.colorbar(drawn, shrink=0.8, label="% of the peak")
        panel.set(title=title, xlabel="x (µm)", ylabel="y (µm)")
