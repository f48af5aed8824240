"""Arrays, grids, devices and compiling. It knows no physics."""
