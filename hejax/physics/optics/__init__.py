"""A collimated pulse and the optics along its way, before the focus and behind it."""
