"""A fitted focus, and the warnings that go with it."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hejax.errors import Diagnostic, Kind, silenced
from hejax.errors.estimate import Estimate
from hejax.physics.pulses import AperturePulse, zernike
from hejax.physics.pulses.focal_images import Lattice, resolution

from .least_squares import Exposure, Image, Problem, Solution
from .search import Found, distance, search, unexplained

_UNCERTAIN = 0.03  # a larger error of the peak intensity gives a warning
_MISFIT = 0.04  # and so does more of an image left unexplained, which costs about as much
_WRONG_SCALE = 0.015  # in the f-number, this is 3% of the peak intensity
_ALIKE = 0.1  # rad RMS; a twin that is closer gives no warning


class FittedImage(NamedTuple):
    """The part of an image that was fitted, over (row, column). Fine pixels are binned.

    Attributes:
        name: The file, or the image's place in the list.
        defocus: Its plane's distance behind the focus, in µm.
        x: The columns' distances from the pulse's axis, in µm.
        y: The rows'.
        image: The camera's levels less the dark level, and NaN where they were not used.
        model: The same as the fit gives them.
        dark: The fitted dark level.
    """

    name: str
    defocus: float
    x: Float[np.ndarray, " x"]
    y: Float[np.ndarray, " y"]
    image: Image
    model: Image
    dark: float


@dataclasses.dataclass(frozen=True, repr=False)
class FocusFit:
    """What `fit_focus` returns.

    Attributes:
        pulse: The pulse with the fitted `aberrations`.
        twin: The pulse whose even terms have the other sign, if it fits as well. Otherwise None.
        residual: The RMS of the images less the fit, over the RMS of their light, for the worst.
        unexplained: The same without the camera's noise. Above 4%, the fit warns.
        relative_error: The standard error of the peak intensity, as a share of it.
        images: For each image: its `name`, `defocus`, `x` and `y` in µm, the `image` and the
            `model` over (y, x), and the `dark` level that was taken off both.

    Example:
        ```python
        pulse = hx.AperturePulse(
            energy=30, wavelength=0.8, duration=25 * hx.units.fs, f_number=3, **hx.orientation(0)
        )
        spot = pulse.replace(aberrations={"coma_x": 0.04, "coma_y": 0.04}).focal_spot()
        fit = hx.fit_focus(pulse, spot.fluence.T, pixel=spot.x[1] - spot.x[0])
        assert isinstance(fit, hx.FocusFit) and fit.residual < 0.01
        ```
    """

    pulse: AperturePulse
    twin: AperturePulse | None
    residual: float
    unexplained: float
    relative_error: float
    images: tuple[FittedImage, ...]

    @functools.cached_property
    def _spot(self) -> tuple[float, float]:
        return float(self.pulse.peak_intensity), float(self.pulse.strehl)

    @property
    def peak_intensity(self) -> Estimate:
        """In the focal plane, in W/cm². Its error is the fit's, for the stated energy and beam."""
        return Estimate(self._spot[0], self._spot[0] * self.relative_error)

    @property
    def strehl(self) -> Estimate:
        """The peak intensity over that without aberrations."""
        return Estimate(self._spot[1], self._spot[1] * self.relative_error)

    def __repr__(self) -> str:
        twin = "no twin" if self.twin is None else "a twin fits as well"
        return f"FocusFit(Strehl ratio {self.strehl}, residual {self.residual:.1%}, {twin})"


def _diagnostics(problem: Problem, found: Found, pixel: float) -> list[Diagnostic]:
    shares, notes = unexplained(problem, found.best), []
    is_one_plane = len({each.defocus for each in problem.exposures}) == 1
    more = (
        "Add images from before and behind the focus, with their defocus. They also show up a "
        "wrong pixel or f_number, which one plane may take for aberrations."
    )
    if max(shares) > _MISFIT:
        name = problem.exposures[int(np.argmax(shares))].key
        cause = f"no wavefront explains {name}: {max(shares):.0%} of it is left, beyond its noise"
        fix = (
            "Check pixel (the camera's over the magnification), f_number, hole, profile, the "
            "wavelength and any defocus, with their units. Other causes are a second spot that is "
            "incoherent with the first, a blurred or averaged image, a camera that is not linear, "
            "and finer aberrations than degree allows."
        )
        notes.append(Diagnostic(Kind.POOR_FIT, "images", cause, fix))
    if abs(found.scale - 1) > _WRONG_SCALE:
        cause = (
            f"the images fit better with about {found.scale * pixel:.3g} µm than with "
            f"{pixel:.3g} µm, or with an f-number {1 / found.scale:.3g} times the pulse's"
        )
        fix = "Check the magnification, f_number and profile."
        notes.append(Diagnostic(Kind.POOR_FIT, "pixel", cause, fix))
    if found.error > _UNCERTAIN and not notes:
        cause = f"they leave the peak intensity uncertain by {found.error:.0%}"
        fix = more if is_one_plane else "Use more of the camera's range, or raise degree."
        notes.append(Diagnostic(Kind.UNCERTAIN_READING, "images", cause, fix, found.error))
    if found.twin is not None and distance(problem, found.best, found.twin) > _ALIKE:
        cause = (
            f"{'one plane' if is_one_plane else 'these planes'} cannot tell the wavefront from its "
            "twin, whose even terms (defocus, astigmatism, spherical) have the other sign"
        )
        fix = more if is_one_plane else "Take them further apart, by about 4·λ·f_number²."
        notes.append(Diagnostic(Kind.AMBIGUOUS_FILE, "images", cause, fix))
    return notes


def _fitted_images(problem: Problem, best: Solution) -> tuple[FittedImage, ...]:
    images = []
    for each, model, weights, (*axis, _, dark) in zip(
        problem.exposures, problem.models(best), problem.weights, best.cameras, strict=True
    ):
        x, y = (
            each.pixel * (np.arange(count) - (count - 1) / 2) - middle
            for count, middle in zip(model.shape[::-1], axis, strict=True)
        )
        image = np.where(weights > 0, each.values - dark, np.nan)
        images.append(FittedImage(each.key, each.defocus, x, y, image, model - dark, float(dark)))
    return tuple(images)


def fit_exposures(
    pulse: AperturePulse, exposures: Sequence[Exposure], degree: int | None, pixel: float
) -> FocusFit:
    """`fit_focus`, once the images are read. `pixel` is the stated one, for messages."""
    width = resolution(pulse)
    reach = max(max(each.values.shape) * each.pixel / 2 for each in exposures)
    problem = Problem(Lattice.of(pulse, max(reach, 6 * width)), exposures, width)
    own = np.zeros(0) if pulse.aberrations is None else np.asarray(pulse.aberrations, float)
    found = search(problem, np.pad(own, (0, zernike.MOST - len(own))), degree, width)
    for each in _diagnostics(problem, found, pixel):
        each.warn()

    def with_wavefront(solution: Solution) -> AperturePulse:
        digits = 5 + round(math.log10(problem.wavenumber))  # the rest is round-off
        kept = solution.aberrations[: max(found.terms, len(own))].round(digits)
        with silenced():  # the pulse has given its own warnings
            return pulse.replace(aberrations=kept + 0.0)

    images = _fitted_images(problem, found.best)
    return FocusFit(
        with_wavefront(found.best),
        None if found.twin is None else with_wavefront(found.twin),
        max(math.sqrt(np.nansum((x.image - x.model) ** 2) / np.nansum(x.image**2)) for x in images),
        max(unexplained(problem, found.best)),
        found.error,
        images,
    )
