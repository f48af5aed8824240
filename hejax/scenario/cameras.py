"""Cameras whose parameters a scenario varies.

A study varies only what a set-up holds, and a camera is no part of one. So where [jitter] or [scan]
names a camera, the scenario's beamline carries its cameras, and their counts take them from there.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx

from hejax.errors import InputError, within
from hejax.observables.camera import Camera
from hejax.physics.optics.beamline import Beamline
from hejax.physics.pulses import AbstractPulse

VARIABLE = ("at", "diameter", "size", "offset", "purity", "efficiency", "background")


class BeamlineWithCameras(Beamline):
    """The `cameras` are the scenario's detectors in their order, and change no light."""

    cameras: tuple[Camera, ...] = eqx.field(default=(), kw_only=True)
    camera_names: tuple[str, ...] = eqx.field(default=(), kw_only=True, static=True)

    @classmethod
    def of(cls, line: Beamline, cameras: dict[str, Any]) -> "BeamlineWithCameras":
        own = {field.name: getattr(line, field.name) for field in dataclasses.fields(line)}
        return cls(**own, cameras=tuple(cameras.values()), camera_names=tuple(cameras))

    def check(self) -> None:
        super().check()
        for index, camera in enumerate(self.cameras):
            with within(f"detector[{index}]"):
                check_place(camera.replace().at)


def check_place(at: float) -> None:
    if at <= 0:
        raise InputError("at", "there is no signal before the focus. Give a positive place.")


def cameras_of(pulses: Sequence[AbstractPulse]) -> dict[str, Camera]:
    """Those that the pulses carry, by name."""
    lines = (each for each in pulses if isinstance(each, BeamlineWithCameras))
    return next((dict(zip(x.camera_names, x.cameras, strict=True)) for x in lines), {})
