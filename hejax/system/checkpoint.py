"""A folder of orbax checkpoints that keeps the newest complete one."""

import contextlib
import json
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
from etils import epath

from hejax.errors import Kind, StoreError, warn

from . import outputs
from .hosts import is_first, writing, writing_collectively

FORMAT = 1

_NOTES = "notes/metadata"
_SIZES = "hejax-files.json"
"""The size of each file of a checkpoint. Those of earlier releases have no such list."""
_ORBAX_FILES = (
    r"_CHECKPOINT_METADATA|(arrays/|notes/)?commit_success\.txt|arrays/(_METADATA|_sharding|"
    r"array_metadatas/process_\d+|(ocdbt\.process_\d+/)?(manifest\.ocdbt|d/[0-9a-f]{32}))"
)


def _read_notes(path: Path) -> dict[str, Any] | None:
    """The notes of a run's or a study's checkpoint. None for any other folder."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        notes = json.loads((path / _NOTES).read_bytes())
        if "format" in notes and notes.keys() & {"leg", "free"} and not path.is_symlink():
            return notes
    return None


@contextlib.contextmanager
def _quiet_orbax() -> Iterator[None]:
    """Its failures reach the user as a `StoreError`. Others who log through absl are heard."""

    def is_foreign(record: logging.LogRecord) -> bool:
        return "orbax" not in Path(record.pathname).parts

    logger = logging.getLogger("absl")
    logger.addFilter(is_foreign)
    try:
        yield
    finally:
        logger.removeFilter(is_foreign)


def _orbax() -> Any:
    """It is slow to import, and most runs have nothing to save or restore."""
    import orbax.checkpoint

    return orbax.checkpoint


def _checkpointer() -> Any:
    ocp = _orbax()
    return ocp.Checkpointer(ocp.CompositeCheckpointHandler())


def _damaged(path: Path, cause: str) -> StoreError:
    fix = "Copy it again, or delete that folder to compute it again."
    return StoreError(f"The checkpoint {path} is damaged ({cause}). {fix}")


def _list_files(path: Path) -> None:
    sizes = {name: (path / name).stat().st_size for name in sorted(outputs.files_in(path))}
    (path / _SIZES).write_text(json.dumps(sizes))


def _check_files(path: Path) -> None:
    try:
        sizes = json.loads((path / _SIZES).read_bytes())
    except FileNotFoundError:
        return
    except ValueError:
        raise _damaged(path, f"{_SIZES} is cut") from None
    for name, size in sizes.items():
        if fault := outputs.fault_of(path / name, size):
            raise _damaged(path, f"{name} {fault}")


def _has_lost_its_notes(path: Path) -> bool:
    """Whether a folder without notes or a list of files is laid out as hejax's are."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        items = json.loads((path / "_CHECKPOINT_METADATA").read_bytes())["item_handlers"]
        if set(items) != {"arrays", "notes"}:
            return False
        try:
            json.loads((path / _NOTES).read_bytes())
        except (OSError, ValueError):
            return True
    return False


class Checkpoints:
    """Numbered folders, each with a flat dict of arrays and notes as JSON.

    One gets its number when it is whole, and only then is the one before it removed. Anything
    else in the folder is left alone.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = outputs.local(folder)

    def _numbered(self) -> list[Path]:
        entries = self.folder.iterdir() if self.folder.is_dir() else ()
        numbered = [path for path in entries if re.fullmatch("[0-9]+", path.name)]
        return sorted(numbered, key=lambda path: int(path.name))

    def _own(self) -> list[Path]:
        folders = (path for path in self._numbered() if not path.is_symlink())
        return [path for path in folders if (path / _SIZES).is_file() or _read_notes(path)]

    def exist(self) -> bool:
        """Whether there is one, whole or not."""
        return bool(self._own())

    def save(self, arrays: dict[str, Any], notes: dict[str, Any]) -> None:
        ocp = _orbax()
        items = ocp.args.Composite(
            arrays=ocp.args.PyTreeSave(arrays), notes=ocp.args.JsonSave(notes | {"format": FORMAT})
        )
        with contextlib.ExitStack() as stack:
            with writing(self.folder):
                if is_first():
                    self.folder.mkdir(parents=True, exist_ok=True)
                    stack.enter_context(outputs.scratch(self.folder))
            new = outputs.scratch_for(self.folder)
            with (
                writing_collectively(self.folder),
                outputs.plainly_named(new.parent, shared=jax.process_count() > 1) as parent,
                _quiet_orbax(),
            ):
                _checkpointer().save(parent / new.name, args=items)
            with writing(self.folder):
                if is_first():
                    number = max((int(path.name) for path in self._numbered()), default=0) + 1
                    _list_files(new)
                    new.rename(self.folder / str(number))
                    self.remove(keep=1)

    def remove(self, keep: int = 0) -> None:
        """All but the newest `keep`. What marks one goes last, so that a removal can go on."""
        for path in self._own()[: -keep or None]:
            for pattern in (_ORBAX_FILES, _NOTES, re.escape(_SIZES)):
                outputs.remove(path, pattern)

    def _restore(self, **options: Any) -> dict[str, Any]:
        ocp, path = _orbax(), self._own()[-1]
        _check_files(path)
        wanted = ocp.args.Composite(arrays=ocp.args.PyTreeRestore(**options))
        try:
            with outputs.plainly_named(path) as plain, _quiet_orbax():
                with writing(path):
                    # Earlier releases left the processes' files unmerged in a path with brackets.
                    if is_first() and not (path / "arrays/manifest.ocdbt").exists():
                        ocp.PyTreeCheckpointHandler().finalize(epath.Path(plain / "arrays"))
                return _checkpointer().restore(plain, args=wanted)["arrays"]
        except StoreError:
            raise
        except Exception as error:  # orbax raises a bare one for what it cannot read
            told = f"{error} {error.__cause__}"
            named = re.search(r"(?:ocdbt\.process_\d+/)?(?:d/[0-9a-f]{32}|manifest\.ocdbt)", told)
            cause = f"arrays/{named[0]} is missing or cut" if named else str(error)[:200]
            raise _damaged(path, cause) from None

    def notes(self) -> dict[str, Any] | None:
        """Those of the newest checkpoint, if there is one."""
        if not (own := self._own()):
            for path in filter(_has_lost_its_notes, self._numbered()):
                cause = f"{path} looks like one whose {_NOTES} is missing or cut"
                advice = "Going on without it, from the start."
                warn("checkpoint", cause, advice, kind=Kind.MISSING_DATA)
            return None
        _check_files(own[-1])
        if (notes := _read_notes(own[-1])) is None:
            raise _damaged(own[-1], f"{_NOTES} cannot be read")
        if notes["format"] > FORMAT:
            cause = (
                f"{self.folder} has format {notes['format']}, and this hejax reads up to {FORMAT}"
            )
            raise StoreError(f"{cause}. Upgrade hejax.")
        return notes

    def arrays(self, like: dict[str, jax.Array] | None = None) -> dict[str, Any]:
        """The newest arrays, placed on devices as `like` is, or else in NumPy."""
        if like is None:
            return self._restore()
        placed = {name: _orbax().ArrayRestoreArgs(sharding=x.sharding) for name, x in like.items()}
        return self._restore(restore_args=placed)
