"""From an openPMD file to a laser's envelope on a Cartesian grid."""
