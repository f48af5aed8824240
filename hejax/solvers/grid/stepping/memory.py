"""How much memory a run needs."""

from collections.abc import Sequence

import equinox as eqx
import jax

from hejax.errors import InputError
from hejax.physics.pulses import AbstractPulse
from hejax.physics.pulses.spectral import AbstractSpectralPulse
from hejax.solvers.grid.schemes import Stencil
from hejax.solvers.grid.schemes.solvers import (
    LowStorageRungeKutta,
    innermost,
    name_of,
    stability_polynomial,
)
from hejax.system.capacity import bytes_per_device, format_bytes

from .integrator import Integrator


def field_bytes(integrator: Integrator) -> float:
    """One device's share of an array (6, *shape)."""
    return 48 * integrator.domain.grid.points / integrator.domain.devices


def snapshot_copies(integrator: Integrator) -> int:
    """The size of one snapshot, in arrays (6, *shape) of real numbers."""
    if integrator.simulation.scheme.carried is not None:
        return 3 + 2 * integrator.signal
    return 1 + integrator.signal


def bytes_needed(integrator: Integrator, snapshots: int = 0) -> float:
    """An estimate of a forward run's peak on each device, with snapshots that stay in memory."""
    scheme, signal = integrator.simulation.scheme, integrator.signal
    copies = scheme.copies(integrator.domain.grid.ndim, signal)
    if not isinstance(integrator.solver, LowStorageRungeKutta):
        copies += len(stability_polynomial(integrator.solver) or range(8)) * (1 + signal)
    if integrator.precision == "single":
        copies = copies / 2 + snapshot_copies(integrator)  # which are double
    if integrator.observe is None and snapshots > 1:
        copies += 2 * snapshot_copies(integrator) * snapshots  # the snapshots, and then their stack
    return copies * field_bytes(integrator)


def bytes_available(integrator: Integrator) -> float:
    """The memory of each of the run's devices."""
    mesh = integrator.domain.mesh
    return bytes_per_device(None if mesh is None else list(mesh.devices.flat))


def offer_emission(pulses: Sequence[AbstractPulse], ndim: int) -> str:
    """A sentence to end a refusal with, if the solver without a grid takes these pulses."""
    if ndim != 3 or not pulses or not all(isinstance(x, AbstractSpectralPulse) for x in pulses):
        return ""
    return (
        " To count photons you need no grid: use hx.scatter(hx.Collision(pulses)), or in a "
        'scenario [scheme] kind = "emission".'
    )


def check_memory(integrator: Integrator, snapshots: int = 0) -> None:
    """Refuse a run that would not fit, and say what would."""
    needed, available = bytes_needed(integrator, snapshots), bytes_available(integrator)
    if needed <= available:
        return
    cause = (
        f"needs {format_bytes(needed)} of memory per device, and there are "
        f"{format_bytes(available)}"
    )
    if bytes_needed(integrator) <= available:
        fix = "Ask for fewer, keep less with observe=, or take them one by one from hx.stream."
        raise InputError("times", f"keeping {snapshots} snapshots {cause}. {fix}")
    simulation = integrator.simulation
    coarser = " the spectral scheme's coarser grid," * isinstance(simulation.scheme, Stencil)
    fix = f"Use fewer points,{coarser} or more devices or hosts."
    colours = [each.wavenumber for each in simulation.footprints() if each and each.wavenumber]
    if colours and max(colours) > 20 * min(colours) and simulation.scheme.carried is None:
        fix = "The grid resolves the probe's short waves, which the envelope scheme does not need."
    fix += offer_emission(simulation.pulses, simulation.grid.ndim)
    raise InputError("grid.shape", f"{integrator.domain.grid.shape} {cause}. {fix}")


def check_jacobian(integrator: Integrator) -> None:
    """Refuse an implicit solver whose dense Jacobian would not fit. One that iterates has none."""
    finder = getattr(innermost(integrator.solver), "root_finder", None)
    if not hasattr(finder, "linear_solver") or hasattr(finder.linear_solver, "max_steps"):  # type: ignore[union-attr]
        return
    (state, _), _ = eqx.filter_eval_shape(integrator.begin)
    unknowns = sum(leaf.size for leaf in jax.tree.leaves(state))
    needed = 2 * 8 * unknowns**2  # the matrix and its factors, in doubles
    if needed > bytes_available(integrator):
        cause = f"{name_of(integrator.solver)} needs {format_bytes(needed)} for its Jacobian"
        raise InputError("solver", f"{cause}. Use an explicit solver, or leave it out.")
