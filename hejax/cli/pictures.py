"""What `plot` does."""

import inspect
import io
import itertools
import tomllib
from pathlib import Path
from typing import Any

import matplotlib

from hejax.errors import InputError, suggest
from hejax.io.zarr_folder import holds_emission
from hejax.scenario.file import Scenario, load_scenario
from hejax.scenario.runs import launch
from hejax.scenario.runs.store import load_result, open_dataset, read_attributes, stored_scenario
from hejax.system import outputs

_OF_EMISSION = ("overview", "sky", "photon_spectrum")
_OF_BEAMLINE = ("beamline", "optics", "camera", "photon_budget")


def draw(
    source: Path | None,
    output: Path | None,
    kind: str | None,
    snapshot: int,
    **given: Any,
) -> Path:
    """`given` holds the options of the plotting function, or None for those left out."""
    options = {key: value for key, value in given.items() if value is not None}
    matplotlib.use("Agg")
    from hejax import plot

    launch.start()
    kind = kind and kind.lower().replace("-", "_")
    if kind is not None and kind not in plot.__all__:
        raise InputError("--kind", f"{kind!r} is unknown. {suggest(kind, plot.__all__)}")
    if source is None and kind != "dispersion":
        raise InputError("SOURCE", "missing. Give a scenario, a store or a study.")
    path, stem = source or Path("hejax"), (source or Path("hejax")).resolve().stem
    path = next((path / x for x in ("history.zarr", "scan.zarr") if (path / x).is_dir()), path)
    subject: list[Any] = []
    if kind == "dispersion":
        pass
    elif not path.is_dir():
        subject = [(scenario := load_scenario(path)).simulation, scenario.labels]
        if scenario.has_beamline and kind != "setup":
            kind, subject = _of_beamline(scenario, kind or "beamline")
        else:
            kind = _only(_without_beamline(kind), "setup", "a scenario")
    elif "status" in read_attributes(path):
        kind, subject = _only(kind, "history", "a study"), [open_dataset(path)]
    elif "scan" in read_attributes(path):
        kind, subject = _only(kind, "scan", "a scan"), [open_dataset(path)]
    elif kind == "scan":
        raise InputError("--kind", "this is a run, and no scan. Give the output of `hejax scan`.")
    elif kind == "setup":
        subject = [stored_scenario(path).simulation]
    elif holds_emission(path) and _holds_beamline(path):
        result = load_result(path, snapshot)
        kind, subject = _of_beamline(scenario := stored_scenario(path), kind or "overview", result)
    elif kind in _OF_BEAMLINE:
        _without_beamline(kind)
    elif holds_emission(path):
        kind = kind or ("sky" if options else "overview")
        if kind not in _OF_EMISSION:
            raise InputError(
                "--kind",
                f"a run of the emission scheme has no {kind} to draw. Give overview, sky, "
                'photon-spectrum or setup; for fields, run with [scheme] kind = "spectral".',
            )
        subject = [load_result(path, snapshot)]
    elif kind in ("traces", "history") or (kind is None and "Ex" not in open_dataset(path)):
        kind, subject = kind or "traces", [open_dataset(path)]
    else:
        kind = kind or ("sky" if "purity" in options else "fields" if options else "overview")
        subject = [load_result(path, slice(None) if kind == "animation" else snapshot)]
    function = getattr(plot, kind)
    if kind in ("overview", "camera") and isinstance(subject[-1], dict):  # a beamline's cameras
        function = {"overview": plot.beamlines.overview, "camera": plot.beamlines.cameras}[kind]
    for key in options.keys() - inspect.signature(function).parameters.keys():
        raise InputError(f"--{key}", f"it does not apply to the kind {kind}. Leave it out.")
    if kind == "camera":
        options |= scenario.analysis.assumed
    if kind == "sky" and "detector" in tomllib.loads(read_attributes(path)["resolved_scenario"]):
        scenario = stored_scenario(path)
        fixed = [each for each in scenario.detectors if not each.is_best]
        options["detectors"] = {each.name: each(subject[0].pulses) for each in fixed}
        options["names"] = scenario.labels
    name = stem if kind == "overview" else f"{stem}-{kind}"
    output = output or _free_name(
        (source or path).resolve().with_name(name + (".gif" if kind == "animation" else ".png"))
    )
    suffixes = [".gif"] if kind == "animation" else [".png", ".pdf", ".svg", ".jpg"]
    if output.suffix.lower() not in suffixes:
        raise InputError(
            "--output", f"{output.name} has no known suffix. Use {', '.join(suffixes)}."
        )
    if kind == "animation":
        function(*subject, output, **options)
    else:
        picture = io.BytesIO()
        function(*subject, **options).savefig(picture, format=output.suffix[1:].lower(), dpi=130)
        outputs.write_signed(output, picture.getvalue())
    return output


def _holds_beamline(path: Path) -> bool:
    pulses = tomllib.loads(read_attributes(path)["resolved_scenario"]).get("pulse", ())
    return any(each.get("kind") == "collimated" for each in pulses)


def _without_beamline(kind: str | None) -> str | None:
    if kind in _OF_BEAMLINE:
        cause = f"{kind.replace('_', '-')} is a picture of a beamline, and this has none"
        raise InputError("--kind", f"{cause}. Leave it out.")
    return kind


def _of_beamline(scenario: Scenario, kind: str, result: Any = None) -> tuple[str, list[Any]]:
    """A beamline takes seconds, so even a scenario that has not run shows its light."""
    if kind not in ("overview", *_OF_BEAMLINE):
        fix = "Give overview, beamline, optics, camera, photon-budget or setup."
        raise InputError("--kind", f"a beamline has no {kind.replace('_', '-')} to draw. {fix}")
    result = scenario.simulation.evaluate() if result is None else result
    cameras = {each.name: each(result.pulses) for each in scenario.detectors}
    if kind == "camera" and not cameras:
        raise InputError("--kind", "there is no camera to draw. Add a [[detector]] with its `at`.")
    return kind, [result] if kind in ("optics", "photon_budget") else [result, cameras]


def _free_name(path: Path) -> Path:
    """The path, or if a user's own file is there, the same with a number."""
    numbered = (path.with_stem(f"{path.stem}-{n}") for n in itertools.count(2))
    return next(filter(outputs.is_replaceable, itertools.chain([path], numbered)))


def _only(kind: str | None, possible: str, source: str) -> str:
    if kind not in (None, possible):
        raise InputError("--kind", f"{source} has only its {possible} to draw. Give a run's store.")
    return possible
