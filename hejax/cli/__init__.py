"""The `hejax` command. Nothing heavy is imported until a command needs it."""

from .commands import app


def main() -> None:
    app(prog_name="hejax")
