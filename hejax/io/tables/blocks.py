"""Blocks of numbers in a text file, among titles and other tables, as instruments write them."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from hejax.errors import InputError
from hejax.io.text import both_readings, read_text

from . import axes, cells
from .cells import BLANK, VALUE, WORD
from .headings import find_headings

_WIDE = 8  # a block with so many columns may be an image or a map
_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|[A-Z/0]+[!?])|%|//|```)')
_SUMMARY = re.compile(r"(?i)\W*(?:totals?|sum|mean|average|min(?:imum)?|max(?:imum)?)\b")

Rows = Int[np.ndarray, " rows"]  # indices of lines


class Block(NamedTuple):
    """Rows of numbers that belong together. Columns of words, and empty margins, are left out.

    Attributes:
        values: The numbers, with NaN for a cell that is empty or says "N/A".
        headings: Each column's own heading and unit, or "".
        preamble: The other text between the block before and this one.
        line: The number of its first line in the file.
    """

    values: Float[np.ndarray, "rows columns"]
    headings: tuple[str, ...]
    preamble: str
    line: int


class _Span(NamedTuple):
    """The lines of a block, the cells in each, and what is wrong with them, if anything."""

    rows: Rows
    width: int
    fault: str = ""


class _Sheet:
    """All cells of a file, and for each line how many there are of each kind."""

    def __init__(self, lines: list[str]) -> None:
        self.lines = lines
        self.delimiter = cells.find_delimiter(lines)
        self.values, self.kinds, self.widths = cells.parse(lines, self.delimiter)
        self.starts = np.cumsum(self.widths) - self.widths
        self.numbers, self.words, blanks = (
            np.add.reduceat(self.kinds == kind, self.starts, dtype=np.int32)
            for kind in (VALUE, WORD, BLANK)
        )
        self.filled = self.widths - blanks
        # A few cells of N/A are as good as an empty line, and a long row of them is a map's.
        self.filled[(self.numbers + self.words == 0) & (self.filled < _WIDE)] = 0
        self.skipped = self.filled == 0
        for row in np.flatnonzero(self.words):
            self.skipped[row] = bool(_COMMENT.match(lines[row]))
            if _SUMMARY.match(lines[row]):
                self.numbers[row], self.words[row] = 0, self.filled[row]
        is_long = self.filled - self.words >= np.maximum(4 * self.words, _WIDE)
        self.is_row = ~self.skipped & ((self.words == 0) | (self.numbers > 1) | is_long)

    def of(self, array: np.ndarray, row: int) -> np.ndarray:
        """The values or kinds of one line."""
        return array[self.starts[row] : self.starts[row] + self.widths[row]]

    def table(self, array: np.ndarray, rows: Rows, width: int, fill: float) -> np.ndarray:
        """The values or kinds of some lines, cut or filled to one width."""
        table = np.full((len(rows), width), fill, array.dtype)
        breaks = np.flatnonzero((np.diff(rows) != 1) | (np.diff(self.widths[rows]) != 0)) + 1
        for start, stop in itertools.pairwise([0, *breaks.tolist(), len(rows)]):
            first, own = self.starts[rows[start]], self.widths[rows[start]]
            run = array[first : first + own * (stop - start)].reshape(-1, own)
            table[start:stop, :own] = run[:, :width]
        return table

    def ragged(self, row: int, width: int) -> str:
        """The message for a line that does not fit into a block of this width."""
        line = self.lines[row]
        words = np.flatnonzero(self.of(self.kinds, row) == WORD)
        if "\ufffd" in line:
            return f"line {row + 1} holds NUL bytes, so the file is damaged. Copy it again."
        if len(words):
            cell = cells.split(line, self.delimiter)[words[0]]
            cause = f"line {row + 1} holds {cell!r:.40} among rows of numbers"
            return f"{cause}. Mend or remove that line."
        cause = f"line {row + 1} is not {width} numbers like the others: {line!r:.60}"
        if self.widths[row] < width and not self.filled[row + 1 :].any():
            return f"{cause}. The file is cut short, or its rows are ragged; save it again."
        fix = "The rows are ragged; mend or remove that one."
        if self.delimiter in (",", None):
            fix += " If numbers have grouped thousands or decimal commas, part the cells with ;"
        return f"{cause}. {fix}"


def _is_label(sheet: _Sheet, row: int) -> bool:
    """Whether a line that holds numbers starts with a word, as a heading or a total does."""
    first = next(filter(None, cells.split(sheet.lines[row], sheet.delimiter)))
    is_word = sheet.of(sheet.kinds, row)[sheet.of(sheet.kinds, row) != BLANK][0] == WORD
    return bool(is_word and re.match(r"\W*[^\W\d]", first)) and not cells.is_error(first)


def _spans(sheet: _Sheet, rows: Rows) -> Iterator[_Span]:
    """Divide lines of numbers, between which there is no text, into blocks of one width each."""
    widths = sheet.widths[rows]
    width = int(np.bincount(widths, sheet.filled[rows]).argmax())
    if width < 2:
        return
    # The empty cells after a round pupil may be left out, if those before it are there.
    indented = sheet.kinds[sheet.starts[rows]] == BLANK
    if width >= _WIDE and (indented & (widths != width)).sum() > max(len(rows) / 3, 3):
        yield _Span(rows, int(widths.max()))
        return
    # A last delimiter, or a note after the numbers, may be there or not.
    spare = np.isin(sheet.kinds[sheet.starts[rows] + widths - 1], (BLANK, WORD))
    fits = (widths == width) | ((widths == width + 1) & spare)
    fits |= (widths == width - 1) & spare[widths == width].all()
    first, last = np.flatnonzero(fits)[[0, -1]]
    wrong = rows[first:last][~fits[first:last]].tolist()
    before, after = rows[:first], rows[last + 1 :]
    # Without a line between them, only a much narrower or a labelled table is another one.
    if len(before) and before[-1] + 1 == rows[first] and 2 * widths[first - 1] > width:
        is_heading = _is_label(sheet, before[-1]) or _heads_columns(sheet, before[-1], width)
        wrong = wrong if is_heading else [before[-1], *wrong]
    if len(after) and after[0] - 1 == rows[last] and not _is_label(sheet, after[0]):
        is_table = 2 * widths[last + 1] <= width and len(after) > 1
        wrong = wrong if is_table else [*wrong, after[0]]
    if wrong:
        yield _Span(rows, width, sheet.ragged(wrong[0], width))
        return
    yield from _spans(sheet, before) if len(before) else ()
    for span in _repeats(sheet, _without_labels(sheet, rows[first : last + 1], width)):
        yield from _set_apart(sheet, span)
    yield from _spans(sheet, after) if len(after) else ()


def _without_labels(sheet: _Sheet, rows: Rows, width: int) -> _Span:
    """The block without the lines at either end that have words where the others have numbers."""
    if not sheet.words[rows].any():
        return _Span(rows, width)
    kinds = sheet.table(sheet.kinds, rows, width, BLANK)
    numeric = (kinds == VALUE).sum(0) >= (kinds == WORD).sum(0)
    odd = (kinds[:, numeric] == WORD).any(1)
    if odd.all():
        return _Span(rows, width, sheet.ragged(rows[0], width))
    first, last = np.flatnonzero(~odd)[[0, -1]]
    for index in np.flatnonzero(odd):
        if first < index < last or not _is_label(sheet, rows[index]):
            return _Span(rows, width, sheet.ragged(rows[index], width))
    return _Span(rows[first : last + 1], width)


def _repeats(sheet: _Sheet, span: _Span) -> list[_Span]:
    """Divide a block into frames or scans of one size, if empty lines or comments part such."""
    gaps = np.flatnonzero(np.diff(span.rows) > 1) + 1
    sizes = np.diff([0, *gaps, len(span.rows)])
    if span.fault or not len(gaps) or sizes.min() < _WIDE or np.ptp(sizes):
        return [span]
    parts = np.split(span.rows, gaps)
    one, two = (sheet.table(sheet.values, part, 2, np.nan) for part in parts[:2])
    # In a list of points, the second coordinate stands still while the first one runs.
    again = np.array_equal(one[:, 0], two[:, 0]) and len(np.unique(one[:, 1])) > 1
    return [_Span(part, span.width) for part in parts] if span.width >= _WIDE or again else [span]


def _set_apart(sheet: _Sheet, span: _Span) -> list[_Span]:
    """A few rows beyond an empty line are another table, if the first column jumps there."""
    gaps = np.flatnonzero(np.diff(span.rows) > 1) + 1
    if span.fault or not len(gaps) or span.width >= _WIDE:
        return [span]
    steps = np.diff(sheet.values[sheet.starts[span.rows]])
    usual, count = np.median(steps), len(span.rows)
    jumps = gaps[np.abs(steps[gaps - 1] - usual) > 10 * abs(usual)]
    first = max(jumps[jumps <= count / 10], default=0)
    last = min(jumps[jumps >= 0.9 * count], default=count)
    if not (steps[first : last - 1] * usual > 0).all():
        return [span]
    return [_Span(part, span.width) for part in np.split(span.rows, [first, last]) if len(part)]


def _heads_columns(sheet: _Sheet, row: int, width: int) -> bool:
    """Whether a line holds coordinates for all columns but the first, after any label."""
    kinds = sheet.of(sheet.kinds, row)
    places = np.flatnonzero(kinds == VALUE)
    if width < _WIDE or len(places) != width - 1 or (kinds[places[0] :] == WORD).any():
        return False
    return bool(sheet.words[row]) or axes.is_even(sheet.of(sheet.values, row)[places])


def _is_broken(sheet: _Sheet, one: _Span, two: _Span) -> bool:
    """Whether two blocks are one that a stray line has parted."""
    between = np.flatnonzero(~sheet.skipped[one.rows[-1] + 1 : two.rows[0]]) + one.rows[-1] + 1
    if one.width != two.width or not 0 < len(between) <= 3:
        return False
    if any("\ufffd" in sheet.lines[row] for row in between):
        return True
    if min(sheet.filled[span.rows].max() for span in (one, two)) >= _WIDE:
        is_titled = any(_heads_columns(sheet, row, two.width) for row in between)
        return len(one.rows) != len(two.rows) and not is_titled and len(between) == 1
    ends = np.concatenate([one.rows[-2:], two.rows[:2]])
    steps = np.diff(sheet.values[sheet.starts[ends]])
    alike = np.abs(steps).max() <= 5 * np.abs(steps).min()
    return len(steps) > 1 and bool(alike and ((steps > 0).all() or (steps < 0).all()))


def _spoilt_end(sheet: _Sheet, span: _Span) -> str:
    """The message for a first or last row that a word spoils, so that it looks like a heading."""
    for ends, side in ((span.rows[:2], -1), (span.rows[::-1][:2], 1)):
        row = ends[0] + side
        if len(ends) < 2 or not 0 <= row < len(sheet.lines) or sheet.skipped[row]:
            continue
        if sheet.widths[row] != span.width or not sheet.words[row] or not sheet.numbers[row]:
            continue
        own = cells.split(sheet.lines[row], sheet.delimiter)
        near, far = sheet.values[sheet.starts[ends]]
        digits = re.search(r"-?\d+(?:[.,]\d+)?", own[0])
        step = abs(float(digits[0].replace(",", ".")) - near) if digits else np.nan
        if any(map(cells.is_error, own)) or abs(step - abs(far - near)) < abs(far - near) / 10:
            return sheet.ragged(row, span.width)
    return ""


def _find(sheet: _Sheet) -> list[_Span]:
    """The lines of every block in the file."""
    rows = np.flatnonzero(sheet.is_row)
    texts = np.cumsum(~sheet.is_row & ~sheet.skipped)[rows]
    spans: list[_Span] = []
    for part in np.split(rows, np.flatnonzero(np.diff(texts)) + 1) if len(rows) else []:
        for span in _spans(sheet, part):
            if spans and _is_broken(sheet, last := spans[-1], span):
                stray = last.rows[-1] + 1 + sheet.skipped[last.rows[-1] + 1 :].argmin()
                fault = last.fault or sheet.ragged(stray, span.width)
                spans[-1] = _Span(np.concatenate([last.rows, span.rows]), span.width, fault)
                continue
            if spans and len(spans[-1].rows) == 1:
                row = spans[-1].rows[0]
                if sheet.words[row] or _heads_columns(sheet, row, span.width):
                    spans.pop()  # it heads this block
            spans.append(span)
    return [span for span in spans if sheet.numbers[span.rows].any()]


def _values(key: str, sheet: _Sheet, rows: Rows, width: int) -> Float[np.ndarray, "rows width"]:
    """The numbers in some lines, read again if they turn out to have a mark of thousands."""
    lines = [sheet.lines[row] for row in rows.tolist()]
    mark, ambiguous = cells.thousands_mark(lines, sheet.delimiter)
    if ambiguous:
        row = next(row for row, line in zip(rows, lines, strict=True) if ambiguous in line)
        cause = f"in line {row + 1}, {both_readings(ambiguous)}"
        raise InputError(key, f"{cause}. Save it with decimal points, and do not group thousands.")
    if mark:
        grouped = cells.parse(lines, sheet.delimiter, mark).values
        chosen = np.zeros(len(sheet.lines), bool)
        chosen[rows] = True
        sheet.values[np.repeat(chosen, sheet.widths)] = grouped
    return sheet.table(sheet.values, rows, width, np.nan)


def _block(key: str, sheet: _Sheet, span: _Span, start: int) -> Block:
    """Read the block in these lines. The text from the line `start` on belongs to it."""
    rows, width = span.rows, span.width
    kinds = sheet.table(sheet.kinds, rows, width, BLANK)
    worded = (kinds == WORD).any(0)
    places = np.flatnonzero((kinds != BLANK).any(0) & ~worded)
    above = [row for row in range(start, rows[0]) if sheet.filled[row]]
    if len(places) >= _WIDE:
        places = places[0] + np.flatnonzero(~worded[places[0] : places[-1] + 1])
        if (kinds[:, places] == BLANK).any():  # then a row of empty cells is a row of the map
            every = np.arange(rows[0], rows[-1] + 1)
            empty = every[(sheet.filled[every] == 0) & (sheet.widths[every] == width)]
            rows = np.union1d(rows, empty)
    values = _values(key, sheet, rows, width)
    values = values if len(places) == width else values[:, places]
    lines = [sheet.lines[row] for row in above]
    if above and _heads_columns(sheet, row := above[-1], len(places)):
        own = sheet.of(sheet.kinds, row)
        words = itertools.compress(cells.split(lines.pop(), sheet.delimiter), own == WORD)
        axis = [np.nan, *sheet.of(sheet.values, row)[own == VALUE]]
        headings = (" ".join(words), *[""] * (len(places) - 1))
        return Block(np.vstack([axis, values]), headings, "\n".join(lines), row + 1)
    headings, preamble = find_headings(lines, sheet.delimiter, places.tolist() or [0])
    return Block(values, headings[: len(places)], preamble, int(rows[0]) + 1)


def read_blocks(path: Path, limit: float) -> list[Block]:
    """Every block of numbers in a file of up to `limit` bytes, in order.

    A small block that is ragged counts as text. A large one is refused.
    """
    key, sheet = str(path), _Sheet(read_text(path, limit, padded=True).split("\n"))
    spans = _find(sheet)
    sizes = [int(sheet.numbers[span.rows].sum()) for span in spans]
    blocks, start, largest = [], 0, max(sizes, default=0)
    for span, size in zip(spans, sizes, strict=True):
        try:
            if fault := span.fault or _spoilt_end(sheet, span):
                raise InputError(key, fault)
            block = _block(key, sheet, span, start)
        except InputError:
            if 4 * size >= largest:
                raise
            continue
        if block.values.shape[1] > 1:
            blocks.append(block)
            start = span.rows[-1] + 1
    if not blocks:
        cause = "it holds no row of two or more numbers" if sheet.filled.any() else "it is empty"
        if len(texts := np.flatnonzero(sheet.filled)):
            row = texts[len(texts) // 2]
            cause += f"; line {row + 1}, for one, is {sheet.lines[row]!r:.60}"
        raise InputError(key, f"{cause}. Check that it is the right file.")
    return blocks


def read_block(path: Path, limit: float) -> Block:
    """The largest block of numbers, unless another is half as large and could be meant as well."""
    main, *others = sorted(read_blocks(path, limit), key=lambda block: -block.values.size)
    if others and 2 * others[0].values.size >= main.values.size:
        first, second = sorted([main.line, others[0].line])
        cause = f"it holds tables of like size at lines {first} and {second}"
        raise InputError(str(path), f"{cause}. Save the one that you mean in a file of its own.")
    return main


def without_axes(block: Block) -> axes.Map:
    """The pixels of an image or a map, and the coordinates of its rows and columns, or None.

    Three columns are taken as x, y and a value, unless the first is headed "y" or "row".
    """
    if block.values.shape[1] == 3:
        x, y, z = block.values.T
        if re.match(r"(?i)\W*(?:y|row)(?![a-z])", block.headings[0]):
            x, y = y, x
        return axes.gridded(x, y, z) or (block.values, None, None)
    return axes.stripped(block.values)
