"""Beamlines that several tests share."""

import numpy as np

import hejax as hx

m = hx.units.m
PHOTONS = 1e12
K = 9.8 * hx.units.keV / hx.units.hbar_c


def probe(**changes):
    given = {"photons": PHOTONS, "photon_energy": 9.8 * hx.units.keV, "waist": 200}
    given |= {"duration": 25 * hx.units.fs, **hx.orientation(0)}
    return hx.CollimatedPulse(**given | changes)


def pump(theta=np.pi, **changes):
    given = {"energy": 4.8, "wavelength": 0.8, "duration": 30 * hx.units.fs, "waist": 1.3}
    return hx.FocusedPulse(**given | hx.orientation(theta, 0, np.pi / 4) | changes)


def dark_field(stop, lens, slit, **source):
    """Each dict gives the outline of an optic."""
    optics = [
        hx.Stop(at=-1.6 * m, name="stop", **stop),
        hx.Lens(at=-1 * m, focal_length=1 * m, **lens),
        hx.Lens(at=1 * m, focal_length=1 * m, **lens),
        hx.Aperture(at=2.4 * m, name="slit", **slit),
        hx.Lens(at=2.4 * m, focal_length=3 * m),
    ]
    return hx.Beamline(probe(**source), optics)


def small_round(**source):
    """A dark field with few Fresnel zones, which is quick by any method."""
    return dark_field({"diameter": 50}, {"diameter": 130}, {"diameter": 35}, waist=60, **source)


def small_wire(**turned):
    stop, lens, slit = ({"size": x, **turned} for x in ((50, np.inf), 130, (35, 130)))
    return dark_field(stop, lens, slit, waist=60)


def scattered(line, *pumps, **options):
    return hx.scatter(hx.Collision([line, *pumps], **options))


def laser_on(line, at, **camera):
    return float(hx.laser_photons(scattered(line, tolerance=1e-6), hx.Camera(line, at, **camera)))


def counts(line, camera=None, pumps=None, **options):
    """The laser, signal and flipped photons."""
    result = scattered(line, *pumps or [pump()], **options)
    camera = camera or hx.Camera(line, 5.4 * m, diameter=10)
    kinds = hx.laser_photons, hx.signal_photons, hx.flipped_photons
    return np.array([count(result, detector=camera) for count in kinds])
