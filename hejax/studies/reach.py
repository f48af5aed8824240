"""What the shots of a set-up would measure."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from hejax.errors import InputError
from hejax.numerics.arguments import as_instance, require_double
from hejax.numerics.tracing import is_traced
from hejax.observables.detection import Placed, analysis_of, as_list
from hejax.observables.sensitivity import VACUA, as_forms, counts_in, in_three_vacua, in_vacuum
from hejax.observables.statistics.reach import Reach
from hejax.solvers.base import AbstractSetup

from .average import average
from .jitter import Deviations


def reach(
    setup: AbstractSetup,
    detectors: Placed | Sequence[Placed],
    shots: float,
    *,
    off_shots: float | None = None,
    jitter: Deviations | None = None,
    confidence: float = 0.95,
    sigma: float = 5.0,
    **options: Any,
) -> Reach:
    """What some shots would tell of the c₁ and c₂ of a `QuarticVacuum`. Print it, or plot it.

    Each detector's signal is a quadratic form in c₁ and c₂, which three runs give. They leave out
    any terms of six and more photons. The set-up's own vacuum is taken as the true one.

    Args:
        setup: A `Collision`, or a `Simulation` with three axes.
        detectors: A list of some that count different photons, or one, given as for `Shots`. Each
            has its own `fluctuation` and `systematic`.
        shots: The shots with the pump.
        off_shots: As for `shots_needed`.
        jitter: Take the mean counts over this jitter, given as for `average`. By default, none.
        confidence: That of the region and of the limits. By default, 0.95.
        sigma: The significance at which QED is to be told from Born–Infeld. By default, 5.
        **options: These go to `simulate`, or with jitter to `average`.

    Example:
        ```python
        ring = hx.Detector((0, 0, 1), 0.7, inner_angle=0.33, background=0.01)
        print(hx.reach(collision, ring, shots=1000))
        ```
    """
    require_double()
    setup = as_instance("setup", setup, AbstractSetup, "hx.Collision(pulses)")
    if is_traced(setup):
        raise InputError("setup", "its values are traced. Use hx.Sensitivity under jit or grad.")
    analysis = analysis_of(listed := as_list(detectors, setup.pulses))
    plan = Reach(  # which refuses bad input before anything is run
        np.ones((len(listed), 3)),
        0.0,
        shots,
        off_shots=off_shots,
        fluctuation=analysis.fluctuation,
        systematic=analysis.systematic,
        confidence=confidence,
        sigma=sigma,
        truth=np.array(setup.vacuum.quartic()),
    )
    if jitter:
        each = functools.partial(counts_in, detectors=detectors)
        means = [average(each, in_vacuum(setup, c), jitter, **options) for c in VACUA]
        counts, errors = np.array([x.mean for x in means]), np.array([x.error for x in means])
    else:
        counts, errors = in_three_vacua(setup, detectors, **options)
    forms, background = as_forms(counts, errors)
    return plan.replace(forms=forms.values, form_errors=forms.errors, background=background)
