"""Which table in a sensor's file is the map, and what its heading and coordinates say.

The argument `words` holds those that head the wanted map, as a regular expression.
"""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from hejax.errors import InputError

from .camera.images import MOST_BYTES, read_pixels
from .tables.axes import Axis, is_even
from .tables.blocks import Block, read_blocks, without_axes
from .text import NUMBER, is_text, plain, read_number
from .unit_names import convert

FLIPS = {"none": (1, 1), "vertical": (-1, 1), "horizontal": (1, -1), "both": (-1, -1)}
_FEWEST_ROWS = 8
_UNITS = {
    "nm": r"nm|nanomet(?:er|re)s?",
    "um": r"[uμ]m|microns?|micromet(?:er|re)s?",
    "waves": r"waves|wave(?! ?(?:front|length))|λ|lambdas?",
    "mm": r"mm",
    "rad": r"rad|radians?",
}
_PATH = r"wave ?fronts?|wfe?|opd|opl|optical path|path|phase|z"
_OTHER_MAP = r"intensity|irradiance|power|amplitude|counts|slopes?|gradients?|residuals?|mask|psf"
_OTHER_LENGTH = (
    r"x|y|xy|coordinates?|ax[ei]s|positions?|pixels?|pitch|spacing|size|step|wave ?length|diameter"
    r"|radius|focal|slit|zernikes?|modes?|coefficients?|pv|rms"
)


class Map(NamedTuple):
    """A map as it is laid out, the units that its heading names, and the flip its axes ask for.

    `pixel` is the distance between its values in µm, if the file states that with a unit.
    """

    key: str
    values: Float[np.ndarray, "y x"]
    units: list[str]
    flip: str = "none"
    pixel: float | None = None


class _Table(NamedTuple):
    values: Float[np.ndarray, "y x"]
    rows: Axis
    columns: Axis
    heading: list[str]  # its lines, with the nearest last
    line: int
    axis_names: tuple[str, ...] = ()  # the headings of its coordinates


def _says(words: str, text: str) -> bool:
    """Whether a text holds one of these words, which are a regular expression."""
    return bool(re.search(rf"(?<![^\W\d_])(?:{words})(?![^\W\d_])", plain(text).lower()))


def units_in(text: str) -> list[str]:
    """The units that a text names, but for those of its quantities, such as "633 nm"."""
    any_unit = "|".join(_UNITS.values())
    text = re.sub(rf"(?:λ|lambda) ?=|(?<!\w)(?:{NUMBER}) ?(?:{any_unit})", " ", plain(text).lower())
    return [name for name, words in _UNITS.items() if _says(words, text)]


def _units(heading: list[str], words: str) -> list[str]:
    """The units stated for the path, or else for the table, or else in its last line."""
    lines = []
    for line in heading:
        clauses = re.split(r"[;,\t|]|(?<=[)\]]) ", line)
        if len(clauses) > 1 and _says(words, line):
            line = " ".join(clause for clause in clauses if not _says(_OTHER_LENGTH, clause))
        # "Lambda [nm]: 633" is a setting, and "64 x 64" names no coordinate.
        line = re.sub(r"\d+ ?[x×] ?\d+", "", line)
        is_setting = re.search(rf"[:=,;\t] *{NUMBER}[ ,;\t]*$", line)
        lines.append("" if is_setting or _says(_OTHER_LENGTH, line) else line)
    for chosen in (
        [line for line in lines if _says(words, line)],
        [line for line in lines if _says("units?|map|data|values?", line)],
        lines[-1:],
    ):
        if named := units_in("\n".join(chosen)):
            return named
    return []


def _tables(block: Block, words: str) -> Iterator[_Table]:
    """The block as a map, or each further column of a list of x and y."""
    above, count = block.preamble.splitlines(), block.values.shape[1]
    first = next((i for i, name in enumerate(block.headings) if re.match(r"(?i)\W*[xy]", name)), 0)
    is_list = count < _FEWEST_ROWS or len(set(block.headings[first : first + 3]) - {""}) == 3
    tables = []
    # The values stand after x and y, or before them if those come last.
    columns = range(first + 2, count) or range(first * (first + 2 == count))
    for column in columns if is_list else ():
        places = [first, first + 1, column]
        names = tuple(block.headings[place] for place in places)
        found = without_axes(block._replace(values=block.values[:, places], headings=names))
        if found[1] is None:
            break
        heading = [*above, names[2]] if names[2] else above
        tables.append(_Table(*found, heading, block.line, names[:2]))
    if not tables and count >= _FEWEST_ROWS:
        # The first cell may name the path; a bare unit there is that of the coordinates.
        label = [block.headings[0]] if _says(words, block.headings[0]) else []
        corner = () if label else block.headings[:1]
        tables.append(_Table(*without_axes(block), above + label, block.line, corner))
    return (table for table in tables if min(table.values.shape) >= _FEWEST_ROWS)


def _title(table: _Table, words: str) -> str:
    """The nearest line above that says what the table holds."""
    titles = (line for line in table.heading[::-1][:3] if _says(f"{words}|{_OTHER_MAP}", line))
    return next(titles, "".join(table.heading[-1:])).strip(" #,;\t")


def _choose(key: str, tables: list[_Table], number: int | None, words: str) -> _Table:
    """The table with this `number`; or else the only one that can be the wanted map."""
    if not tables:
        cause = f"it holds no map of at least {_FEWEST_ROWS} rows and columns"
        fix = "Export the map itself, or give Zernike coefficients as aberrations."
        what = "the path" if words == _PATH else "a value"
        raise InputError(key, f"{cause}, and no list of x, y and {what} on a grid. {fix}")
    listed = ", ".join(
        f"{index} for {_title(table, words)!r:.40} at line {table.line}"
        for index, table in enumerate(tables[:10], 1)
    )
    if number is not None:
        if isinstance(number, bool) or number not in range(1, len(tables) + 1):
            raise InputError("table", f"the file has no map {number!r:.20}. Give {listed}.")
        return tables[int(number) - 1]
    likely = [table for table in tables if not _says(_OTHER_MAP, _title(table, words))]
    named = [table for table in likely if _says(words, _title(table, words))]
    for candidates in (tables, likely, named):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(key, f"it holds {len(tables)} maps. Give table as {listed}.")


def _length(number: float, text: str) -> float | None:
    """In µm, if the text names one unit of length."""
    named = units_in(text)
    return convert(number, named[0], "um") if len(named) == 1 else None


def _spacing(table: _Table) -> float | None:
    """That of its coordinates in µm, if they have a unit."""
    for axis in (each for each in (table.columns, table.rows) if each is not None):
        axis = axis[np.isfinite(axis)]
        step = float(abs(axis[-1] - axis[0]) / (len(axis) - 1))
        return _length(step, " ".join(table.axis_names))
    return None


def _stated_pixel(heading: list[str]) -> float | None:
    """In µm, from a line such as "pixel size: 2 um" or "pixel size (um) = 2"."""
    setting = rf"\bpixel[ _]?(?:size|pitch|spacing)?([^\d\n]{{0,20}}?)({NUMBER}) *(\w*)"
    for line in heading[::-1]:
        if found := re.search(setting, plain(line).lower()):
            with contextlib.suppress(InputError):
                size = _length(read_number("pixel", found[2]), f"{found[1]} {found[3]}")
                if size is not None and 0 < size < np.inf:
                    return size
    return None


def _flip(key: str, rows: Axis, columns: Axis, are_lengths: bool) -> str:
    """The flip that makes x rise to the right and y upwards. Mere row numbers ask for none."""
    steps = []
    for axis in (each for each in (rows, columns) if each is not None):
        if not is_even(axis := axis[np.isfinite(axis)]):
            cause = "its coordinates are not evenly spaced, or a row or a column is missing"
            raise InputError(key, f"{cause}. Export the whole map on a square grid.")
        steps.append(abs(axis[-1] - axis[0]) / (len(axis) - 1))
    if len(steps) == 2 and 1 not in steps and abs(steps[0] / steps[1] - 1) > 0.02:
        cause = f"its pixels measure {steps[1]:.3g} by {steps[0]:.3g}"
        raise InputError(key, f"{cause}. Export the map on a square grid.")
    down = rows is not None and rows[-1] > rows[0]
    if rows is not None and rows[0] >= 0 and np.array_equal(rows, rows[0] + np.arange(len(rows))):
        down &= are_lengths
    left = columns is not None and columns[-1] < columns[0]
    return ("none", "vertical", "horizontal", "both")[int(down) + 2 * int(left)]


def read_map(source: str | Path | ArrayLike, table: int | None, words: str = _PATH) -> Map:
    """The map in a file or an array. `table` counts a text file's maps from 1."""
    if not isinstance(source, str | Path) or not is_text(Path(source)):
        pixels = read_pixels(source)
        _choose(pixels.key, [_Table(pixels.values, None, None, [], 1)], table, words)
        return Map(pixels.key, pixels.values, [])
    key, blocks = str(source), read_blocks(Path(source), MOST_BYTES)
    found = _choose(key, [each for block in blocks for each in _tables(block, words)], table, words)
    spacing = _spacing(found)
    flip = _flip(key, found.rows, found.columns, spacing is not None)
    pixel = spacing or _stated_pixel(found.heading)
    return Map(key, found.values, _units(found.heading, words), flip, pixel)
