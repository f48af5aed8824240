"""A folder of orbax checkpoints that keeps the newest complete one."""

import contextlib
import json
import logging
import re
from pathlib import Path
from typing import Any

import jax
import orbax.checkpoint as ocp
from etils import epath

from ..errors import StoreError
from . import outputs
from .hosts import is_first, writing, writing_collectively

FORMAT = 1

logging.getLogger("absl").setLevel(logging.CRITICAL)  # failures reach the user as StoreError


_NOTES = "notes/metadata"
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


def _checkpointer() -> ocp.Checkpointer:
    return ocp.Checkpointer(ocp.CompositeCheckpointHandler())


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
        return [path for path in self._numbered() if _read_notes(path)]

    def save(self, arrays: dict[str, Any], notes: dict[str, Any]) -> None:
        items = ocp.args.Composite(
            arrays=ocp.args.PyTreeSave(arrays), notes=ocp.args.JsonSave(notes | {"format": FORMAT})
        )
        with contextlib.ExitStack() as stack:
            with writing(self.folder):
                if is_first():
                    self.folder.mkdir(parents=True, exist_ok=True)
                    stack.enter_context(outputs.scratch(self.folder))
            new = outputs.scratch_for(self.folder)
            with writing_collectively(self.folder), outputs.plainly_named(new.parent) as parent:
                _checkpointer().save(parent / new.name, args=items)
            with writing(self.folder):
                if is_first():
                    number = max((int(path.name) for path in self._numbered()), default=0) + 1
                    new.rename(self.folder / str(number))
                    self.remove(keep=1)

    def remove(self, keep: int = 0) -> None:
        """All but the newest `keep`. Notes go last, so that an interrupted removal can go on."""
        for path in self._own()[: -keep or None]:
            outputs.remove(path, _ORBAX_FILES)
            outputs.remove(path, _NOTES)

    def _restore(self, **options: Any) -> dict[str, Any]:
        path = self._own()[-1]
        wanted = ocp.args.Composite(arrays=ocp.args.PyTreeRestore(**options))
        try:
            with outputs.plainly_named(path) as plain:
                with writing(path):
                    # Earlier releases left the processes' files unmerged in a path with brackets.
                    if is_first() and not (path / "arrays/manifest.ocdbt").exists():
                        ocp.PyTreeCheckpointHandler().finalize(epath.Path(plain / "arrays"))
                return _checkpointer().restore(plain, args=wanted)["arrays"]
        except (OSError, ValueError, KeyError) as error:
            cause = f"The checkpoint {path} is damaged ({str(error)[:200]})"
            raise StoreError(f"{cause}. Delete that folder to compute it again.") from None

    def notes(self) -> dict[str, Any] | None:
        """Those of the newest checkpoint, if there is one."""
        notes = next(map(_read_notes, self._own()[-1:]), None)
        if notes and notes["format"] > FORMAT:
            cause = (
                f"{self.folder} has format {notes['format']}, and this hejax reads up to {FORMAT}"
            )
            raise StoreError(f"{cause}. Upgrade hejax.")
        return notes

    def arrays(self, like: dict[str, jax.Array] | None = None) -> dict[str, Any]:
        """The newest arrays, placed on devices as `like` is, or else in NumPy."""
        if like is None:
            return self._restore()
        placed = {
            name: ocp.ArrayRestoreArgs(sharding=array.sharding) for name, array in like.items()
        }
        return self._restore(restore_args=placed)
