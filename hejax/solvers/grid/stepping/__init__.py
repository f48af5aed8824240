"""Time steps: diffrax's methods, and the loops that drive them.

A `Job` checks the options of a run and builds an `Integrator`, whose pure functions start the
state, take one step and read the fields. With known values, a `Run` calls those from Python in
short chunks. Under `jit`, `vmap` or a derivative, `traced.py` makes one expression of the run.
"""
