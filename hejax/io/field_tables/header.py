"""What the lines above a table of fields say: which column is which, and in what unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from hejax.errors import InputError
from hejax.io.text import NUMBER, to_float
from hejax.io.unit_names import MAGNETIC, convert
from hejax.numerics.types import COMPONENTS

_NAME = re.compile(r"(?i)[\W_]*(c?)[\W_]*([eb])[\W_]*([xyz])(?![^\W_])(.*)")
_ARGUMENTS = r"^\([xyzrt](?:[ ,;=][^)]*)?\)"  # as in Ex(x, t=0)
_CRITICAL = re.compile(
    r"(?i)(?:c?[eb][xyz]?/)?c?[eb]_?(?:c|cr|crit|critical|s|schwinger|qed)"
    r"|-|1|norm\.?|normali[sz]ed|dimensionless|unitless"
)


class Column(NamedTuple):
    """A column's index, its `name` (one of Ex … Bz, or of cBx … cBz), and its unit as written."""

    place: int
    name: str
    unit: str = ""


def _bare(unit: str) -> str:
    """A unit without what sets it off from a name, as in "/ (V/m)" or "_in_T"."""
    unit = re.sub(r"""[][(){}"']""", " ", unit)
    unit = re.sub(r"(?i)^[\s_/,:]*(?:(?:in[ _])?units? of |in[ _])?", "", unit).rstrip(" ,;:.*")
    return re.sub(r"(?i)[ _]per[ _]|(?<=V)_(?=.?m$)", "/", " ".join(unit.split()))


def _sizes(unit: str) -> dict[str, float]:
    """The size in E_cr of a unit such as "TV/m" or "10^3 T", for "E" or "B" as it suits them."""
    if _CRITICAL.fullmatch(unit):
        return {"E": 1.0, "B": 1.0}
    scale = 1.0
    if parts := re.fullmatch(rf"[x×]? ?((?i:{NUMBER})) ?[*·×]? ?(\D.*)", unit):
        if re.search(r",\d{3}$", parts[1]):
            return {}
        scale, unit = to_float(parts[1]), parts[2]
    if not 0 < scale < 1e100:
        return {}
    if _CRITICAL.fullmatch(unit):
        return {"E": scale, "B": scale}
    if size := convert(scale, unit, "E_cr"):
        return {"E": size}
    size = sum(factor * (convert(scale, unit, name) or 0) for name, factor in MAGNETIC.items())
    return {"B": size} if size else {}


def named(cells: Sequence[str]) -> list[Column] | None:
    """The columns of Ex … Bz, if these cells name each once."""
    found = [
        (place, parts[2].upper() + parts[3].lower(), parts[1], parts[4])
        for place, cell in enumerate(cells)
        if (parts := _NAME.fullmatch(cell))
    ]
    # Beside Ex, a column such as Ex_error is another quantity.
    exact = [each for each in found if re.fullmatch(r"[\W_]*([(\[/].*)?", each[3])]
    for chosen in (exact, found):
        if sorted(each[1] for each in chosen) != sorted(COMPONENTS):
            continue
        columns = [
            Column(place, c.lower() * (name[0] == "B") + name, _bare(re.sub(_ARGUMENTS, "", rest)))
            for place, name, c, rest in sorted(chosen, key=lambda each: COMPONENTS.index(each[1]))
        ]
        label = columns[0].unit
        if (
            not exact
            and all(column.unit == label for column in columns)
            and re.fullmatch(r"(?i)(?!si$|cgs$|au$)\w+", label)
            and not _sizes(label)
        ):
            return [column._replace(unit="") for column in columns]  # as in Ex_0 … Bz_0
        return columns
    return None


def units_in(cells: Sequence[str], expected: bool) -> list[str] | None:
    """The cells' units, if this is a row of them. Where one is `expected`, they may be unknown."""
    units = [_bare(re.sub(r"^[^(\[]+(?=[(\[])", "", cell)) for cell in cells]
    filled = [unit for unit in units if unit]
    if len(cells) < 4 or len(filled) < 2:
        return None
    known = sum(bool(_sizes(unit)) for unit in filled[:50] if unit not in ("-", "1"))
    words = len(filled) > 2 and not any(" " in unit for unit in filled)
    return units if known > 1 or (expected and (known or words)) else None


def _factor(key: str, name: str, unit: str) -> float:
    kind = "B" if name[0] == "B" else "E"
    sizes = _sizes(unit)
    if kind in sizes:
        return sizes[kind]
    cause = f"{name} is in {unit!r:.40}, which is no known unit of a field"
    if sizes:
        cause = f"{unit!r:.40} is not a unit for {name}"
    raise InputError(key, f"{cause}. Give E and cB in V/m or E_cr, and B in T or E_cr.")


def factors(key: str, columns: Sequence[Column], rows: Sequence[Sequence[str]]) -> list[float]:
    """The factor that takes each column to E_cr, from the header and any `rows` of six units."""
    given: list[float | None] = []
    for index, column in enumerate(columns):
        units = [unit for unit in (column.unit, *(row[index] for row in rows)) if unit]
        units = [unit for unit in units if unit != "-"] or units  # a dash yields to a unit
        sizes = {_factor(key, column.name, unit) for unit in units}
        if len(sizes) > 1:
            raise InputError(key, f"{column.name} is in both {' and '.join(units)}. Keep one.")
        given.append(sizes.pop() if sizes else None)
    if set(given) <= {None, 1.0}:
        return [1.0] * 6
    filled = []
    for index, (column, size) in enumerate(zip(columns, given, strict=True)):
        # A vector's unit may be written once.
        shared = {each for each in (given[:3] if index < 3 else given[3:]) if each}
        if size is None and len(shared) != 1:
            cause = f"{column.name} has no unit, and other columns have one"
            raise InputError(key, f"{cause}. Give one for each, such as V/m, T or E_cr.")
        filled.append(size or shared.pop())
    return filled
