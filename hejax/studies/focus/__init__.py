"""A wavefront from images of the focus. `hejax.io.focus_files` reads them, and calls this."""
