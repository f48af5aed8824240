"""The error of a count on a grid, from the pulses' outlines and from a second run."""
