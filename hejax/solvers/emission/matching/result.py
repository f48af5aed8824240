"""What `phase_matching` returns, and its table."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hejax.errors import InputError
from hejax.physics import formatting as words
from hejax.physics.pulses.orientation import ANGLES, angles_of
from hejax.solvers.emission.channels import Channel
from hejax.system.tables import Rows, as_html, as_text

from . import turns
from .beams import Beams

_SHOWN = {"matched": 4, "not matched": 3, "six photons": 2}
_DARK, _DIMMED = 0.01, 0.5  # shares of the signal below which a loss is called so, or mentioned
_WORTH_A_TURN = 0.9  # a matched channel that keeps less of its signal gets its exact angles too


class Turn(NamedTuple):
    """A pulse's index, the angle by which it turns, and its new angles for `orientation`. The
    polarisation turns with it. All are in radians."""

    pulse: int
    by: float
    theta: float
    phi: float
    polarization_angle: float

    @property
    def angles(self) -> tuple[float, float, float]:
        return self.theta, self.phi, self.polarization_angle


def _way(direction: Any) -> str:
    x, y, z = np.round(direction, 12) + 0.0
    theta, phi = math.atan2(math.hypot(x, y), z), math.atan2(y, x)
    return f"theta {words.angle(theta)}, phi {words.angle(phi)}"


def _share(share: float) -> str:
    if share >= 0.01:
        return f"about {share:.0%}"
    return f"about {share:.0e}" if share > 1e-4 else "under 1e-04"


@dataclasses.dataclass(frozen=True, eq=False)
class Match:
    """How well one channel is phase-matched. `PhaseMatching` explains the attributes."""

    channel: Channel
    wavenumber: float
    direction: Any
    mismatch: float
    acceptance: float
    overlap: float | None
    polarization_share: float | None
    are_parallel: bool
    inside: int | None
    _legs: Any = dataclasses.field(repr=False)
    _beams: Beams = dataclasses.field(repr=False)
    _ndim: int = dataclasses.field(repr=False)

    @property
    def name(self) -> str:
        return self.channel.name

    @property
    def wavelength(self) -> float:
        return 2 * math.pi / self.wavenumber if self.wavenumber > 0 else math.nan

    @property
    def share(self) -> float:
        if self.wavenumber <= 0 or self.are_parallel:
            return 0.0
        return math.exp(-((self.mismatch / self.acceptance) ** 2))

    @property
    def is_matched(self) -> bool:
        return self.share >= 1 / math.e

    @property
    def _has_new_colour(self) -> bool:
        own = self._beams.footprints.wavenumber
        return self.wavenumber > 0 and not np.isclose(own, self.wavenumber, rtol=0.01).any()

    @functools.cached_property
    def _solutions(self) -> list[Any]:
        """Sets of three directions that match exactly, the nearest first."""
        if self.wavenumber <= 0 or self._ndim == 1 or len(self._legs) != 3:
            return []
        own, legs = self._beams, self._legs
        old, apart = own.directions[legs], turns.least_angles(own.divergences[legs])
        given = own.footprints.wavenumber[legs], old, apart, self._ndim
        found = [x for beam in range(3) if (x := turns.turn_one(beam, *given)) is not None]
        if not found and (together := turns.turn_all(*given)) is not None:
            found = [together]
        return sorted(found, key=lambda new: round(turns.between(old, new).sum(), 9))

    @property
    def options(self) -> list[tuple[Turn, ...]]:
        frames = self._beams.footprints.frame[self._legs]
        return [
            tuple(
                Turn(pulse, by, *angles_of(new, turns.carried(frame[1], frame[0], new)).values())
                for pulse, frame, new in zip(self.channel.legs, frames, solution, strict=True)
                if (by := float(turns.between(frame[0], new))) > 1e-12
            )
            for solution in self._solutions
        ]

    @property
    def turns(self) -> tuple[Turn, ...]:
        return next(iter(self.options), ())

    def _advice(self, labels: Sequence[str], in_full: bool) -> list[str]:
        if self._ndim == 1:
            return ["a 1D grid leaves no room to turn a beam"]
        if not self._solutions:
            where = " in the grid's plane" * (self._ndim == 2)
            return [f"no angles{where} were found that match it and keep the beams apart"]
        wavenumbers = self._beams.footprints.wavenumber[self._legs]
        step = math.degrees(self.acceptance / wavenumbers.max()) / 50  # rounding costs nothing
        digits = max(2, math.ceil(-math.log10(step)))

        def keys(turn: Turn) -> list[str]:
            return [
                f'{key} = "{round(math.degrees(value), digits) + 0:.{digits}f} deg"'
                for key, value in zip(ANGLES, turn.angles, strict=True)
            ]

        def by(turn: Turn) -> str:
            return f"{labels[turn.pulse]} by {words.angle(turn.by)}:"

        lines: list[str] = []
        for turn in self.turns:
            lines.append(f"{'and' if lines else 'to match, turn'} {by(turn)}")
            lines += [f"  {key}" for key in keys(turn)]
        leaving = (turns.SIGNS * wavenumbers) @ self._solutions[0]
        lines.append(f"it then leaves at {_way(leaving / np.linalg.norm(leaving))}")
        others = self.options[1:] if in_full else []
        return lines + [f"or turn {by(turn)} {', '.join(keys(turn))}" for (turn,) in others]

    def _losses(self) -> list[str]:
        causes = {
            "the pulses miss each other's foci in time or space, which leaves": self.overlap,
            "against the best polarisations, these leave": self.polarization_share,
        }
        return [
            f"{'dark' if share < _DARK else 'dimmed'}: {cause} {_share(share)}"
            for cause, share in causes.items()
            if share is not None and share < _DIMMED
        ]

    def describe(self, labels: Sequence[str], name: str, in_full: bool) -> list[str]:
        """Its lines in the table. `in_full`, they hold the turns of the other beams too."""
        if self.wavenumber <= 0:
            return [f"{name}: no angles can match, since the colours leave no energy for a photon"]
        colour = words.colour(self.wavenumber)
        size = (
            f"Δk/k = {round(self.mismatch / self.wavenumber, 12) + 0:.2g}, or "
            f"{round(abs(self.mismatch) / self.acceptance, 2):.3g} times the acceptance; "
            f"{_share(self.share)} of the signal is left"
        )
        if abs(self.mismatch) > 1e6 * self.acceptance:
            size = f"Δk/k = {self.mismatch / self.wavenumber:.2g}, and endless waves accept none"
        if self.are_parallel:
            size = "the beams are parallel, and parallel light does not mix"
        if not self.is_matched:
            first, more = f"{name}: {colour}", [size, *self._advice(labels, in_full)]
        else:
            first, more = f"{name}: {colour} at {_way(self.direction)}", [size, *self._losses()]
            if self.inside is not None:
                first += f", inside the light of {labels[self.inside]}"
            if self.share < _WORTH_A_TURN and len(self._legs) == 3:
                more += self._advice(labels, in_full)
        return [first, *(f"  {line}" for line in more)]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class PhaseMatching:
    """What `phase_matching` returns. It prints as a table, and `found["0+1-2"]` is one channel.

    A channel has these attributes:

    - `name`, and the `wavelength` and `direction` that the beams' carriers add up to. The
      wavelength is NaN if they leave no energy.
    - `inside`: the index of a laser with that colour and direction, which hides it, or None.
    - `mismatch`, which is |k| − ω in rad/µm, and the `acceptance`: the mismatch at which the signal
      falls to 1/e. It `is_matched` within that, and `share` estimates how much signal is left.
    - If it is matched, the shares that a miss (`overlap`) and, for four photons, the polarisations
      (`polarization_share`) leave. Otherwise they are None.
    - `turns`: for four photons, the least turn that matches exactly. Each has the index `pulse`,
      the angle `by`, and the new `angles` for `orientation`. It is empty if there is none, or none
      is needed. `options` lists such turns for every beam that can match the channel alone.

    Attributes:
        channels: All four-photon channels of three different beams, the best first. Then come up
            to 100 six-photon ones that are matched.
        names: Each pulse's name, or "" if it has none.
        unlisted: How many more six-photon channels are matched.
        notes: Rows that say what was left out.

    Example:
        ```python
        laser = {"energy": 25, "wavelength": 0.8, "duration": 25 * hx.units.fs, "waist": 3}
        belt = hx.belt(hx.FocusedPulse(**laser, **hx.orientation(90 * hx.units.deg)), 4)
        assert np.allclose(hx.phase_matching(belt)["0+2-1"].direction, belt[3].direction)
        ```
    """

    channels: tuple[Match, ...]
    names: tuple[str, ...]
    unlisted: int
    notes: Rows

    @property
    def matched(self) -> list[Match]:
        """The channels that are phase-matched."""
        return [each for each in self.channels if each.is_matched]

    def __getitem__(self, name: str) -> Match:
        wanted = Channel.named(name)
        for each in self.channels:
            if each.channel == wanted:
                return each
        cause = f"{name!r} is neither of three different beams, nor matched with six photons"
        some = ", ".join(repr(each.name) for each in self.channels[:3])
        raise InputError("channels", f"{cause}. Take one of .channels, such as {some}.")

    def describe(self) -> Rows:
        """The table's rows. Only the best few of each kind are shown."""
        labels = [name or f"pulse {index}" for index, name in enumerate(self.names)]
        groups: dict[str, list[Match]] = {title: [] for title in _SHOWN}
        for each in self.channels:
            title = "matched" if each.is_matched else "not matched"
            groups[title if len(each.channel.legs) == 3 else "six photons"].append(each)
        # A channel that makes a new colour is often the wanted one, even if it is not the nearest.
        in_full = [*self.channels[:1], *[x for x in self.channels if x._has_new_colour][:1]]
        rows = []
        for title, group in groups.items():
            shown = group[: _SHOWN[title] if len(group) <= 12 or title == "matched" else 1]
            lines = [
                line
                for each in shown
                for line in each.describe(
                    labels, words.channel(each.name, self.names), each in in_full
                )
            ]
            if more := len(group) - len(shown) + self.unlisted * (title == "six photons"):
                lines.append(f"and {more} more")
            if title == "matched" and not group:
                lines = ["no four-photon channel of three different beams"]
            rows += [("" if index else title, line) for index, line in enumerate(lines)]
        return rows + self.notes

    def __repr__(self) -> str:
        return as_text(self.describe())

    def _repr_html_(self) -> str:
        return as_html("PhaseMatching", self.describe())
