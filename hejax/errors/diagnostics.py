"""Reasons why a result may be poor, as values. They become text only when they are shown."""

import dataclasses
import enum
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_INNER = {"hejax", "equinox", "jax", "dataclasses", "contextlib"}


class Kind(enum.StrEnum):
    """What a `Diagnostic` is about. Each value is its name in lower case, as JSON holds it.

    The manual's page on warnings lists them all.

    Example:
        ```python
        assert hx.Kind.PULSE_CLIPPED == "pulse_clipped"
        ```
    """

    # Of any input
    WRONG_UNIT = enum.auto()
    BEYOND_THE_MODEL = enum.auto()
    # Of a count
    TOO_FAINT = enum.auto()
    TOLERANCE_MISSED = enum.auto()
    # Of a grid
    COLLISION_CUT = enum.auto()
    PERIODIC_IMAGE = enum.auto()
    PULSE_CLIPPED = enum.auto()
    NOT_PERIODIC = enum.auto()
    POOR_RESOLUTION = enum.auto()
    ALIASING = enum.auto()
    GRID_NOISE = enum.auto()
    NEAR_MISS = enum.auto()
    PARAXIAL = enum.auto()
    ROUND_OFF = enum.auto()
    # Of a study
    NON_FINITE = enum.auto()
    UNCERTAIN_MEAN = enum.auto()
    FURTHER_WARNINGS = enum.auto()
    NO_OPTIMUM = enum.auto()
    UNCONFIRMED_OPTIMUM = enum.auto()
    NO_GRADIENT = enum.auto()
    BEAMS_TOO_CLOSE = enum.auto()
    # Of a file
    SATURATED = enum.auto()
    UNCERTAIN_READING = enum.auto()
    LIGHT_LEFT_OUT = enum.auto()
    AMBIGUOUS_FILE = enum.auto()
    MISSING_DATA = enum.auto()
    POOR_FIT = enum.auto()
    # From code outside hejax, or from a store that kept only the text
    OTHER = enum.auto()


@dataclasses.dataclass(frozen=True)
class Diagnostic:
    """A reason why a result may be poor. Each `AccuracyWarning` carries one as `diagnostic`.

    Attributes:
        kind: A `Kind`, by which a program can tell it from others.
        key: The argument, the scenario's key or the count that it concerns.
        cause: What is wrong, in words.
        advice: What to change, in words.
        size: The relative error that it may cause, or None if that is not known.

    Example:
        ```python
        import warnings

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            hx.orientation(45)  # radians, where degrees were meant
        assert caught[0].message.diagnostic.kind is hx.Kind.WRONG_UNIT
        ```
    """

    kind: Kind
    key: str
    cause: str
    advice: str = ""
    size: float | None = None

    def __str__(self) -> str:
        text = f"{self.cause}. {self.advice}" if self.advice else self.cause
        return f"{self.key}: {text}" if self.key else text

    def replace(self, **changes: Any) -> "Diagnostic":
        return dataclasses.replace(self, **changes)

    def within(self, key: str) -> "Diagnostic":
        """The same, told of something larger, such as a detector or a scan."""
        return self.replace(key=key, cause=f"{self.key}: {self.cause}" if self.key else self.cause)

    def as_json(self) -> dict[str, Any]:
        is_known = self.size is not None and math.isfinite(self.size)
        size = float(self.size) if is_known else None  # type: ignore[arg-type]
        return dataclasses.asdict(self) | {"kind": self.kind.value, "size": size}

    @staticmethod
    def from_json(fields: dict[str, Any]) -> "Diagnostic":
        return Diagnostic(**fields).replace(kind=Kind(fields["kind"]))

    def warn(self) -> None:
        """The warning points at the user's own line."""
        frame: Any = sys._getframe()
        level = 1
        while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _INNER:
            frame, level = frame.f_back, level + 1
        warning = AccuracyWarning(str(self))
        warning.diagnostic = self
        warnings.warn(warning, stacklevel=level)


class AccuracyWarning(UserWarning):
    """The run goes ahead, but its result may be poor. The message names the cause and the fix.

    Its `diagnostic` holds the same as a `Diagnostic`, for a program to read.

    Example:
        ```python
        import warnings

        with warnings.catch_warnings():
            warnings.simplefilter("error", hx.AccuracyWarning)  # stop at the first one
            hx.orientation(45 * hx.units.deg)
        ```
    """

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.diagnostic = Diagnostic(Kind.OTHER, "", str(self))


def warn(
    key: str, problem: str, advice: str = "", *, kind: Kind = Kind.OTHER, size: Any = None
) -> None:
    """Warn with a `Diagnostic`. The `problem` has no full stop, and the `advice` has its own."""
    Diagnostic(kind, key, problem, advice, None if size is None else float(size)).warn()


@contextmanager
def collected() -> Iterator[list[Diagnostic]]:
    """Diagnostics go into a list, and are not shown. Other warnings pass as ever."""
    found: list[Diagnostic] = []
    show = warnings.showwarning

    def note(message: Any, *more: Any, **keywords: Any) -> None:
        if isinstance(message, AccuracyWarning):
            found.append(message.diagnostic)
        else:
            show(message, *more, **keywords)

    with warnings.catch_warnings():
        warnings.simplefilter("always", AccuracyWarning)
        warnings.showwarning = note
        yield found


@contextmanager
def silenced() -> Iterator[None]:
    """For work whose diagnostics have been given already, or are part of its answer."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        yield
