"""Where a measured part of a pulse came from, so that a scenario can name it again."""

import hashlib
from typing import Any, NamedTuple

import jax
import numpy as np


def digest(tree: Any) -> str:
    leaves = (np.asarray(leaf, float).tobytes() for leaf in jax.tree.leaves(tree))
    return hashlib.sha256(b"".join(leaves)).hexdigest()


class Origin(NamedTuple):
    """`keys` are the reader's arguments with the file's hash. `content` is that of the arrays."""

    keys: tuple[tuple[str, Any], ...]
    content: str
