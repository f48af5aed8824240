"""Time steps: diffrax's methods, and the loops that drive them."""
