"""What a grid adds to the signal, measured by running the same pulses a little displaced.

True light moves with the pulses, so it is the same in both runs once the displacement is undone.
Aliases, and the fields that are bound to the pulses at the first and the last time, get another
phase. The difference of the two signals is therefore the grid's noise. The second run has the same
shapes as the first, so it compiles nothing.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from hejax.errors import InputError, silenced
from hejax.numerics.sharding import Domain
from hejax.numerics.types import Fields
from hejax.numerics.vectors import add, dot, scale, subtract
from hejax.numerics.xla import phasor, quick_jit
from hejax.physics.modes import Modes
from hejax.physics.pulses import AbstractPulse, AbstractWave, SampledField
from hejax.solvers.grid.light import Snapshots
from hejax.solvers.grid.schemes.fourier import FreeField

# The displacement, in cells along x, y and z and in steps. No small whole multiples of these add up
# to a whole number, so every alias of low order changes its phase.
_CELL, _STEP = np.array([0.293, 0.414, 0.236]), 0.382
# The phase of a bound field changes at about twice the strongest pulse's frequency. A delay of this
# many radians of that pulse turns it by a radian or two.
_DELAY_PHASE = 0.8
_LONGEST_DELAY = 0.02  # of the run's duration, so that the collision stays within the times


def _displacement(result: Snapshots) -> tuple[np.ndarray, float]:
    """The shift and the delay of the second run's pulses, in µm."""
    simulation, grid = result.simulation, result.domain.grid
    step = simulation.scheme.stepping(simulation, None, True)[1]
    duration = simulation.end - simulation.start
    step = duration / np.ceil(duration / step * (1 - 1e-12)) if duration else step
    footprints = [each for each in simulation.scheme.on_grid(simulation.footprints()) if each]
    wavenumber = max(footprints, key=lambda each: each.amplitude).wavenumber if footprints else 0
    wanted = min(_DELAY_PHASE / wavenumber, _LONGEST_DELAY * duration) if wavenumber else 0.0
    shift = np.pad(grid.spacing, (0, 3 - grid.ndim)) * _CELL
    return shift, step * (_STEP + max(round(wanted / step - _STEP), 0))


@quick_jit
def _moved_fields(pulse: AbstractPulse, domain: Domain, start: float, move: tuple) -> Fields:
    """Any pulse at the start, moved by a (shift, delay) through the phases of its modes."""
    free = FreeField(pulse.sample(domain, start), domain, start)
    turn = phasor(-dot(domain.wavevectors(), tuple(move[0])))
    modes = [turn * (real + 1j * imaginary) for real, imaginary in zip(*free.modes, strict=True)]
    split = tuple(each.real for each in modes), tuple(each.imag for each in modes)
    electric, magnetic = free.evolve(split, start - move[1])
    return domain.place(jnp.stack(electric + magnetic))


def _moved(result: Snapshots, index: int, shift: np.ndarray, delay: float) -> AbstractPulse:
    simulation = result.simulation
    pulse = simulation.pulses[index]
    if isinstance(pulse, AbstractWave) and (moved := pulse.moved(shift, delay)) is not None:
        if index == simulation.scheme.carried:  # an envelope moves without its carrier
            return eqx.tree_at(lambda each: each.phase, moved, pulse.phase)
        return moved
    if index == simulation.scheme.carried:
        cause = f"a {type(pulse).__name__} cannot be displaced to measure the grid's noise"
        raise InputError(f"pulse[{index}]", f"{cause}. Give it the method `moved`.")
    move = (shift, np.asarray(delay))
    return SampledField(_moved_fields(pulse, result.domain, simulation.start, move))


@quick_jit
def _noisy(lattice: Modes, signals: tuple[Array, Array], move: tuple, weights: Array) -> Array:
    """weights[0] times the first signal, plus weights[1] times the noise."""
    first, second = (lattice.analyse(signal[-1]) for signal in signals)
    back = phasor(dot(lattice.q, tuple(move[0])) - lattice.detuning * move[1])
    noise = subtract(first, scale(back, second))
    return lattice.synthesise(add(scale(weights[0], first), scale(weights[1], noise)))[None]


def noise_in(result: Snapshots, signal: Array) -> list[Array]:
    """Three signals at the result's last time: the noise n, signal + n and signal + i·n."""
    simulation, domain, (shift, delay) = result.simulation, result.domain, _displacement(result)
    with silenced():  # the first run has given the same warnings
        pulses = tuple(_moved(result, i, shift, delay) for i in range(len(simulation.pulses)))
        displaced = eqx.tree_at(lambda each: each.pulses, simulation, pulses)
        times = [float(np.asarray(result.times)[-1])]
        second: Any = displaced.evaluate(times=times, mesh=domain.mesh, precision=result.precision)
    carried: Any = simulation.scheme.carried
    carrier = None if carried is None else np.asarray(simulation.pulses[carried].wavevector)
    given = Modes(domain, carrier), (signal, second.signal), (shift, np.asarray(delay))
    return [_noisy(*given, weights) for weights in np.array([[0, 1], [1, 1], [1, 1j]])]
