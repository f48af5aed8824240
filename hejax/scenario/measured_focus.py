"""A pulse's key `measured_focus`: images of its focus, to which its aberrations are fitted.

The fit is made once, as the file is read. A scenario that hejax writes holds the fitted
aberrations, and marks the images as `fitted`. So it opens to the same pulse without another fit.
"""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hejax.errors import InputError, collected, within
from hejax.io.focus_files import MOST_IMAGES, fit_focus
from hejax.io.instruments import file_hash
from hejax.physics.pulses import AbstractPulse, AperturePulse
from hejax.studies.focus.fit import FocusFit

from . import quantities as q
from . import schema
from .file_pulses import file_changed

KEY = "measured_focus"
_KEYS: schema.Keys = {
    "path": q.Several(q.path, MOST_IMAGES),
    "pixel": q.distance,
    "defocus": q.Several(q.distance, MOST_IMAGES),
    "degree": q.integer,
    "use_twin": q.flag,
    "sha256": q.Several(q.string, MOST_IMAGES),
    "fitted": q.flag,
    "twin": schema.PULSE_KEYS["aberrations"],
}
_OF_THE_FIT = ("pixel", "defocus", "degree")


class MeasuredFocus(NamedTuple):
    """Where a pulse's aberrations came from.

    Attributes:
        keys: Those that name the images, in hejax's units.
        aberrations: The pulse's, as it was read.
        twin: The other aberrations that fit as well, if any.
        fit: The fit, unless the file held its result already.
    """

    keys: dict[str, Any]
    aberrations: Any
    twin: Any
    fit: FocusFit | None

    def twin_of(self, pulse: AbstractPulse) -> Any:
        """The twin's aberrations, unless the pulse's have changed since it was read."""
        is_same = np.array_equal(getattr(pulse, "aberrations", 0), self.aberrations)
        return self.twin if is_same else None

    def table(self, pulse: AbstractPulse) -> dict[str, Any]:
        """The keys to add to the pulse's written table."""
        if getattr(pulse, "aberrations", None) is None:
            return {}
        return {KEY: schema.write_table(self.keys | {"twin": self.twin_of(pulse)}, _KEYS)}


def _read_keys(value: Any, folder: Path) -> dict[str, Any]:
    """With absolute paths, and the images' hashes. Images that were fitted may be gone."""
    if not isinstance(value, dict):
        fix = 'Give a table such as {path = "focus.png", pixel = "0.2 um"}.'
        raise InputError(KEY, f"it needs the size of a pixel too. {fix}")
    keys = schema.read_table(value, KEY, _KEYS, ("path",))
    if "pixel" not in keys:
        fix = 'Give the camera\'s pixel over the magnification, such as pixel = "0.2 um".'
        raise InputError(f"{KEY}.pixel", f"missing. {fix}")
    paths = [(folder / each).absolute() for each in np.atleast_1d(keys["path"])]
    hashes = np.atleast_1d(keys.get("sha256", [""] * len(paths))).tolist()
    with within(KEY):
        if len(hashes) != len(paths):
            raise InputError(
                "sha256", f"there are {len(hashes)} for {len(paths)} images. Remove it."
            )
        for index, (path, expected) in enumerate(zip(paths, hashes, strict=True)):
            if not (keys.get("fitted") and expected and not path.exists()):
                hashes[index] = file_hash(path)
            if expected not in ("", hashes[index]):
                raise file_changed(path)
    return keys | {"path": list(map(str, paths)), "sha256": hashes}


def read_focus(
    name: str, pulse: Any, value: Any, folder: Path
) -> tuple[AperturePulse, MeasuredFocus]:
    """The pulse with its fitted aberrations, and where they came from. `name` is its table's."""
    keys = _read_keys(value, folder)
    twin, use_twin = keys.pop("twin", None), keys.pop("use_twin", False)
    if keys.get("fitted"):
        if pulse.aberrations is None:
            cause = "it says that the pulse's aberrations are the fit's, and there are none"
            raise InputError(f"{KEY}.fitted", f"{cause}. Remove it, to fit the images again.")
        with within(f"{KEY}.twin"):
            other = None if twin is None else pulse.replace(aberrations=twin)
        fit = None
    elif pulse.aberrations is not None:
        cause = "it says the same as aberrations or wavefront"
        raise InputError(KEY, f"{cause}. Give one of them.")
    else:
        with within(KEY), collected() as warned:
            fit = fit_focus(pulse, keys["path"], **{x: keys[x] for x in _OF_THE_FIT if x in keys})
        for each in warned:
            key = f"{name}.{KEY}"
            (each.replace(key=key) if each.key == "images" else each.within(key)).warn()
        pulse, other = fit.pulse, fit.twin
    if use_twin:
        if other is None:
            raise InputError(f"{KEY}.use_twin", "the images rule out the twin. Remove this key.")
        pulse, other = other, pulse
        fit = fit and dataclasses.replace(fit, pulse=pulse, twin=other)
    twin = None if other is None else other.aberrations
    return pulse, MeasuredFocus(keys | {"fitted": True}, pulse.aberrations, twin, fit)
