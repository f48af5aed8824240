"""What a scenario's shots would tell of c₁ and c₂."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hejax.errors import InputError, silenced
from hejax.observables.camera import Camera
from hejax.observables.detection import counts_of
from hejax.observables.detector import Detector
from hejax.observables.sensitivity import VACUA, as_forms, in_vacuum
from hejax.observables.statistics.reach import Reach
from hejax.scenario.file import Scenario
from hejax.system.tables import Rows

from . import wording
from .claims import Claims, Record, final
from .detectors import mean_counts

_TURNS = re.compile(r"\.(polarization|ellipticity|theta|phi|direction|axis)|^vacuum")
"""Parameters whose jitter changes how a signal depends on c₁ and c₂."""
_SLACK = 1.1  # on the most that four photons can scatter, beyond the errors


class Outlook(NamedTuple):
    """A `reach`, or None; and a sentence on what it rests on, or on why there is none."""

    reach: Reach | None
    basis: str

    def as_json(self) -> Record:
        numbers = {} if self.reach is None else self.reach.as_json()
        sentences = [] if self.reach is None else str(self.reach).splitlines()
        return numbers | {"basis": self.basis, "sentences": sentences}


def is_asked(scenario: Scenario) -> bool:
    """Whether `hejax run` is to give it."""
    campaign = scenario.analysis
    return campaign.shots is not None if campaign.reach is None else campaign.reach


def _detector(record: Record) -> Detector:
    return (Camera if "at" in record["detector"] else Detector)(**record["detector"])


def _stored(rows: Sequence[Record]) -> np.ndarray:
    """Over ([value, error], detector, [signal, background])."""
    keys = [[key + suffix for key in ("signal", "background")] for suffix in ("", "_error")]
    return np.array([[[row[key] for key in pair] for row in rows] for pair in keys], float)


def _in_three_vacua(setup: Any, members: Sequence[Record], options: dict[str, Any]) -> np.ndarray:
    """Over ([value, error], vacuum, detector, [signal, background]), as aimed.

    The first vacuum is QED's. So the counts that are known serve for it, unless they hold more
    than the other two allow: then they are those of six photons.
    """
    detectors = tuple(map(_detector, members))

    def counts(vacuum: np.ndarray) -> np.ndarray:
        with silenced():  # the detectors have given their warnings, and the errors are carried on
            result = in_vacuum(setup, vacuum).evaluate(**options).quietly()
            return np.transpose(counts_of(result, detectors, error=True), (1, 2, 0))

    others, own = np.array([counts(each) for each in VACUA[1:]]), _stored(members)
    weights = abs(np.linalg.solve(VACUA[1:].T, VACUA[0]))
    most = (weights @ np.sqrt(abs(others[..., 0]).sum(1))) ** 2
    is_qed = np.allclose(setup.vacuum.quartic(), VACUA[0], 1e-9, 0)
    if not is_qed or np.any(own[0, :, 0] - own[1, :, 0] > _SLACK * most):
        own = counts(VACUA[0])
    return np.stack([own, *others], axis=1)


def _scaled(counts: np.ndarray, members: Sequence[Record]) -> np.ndarray:
    """Under jitter, if that takes the same share of a detector's signal in every vacuum."""
    (aimed, errors), (means, _) = _stored(members), _stored(list(map(final, members)))
    is_resolved = aimed[:, 0] > 2 * errors[:, 0]
    found = counts.copy()
    shares = np.divide(means[:, 0], aimed[:, 0], out=np.ones(len(aimed)), where=is_resolved)
    found[..., 0] *= shares[None, None]
    found[0, :, :, 1] = means[None, :, 1]
    return found


def _averaged(scenario: Scenario, members: Sequence[Record]) -> np.ndarray:
    """As `_in_three_vacua`, from a mean over the jitter in each."""
    placed = {each.name: each for each in scenario.detectors if not each.is_best}
    places = {each["name"]: placed.get(each["name"]) or _detector(each) for each in members}
    jitter = {key: x for key, x in scenario.jitter.items() if not key.startswith("vacuum")}
    if not jitter:
        return _in_three_vacua(scenario.simulation, members, {"precision": scenario.precision})
    with silenced():
        runs = [mean_counts(places, in_vacuum(scenario.simulation, c), jitter) for c in VACUA]
    return np.array(
        [[[getattr(run[x], key) for x in places] for run in runs] for key in ("mean", "error")]
    )


def find(scenario: Scenario, claims: Claims, **options: Any) -> Outlook:
    """That of the combination, or else of the best detector. The options go to `simulate`."""
    if not claims.detectors:
        return Outlook(None, "There is none, as there is no [[detector]].")
    campaign, row, members = claims.campaign, final(claims.best), claims.members(claims.best)
    shots = campaign.shots or (row["shots_error"] is not None and row["needed_shots"])
    if not shots:
        cause = f"no number of shots is sure to reach {campaign.goal}"
        return Outlook(None, f"There is none, as {cause}. Give shots or beam_time in [analysis].")
    shots = max(float(np.ceil(shots) if campaign.shots is None else np.floor(shots + 1e-9)), 1.0)
    basis = "From " + wording.listed([f"“{each['name']}”" for each in members])
    if campaign.repetition_rate is not None:
        basis += f", in {wording.hours(campaign.hours(shots))} of beam time"
    has_jitter = "jitter" in claims.best
    try:
        if has_jitter and any(map(_TURNS.search, scenario.jitter)):
            counts, basis = _averaged(scenario, members), f"{basis}, with the jitter"
        else:
            options["precision"] = scenario.precision
            counts = _in_three_vacua(scenario.simulation, members, options)
            if has_jitter:
                counts = _scaled(counts, members)
                basis += ", if the jitter takes the same share of a signal whatever c₁ and c₂ are"
        forms, background = as_forms(*counts)
        shares = {
            key: [each["detector"].get(key, 0.0) for each in members]
            for key in ("fluctuation", "systematic")
        }
        found = Reach(
            forms.values,
            background,
            shots,
            off_shots=campaign.off_shots,
            sigma=campaign.sigma,
            confidence=campaign.confidence,
            truth=np.array(scenario.simulation.vacuum.quartic()),
            form_errors=forms.errors,
            **shares,  # type: ignore[arg-type]
        )
    except InputError as error:  # the shots do not need it
        return Outlook(None, f"There is none. For its {error.key}, {error.problem}")
    hint = " To use all the detectors, write combine = true in [analysis]."
    return Outlook(found, f"{basis}." + hint * (len(members) == 1 < len(claims.detectors)))


def describe(stored: Record | None) -> Rows:
    """From what `Outlook.as_json` gave."""
    lines = [] if stored is None else [stored["basis"], *stored["sentences"]]
    return [("" if index else "reach", text) for index, text in enumerate(lines)]
