"""Which table in a sensor's file is the wavefront, and what its heading and coordinates say."""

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
from .text import NUMBER, is_text, plain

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
    """A map as it is laid out, the units that its heading names, and the flip its axes ask for."""

    key: str
    values: Float[np.ndarray, "y x"]
    units: list[str]
    flip: str = "none"


class _Table(NamedTuple):
    values: Float[np.ndarray, "y x"]
    rows: Axis
    columns: Axis
    heading: list[str]  # its lines, with the nearest last
    line: int


def _says(words: str, text: str) -> bool:
    """Whether a text holds one of these words, which are a regular expression."""
    return bool(re.search(rf"(?<![^\W\d_])(?:{words})(?![^\W\d_])", plain(text).lower()))


def units_in(text: str) -> list[str]:
    """The units that a text names, but for those of its quantities, such as "633 nm"."""
    any_unit = "|".join(_UNITS.values())
    text = re.sub(rf"(?:λ|lambda) ?=|(?<!\w)(?:{NUMBER}) ?(?:{any_unit})", " ", plain(text).lower())
    return [name for name, words in _UNITS.items() if _says(words, text)]


def _units(heading: list[str]) -> list[str]:
    """The units stated for the path, or else for the table, or else in its last line."""
    lines = []
    for line in heading:
        clauses = re.split(r"[;,\t|]|(?<=[)\]]) ", line)
        if len(clauses) > 1 and _says(_PATH, line):
            line = " ".join(clause for clause in clauses if not _says(_OTHER_LENGTH, clause))
        # "Lambda [nm]: 633" is a setting, and "64 x 64" names no coordinate.
        line = re.sub(r"\d+ ?[x×] ?\d+", "", line)
        is_setting = re.search(rf"[:=,;\t] *{NUMBER}[ ,;\t]*$", line)
        lines.append("" if is_setting or _says(_OTHER_LENGTH, line) else line)
    for chosen in (
        [line for line in lines if _says(_PATH, line)],
        [line for line in lines if _says("units?|map|data|values?", line)],
        lines[-1:],
    ):
        if named := units_in("\n".join(chosen)):
            return named
    return []


def _tables(block: Block) -> Iterator[_Table]:
    """The block as a map, or each further column of a list of x and y."""
    above, count = block.preamble.splitlines(), block.values.shape[1]
    first = next((i for i, name in enumerate(block.headings) if re.match(r"(?i)\W*[xy]", name)), 0)
    is_list = count < _FEWEST_ROWS or len(set(block.headings[first : first + 3]) - {""}) == 3
    tables = []
    for column in range(first + 2, count) if is_list else ():
        places = [first, first + 1, column]
        names = tuple(block.headings[place] for place in places)
        found = without_axes(block._replace(values=block.values[:, places], headings=names))
        if found[1] is None:
            break
        tables.append(_Table(*found, [*above, names[2]] if names[2] else above, block.line))
    if not tables and count >= _FEWEST_ROWS:
        # The first cell may name the path; a bare unit there is that of the coordinates.
        label = [block.headings[0]] if _says(_PATH, block.headings[0]) else []
        tables.append(_Table(*without_axes(block), above + label, block.line))
    return (table for table in tables if min(table.values.shape) >= _FEWEST_ROWS)


def _title(table: _Table) -> str:
    """The nearest line above that says what the table holds."""
    titles = (line for line in table.heading[::-1][:3] if _says(f"{_PATH}|{_OTHER_MAP}", line))
    return next(titles, "".join(table.heading[-1:])).strip(" #,;\t")


def _choose(key: str, tables: list[_Table], number: int | None) -> _Table:
    """The table with this `number`; or else the only one that can be a wavefront."""
    if not tables:
        cause = f"it holds no map of at least {_FEWEST_ROWS} rows and columns"
        fix = "Export the map itself, or give Zernike coefficients as aberrations."
        raise InputError(key, f"{cause}, and no list of x, y and the path on a grid. {fix}")
    listed = ", ".join(
        f"{index} for {_title(table)!r:.40} at line {table.line}"
        for index, table in enumerate(tables[:10], 1)
    )
    if number is not None:
        if isinstance(number, bool) or number not in range(1, len(tables) + 1):
            raise InputError("table", f"the file has no map {number!r:.20}. Give {listed}.")
        return tables[int(number) - 1]
    likely = [table for table in tables if not _says(_OTHER_MAP, _title(table))]
    named = [table for table in likely if _says(_PATH, _title(table))]
    for candidates in (tables, likely, named):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(key, f"it holds {len(tables)} maps. Give table as {listed}.")


def _flip(key: str, rows: Axis, columns: Axis) -> str:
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
        down = False
    left = columns is not None and columns[-1] < columns[0]
    return ("none", "vertical", "horizontal", "both")[int(down) + 2 * int(left)]


def read_map(source: str | Path | ArrayLike, table: int | None) -> Map:
    """The wavefront in a file or an array. `table` counts a text file's maps from 1."""
    if not isinstance(source, str | Path) or not is_text(Path(source)):
        pixels = read_pixels(source)
        _choose(pixels.key, [_Table(pixels.values, None, None, [], 1)], table)
        return Map(pixels.key, pixels.values, [])
    key, blocks = str(source), read_blocks(Path(source), MOST_BYTES)
    found = _choose(key, [each for block in blocks for each in _tables(block)], table)
    return Map(key, found.values, _units(found.heading), _flip(key, found.rows, found.columns))
