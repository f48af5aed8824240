"""A scenario's report, written as one page."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from hejax.errors import AccuracyWarning, InputError
from hejax.physics import units
from hejax.physics.optics.beamline import Beamline
from hejax.scenario import varied
from hejax.scenario.file import Scenario, load_scenario
from hejax.scenario.optics import in_scenario_terms
from hejax.scenario.runs import reach, wording
from hejax.scenario.runs.claims import Claims, final
from hejax.system import outputs
from hejax.system.progress import note, patience
from hejax.system.tables import Rows
from hejax.system.version import __version__

from . import findings, focus, pictures

_NOISE = 5e-4  # a change that would be printed as 0.0%


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_shown(each)}" for key, each in value.items())
    if isinstance(value, float):
        return f"{value:.10g}"
    return f"({', '.join(map(_shown, value))})" if isinstance(value, list) else str(value)


def _beams(scenario: Scenario) -> list[tuple[str, Rows]]:
    found = []
    for label, pulse, table in zip(
        scenario.labels, scenario.simulation.pulses, scenario.typed, strict=True
    ):
        rows = [("type", type(pulse).__name__)]
        rows += [(key.replace("_", " "), _shown(x)) for key, x in table.items() if key != "name"]
        if not isinstance(pulse, Beamline) and (peak := pulse.peak_field()):  # optics take much
            intensity = units.intensity_from_amplitude(peak)
            rows.append(("peak intensity", f"about {intensity:.2g} W/cm²"))
        found.append((label, rows))
    return found


def _percent(logarithm: float, noise: float) -> str:
    if not math.isfinite(logarithm):
        return "undefined"
    if abs(logarithm) > 1:
        return f"× {math.exp(min(logarithm, 700)):.2g}"
    return "0" if abs(logarithm) < noise else f"{math.expm1(logarithm):+.1%}".replace("-", "−")


def _effects(found: findings.Findings, name: str | None) -> dict[str, Any] | None:
    if (effects := (found.effects or {}).get(name)) is None:
        return None
    linear, curvature, is_automatic, is_hopeless, noise = effects
    noise, sign = max(_NOISE, noise), 1 if is_hopeless else -1
    sizes = np.nan_to_num(abs(linear[:, 1]) + abs(curvature[:, 1]), posinf=0)
    least = _NOISE if is_automatic else noise
    rows = [
        {
            "label": found.steps[index][0],
            "step": found.steps[index][1],
            "signal": _percent(linear[index, 0], least),
            "shots": _percent(sign * linear[index, 1], least),
            "curvature": _percent(sign * curvature[index, 1], noise),
            "bar": round(100 * sizes[index] / (sizes.max() or 1)),
        }
        for index in np.argsort(-sizes, kind="stable")
    ]
    merit = "highest significance" if is_hopeless else "shots"
    return {"rows": rows, "is_automatic": is_automatic, "merit": merit}


def _causes(claims: Claims, without: dict[str, float]) -> Rows:
    """Nothing for a bound, since its signal is not known."""
    row = final(claims.best)
    if not row["signal"] > 2 * (math.inf if row["signal_error"] is None else row["signal_error"]):
        return []
    return [
        (wording.CAUSES[cause], wording.NEVER if math.isinf(x) else wording.count_of_shots(x))
        for cause, x in without.items()
    ]


def _page(
    scenario: Scenario, found: findings.Findings, warned: Sequence[Warning], **parts: Any
) -> str:
    claims = found.claims
    jitter = varied.entries(scenario.plans.get("jitter", {}), "jitter")
    first = scenario.text.lstrip().splitlines()[0]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return templates.get_template("page.html").render(
        **parts,
        summary=first.lstrip("# ") if first.startswith("#") else "",
        version=__version__,
        total=str(found.total),
        tolerance=scenario.simulation.tolerance,
        beams=_beams(scenario),
        beamline=found.beamline,
        claims=claims,
        reach=found.outlook and found.outlook.as_json(),
        campaign=claims.campaign,
        detectors=claims.detectors,
        wording=wording,
        words=wording.in_words,
        effects=[_effects(found, x) for x in (*(each.name for each in found.readings), None)],
        jitter={name: _shown(value) for name, value in jitter.items()} if found.means else {},
        is_draft=found.effects is None,
        warnings=[str(each) for each in warned if isinstance(each, AccuracyWarning)],
        scenario=scenario.text,
    )


@in_scenario_terms()
def write_report(
    file: Path, output: Path, autodiff: bool, warned: Sequence[Warning], say: Callable[[Rows], None]
) -> None:
    """`warned` is the command's list of its warnings, which grows meanwhile.

    `say` gets the counts as soon as they are known. If the pictures are drawn before it is known
    what matters, the page is first written without that.
    """
    if output.suffix.lower() != ".html":
        raise InputError("--output", f"{output.name} is no name for a page. End it with .html.")
    if not outputs.is_replaceable(outputs.local(output)):
        raise outputs.not_ours(output)
    given = load_scenario(file)
    scenario, is_complete = findings.without_grid(given), threading.Event()
    parts: dict[str, Any] = {"title": file.stem, "had_grid": given.has_grid}
    jobs: list[Future[dict[str, pictures.Picture]]] = []

    def write(found: findings.Findings) -> None:
        drawn = {name: picture for job in jobs for name, picture in job.result().items()}
        page = _page(scenario, found, list(warned), pictures=drawn, **parts)
        outputs.write_signed(output, page.encode())

    def write_draft(found: findings.Findings) -> None:
        if not is_complete.is_set():
            write(found)
            note(f'{output} can be read now. Only "What matters" is still to come')

    def draw(function: Callable[..., dict[str, pictures.Picture]], *arguments: Any) -> None:
        jobs.append(painter.submit(function, *arguments))

    def with_draft(found: findings.Findings) -> None:
        draw(pictures.of_jitter, found)
        draw(pictures.of_reach, found)
        without = found.claims.without_each_cause()
        answer = wording.answer(found.claims, without)
        outlook = found.outlook.as_json() if found.outlook and reach.is_asked(scenario) else None
        say([*reach.describe(outlook), ("answer", answer)])
        now_doing("counting with the twin of the focus")
        foci = focus.describe(scenario)
        parts.update(answer=answer, causes=_causes(found.claims, without), foci=foci)
        painter.submit(write_draft, found)  # if that fails, so does the last writing

    with patience("counting") as now_doing, ThreadPoolExecutor(1) as painter:
        files = pictures.of_files(scenario, file.parent)  # reading may warn, so not in a thread
        draw(lambda: files | focus.pictures(scenario))
        found = findings.find(
            scenario,
            autodiff,
            say=say,
            now_doing=now_doing,
            with_readings=lambda *known: draw(pictures.of_light, scenario, *known),
            with_draft=with_draft,
        )
        is_complete.set()
        now_doing("drawing the pictures")
        painter.submit(write, found).result()
