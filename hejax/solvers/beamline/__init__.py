"""A collision with a beamline: paraxial waves from its source, through the pumps, to a camera.

Each opening adds a wave of its own to the light that would pass without it. So only the openings
are sampled, and free space and lenses are crossed in one step. `route` lists those waves, and
`sampling` finds how finely each opening must be sampled. `cartesian` and `polar` do Fresnel's
integrals, with edges that are exact. In the focus the pumps act as one more thin optic, whose
phase is in `retardation`.
"""
