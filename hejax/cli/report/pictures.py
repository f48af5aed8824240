"""A report's pictures, as text that a page can hold."""

import base64
import io
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from hejax import plot
from hejax.plot.panels import literal
from hejax.plot.photons import channels
from hejax.plot.readings import readings
from hejax.scenario.file import Scenario
from hejax.scenario.instrument_files import examine_parts

from .beamline import pixel_of
from .findings import Findings


class Picture(NamedTuple):
    data: str
    width: int
    height: int


def _encoded(figure: Figure) -> Picture:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=120, metadata={"Software": None})
    plt.close(figure)
    width, height = (100 * figure.get_size_inches()).astype(int)
    return Picture(base64.b64encode(file.getvalue()).decode(), width, height)


def _jitter(found: Findings) -> Figure:
    figure, panel = plt.subplots(figsize=(6.5, 3.4), layout="constrained")
    shares = np.linspace(0.02, 0.98, 49)
    for reading in found.readings:
        signal = found.means[reading.name].quantile(shares)[:, 0]
        aimed = reading.found.signal.value or np.inf
        panel.plot(signal / aimed, 100 * (1 - shares), label=literal(reading.name))
    panel.set(xlabel="signal ÷ that of a shot as aimed", ylabel="shots with more signal (%)")
    panel.set(xlim=(0, None), ylim=(0, 100))
    panel.legend()
    return figure


def _sky(scenario: Scenario, result: Any, detectors: dict[str, Any]) -> Figure:
    purities = [float(x.purity) for x in detectors.values() if x.purity]
    purity = min(purities) if len(purities) == len(detectors) else None
    return plot.sky(result, purity=purity, detectors=detectors, names=scenario.labels)


def _of_beamline(
    result: Any, read: list, line: dict[str, Any], assumed: dict[str, Any]
) -> dict[str, Picture]:
    """The budget and the cameras' images are known by now, and have given their warnings."""
    quiet = result.quietly()
    found = {
        "beamline": _encoded(plot.beamline(result, {x.name: x.detector for x in read}, effort=0.5)),
        "optics": _encoded(plot.optics(result)),
    }
    if line["budget"]:
        found["budget"] = _encoded(plot.photon_budget(result))
    for index, (each, figures) in enumerate(zip(read, line["cameras"], strict=True)):
        if figures["best"]:
            figure = plot.camera(quiet, each.detector, pixel=pixel_of(each.detector), **assumed)
            found[f"camera {index}"] = _encoded(figure)
    return found


def of_light(scenario: Scenario, result: Any, read: list, line: Any) -> dict[str, Picture]:
    setup = {"setup": _encoded(plot.setup(scenario.simulation, scenario.labels))}
    if line is not None:
        return setup | _of_beamline(result, read, line, scenario.analysis.assumed)
    return setup | {
        "sky": _encoded(_sky(scenario, result, {x.name: x.detector for x in read})),
        "spectrum": _encoded(plot.photon_spectrum(result, decades=3)),
        "channels": _encoded(channels(result, names=scenario.labels)),
    }


def of_files(scenario: Scenario, folder: Path) -> dict[str, Picture]:
    read = examine_parts(scenario.typed, folder)
    return {"files": _encoded(readings(read))} if read else {}


def of_jitter(found: Findings) -> dict[str, Picture]:
    return {"jitter": _encoded(_jitter(found))} if found.means else {}


def of_reach(found: Findings) -> dict[str, Picture]:
    if found.outlook is None or found.outlook.reach is None:
        return {}
    return {"reach": _encoded(plot.reach(found.outlook.reach))}
