"""Text files as editors and spreadsheets save them, and numbers as people type them."""

import codecs
import itertools
import re
import unicodedata
from pathlib import Path

from ..errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DIGITS = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)"
_EXPONENT = r"[+-]?\d{1,4}"
_POWER = rf"10 ?(?:\^|\*\*) ?(?:{_EXPONENT}|\({_EXPONENT}\)|\{{{_EXPONENT}\}})"
NUMBER = (
    rf"[+-]?(?:(?:{_DIGITS} ?[x×*·] ?)?{_POWER}|{_DIGITS}(?:[ed]{_EXPONENT})?"
    r"|inf(?:inity)?\b|nan\b)"
)
_SIGNS = str.maketrans("º˚−–‐‑⋅∙•✕⨯∗", "°°----···××*")
_RAISED = re.compile(r"([0-9.][eE]|\^|\*\*)?(-?[⁺⁻]?[⁰¹²³⁴-⁹]+)(?=(\d)?)")


def existing_file(path: Path, limit: float) -> Path:
    """The path of a regular file within a size limit. Accents may be composed either way."""
    try:
        forms = [path, *(Path(unicodedata.normalize(form, str(path))) for form in ("NFC", "NFD"))]
        found = next((form for form in forms if form.is_file()), None)
        is_folder = path.is_dir()
    except (OSError, ValueError):
        found, is_folder = None, False
    if is_folder:
        raise InputError(str(path), "this is a folder, such as a run's output. Give a file.")
    if found is None:
        raise InputError(
            repr(str(path))[1:-1][:300],
            "there is no such file or folder. Check the path; in a scenario it is relative to the "
            "scenario, and folders are separated by /.",
        )
    if (size := found.stat().st_size) > limit:
        cause = f"it has {size:,} bytes, above the limit of {limit:,.0f}"
        raise InputError(str(path), f"{cause}. Check that it is the right file.")
    return found


def read_text(path: Path, limit: float) -> str:
    """UTF-8, UTF-16 or UTF-32, marked or not, or else Windows-1252; any line ends."""
    try:
        data = existing_file(path, limit).read_bytes()
    except OSError as error:
        raise InputError(str(path), f"it cannot be read: {error.strerror}.") from None
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and data.count(0) > len(data) / 4:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return re.sub("\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    raise InputError(str(path), "this is not text in a known encoding. Save it as UTF-8.")


def _lowered(match: re.Match[str]) -> str:
    exponent = unicodedata.normalize("NFKC", match[2])
    return f"{match[1] or '^'}{exponent}{' ' if match[3] else ''}"


def plain(text: str) -> str:
    """Typographic signs, spaces and micro signs in one spelling, and superscripts as powers.

    Subscripts, fractions and circled digits stay: as plain digits they would join their neighbours.
    """
    text = _RAISED.sub(_lowered, text.translate(_SIGNS))
    runs = itertools.groupby(text, lambda sign: unicodedata.category(sign) == "No")
    parts = (
        "".join(run) if keep else unicodedata.normalize("NFKC", "".join(run)) for keep, run in runs
    )
    return "".join(parts).translate(_SIGNS).strip()


def to_float(text: str) -> float:
    """The value of a match of `NUMBER`, with a comma as the decimal mark."""
    text = re.sub(r"[ (){}]", "", text.lower()).replace(",", ".").replace("d", "e")
    text = re.sub(r"[x×*·]10(\^|\*\*)", "e", text)
    return float(re.sub(r"10(\^|\*\*)", "1e", text))


def read_number(key: str, text: str) -> float:
    """A number with a decimal point or a decimal comma."""
    if not re.fullmatch(NUMBER, text, re.IGNORECASE | re.ASCII):
        raise InputError(key, f"{text!r:.60} is not a number. Write one such as 1.5 or 2e-3.")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        readings = f"{text.replace(',', '.')} or {text.replace(',', '')}"
        raise InputError(key, f"{text} could mean {readings}. Write the one you mean.")
    return to_float(text)


def is_text(path: Path) -> bool:
    """Whether a file holds text, whatever its name."""
    with existing_file(path, float("inf")).open("rb") as file:
        start = file.read(4096)
    marked = any(start.startswith(mark) for mark, _ in _MARKS)
    return marked or not re.search(rb"[\x01-\x08\x0e-\x19]", start)
