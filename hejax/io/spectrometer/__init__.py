"""From a spectrometer's table to the spectrum of the pulse.

`columns` says which column is which. `line` then finds the pulse's light, with the help of
`artefacts`, `dark_level` and `wings`. `phase` reads the spectral phase.

A pulse's peak field goes as the integral of the square root of its spectrum, so faint wings count:
a Gaussian that is cut at 1% of its height loses 6% of its peak power. Hence faint light is sought
in averages of every width, and the wings are continued below the noise.

All widths are in samples, and `noise` is the standard deviation of one sample without light.
"""
