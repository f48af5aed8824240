"""What hejax records of itself in all that it stores."""

from importlib import metadata

from .._version import __version__

FORMAT = 1


def versions() -> dict[str, str]:
    others = {
        name: metadata.version(name) for name in ("jax", "diffrax", "zarr", "orbax-checkpoint")
    }
    return {"hejax": __version__, **others}
