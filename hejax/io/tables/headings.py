"""Which of the lines above a block of numbers are the headings of its columns."""

import re
from collections.abc import Sequence

from .cells import DELIMITERS, number_in, split, trimmed

_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|[-1%°]?|(?:1/)?(?:[nuμµmck]?(?:m|w|j|v|s|ev)|[gtp]?hz|dbm?|rad(?:ians?)?"
    r"|deg(?:rees?)?|counts?|cts|cps|adu|px|pixels?|waves?|microns?|nanomet(?:er|re)s?|a\.? ?u\.?"
    r"|arb\.?(?: ?u(?:nits?|\.)?)?|norm\.?)(?:[/^-].*)?"
)
_RULE = re.compile(r"(?i)[\W_]*|\W*(?:(?:begin|start)\b[\w ]*|data)\W*")  # as ---- or [Data]


def _cells(line: str, delimiter: str | None, places: Sequence[int]) -> list[str] | None:
    """The cells of a line that stand over the columns at `places`, if it has such."""
    line = re.sub(r'^ *("?)(?:#+|%|//) *', r"\1", line)
    own = split(line, delimiter)
    if own and own[0].endswith((":", "=")):
        return None  # a setting and its value
    if len(own) > places[-1] and (delimiter or len(own) == places[-1] + 1):
        cells = [own[place].rstrip(",") for place in places]
    else:
        # A comment is often parted in another way than the numbers are.
        ways = [split(line, each) for each in DELIMITERS]
        ways += [re.split(r"\s{2,}", line.strip()), split(line, None)]
        cells = next((way for way in map(trimmed, ways) if len(way) == len(places)), [])
    if not cells or re.search(r"[:=]$|(?:Axis ?|^)Units?$", cells[0]):
        return None
    if len(cells) == 2 and re.match(r"[+-]?\d", cells[1]) and not _UNIT.fullmatch(cells[1]):
        is_axis = re.search(r"(?i)[(\[]|^wavelength$|^nm$", cells[0])
        if not is_axis or number_in(cells[1]) is not None and cells[0][0] not in "wWnN":
            return None
    is_title = not any(cells[1:]) and not _UNIT.fullmatch(cells[0])
    return None if is_title else cells


def find_headings(
    above: Sequence[str], delimiter: str | None, places: Sequence[int]
) -> tuple[tuple[str, ...], str]:
    """The heading and unit of each column at `places`, and the rest of the text."""
    rest = list(above)
    last = len(rest) - 1
    while last >= 0 and _RULE.fullmatch(rest[last]):
        last -= 1
    cells = _cells(rest[last], delimiter, places) if last >= 0 else None
    if cells is None:
        return ("",) * len(places), "\n".join(rest)
    del rest[last]
    units = [bool(_UNIT.fullmatch(cell)) for cell in cells]
    if last and 2 * sum(units) >= len(units) and (units[0] or sum(units) > 1):
        names = _cells(rest[last - 1], delimiter, places)
        if names and not any(re.match(r"[+-]?\d|.*[:=]", name) for name in names):
            cells = [f"{name} {unit}".strip() for name, unit in zip(names, cells, strict=True)]
            del rest[last - 1]
    return tuple(cells), "\n".join(rest)
