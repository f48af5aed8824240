"""A warning for a detector whose wavelengths meet the light only in another unit than µm."""

import functools
import math
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from hejax.errors import Kind, warn
from hejax.farfield.result import AbstractResult
from hejax.numerics.tracing import is_traced
from hejax.physics import units

from .detector import Detector

_P = ParamSpec("_P")
_T = TypeVar("_T")
_NEAR, _CLOSE = 10, 3.5  # factors of wavelength; the closer one takes in the third harmonic


def _light(result: AbstractResult) -> list[tuple[float, float]]:
    """Each pulse's range of |k|. One with no footprint may have any that the result holds."""
    pulses = result.pulses if result.carried is None else [result.probe(None)]
    with jax.ensure_compile_time_eval():
        footprints = [pulse.footprint() for pulse in pulses]
    return [
        (each.wavenumber - 2 * each.spreads[0], each.wavenumber + 2 * each.spreads[0])
        if each
        else (result.quadrature.band()[1] / 1000, result.quadrature.band()[1])
        for each in footprints
    ]


def _check_band(result: AbstractResult, detector: Any) -> None:
    """Warn if the band is in the wrong unit. Traced values pass."""
    if not isinstance(detector, Detector):
        return
    detector.check_result(result)
    if detector.wavelengths is None or is_traced((result, detector)):
        return
    (shortest, longest), light = np.asarray(detector.wavelengths), _light(result)

    def meets(unit: float, factor: float) -> bool:
        low, high = 2 * math.pi / (longest * unit), 2 * math.pi / (shortest * unit)
        return any(low <= top * factor and bottom <= high * factor for bottom, top in light)

    if meets(units.um, _NEAR):
        return
    for name, unit in (("nm", "nm"), ("metres", "m"), ("pm", "pm")):
        if meets(getattr(units, unit), _CLOSE):
            warn(
                "detector.wavelengths",
                f"{shortest:g} to {longest:g} are taken in µm, and no light is near",
                f"If they are in {name}, multiply each by hx.units.{unit}.",
                kind=Kind.WRONG_UNIT,
            )
            return


def checks_band(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """For an observable that takes a result and a detector: check them before it is traced."""

    @functools.wraps(function, updated=())
    def checked(*args: _P.args, **keywords: _P.kwargs) -> _T:
        given = (*args, *keywords.values())
        for result in (each for each in given if isinstance(each, AbstractResult)):
            for each in given:
                _check_band(result, each)
        return function(*args, **keywords)

    return checked
