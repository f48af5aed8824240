"""The solver without a grid: first-order emission, channel by channel, each in a small box."""
