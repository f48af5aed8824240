"""The `Simulation` of a scenario. Only a scenario with a grid imports this, and the grid solver."""

from typing import Any

from hejax.errors import InputError
from hejax.numerics.sharding import multiple_for
from hejax.solvers.grid.simulation import Simulation
from hejax.solvers.grid.stepping.memory import offer_emission


def automatic(devices: int, pulses: Any, *arguments: Any, **options: Any) -> Simulation:
    """`Simulation.around`, with its grid rounded if no axis splits over the devices."""
    try:
        simulation = Simulation.around(pulses, *arguments, **options)
    except InputError as error:
        offer = offer_emission(pulses, options.get("ndim", 3))
        if error.key != "pulses" or offer in error.problem:
            raise
        raise InputError(error.key, error.problem + offer) from None
    multiple, least = multiple_for(simulation.grid, devices), simulation.scheme.halo * devices
    if devices == 1 or any(n % multiple == 0 and n >= least for n in simulation.grid.shape):
        return simulation
    return Simulation.around(pulses, *arguments, multiple=multiple, **options)
