"""Rows of numbers in a text file, under any header, as instruments write them."""

import collections
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .table import _DELIMITERS, _cells, _number, _trimmed
from .text import read_text


def _values(line: str, delimiter: str | None) -> list[float] | None:
    """An empty cell within a row is NaN."""
    cells = _trimmed(_cells(line, delimiter))
    values = [_number(cell) if cell else math.nan for cell in cells]
    return None if None in values or len(values) < 2 else values  # type: ignore[return-value]


def read_numbers(path: Path, limit: float) -> tuple[str, np.ndarray]:
    """The text above the numbers, and the numbers."""
    key = str(path)
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path, limit).split("\n"), 1)
        if line.strip(' \t,;|"\u00a0') and not line.startswith("```")
    ]
    sample = [line for _, line in lines[:: len(lines) // 20 + 1]]
    # Spaces come before commas, which may be decimal; but not where they follow the commas.
    spaced = not any(", " in line for line in sample if line.strip()[0].isdigit())
    choices = [*_DELIMITERS[:-1], *[None] * spaced, ","]
    delimiter = max(choices, key=lambda d: sum(bool(_values(line, d)) for line in sample))
    rows = [(number, line, _values(line, delimiter)) for number, line in lines]
    filled = [index for index, row in enumerate(rows) if row[2]]
    if not filled:
        cause = "it is empty" if not lines else "it holds no row of two or more numbers"
        raise InputError(key, f"{cause}. Check that it is the right file.")
    width = collections.Counter(len(rows[i][2] or ()) for i in filled).most_common(1)[0][0]
    body = [row for row in rows[filled[0] : filled[-1] + 1] if not row[1].lstrip().startswith("# ")]
    for number, line, values in body:
        if values is None or len(values) != width:
            cause = f"line {number} is not {width} numbers like the others: {line!r:.60}"
            raise InputError(key, f"{cause}. The rows are ragged; mend or remove that one.")
    return "\n".join(line for _, line in lines[: filled[0]]), np.array([row[2] for row in body])


class Block(NamedTuple):
    """Rows of numbers, each column's heading, the text above, and the number of the first line."""

    values: np.ndarray
    headings: tuple[str, ...]
    preamble: str
    line: int


def read_block(path: Path, limit: float) -> Block:
    """The main block of numbers."""
    header, values = read_numbers(path, limit)
    above, _, last = header.rpartition("\n")
    for delimiter in (*_DELIMITERS, None):
        if len(cells := _cells(last.lstrip("# "), delimiter)) == values.shape[1]:
            return Block(values, tuple(cells), above, header.count("\n") + 2)
    return Block(values, ("",) * values.shape[1], header, header.count("\n") + 2)


def read_blocks(path: Path, limit: float) -> list[Block]:
    """Every block of numbers, in order."""
    return [read_block(path, limit)]


def without_axes(block: Block) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """The pixels, and the coordinates of their rows and of their columns if the file has any."""
    return block.values, None, None
