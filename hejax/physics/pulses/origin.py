"""Where a measured part of a pulse came from, so that a scenario can name it again."""

import hashlib
from typing import Any, NamedTuple

import jax
import numpy as np


def digest(tree: Any) -> str:
    """A hash of the values of all arrays in a tree."""
    leaves = (np.asarray(leaf, float).tobytes() for leaf in jax.tree.leaves(tree))
    return hashlib.sha256(b"".join(leaves)).hexdigest()


class Origin(NamedTuple):
    """`keys` are the arguments of the function that read the file, with the file's hash. `content`
    is the `digest` of the arrays, by which a later change to them is noticed."""

    keys: tuple[tuple[str, Any], ...]
    content: str
