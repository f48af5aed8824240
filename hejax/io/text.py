"""Text files as editors and spreadsheets save them, and numbers as people type them."""

import codecs
import itertools
import math
import re
import unicodedata
from pathlib import Path

from hejax.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_START = 2**16  # bytes from which a file's kind is judged
_SIGNATURES = (
    b"\x89",
    b"\x93NUMPY",
    b"\xd0\xcf\x11",
    b"\xff\xd8",
    b"PK\3",
    b"II*\0",
    b"MM\0*",
    b"%PDF",
)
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


def _read_bytes(path: Path, limit: float, count: int = -1) -> bytes:
    try:
        with existing_file(path, limit).open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(str(path), f"it cannot be read: {error.strerror}.") from None


def _encodings(data: bytes) -> list[str]:
    """The encodings to try. UTF-16 without a mark shows as a NUL in every other byte."""
    if marked := [encoding for mark, encoding in _MARKS if data.startswith(mark)]:
        return marked[:1]
    start = data[:_START].rstrip(b"\0")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(odd - even) > len(start) / 4:  # padding has as many of either
        return ["utf-16-le" if odd > even else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _is_binary(data: bytes) -> bool:
    start = data[:_START].decode(_encodings(data)[0], "replace").replace("\0", "")
    signs = len(re.findall("[\x01-\x08\x0e-\x19\x1c-\x1f]", start))
    garbled = "\0" in data[:_START].decode("latin-1") and start.count("\ufffd") > len(start) / 10
    return data.startswith(_SIGNATURES) or garbled or signs > max(len(start) / 200, 2)


def is_text(path: Path) -> bool:
    """Whether a file holds text, whatever its name."""
    return not _is_binary(_read_bytes(path, math.inf, _START))


def _unpadded(text: str) -> str:
    """The text without the NULs that pad a cell, a line or the file.

    Other NULs stand where data were lost. They become U+FFFD, so that the damage can be reported.
    """
    text = re.sub("\0{512,}", "\ufffd", text.strip("\0"))
    return re.sub("\0+", "\ufffd", re.sub("\0+(?=[\r\n\t;,])|(?<=\n)\0(?!\0)", "", text))


def read_text(path: Path, limit: float, padded: bool = False) -> str:
    """A file's text, in UTF-8, UTF-16, UTF-32 or Windows-1252, and with any line ends.

    A file of over `limit` bytes is refused. With `padded`, it may be padded with NULs and have a
    header in any code page, as an instrument's may.
    """
    data = _read_bytes(path, limit)
    if padded and _is_binary(data):
        raise InputError(str(path), "this is binary; export it as text, such as CSV.")
    encodings = _encodings(data)
    for encoding in encodings + ["latin-1"] * (padded and "utf-8" in encodings):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = _unpadded(text) if padded and "\0" in text else text
        if "\0" not in text:
            text = text.lstrip("\ufeff").rstrip("\x1a")
            return re.sub("\r+\n?", "\n", text) if "\r" in text else text
    if _is_binary(data):
        raise InputError(str(path), "this is binary, not text. Export it as text, in UTF-8.")
    raise InputError(str(path), "this is not text in a known encoding. Save it as UTF-8.")


def _lowered(match: re.Match[str]) -> str:
    """A superscript, written as a power on the line."""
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


def both_readings(number: str) -> str:
    """Says that a number such as 1,500 may have a decimal mark or a mark of thousands."""
    return f"{number} could mean {number.replace(',', '.')} or {re.sub('[.,]', '', number)}"


def read_number(key: str, text: str) -> float:
    """A number with a decimal point or a decimal comma."""
    if not re.fullmatch(NUMBER, text, re.IGNORECASE | re.ASCII):
        raise InputError(key, f"{text!r:.60} is not a number. Write one such as 1.5 or 2e-3.")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise InputError(key, f"{both_readings(text)}. Write the one you mean.")
    return to_float(text)
