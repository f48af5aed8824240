"""One page that tells a colleague what a scenario will measure."""
