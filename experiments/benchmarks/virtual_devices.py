"""Bytes held and sent by each device, read from programs that are compiled but never run."""

import re

import jax
import numpy as np
from jax.sharding import Mesh
from measure import held_bytes

import hejax as hx
from hejax.solvers.grid.stepping.integrator import Integrator

jax.config.update("jax_num_cpu_devices", 512)


def sent(text):
    """The bytes in a program's exchanges, all of which stand in the loop over stages."""
    assert "all-gather" not in text
    results = re.findall(r"= (.*) (?:collective-permute|all-to-all)\(", text)
    arrays = re.findall(r"(f64|c128)\[([\d,]+)\]", " ".join(results))
    return sum(
        {"f64": 8, "c128": 16}[kind] * np.prod([int(n) for n in shape.split(",")])
        for kind, shape in arrays
    )


def report(shape, split, scheme, signal=False):
    grid = hx.Grid(np.divide(shape, 12), shape)
    beam = hx.GaussianBeam(
        amplitude=0.05,
        wavelength=1,
        direction=(1,),
        polarization=(0, 1),
        focus=(1, 1, 1),
        waist=0.9,
        width=0.9,
    )
    mesh = Mesh(np.array(jax.devices()[: np.prod(split)]).reshape(split), ("x", "y", "z"))
    integrator, _ = Integrator.prepare(
        hx.Simulation(grid, [beam], 0.0, scheme=scheme), None, signal, mesh
    )
    start = jax.jit(Integrator.begin).lower(integrator).compile()
    abstract = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(
            x.shape, x.dtype, sharding=integrator.domain.sharding(x.ndim)
        ),
        start.out_info,
    )
    step = jax.jit(
        lambda carry, context: integrator.step(carry, context, 0.0, 0.1, 0), donate_argnums=0
    )
    step = step.lower(*abstract).compile()
    held = max(map(held_bytes, (start, step)))
    stages = len(integrator.solver.tableau.stages)
    name = type(scheme).__name__ + ", signal" * signal
    print(
        f"| {name} | {' × '.join(map(str, shape))} | {np.prod(split)} as "
        f"{' × '.join(map(str, split))} "
        f"| {held / 1e6:,.1f} MB | {stages * sent(step.as_text()) / 1e6:,.1f} MB |",
        flush=True,
    )


if __name__ == "__main__":
    print("| scheme | grid | devices | held by each | sent by each in a step |")
    for scheme in (hx.Stencil(), hx.Spectral()):
        for side in (2, 4, 8):
            report((64 * side,) * 3, (side,) * 3, scheme)
    for split in [(4, 2, 1), (8, 8, 1), (16, 16, 2)]:
        report((1600, 1600, 200), split, hx.Stencil())
    report((1600, 1600, 200), (8, 8, 1), hx.Stencil(), signal=True)
