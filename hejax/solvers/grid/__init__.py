"""The solver that steps fields on a grid through time."""
