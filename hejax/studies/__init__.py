"""Many runs of one simulation: optimisation and scans over named parameters."""
