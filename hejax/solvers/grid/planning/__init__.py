"""The box, the points and the times that `Simulation.around` chooses."""
