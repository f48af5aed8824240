"""The vacuum, the pulses and the units. It knows no solver."""
