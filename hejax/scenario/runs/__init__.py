"""A scenario carried out: its store, its checkpoints and its hosts."""
