"""The rows of a table of fields, as programs and spreadsheets write them: CSV and its relatives."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from hejax.errors import InputError, Kind, warn
from hejax.io.tables.cells import (
    DELIMITERS,
    GROUPED,
    is_error,
    is_grouped,
    number_in,
    split,
    trimmed,
)
from hejax.io.text import both_readings, read_text
from hejax.numerics.types import COMPONENTS

from .header import Column, factors, named, units_in

_BYTES_PER_ROW = 1000  # six numbers in UTF-32 take about 600
_LONGEST_LINE = 10_000

Line = tuple[int, str]


def _is_comment(line: str, delimiter: str | None) -> bool:
    """Whether a line is a comment, and not a row that starts with an error such as #DIV/0!."""
    if not line.lstrip(' \t"').startswith("#"):
        return False
    first, *rest = split(line, delimiter)
    values = [is_error(cell) or number_in(cell) is not None for cell in rest if cell]
    return not (is_error(first) and len(rest) >= 5 and sum(values) >= 3)


def _is_row(line: str, delimiter: str | None) -> bool:
    """Whether a line is meant as a point's fields, be it sound or not."""
    cells = split(line, delimiter)
    values = sum(
        is_error(cell) or is_grouped(cell) or number_in(cell) is not None for cell in cells
    )
    return values >= 3 and not _is_comment(line, delimiter) and not named(cells)


def _delimiter(lines: Sequence[Line]) -> str | None:
    """The delimiter that parts the middle row into numbers. None stands for spaces."""
    for _, line in [*lines[len(lines) // 2 :], *lines]:
        words = line.split()
        for each in (*DELIMITERS, None):
            if each == "," and len(words) >= 4 and None not in map(number_in, words):
                continue  # spaces between decimal commas
            if len(split(line, each)) >= 4 and _is_row(line, each):
                return each
    return ","


def _layout(
    key: str, head: Sequence[Line], delimiter: str | None, first: list[str]
) -> tuple[list[int] | None, int, list[float]]:
    """Read the lines above the `first` row of numbers.

    Returns the places of Ex … Bz, or None if no header names them; the number of cells in a row;
    and the factors that take each column to E_cr.
    """
    header, width, rows = None, 0, []
    for number, line in head:
        own = cells = split(line.lstrip(" #%"), delimiter)
        if delimiter is None or len(trimmed(own)) < 4:
            # A comment is often parted in another way than the numbers are.
            others = (split(line.lstrip(" #%"), each) for each in (*DELIMITERS, None))
            cells = next((each for each in others if len(trimmed(each)) >= 6), own)
        table = cells == own and not _is_comment(line, delimiter)
        if found := named(cells):
            header, width = found, len(cells)
        elif table and sum(bool(re.match(r"(?i)c?[eb]_?[xyz]\b", c)) for c in cells) > 2:
            cause = f"line {number} does not name each of {', '.join(COMPONENTS)} once"
            raise InputError(key, f"{cause}. Mend the header or remove it.")
        elif table or len(trimmed(cells)) in (6, width):
            units = units_in(cells, table and bool(header))
            rows += [(number, units)] if units else []
    columns = header or [Column(place, name) for place, name in enumerate(COMPONENTS)]
    places = [column.place for column in columns]
    ranks = [sorted(places).index(place) for place in places]
    picked = []
    for number, units in rows:
        if header and len(units) > max(places):
            picked.append([units[place] for place in places])
        elif len(units := trimmed(units)) == 6:
            picked.append([units[rank] for rank in ranks])
        else:
            raise InputError(key, f"line {number} is not six units. Give one for each column.")
    sizes = factors(key, columns, picked)
    if not picked and not any(column.unit for column in columns):
        _warn_of_mentioned_units(key, head)
    if header and len(first) <= max(places) and len(first) >= 6:
        return ranks, 6, sizes  # the header holds words that stand over no column
    return places if header else None, width, sizes


def _warn_of_mentioned_units(key: str, head: Sequence[Line]) -> None:
    """Warn if a comment speaks of V/m or tesla, though no column has a unit."""
    for number, line in head:
        if said := re.search(r"(?<!\d )\b\w?V/c?m\b|(?:(?<=in )|(?<=[(\[]))(?:T|[Tt]esla)\b", line):
            cause = f"line {number} speaks of {said[0]}, but the numbers are read in E_cr"
            fix = "Give units in the header, as in Ex (V/m) or Ex (E_cr)."
            warn(key, cause, fix, kind=Kind.WRONG_UNIT)
            return


def _refuse_errors(key: str, number: int, cells: Sequence[str]) -> None:
    for cell in filter(is_error, cells):
        cause = f"line {number} holds the spreadsheet error {cell:.30}"
        fix = "Widen the column" if cell.startswith("##") else "Mend the formula"
        raise InputError(key, f"{cause}. {fix} and save the file again.")


def _refuse_groups(key: str, cells: Sequence[Line]) -> None:
    """Refuse a number such as 1,500 unless the other cells show which mark is decimal.

    Only columns in SI units are checked. In E_cr, it would be out of range either way.
    """
    grouped = [each for each in cells if each[1][-4:-3] in ".," and re.fullmatch(GROUPED, each[1])]
    if not grouped:
        return
    marks = {m for _, cell in cells for m in ".," if m in cell and not re.fullmatch(GROUPED, cell)}
    for number, cell in grouped:
        if ("," in cell) != ("," in marks):
            cause = f"in line {number}, {both_readings(cell)}"
            raise InputError(key, f"{cause}. Save the numbers in scientific notation.")


def read_table(path: Path, points: int) -> Float[np.ndarray, "points 6"]:
    """A row Ex … Bz in E_cr for each point."""
    key, text = str(path), read_text(path, _BYTES_PER_ROW * points + 2**16)
    lines = [
        (number, line if len(line) <= _LONGEST_LINE else line[:_LONGEST_LINE] + "?")
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;|"\u00a0') and not line.startswith("```")
    ]
    delimiter = _delimiter(lines)
    start = next((i for i, (_, line) in enumerate(lines) if _is_row(line, delimiter)), len(lines))
    first = split(lines[start][1], delimiter) if lines[start:] else []
    places, width, sizes = _layout(key, lines[:start] if first else [], delimiter, first)
    rows, scaled, skipped = [], [], lines[:start]
    for number, line in lines[start:]:
        if _is_comment(line, delimiter):
            skipped.append((number, line))
            continue
        cells = split(line, delimiter)
        if places is None:
            cells = trimmed(cells)
        elif fits := max(places) < len(cells) and not any(cells[width:]):
            cells = [cells[place] for place in places]
        values = [value for value in map(number_in, cells) if value is not None]
        if len(values) != 6 or len(cells) != 6 or (places and not fits):
            _refuse_errors(key, number, cells)
            raise InputError(
                key,
                f"line {number} is not six numbers: {line!r:.80}. Give Ex, Ey, Ez, Bx, By, Bz, "
                "name the columns in a header if there are more, use ; between decimal commas, "
                "and do not group thousands.",
            )
        if not all(map(math.isfinite, values)):
            raise InputError(key, f"line {number} holds NaN or infinity. Give finite fields.")
        rows.append(values)
        scaled += [(number, cell) for cell, size in zip(cells, sizes, strict=True) if size != 1]
    if len(rows) != points:
        for number, line in skipped if len(rows) < points else []:
            _refuse_errors(key, number, [c for c in split(line, delimiter)[:1] if c.strip("#")])
        cause = f"it has {len(rows):,} rows of numbers for {points:,} points"
        raise InputError(key, f"{cause}. Check the grid's shape, and patches if HEWES wrote it.")
    _refuse_groups(key, scaled)
    return np.array(rows) * np.array([sizes])
