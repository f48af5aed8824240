"""The pixels of an image, whatever its format. The content tells the format, not the suffix."""

import logging
import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float, Shaped

from hejax.errors import InputError, Kind, warn
from hejax.io.tables.blocks import read_block, without_axes
from hejax.io.text import existing_file, is_text

MOST_PIXELS = 25_000_000
MOST_BYTES = 250_000_000
_FEWEST_ROWS = 8
_ORIENTATION = 274  # the number of the tag, in EXIF and in TIFF
_PALETTE_STEP = 0.15  # neighbours in a colour scale differ by less than this share of full scale
_FORMATS = "Give a grey PNG, TIFF, PGM or BMP, a table of numbers or a .npy."


class Pixels(NamedTuple):
    """An image the right way up, with its first row at the top.

    Attributes:
        key: The name to blame in a message: the file's, or "image".
        values: The levels as the file holds them. An empty cell of a table is NaN.
        heading: The text above a table of numbers.
        full_scale: The highest level that the camera can give, if the file states it.
    """

    key: str
    values: Float[np.ndarray, "y x"]
    heading: str = ""
    full_scale: float | None = None


def read_pixels(source: str | Path | ArrayLike) -> Pixels:
    """From a PNG, TIFF, PGM, BMP, GIF, JPEG, .npy or text file, or from an array."""
    if isinstance(source, str | Path):
        return _read_file(Path(source))
    try:
        values = np.asarray(source)
    except ValueError:
        raise InputError("image", "its rows are ragged. Give a rectangular array.") from None
    return Pixels("image", _grey("image", values))


def _read_file(path: Path) -> Pixels:
    key, found = str(path), existing_file(path, MOST_BYTES)
    try:
        with found.open("rb") as file:
            start = file.read(16)
    except OSError as error:
        raise InputError(key, f"it cannot be read: {error.strerror}.") from None
    if not start:
        raise InputError(key, "it is empty. Save the image again.")
    for signature, read in _READERS.items():
        if re.match(signature, start, re.DOTALL):
            with _decoding(key):
                return read(key, found)
    if not is_text(found):
        cause = "it cannot be read as an image: this is binary"
        raise InputError(key, f"{cause}; export it as text or PNG/TIFF.")
    try:
        block = read_block(path, MOST_BYTES)
    except InputError as error:
        raise InputError(key, f"it cannot be read as a table of pixels: {error.problem}") from None
    heading = f"{block.preamble}\n{'  '.join(block.headings)}".strip()
    return Pixels(key, _grey(key, without_axes(block)[0]), heading)


@contextmanager
def _decoding(key: str) -> Iterator[None]:
    """One message for a damaged file, in place of the libraries' errors, warnings and logs."""
    logs = [log for log in map(logging.getLogger, ("tifffile", "imagecodecs")) if not log.disabled]
    try:
        for log in logs:
            log.disabled = True
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="PIL")  # of its size and its metadata
            yield
    except (InputError, Warning, ImportError):
        raise
    except Exception as error:  # each decoder raises kinds of its own
        cause = f"it cannot be read as an image ({str(error)[:100]})"
        raise InputError(key, f"{cause}. It may be cut short; save it again. {_FORMATS}") from None
    finally:
        for log in logs:
            log.disabled = False


def _read_npy(key: str, path: Path) -> Pixels:
    return Pixels(key, _grey(key, np.load(path, mmap_mode="r", allow_pickle=False)))


def _read_tiff(key: str, path: Path) -> Pixels:
    import tifffile

    with tifffile.TiffFile(path) as file:
        pages: list[Any] = [page for page in file.pages if not getattr(page, "is_reduced", False)]
        page = pages[0]
        _require_one_frame(key, max(len(pages), (file.imagej_metadata or {}).get("images", 1)))
        _require_within_limit(key, (page.imagelength * page.imagedepth, page.imagewidth))
        _require_grey(key, page.photometric.name in _TIFF_KINDS and page.samplesperpixel <= 4)
        values = page.asarray()
        if page.axes.startswith("S"):
            values = np.moveaxis(values, 0, -1)
        if page.photometric.name == "PALETTE":
            values = _from_palette(key, values, page.colormap.T)
        values = _grey(key, values)
        if page.photometric.name == "MINISWHITE" and page.dtype.kind in "bu":
            values = 2**page.bitspersample - 1 - values
        if page.compression.name.endswith("JPEG"):
            _warn_of_jpeg(key)
        return Pixels(key, _upright(values, page.tags.valueof(_ORIENTATION)))


def _read_picture(key: str, path: Path) -> Pixels:
    from PIL import Image

    with Image.open(path, formats=["PNG", "BMP", "GIF", "JPEG"]) as image:
        _require_within_limit(key, image.size)
        _require_one_frame(key, getattr(image, "n_frames", 1))
        _require_grey(key, image.mode != "CMYK")
        if image.mode == "P":
            palette = np.reshape(image.getpalette() or [], (-1, 3))
            values = _from_palette(key, np.asarray(image), palette)
        elif image.format == "PNG" and len(image.getbands()) > 1:
            import imagecodecs  # Pillow keeps only 8 bits of each of several channels

            values = imagecodecs.png_decode(path.read_bytes())
        else:
            values = np.asarray(image)
        values = _grey(key, values)
        if image.format == "JPEG":
            _warn_of_jpeg(key)
        return Pixels(key, _upright(values, image.getexif().get(_ORIENTATION)))


def _read_pgm(key: str, path: Path) -> Pixels:
    """Pillow stretches the levels to 8 or 16 bits, which is undone here."""
    from PIL import Image

    with Image.open(path, formats=["PPM"]) as image:
        _require_within_limit(key, image.size)
        stretched = 65535 if image.mode.startswith("I") else 255
        stated = image.tile[0][3][-1]  # type: ignore[index]
        full_scale = stated if isinstance(stated, int) and stated > 1 else stretched
        if full_scale > stretched:
            cause = "it is a PPM of more than 8 bits, whose levels would be lost"
            raise InputError(key, f"{cause}. Save it as PGM, PNG or TIFF.")
        values = _grey(key, np.asarray(image))
    values *= full_scale / stretched
    return Pixels(key, values.round(out=values), full_scale=float(full_scale))


_TIFF_KINDS = ("MINISBLACK", "MINISWHITE", "RGB", "PALETTE", "YCBCR")
_READERS: dict[bytes, Callable[[str, Path], Pixels]] = {
    rb"\x93NUMPY": _read_npy,
    rb"II[*+]\0|MM\0[*+]": _read_tiff,
    rb"\x89PNG|BM.{4}\0{4}|GIF8[79]a|\xff\xd8\xff": _read_picture,
    rb"P[2356]\s+[#\d]": _read_pgm,
}


def _warn_of_jpeg(key: str) -> None:
    cause = "it is a JPEG, whose levels are seldom proportional to the light"
    fix = "Save the camera's raw grey values as PNG or TIFF."
    warn(key, cause, fix, kind=Kind.UNCERTAIN_READING)


def _require_within_limit(key: str, shape: tuple[int, ...]) -> None:
    if (count := math.prod(shape[:2])) > MOST_PIXELS:
        cause = f"it has {count:,} pixels, above the limit of {MOST_PIXELS:,}"
        raise InputError(key, f"{cause}. Crop or bin it.")


def _require_one_frame(key: str, frames: int) -> None:
    if frames > 1:
        raise InputError(key, f"it holds {frames} frames. Save one, or their mean.")


def _require_grey(key: str, is_grey: bool) -> None:
    if not is_grey:
        cause = "it is in colour, and colours are not proportional to the light"
        raise InputError(key, f"{cause}. Save the camera's raw grey values.")


def _from_palette(
    key: str, indices: Shaped[np.ndarray, "y x"], palette: Shaped[np.ndarray, "entry 3"]
) -> Shaped[np.ndarray, "y x"]:
    """The palette's greys; or, under a scale of false colours, the levels that index it."""
    used = np.unique(indices).astype(int)
    if not np.ptp(palette[used], axis=1).any():
        return palette[:, 0][indices]
    # The two ends may have colours of their own, which mark dark and saturated pixels.
    steps = np.abs(np.diff(palette[1:-1].astype(float), axis=0))
    is_scale = steps.size > 0 and steps.max() <= _PALETTE_STEP * palette.max()
    # A palette that was fitted to a picture in colour has black entries to spare.
    _require_grey(key, bool(is_scale and palette[-2].any()))
    return indices


def _grey(key: str, values: Shaped[np.ndarray, "..."]) -> Float[np.ndarray, "y x"]:
    """One plane of floats, without any alpha channel."""
    _require_within_limit(key, values.shape)
    if values.ndim == 3 and 0 < values.shape[2] <= 4:
        if values.shape[2] > 2:
            _require_grey(key, bool((values[..., 1:3] == values[..., :1]).all()))
        values = values[..., 0]
    if values.ndim != 2 or min(values.shape) < _FEWEST_ROWS or values.dtype.kind not in "buif":
        cause = f"it holds {values.dtype} of the shape {values.shape}"
        fix = f"Give real numbers in at least {_FEWEST_ROWS} rows and {_FEWEST_ROWS} columns."
        raise InputError(key, f"{cause}. {fix}")
    return np.array(values, float)


def _upright(values: Float[np.ndarray, "y x"], orientation: Any) -> Float[np.ndarray, "_ _"]:
    """Turned and mirrored as a viewer shows it, by the orientations 1 to 8 of EXIF."""
    if orientation in (5, 6, 7, 8):
        values = values.T
    rows = -1 if orientation in (3, 4, 7, 8) else 1
    columns = -1 if orientation in (2, 3, 6, 7) else 1
    return np.ascontiguousarray(values[::rows, ::columns])
