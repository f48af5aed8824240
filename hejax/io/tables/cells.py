"""The cells of a line of text, and the numbers in them, however they are parted and spelt."""

import csv
import functools
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from hejax.io.text import NUMBER, plain, to_float

DELIMITERS = (";", "\t", "|", ",")
GROUPED = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"  # with either a decimal mark or a mark of thousands
BLANK, VALUE, MISSING, WORD = range(4)  # the kinds of cell

_WORD = r""""[^"]*"|[(\[][^)\]]*[)\]]\S*|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])*,?|\S+"""
_MISSING = re.compile(
    r"(?i)#?n[/.]?a\.?|<na>|null|none|-{1,3}|—|\?|-?1\.#(?:qnan|ind)0*|-?nan\(ind\)"
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([ '’.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_CHUNK = 2**16  # characters parsed at once
_SAMPLE = 200_000  # characters from which a file's habits are judged


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line. None stands for spaces."""
    line = line if line.isascii() else "\t".join(map(plain, line.split("\t")))
    if delimiter is None:
        words = re.findall(_WORD, line) if re.search(r'[(\["]', line) else line.split()
        return [word.strip("\"'") for word in words]
    if '"' in line:
        try:
            line_cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # a quotation mark that is never closed
            return [line]
        return [cell.strip() for cell in line_cells]
    return [cell.strip() for cell in line.split(delimiter)]


def number_in(cell: str) -> float | None:
    """A cell's value, with a comma as a decimal mark."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return to_float(cell) if re.fullmatch(NUMBER, cell, re.IGNORECASE) else None


def is_error(cell: str) -> bool:
    """Whether it is #DIV/0!, #N/A or their like in any language, #### or Err:502."""
    coded = re.fullmatch(r"#[¡¿]?[^\W\d][\w/.]*[!?]?", cell) and cell == cell.upper()
    return bool(coded or re.fullmatch(r"#{3,}|[^\W\d]{3,6}: ?[57]\d\d", cell))


def is_grouped(cell: str) -> bool:
    """Whether it is written like 1,234.5 or 1 234."""
    return bool(_THOUSANDS.fullmatch(cell))


def trimmed(cells: list[str]) -> list[str]:
    """The cells without the empty ones at either end."""
    filled = [index for index, cell in enumerate(cells) if cell] or [0]
    return cells[filled[0] : filled[-1] + 1]


class Cells(NamedTuple):
    """All cells of some lines, one after the other, and how many each line has: one at least."""

    values: Float[np.ndarray, " cells"]
    kinds: Int[np.ndarray, " cells"]
    widths: Int[np.ndarray, " lines"]


@functools.lru_cache(maxsize=1024)
def _content(cell: str, group: str) -> tuple[float, int]:
    """The value and the kind of a cell. `group` is a mark known to part thousands."""
    if not cell:
        return math.nan, BLANK
    value = number_in(cell)
    parts = _THOUSANDS.fullmatch(cell) if value is None or group else None
    if parts and (value is None or parts[1] == group):
        value = number_in(cell.replace(parts[1], ""))
    if value is not None:
        return value, MISSING if math.isnan(value) else VALUE
    return math.nan, MISSING if _MISSING.fullmatch(cell) else WORD


def _joined(lines: Sequence[str], delimiter: str | None) -> str:
    """The lines with semicolons between their cells, and without quotation marks."""
    text = "\n".join(lines)
    if delimiter is None or '"' in text:
        part = split if '"' in text else str.split
        return "\n".join(";".join(part(line, delimiter)) for line in lines)
    return text.replace(delimiter, ";")


def _at_once(lines: Sequence[str], delimiter: str | None, group: str) -> Cells | None:
    """Parse the lines quickly with NumPy. None unless all cells are plain numbers or empty."""
    if delimiter != ";" and any(";" in line for line in lines):
        return None
    text = _joined(lines, delimiter).replace(group, "").replace(",", ".").replace("N/A", "nan")
    if " " in text:
        text = re.sub(r" +(?![^;\n])|(?<![^;\n]) +", "", text)
    if not text.isascii() or not text.strip(";\n") or " " in text or "\t" in text:
        return None
    signs = np.frombuffer(f"{text}\n".encode(), np.uint8)
    ends = np.flatnonzero((signs == ord(";")) | (signs == ord("\n")))
    filled = np.diff(ends, prepend=-1) > 1
    values = np.full(len(ends), np.nan)
    try:
        values[filled] = np.loadtxt([text.replace("\n", " ").replace(";", " ")], comments=None)
    except ValueError:
        return None
    kinds = np.where(filled, np.where(np.isnan(values), MISSING, VALUE), BLANK).astype(np.uint8)
    return Cells(values, kinds, np.diff(np.flatnonzero(signs[ends] == ord("\n")), prepend=-1))


def _one_by_one(lines: Sequence[str], delimiter: str | None, group: str) -> Cells:
    rows = [split(line, delimiter) or [""] for line in lines]
    values, kinds = zip(*(_content(cell, group) for row in rows for cell in row), strict=True)
    return Cells(np.array(values), np.array(kinds, np.uint8), np.array(list(map(len, rows))))


def _chunks(lines: Sequence[str]) -> Iterator[Sequence[str]]:
    step = max(_CHUNK * len(lines) // (sum(map(len, lines)) + len(lines)), 1)
    return (lines[start : start + step] for start in range(0, len(lines), step))


def _sample(lines: Sequence[str]) -> Sequence[str]:
    return lines[:: (sum(map(len, lines)) // _SAMPLE) | 1]  # odd, in case every other is empty


def parse(lines: Sequence[str], delimiter: str | None, group: str = "") -> Cells:
    """The cells of one line or more. A point and a comma are decimal, unless `group` names one."""
    parts = [
        _at_once(chunk, delimiter, group) or _one_by_one(chunk, delimiter, group)
        for chunk in _chunks(lines)
    ]
    return Cells(*map(np.concatenate, zip(*parts, strict=True)))


def find_delimiter(lines: Sequence[str]) -> str | None:
    """The delimiter that parts the most lines into numbers. None stands for spaces."""
    sample = [line[:20_000] for line in _sample(lines) if re.search(r"\d", line)]
    sample = sample[:: len(sample) // 200 + 1]

    def score(delimiter: str | None) -> float:
        total = 0.0
        for line in sample:
            cells = split(line, delimiter) if (delimiter or "") in line else []
            kinds = [_content(cell, "")[1] for cell in cells]
            if delimiter is None and any(cell.endswith(",") for cell in cells):
                continue  # spaces that follow commas
            if kinds.count(VALUE) > 1 or (len(kinds) > 1 and WORD not in kinds):
                # Words may be a column of notes, or numbers that are parted wrongly.
                odd = sum(
                    k == WORD and c[0] in "+-0123456789" for c, k in zip(cells, kinds, strict=True)
                )
                total += len(line) * (0.5 if odd else 1)
        return total

    # Spaces come before commas, which may be decimal.
    return max([*DELIMITERS[:-1], None, ","], key=score)


def thousands_mark(lines: Sequence[str], delimiter: str | None) -> tuple[str, str]:
    """The mark that parts thousands in these rows, and a cell such as 1,500 if that is ambiguous.

    Each is "" if there is none.
    """
    texts = [_joined(chunk, delimiter) for chunk in _chunks(lines)]

    def find(mark: str, pattern: str) -> re.Match[str] | None:
        matches = (re.search(pattern, text, re.MULTILINE) for text in texts if mark in text)
        return next(filter(None, matches), None)

    def is_decimal(mark: str) -> bool:
        cell = rf"(?:^|;) *[+-]?(?![1-9]\d{{0,2}}[{mark}]\d{{3}} *(?:;|$))"
        whole = rf"(?:\d*|\d+(?:[^\d;\n{mark}]\d{{3}})+)"
        return bool(find(mark, rf"{cell}{whole}[{mark}]\d+(?:[eEdD][+-]?\d+)? *(?:;|$)"))

    for mark, other in (",.", ".,"):
        grouped = rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}"
        if is_decimal(mark) or not (found := find(mark, rf"(?:^|;) *({grouped}) *(?:;|$)")):
            continue
        if is_decimal(other) or find(mark, rf"(?:^|;) *{grouped}(?:[{mark}]\d{{3}})+ *(?:;|$)"):
            return mark, ""
        # Beside 987, 1,230 is no decimal: a format that keeps its last zero would write 987,000.
        rows = [row.split(";") for row in _sample(found.string.split("\n"))]
        rows += [row.split(";") for row in _joined(_sample(lines), delimiter).split("\n")]
        mixed = [
            marked
            for column in zip(*rows, strict=False)
            if (marked := [cell.strip() for cell in column if re.fullmatch(grouped, cell.strip())])
            and any(re.fullmatch(r" *[+-]?[1-9]\d{0,2} *", cell) for cell in column)
        ]
        if any(cell.endswith("0") for marked in mixed for cell in marked):
            return mark, ""
        if mark == "," or (mixed and delimiter == ";"):
            return "", found[1]
    return "", ""
