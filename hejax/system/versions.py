"""What hejax records of itself in all that it stores."""

from importlib import metadata

from .version import __version__

FORMAT = 1
EMISSION_FORMAT = 2
"""Of a store of the emission scheme, which a reader of format 1 would take for one with fields."""
EVERY_CHUNK = "every_chunk_written"
"""The attribute of a store that leaves none out."""


def versions() -> dict[str, str]:
    others = {
        name: metadata.version(name) for name in ("jax", "diffrax", "zarr", "orbax-checkpoint")
    }
    return {"hejax": __version__, **others}
