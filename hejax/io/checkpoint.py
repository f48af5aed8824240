"""A folder of orbax checkpoints that keeps the newest complete one."""

import logging
import shutil
from pathlib import Path
from typing import Any

import jax
import orbax.checkpoint as ocp

from ..errors import StoreError
from .hosts import is_first, writing

FORMAT = 1

logging.getLogger("absl").setLevel(logging.CRITICAL)  # failures reach the user as StoreError


class Checkpoints:
    """Each holds a flat dict of arrays, and notes as JSON.

    orbax writes one under a temporary name and renames it when it is whole. Only then is the one
    before it removed.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()

    def _numbers(self) -> list[int]:
        return sorted(int(path.name) for path in self.folder.glob("*") if path.name.isdigit())

    @staticmethod
    def _checkpointer() -> ocp.Checkpointer:
        return ocp.Checkpointer(ocp.CompositeCheckpointHandler())

    def save(self, arrays: dict[str, Any], notes: dict[str, Any]) -> None:
        with writing(self.folder):
            name = str(max(self._numbers(), default=0) + 1)
            if is_first():
                self.folder.mkdir(parents=True, exist_ok=True)
        with writing(self.folder):
            try:
                items = {
                    "arrays": ocp.args.PyTreeSave(arrays),
                    "notes": ocp.args.JsonSave(notes | {"format": FORMAT}),
                }
                self._checkpointer().save(self.folder / name, args=ocp.args.Composite(**items))
            finally:
                self._tidy()

    def _tidy(self) -> None:
        """Remove all but the newest. Old ones lose their number first, so none looks whole."""
        if not is_first():
            return
        for path in self.folder.glob("*"):
            if not path.name.isdigit():
                shutil.rmtree(path, ignore_errors=True)
        for number in self._numbers()[:-1]:
            shutil.rmtree((self.folder / str(number)).rename(self.folder / f"old-{number}"))

    def _restore(self, **item: Any) -> Any:
        path = self.folder / str(self._numbers()[-1])
        try:
            restored = self._checkpointer().restore(path, args=ocp.args.Composite(**item))
        except (OSError, ValueError, KeyError) as error:
            cause = f"The checkpoint {path} is damaged ({str(error)[:200]})"
            raise StoreError(f"{cause}. Delete {self.folder} to compute it again.") from None
        return restored[next(iter(item))]

    def notes(self) -> dict[str, Any] | None:
        """Those of the newest checkpoint, if there is one."""
        if not self._numbers():
            return None
        notes = self._restore(notes=ocp.args.JsonRestore())
        if notes["format"] > FORMAT:
            cause = (
                f"{self.folder} has format {notes['format']}, and this hejax reads up to {FORMAT}"
            )
            raise StoreError(f"{cause}. Upgrade hejax.")
        return notes

    def arrays(self, like: dict[str, jax.Array] | None = None) -> dict[str, Any]:
        """The newest arrays, placed on devices as `like` is, or else in NumPy."""
        if like is None:
            return self._restore(arrays=ocp.args.PyTreeRestore())
        placed = {
            name: ocp.ArrayRestoreArgs(sharding=array.sharding) for name, array in like.items()
        }
        return self._restore(arrays=ocp.args.PyTreeRestore(restore_args=placed))
