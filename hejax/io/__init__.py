"""Files: scenarios, stores, checkpoints, imports and exports. The solver needs none of them."""
