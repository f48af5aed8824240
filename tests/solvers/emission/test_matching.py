"""Phase matching, against geometry, a brute-force search and the emission solver."""

import re
from pathlib import Path

import numpy as np
import pytest
from hejax.units import fs
from helpers import invoke

import hejax as hx
from hejax.solvers.emission.matching import turns

EXAMPLES = Path(hx.__file__).parent / "scenario" / "examples"
SIGNS = np.array([1, 1, -1])


def beam(wavelength, *degrees, **more):
    laser = {"energy": 1, "duration": 25 * fs, "waist": 3} | more
    return hx.FocusedPulse(wavelength=wavelength, **laser, **hx.orientation(*np.radians(degrees)))


def trio(theta=0, angle=0, **more):
    return [beam(0.4, 90, 0, 0), beam(0.4, 90, 90, 90), beam(0.8, theta, 0, angle, **more)]


def applied(pulses, chosen):
    new = {turn.pulse: hx.orientation(*turn.angles) for turn in chosen}
    return [pulse.replace(**new[i]) if i in new else pulse for i, pulse in enumerate(pulses)]


def off_shell(wavenumbers, directions):
    signed = SIGNS * wavenumbers
    return np.linalg.norm(signed @ directions, axis=-1) / signed.sum() - 1


@pytest.mark.parametrize("name", ["four-wave-mixing", "new-colour"])
def test_the_examples_give_the_third_harmonic_along_2_2_minus_1(name):
    found = hx.phase_matching(hx.load_scenario(EXAMPLES / f"{name}.toml").simulation)
    (match,) = (each for each in found.matched if len(each.channel.legs) == 3)
    assert match.name == "0+1-2" and match.wavelength == pytest.approx(0.8 / 3)
    assert np.allclose(match.direction, np.array([2, 2, -1]) / 3)
    assert match.share == pytest.approx(1) and match.overlap == pytest.approx(1)


@pytest.mark.parametrize("seed", range(12))
def test_random_beams_are_matched_exactly_and_no_search_finds_a_nearer_turn(seed):
    rng = np.random.default_rng(seed)
    colours = rng.uniform(0.5, 0.9, 3)
    pulses = [beam(x, rng.uniform(10, 170), rng.uniform(-180, 180), waist=20) for x in colours]
    chosen = hx.phase_matching(pulses)["0+1-2"].turns
    k, old = 2 * np.pi / colours, np.array([each.frame[0] for each in pulses])
    assert abs(off_shell(k, np.array([x.frame[0] for x in applied(pulses, chosen)]))) < 1e-9
    (turn,) = chosen
    # The mismatch keeps its sign for every smaller turn of any one beam.
    trials = rng.normal(size=(20000, 3))
    trials /= np.linalg.norm(trials, axis=1, keepdims=True)
    for index in range(3):
        nearer = trials[trials @ old[index] > np.cos(turn.by)]
        moved = np.where(np.arange(3)[:, None] == index, nearer[:, None], old)
        assert (off_shell(k, moved) * off_shell(k, old) > 0).all()


def test_several_beams_turn_where_one_is_not_enough():
    colours = np.array([0.8, 0.8, 0.45])
    pulses = [beam(0.8, 90, 120), beam(0.8, 90, -120), beam(0.45, 90, 0)]
    chosen = hx.phase_matching(pulses)["0+1-2"].turns
    k, old = 2 * np.pi / colours, np.array([each.frame[0] for each in pulses])
    new = np.array([each.frame[0] for each in applied(pulses, chosen)])
    assert len(chosen) > 1 and abs(off_shell(k, new)) < 1e-9
    trials = old + np.random.default_rng(0).normal(size=(100000, 3, 3))
    trials /= np.linalg.norm(trials, axis=-1, keepdims=True)
    crossed = trials[off_shell(k, trials) * off_shell(k, old) < 0]
    least = (turns.between(crossed, old) ** 2).sum(1).min()
    assert sum(turn.by**2 for turn in chosen) <= least


@pytest.mark.parametrize("seed", range(4))
def test_several_beams_turn_in_a_plane_no_further_than_a_search_finds(seed):
    rng = np.random.default_rng(seed)
    k = rng.uniform(1, 3, 3)
    k[2] = rng.uniform(0.85, 0.97) * k[:2].sum()
    phi = rng.uniform(0, 2 * np.pi, (50000, 3))
    old, *_ = trials = np.stack([np.cos(phi), np.sin(phi), 0 * phi], axis=-1)
    new = turns.turn_all(k, old, np.full((3, 3), 0.01), 2)
    assert abs(off_shell(k, new)) < 1e-9 and not new[:, 2].any()
    crossed = trials[off_shell(k, trials) * off_shell(k, old) < 0]
    assert (turns.between(new, old) ** 2).sum() <= (turns.between(crossed, old) ** 2).sum(1).min()


def test_the_manual_shows_what_check_prints(tmp_path):
    page = (Path(__file__).parents[3] / "docs/how-to/mixing.md").read_text("utf-8")
    scenario, shown = (re.search(f"```{x}\n(.*?)```", page, re.S)[1] for x in ("toml", "console"))
    (tmp_path / "s.toml").write_text(scenario, "utf-8")
    assert shown in invoke("check", tmp_path / "s.toml").output


def test_colours_that_leave_no_energy_have_no_angles():
    found = hx.phase_matching([beam(0.8, 90, 0), beam(0.8, 90, 90), beam(0.4, 0)])
    assert found["0+1-2"].turns == () and "no angles can match" in str(found)


def test_no_suggestion_makes_two_beams_parallel():
    pulses = [beam(0.8, 90, phi) for phi in (0, 100, 15)]
    for option in hx.phase_matching(pulses)["0+1-2"].options:
        new = np.array([each.frame[0] for each in applied(pulses, option)])
        assert np.triu(new @ new.T, 1).max() < np.cos(2 * 0.8 / (np.pi * 3)) + 1e-3
    assert hx.phase_matching([beam(x, 0) for x in (0.4, 0.5, 0.8)]).matched == []


def test_on_a_2d_grid_beams_of_one_colour_must_meet_head_on():
    wave = {"amplitude": 1e-3, "wavelength": 1.0, "width": 3.0, "waist": 3.0, "focus": (0, 0)}
    ways = [hx.orientation(np.pi / 2, np.radians(phi)) for phi in (0, 130, 30)]
    setup = hx.Simulation.around([hx.GaussianBeam(**wave, **way) for way in ways], ndim=2)
    (turn,) = hx.phase_matching(setup)["0+1-2"].turns
    assert np.degrees([turn.by, turn.theta]) == pytest.approx([50, 90])


def test_a_belt_of_16_has_a_short_table():
    found = hx.phase_matching(hx.belt(beam(0.8, 90), 16))
    exact = [x for x in found.matched if len(x.channel.legs) == 3 and abs(x.mismatch) < 1e-9]
    assert found["0+8-4"].inside == 12
    assert len(exact) == 8 * 14 and len(found.describe()) < 30


def test_six_photon_channels_need_their_term():
    pulses = [beam(0.8, 90, 0), beam(0.8, 90, 90), beam(0.8, 0)]
    match = hx.phase_matching(pulses)["0+0+1+1-2"]
    assert match.wavelength == pytest.approx(0.8 / 3)
    assert np.allclose(match.direction, np.array([2, 2, -1]) / 3)
    assert hx.phase_matching(hx.Collision(pulses, hx.HeisenbergEuler((4,)))).matched == []


def test_born_infeld_is_dark_where_helicity_is_not_conserved():
    def found(last):
        pulses = [x.replace(ellipticity=e) for x, e in zip(trio(), (1, 1, last), strict=True)]
        return hx.phase_matching(hx.Collision(pulses, hx.BornInfeld(10.0)))

    assert found(1)["0+1-2"].polarization_share > 0.5
    assert found(-1)["0+1-2"].polarization_share < 1e-20
    assert "dark: against the best polarisations" in str(found(-1))


def test_a_miss_is_named():
    found = hx.phase_matching(trio(delay=150 * fs))
    assert found["0+1-2"].overlap < 0.01 and "dark: the pulses miss" in str(found)


def test_bad_input_names_its_cause():
    with pytest.raises(hx.InputError, match="Give 3 to 32"):
        hx.phase_matching(trio()[:2])
    with pytest.raises(hx.InputError, match="one for each"):
        hx.phase_matching(trio(), names=["a"])


def test_the_angles_of_check_can_be_pasted(tmp_path):
    red = "direction = [0, 0, 1]\npolarization = [1, 0, 0]"
    text, file = (EXAMPLES / "new-colour.toml").read_text(), tmp_path / "s.toml"
    file.write_text(text.replace(red, 'theta = "25 deg"\nphi = "-135 deg"'))
    said = invoke("check", file).output
    assert re.search(r"not matched +blue x \+ blue y − red: 266.7 nm", said), said
    (keys,) = re.findall(r"or turn red by 25°: (.*)", said)
    file.write_text(text.replace(red, keys.replace(", ", "\n")))
    assert re.search(r"^matched +blue x \+ blue y − red", invoke("check", file).output, re.M)


def test_the_solver_finds_the_colour_the_direction_and_the_shares():
    def light(pulses):
        collision = hx.Collision(pulses, hx.HeisenbergEuler((4,)), tolerance=0.01)
        return hx.scatter(collision).channels["0+1-2"]

    def count(pulses):
        return float(hx.signal_photons(light(pulses)))

    wrong = hx.phase_matching(trio(10))["0+1-2"]
    right = applied(trio(10), wrong.turns)
    assert wrong.share < 0.5
    assert count(trio(10)) / count(right) == pytest.approx(wrong.share, rel=0.3)

    match, whole = hx.phase_matching(trio())["0+1-2"], count(trio())
    band = match.wavelength * np.array([0.95, 1.05])
    seen = hx.signal_photons(light(trio()), hx.Detector(match.direction, 0.15, wavelengths=band))
    assert seen > 0.95 * whole
    turned = hx.phase_matching(trio(angle=90))["0+1-2"].polarization_share
    assert count(trio(angle=90)) / whole == pytest.approx(
        turned / match.polarization_share, rel=0.1
    )
    late = hx.phase_matching(trio(delay=25 * fs))["0+1-2"].overlap
    assert count(trio(delay=25 * fs)) / whole == pytest.approx(late, rel=0.1)


def test_the_channel_of_a_new_colour_lists_its_other_turns_though_it_is_not_the_nearest():
    found = hx.phase_matching([beam(0.4, 0), beam(0.4, 60), beam(0.8, 140, 30)])
    other = found["0+1-2"].options[1][0]
    assert found.channels[0] is not found["0+1-2"]
    assert f"or turn pulse {other.pulse} by {np.degrees(other.by):.4g}°" in str(found)
