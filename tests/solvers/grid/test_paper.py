"""The quick size of the paper's studies, where that is cheap."""

import importlib

import pytest
from report import Row


@pytest.mark.parametrize("name", ["dispersion", "phase_velocity", "extrapolation", "harmonics"])
@pytest.mark.optimised
def test_study(name):
    rows = [item for item in importlib.import_module(name).study(False) if isinstance(item, Row)]
    assert rows and [str(row) for row in rows if not row.passes] == []


@pytest.mark.parametrize(("angle", "photons"), [(135, (4, 6)), (90, (6,))])
@pytest.mark.slow
@pytest.mark.optimised
def test_the_peaks_of_a_2d_collision(angle, photons):
    from collisions_2d import small
    from mixing_peaks import check, spectra

    sim = small(angle, False, photons)
    assert [str(row) for row in check(f"{angle}°", sim, spectra(sim)) if not row.passes] == []
