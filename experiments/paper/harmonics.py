"""Harmonics 0 to 3 of a probe that crosses a unipolar pump, over time, on the paper's grid."""

import dataclasses

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from report import Row, main, worst

import hejax as hx

ALPHA = 1 / 137
TABLE = {
    50: [5.71277e-11, 1.296478e-8, 5.17026e-11, 8.851e-15],
    100: [4.33645e-11, 2.076544e-8, 5.8204e-12],
}
PROBE = hx.GaussianPulse(
    amplitude=5e-3, wavelength=2.0, direction=(1,), polarization=(0, 1), center=100, width=10
)
PUMP = hx.GaussianPulse(
    amplitude=0.02, wavelength=1e6, direction=(-1,), polarization=(0, 1), center=200, width=12.8
)


def amplitudes(result):
    return jax.vmap(lambda n: hx.harmonic_amplitude(result, n))(jnp.arange(4))


def with_closed_form(result):
    """The amplitudes of the run, and of the closed form put through the same filter."""
    sim = result.simulation
    field = hx.theory.harmonic_signal(
        PROBE, PUMP, sim.grid.axes[0], result.times[0], sim.vacuum.photons, ALPHA
    )
    exact = dataclasses.replace(result, signal=jnp.zeros_like(result.signal).at[0, 1].set(field))
    return amplitudes(result), amplitudes(exact)


def study(full):
    times = np.arange(0.0, 101.0, 1 if full else 5)
    figure, panels = plt.subplots(1, 4, figsize=(13, 3.2), layout="constrained")
    for photons, name in [((4, 6), "both terms"), ((6,), "six-photon alone")]:
        sim = hx.Simulation(
            hx.Grid(300.0, 4000), [PROBE, PUMP], 100.0, vacuum=hx.HeisenbergEuler(photons, ALPHA)
        )
        measured, expected = map(
            np.asarray, hx.simulate(sim, times, signal=True, observe=with_closed_form).observed
        )
        for n, panel in enumerate(panels):
            present = expected[:, n] > 1e-3 * expected[:, n].max()
            limit = 1e-2 if n == 3 else 1e-3
            yield worst(
                f"harmonic {n}, {name}, worst of {present.sum()} times",
                measured[present, n],
                expected[present, n],
                limit,
            )
            panel.semilogy(times, expected[:, n], label=name)
            panel.semilogy(times[:: 1 + 2 * full], measured[:: 1 + 2 * full, n], "k.", markersize=3)
            panel.set(
                title=f"harmonic {n}",
                xlabel="ct (µm)",
                ylim=expected[:, n].max() * np.array([1e-3, 3])
                if photons == (4, 6)
                else (expected[:, n].max() * 1e-3, None),
            )
        for time, values in TABLE.items() if photons == (4, 6) else ():
            for n, value in enumerate(values):
                yield Row(
                    f"harmonic {n} at {time} µm",
                    measured[times == time, n][0],
                    value,
                    1e-2 if n == 3 else 1e-3,
                )
    panels[0].set_ylabel("amplitude ($E_{cr}$)")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside right center", title="dots: hejax"
    )
    yield "harmonics", figure


if __name__ == "__main__":
    main(study, __doc__)
