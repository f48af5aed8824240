"""The cost of a value and its gradient in forward runs, and its memory against the steps."""

import equinox as eqx
import jax
import jax.numpy as jnp
from cases import collision_145, crossing_beams, simulation
from measure import in_turn

import hejax as hx


def objective(sim, memory):
    result = hx.simulate(sim, memory=memory)
    if result.signal is None:
        return jnp.sum(result.fields[0, 2] ** 4)
    return hx.signal_photons(result)


def compiled(function, sim):
    return jax.jit(function).lower(sim).compile()


def peak_states(program, sim):
    return program.memory_analysis().temp_size_in_bytes / (48 * sim.grid.points)


def cost(name, sim, memory=2e9):
    forward = compiled(lambda s: objective(s, memory), sim)
    both = compiled(jax.value_and_grad(lambda s: objective(s, memory)), sim)
    plain, gradient = in_turn([(forward, sim), (both, sim)])
    count = sum(leaf.size for leaf in jax.tree.leaves(eqx.filter(sim, eqx.is_array)))
    print(
        f"| {name} | {count} | {plain:.2f} s | {gradient:.2f} s | {gradient / plain:.1f} "
        f"| {peak_states(both, sim):.0f} |",
        flush=True,
    )


def growth(name, sim, states):
    """Peak memory, from the compiler, for a budget of some states."""
    memory, peaks = states * 48 * sim.grid.points, []
    for run in (sim, sim.replace(end=sim.start + 10 * (sim.end - sim.start))):
        peaks.append(peak_states(compiled(jax.grad(lambda s: objective(s, memory)), run), run))
    print(f"| {name} | {states} | {peaks[0]:.0f} | {peaks[1]:.0f} | {peaks[1] / peaks[0]:.2f} |")


if __name__ == "__main__":
    plane = simulation(crossing_beams(256, 2, 6.0, waist=2.3, width=2.0, delay=3.0))
    box = simulation(crossing_beams(64, 3, 1.5, waist=0.9, width=0.9, delay=0.5))
    sampled = plane.replace(pulses=[hx.SampledField(hx.simulate(plane, [0.0]).fields[0])])
    emission, feedback = (collision_145(hx.Spectral(back)) for back in (False, True))
    print("| case | parameters | value | with gradient | ratio | peak, states |")
    cost("stencil 256²", plane)
    cost("stencil 256², a sampled field", sampled)
    cost("stencil 256², a budget of 12 states", plane, 12 * 48 * plane.grid.points)
    cost("stencil 64³", box)
    cost("spectral, no back-reaction", emission)
    cost("spectral, back-reaction", feedback)
    print("\n| case | budget, states | peak | at ten times the steps | ratio |")
    growth("stencil 256²", plane, 40)
    growth("spectral, no back-reaction", emission, 40)
    growth("spectral, back-reaction", feedback, 40)
