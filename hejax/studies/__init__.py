"""Many runs of one set-up over named parameters: scans, means over jitter, and optimisation."""
