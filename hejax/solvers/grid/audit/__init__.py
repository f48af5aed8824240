"""The error of a count on a grid, from the pulses' footprints and from a second run."""
