"""Choosing grids, time windows and steps from the outlines of the pulses. NumPy only."""
