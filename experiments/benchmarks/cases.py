"""The benchmark cases, as plain numbers (µm, E_cr) that both codes can be given."""


def crossing_beams(points, ndim, end, *, waist, width, delay, amplitude=0.05):
    """Two 1 µm beams that meet at 90° in the middle of a box with 12 points per wavelength."""
    length = points / 12
    focus = [length / 2] * ndim + [0] * (3 - ndim)
    shared = {"amplitude": amplitude, "wavelength": 1.0, "polarization": [0, 0, 1], "focus": focus}
    shared |= {"waist": waist, "width": width, "delay": delay}
    pulses = [shared | {"direction": direction} for direction in ([1, 0, 0], [0, 1, 0])]
    return {"size": [length] * ndim, "shape": [points] * ndim, "end": end, "pulses": pulses}


BIREFRINGENCE = {
    "size": [80.0],
    "shape": [60_000],
    "end": 0.6,
    "pulses": [
        {
            "amplitude": 50e-6 * 2**0.5,
            "wavelength": 0.025,
            "direction": [1, 0, 0],
            "polarization": [0, 1, 1],
            "center": [22.0, 0, 0],
            "width": 4.0,
        },
        {
            "amplitude": 0.034,
            "wavelength": 0.8,
            "direction": [-1, 0, 0],
            "polarization": [0, 0, 1],
            "center": [58.0, 0, 0],
            "width": 3.5,
        },
    ],
}

CASES = {
    "60000": BIREFRINGENCE,
    "256^2": crossing_beams(256, 2, 12.0, waist=2.3, width=2.0, delay=5.0),
    "512^2": crossing_beams(512, 2, 4.0, waist=2.3, width=4.5, delay=2.0),
    "96^3": crossing_beams(96, 3, 1.0, waist=1.0, width=1.0, delay=0.5),
}
LONG_CASES = {
    "1024^2": crossing_beams(1024, 2, 9.0, waist=2.3, width=9.0, delay=4.5),
    "160^3": crossing_beams(160, 3, 2.5, waist=1.6, width=1.6, delay=1.25),
}
"""HEWES takes over five minutes for each."""


def simulation(case, **options):
    import hejax as hx

    kind = hx.GaussianPulse if len(case["shape"]) == 1 else hx.GaussianBeam
    pulses = [kind(**pulse) for pulse in case["pulses"]]
    options.setdefault("vacuum", hx.HeisenbergEuler(alpha=1 / 137))
    return hx.Simulation(hx.Grid(case["size"], case["shape"]), pulses, case["end"], **options)


def collision_145(scheme, **options):
    """Two pulses of 25 J at 145°, which make 29.827 photons."""
    import hejax as hx

    shared = {"energy": 25.0, "wavelength": 0.8, "width": 3.747406, "waist": 1.6}
    angles = [(0, 0, 0), (145 * hx.units.deg, 0, 45 * hx.units.deg)]
    pulses = [hx.FocusedPulse(**hx.orientation(*each), **shared) for each in angles]
    return hx.Simulation.around(pulses, hx.HeisenbergEuler((4,)), scheme, **options)
