"""From a camera's image to the beam in it."""
