"""The two ways from pulses to outgoing light: `emission` without a grid, and `grid` on one."""

from hejax.system import released

__getattr__ = released.time_stepper
