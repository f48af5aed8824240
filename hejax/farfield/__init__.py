"""Light far from the collision: what a solver ends in, and the quadrature over detectors."""
