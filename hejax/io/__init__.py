"""Files: scenarios, stores, checkpoints, imports and exports. Nothing in the solver imports these."""
