"""The solver without a grid: the light that pulses scatter, to first order in the Lagrangian.

The vacuum's response (P, M) to the pulses is the *source* of that light. It is a sum of *channels*,
each a product of three or five pulses' fields, which are its *legs*.

The way from the pulses to the light:

- `problem` and `collision` hold the set-up, and `plan` its known values.
- `channels` lists the channels, and gives their source from their legs.
- `footprints` and `survey` take the pulses as Gaussians, to estimate where each source lies and
  where its light goes. A `scene` holds that survey with the pulses.
- `source` cuts a source into slices and expands each in `hermite` functions, from the exact fields
  of `beams`. `sizing` chooses how many slices and orders it needs.
- `emission` gives the outgoing waves as the Fourier transform of the sources, and `frozen` does the
  same for traced values. `magnet` adds the light from static fields.
- `kernels` holds all the heavy arithmetic.

`matching` stands aside: it says which channels are phase-matched, for any set-up.
"""
