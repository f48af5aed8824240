"""Every removal and replacement of a file. hejax touches only what it can tell that it made."""

import contextlib
import hashlib
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from hejax.errors import InputError, StoreError

URL = re.compile(r"^([a-z][a-z\d]+):/+")
"""Matches a URL, also after `pathlib` has merged its two slashes."""

_SCRATCH_MARK = "made-by-hejax"
_PLAIN = re.compile(r"(?:[A-Za-z]:)?[\w /\\.,+~&=@!$;'()\x80-\ud7ff\ue000-\U0010ffff-]+")
"""A path in which nothing has a meaning in a pattern or a URL."""


def local(path: str | Path) -> Path:
    """The absolute path of an output."""
    if URL.match(str(path)):
        cause = "hejax writes to files, and this is a URL"
        raise InputError(str(path), f"{cause}. Give a local or mounted folder.")
    return Path(path).expanduser().resolve()


def _png_text(text: bytes) -> bytes:
    body = b"tEXtComment\0" + text
    return (len(body) - 4).to_bytes(4) + body + zlib.crc32(body).to_bytes(4)


_COMMENTS: dict[str, tuple[int, Callable[[bytes], bytes]]] = {
    ".png": (12, _png_text),
    ".gif": (1, lambda text: b"\x21\xfe" + len(text).to_bytes(1) + text + b"\0"),
    ".jpg": (2, lambda text: b"\xff\xfe" + (len(text) + 2).to_bytes(2) + text),
    ".svg": (0, lambda text: b"<!-- " + text + b" -->\n"),
    ".pdf": (6, lambda text: b"% " + text + b"\n"),
    ".html": (0, lambda text: b"\n<!-- " + text + b" -->\n"),
    ".json": (3, lambda text: b',\n  "checksum": "' + text + b'"'),
    ".toml": (0, lambda text: b"\n# " + text + b"\n"),
}
"""For each suffix: how many bytes must stay last, and a comment that may stand before them."""


def _signed(data: bytes, suffix: str) -> bytes:
    if suffix.lower() not in _COMMENTS:
        return data
    tail, comment = _COMMENTS[suffix.lower()]
    stamp = f"Written by hejax ({hashlib.sha256(data).hexdigest()[:16]})".encode()
    return data[: len(data) - tail] + comment(stamp) + data[len(data) - tail :]


def is_replaceable(path: Path) -> bool:
    """Whether a file is absent, empty, or just as `write_signed` left it."""
    if not path.is_file() or path.suffix.lower() not in _COMMENTS:
        return not os.path.lexists(path)
    data = path.read_bytes()
    end = len(data) - _COMMENTS[path.suffix.lower()][0]
    bare = data[: end - len(_signed(b"", path.suffix))] + data[end:]
    return not data or _signed(bare, path.suffix) == data


def not_ours(path: Path) -> StoreError:
    return StoreError(
        f"{path} exists, and hejax did not write it or it was changed since. "
        "Move it away, or choose another output."
    )


def write_signed(
    path: Path, data: bytes, replaceable: Callable[[Path], bool] = is_replaceable
) -> None:
    """Write a file whole or not at all, with a checksum in a comment by which to know it again."""
    path = local(path)
    if not replaceable(path):
        raise not_ours(path)
    with scratch(path) as new:
        new.write_bytes(_signed(data, path.suffix))
        new.replace(path)


def scratch_for(path: Path) -> Path:
    """Where `scratch` builds something that is to become `path`."""
    return (path if path.is_dir() else path.parent) / f".{path.name[:100]}.hejax" / "new"


def is_vacant(path: Path) -> bool:
    """Whether there is nothing at a path but an empty folder, or scratch space."""
    if not path.is_dir():
        return not os.path.lexists(path)
    return set(path.iterdir()) <= {scratch_for(path).parent}


@contextlib.contextmanager
def scratch(path: Path) -> Iterator[Path]:
    """A free path on the disk of `path`. What is left there goes, also after a killed attempt."""
    new = scratch_for(path)
    folder = new.parent
    if (folder / _SCRATCH_MARK).is_file():
        _remove_scratch(new)
    elif not is_vacant(folder):
        raise not_ours(folder)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _SCRATCH_MARK).touch()
    try:
        yield new
    finally:
        _remove_scratch(new)


def _remove_scratch(new: Path) -> None:
    """The mark goes last, so that an interrupted removal can be finished."""
    for entry in new.parent.glob(f"{new.name}*"):
        shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
    remove(new.parent, _SCRATCH_MARK)


def files_in(folder: Path) -> list[str]:
    """The paths of all files within a folder, relative to it. Links are not followed."""
    return [
        (Path(parent) / name).relative_to(folder).as_posix()
        for parent, _, names in os.walk(folder)
        for name in names
    ]


def fault_of(file: Path, size: int) -> str | None:
    """In words, how a file differs from one of this size."""
    if not file.is_file():
        return "is missing"
    found = file.stat().st_size
    return None if found == size else f"has {found:,} bytes and should have {size:,}"


def remove(folder: Path, pattern: str) -> None:
    """Remove the files whose relative paths match, and the folders that this leaves empty."""
    for name in files_in(folder):
        if re.fullmatch(pattern, name):
            (folder / name).unlink()
            with contextlib.suppress(OSError):
                for parent in Path(name).parents:
                    (folder / parent).rmdir()


def move_in(new: Path, folder: Path, last: str = "") -> None:
    """Move a tree's files into a folder, replacing none. The one named `last` goes last."""
    if not folder.exists():
        new.rename(folder)
        return
    for name in sorted(files_in(new), key=last.__eq__):
        if os.path.lexists(folder / name):
            raise not_ours(folder / name)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (new / name).rename(folder / name)


@contextlib.contextmanager
def plainly_named(folder: Path, shared: bool = False) -> Iterator[Path]:
    """A way to a folder for libraries that take its path for a pattern or a URL.

    That is the path itself, or else a link. Where links are refused it is a copy, whose new files
    are brought back; which cannot serve a folder that is `shared` with other processes.
    """
    if _PLAIN.fullmatch(str(folder)):
        yield folder
        return
    with tempfile.TemporaryDirectory() as temporary:
        plain = Path(temporary) / "link"
        with contextlib.suppress(OSError):  # Windows allows ordinary accounts none
            plain.symlink_to(folder, target_is_directory=True)
        if not _PLAIN.fullmatch(temporary) or (shared and not plain.is_symlink()):
            raise StoreError(
                f"{folder} would be taken for a pattern or a URL, and no link to it can be made "
                f"under a plain name in {Path(temporary).parent}. "
                "Choose an output without brackets, wildcards, colons, %, # or |."
            )
        if plain.is_symlink():
            yield plain
            return
        shutil.copytree(folder, plain)
        yield plain
        for name in set(files_in(plain)) - set(files_in(folder)):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(plain / name, folder / name)
