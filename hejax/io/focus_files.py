"""Camera images of a focus."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from hejax.errors import InputError
from hejax.numerics.arguments import as_array, as_integer, as_number, require_positive
from hejax.numerics.tracing import is_traced
from hejax.physics.pulses import AperturePulse, zernike
from hejax.physics.pulses.focal_images import resolution
from hejax.studies.focus.fit import FocusFit, fit_exposures
from hejax.system.progress import patience

from .camera.focal_spot import cut_out
from .camera.images import read_pixels

MOST_IMAGES = 16
_STEEPEST = math.radians(58)  # the rim of f/0.45
_FURTHEST = 20  # the radius of the beam's geometric shadow, in widths of the ideal focus

Source = str | Path | ArrayLike


def fit_focus(
    pulse: AperturePulse,
    images: Source | Sequence[Source],
    *,
    pixel: float,
    defocus: float | Sequence[float] | None = None,
    degree: int | None = None,
) -> FocusFit:
    """Fit an `AperturePulse`'s aberrations to images of its focus, and give a `FocusFit`.

    You look along the beam, with the polarisation pointing right: columns run along x, and rows
    along y. Pixels are square, and their levels are linear in the fluence. Each image's centre,
    brightness and dark level are fitted too. Saturated and faulty pixels are left out.

    One plane cannot tell a wavefront from its twin, whose even terms have the other sign. The fit
    then warns, and gives both. Images from about 4·λ·f_number² before and behind the focus settle
    it. Images that no wavefront explains give a warning too.

    Args:
        pulse: The beam, with its energy, spectrum, f-number, hole and profile. Any aberrations are
            the first guess. Its tilts, and its terms above the fitted degree, stay.
        images: A grey PNG, TIFF, PGM or BMP, a table of numbers, a .npy file or an array; or a list
            of up to 16 of them.
        pixel: The size of a pixel at the focus, in µm: the camera's over the magnification.
        defocus: For each image, its plane's distance in µm from the pulse's `focus`, positive
            downstream. One image lies at 0 by default.
        degree: The highest degree of the Zernike polynomials, from 2 to 12. By default 6, or 8 if
            that fits clearly better.

    Example:
        ```python
        pulse = hx.AperturePulse(
            energy=30, wavelength=0.8, duration=25 * hx.units.fs, f_number=3, **hx.orientation(0)
        )
        spot = pulse.replace(aberrations={"coma_x": 0.04, "coma_y": 0.04}).focal_spot()
        np.save("focus.npy", spot.fluence.T)  # stands for your image
        fit = hx.fit_focus(pulse, "focus.npy", pixel=spot.x[1] - spot.x[0])
        assert abs(fit.pulse.aberrations[8] - 0.04) < 0.002
        ```
    """
    _check_pulse(pulse)
    require_positive("pixel", pixel := as_number("pixel", pixel))
    if degree is not None:
        degree = as_integer("degree", degree, 2, zernike.degree(zernike.MOST))
    sources, width, exposures = _as_list(images), resolution(pulse), []
    planes = _planes(defocus, len(sources), pulse)
    for index, (source, plane) in enumerate(zip(sources, planes, strict=True)):
        pixels = read_pixels(source)
        if len(sources) > 1 and not isinstance(source, str | Path):
            pixels = pixels._replace(key=f"images[{index}]")
        exposures.append(cut_out(pixels, pixel, plane, width))
    with patience("fitting the focus"):
        return fit_exposures(pulse, exposures, degree, pixel)


def _check_pulse(pulse: Any) -> None:
    if not isinstance(pulse, AperturePulse):
        cause = f"a {type(pulse).__name__} has no aberrations to fit"
        fix = 'Give an AperturePulse; for a Gaussian beam, one with profile="gaussian".'
        raise InputError("pulse", f"{cause}. {fix}")
    if is_traced(pulse):
        raise InputError("pulse", "a fit needs known values. Call it outside jit, grad and vmap.")
    if pulse.pupil.rim()[1] > _STEEPEST:
        cause = f"at {float(pulse.f_number):g} the rim's light is too steep for a fit"
        raise InputError("f_number", f"{cause}. It needs 0.46 or more.")


def _as_list(images: Any) -> list[Any]:
    """A list of rows is one image, and so is an array with colours along its last axis."""
    if isinstance(images, list | tuple):
        is_several = all(isinstance(x, str | Path) or np.ndim(x) > 1 for x in images[:1])
    else:
        is_several = np.ndim(images) == 3 and np.shape(images)[2] > 4
    sources = list(images) if is_several else [images]
    if not 1 <= len(sources) <= MOST_IMAGES:
        raise InputError("images", f"there are {len(sources)}. Give 1 to {MOST_IMAGES}.")
    return sources


def _planes(defocus: Any, count: int, pulse: AperturePulse) -> list[float]:
    fix = "Give each image's distance from the focus, positive downstream."
    if defocus is None and count > 1:
        raise InputError("defocus", f"missing for {count} images. {fix}")
    planes = np.atleast_1d(as_array("defocus", 0.0 if defocus is None else defocus))
    if planes.shape != (count,):
        raise InputError("defocus", f"it has {planes.size} values for {count} images. {fix}")
    width = resolution(pulse)
    depth = 2 * width**2 * float(pulse.wavenumber) / math.pi  # 4·λ·f_number²
    usual = f"About ±{depth:.2g} µm suits this pulse."
    if (furthest := np.abs(planes).max()) > (limit := _FURTHEST * depth / 2):
        cause = f"{furthest:g} µm is further from the focus than the limit of {limit:.3g} µm"
        fix = "Check the unit, and give the distance at the focus, not behind the microscope."
        raise InputError("defocus", f"{cause}. {fix} {usual}")
    if 0 < np.ptp(planes) < 0.01 * depth:
        cause = f"planes within {np.ptp(planes):g} µm show the same image"
        raise InputError("defocus", f"{cause}. Check the unit. {usual}")
    return planes.tolist()
