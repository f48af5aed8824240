"""What the readers of cameras and spectrometers share."""

import hashlib
import math
from pathlib import Path
from typing import Any, TypeVar

from hejax.physics.pulses.origin import Origin, digest

from .text import existing_file

TOLERANCE = 0.03
"""A reader warns if one of its guesses changes the peak intensity by more than this share."""

OUTLIER = 5.0
"""In standard deviations. Noise goes so far in one pixel of three million."""

FULL_SCALES = {2**bits - gap for bits in (8, 10, 12, 14, 16) for gap in (0, 1)} | {65520, 65532}
"""The levels at which detectors saturate. The last two are 12 and 14 bits stored in 16."""

_Part = TypeVar("_Part", bound=Any)


def file_hash(path: Path) -> str:
    """The SHA-256 of a file's bytes."""
    with existing_file(path, math.inf).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def with_origin(part: _Part, path: Path, **arguments: Any) -> _Part:
    """A spectrum or a profile that remembers how it was read, so that a scenario can name it."""
    keys = {"path": str(existing_file(path, math.inf).absolute()), **arguments}
    keys["sha256"] = file_hash(path)
    given = tuple((key, value) for key, value in keys.items() if value is not None)
    return part.replace(origin=Origin(given, digest(part)))
