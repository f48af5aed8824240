"""The machine: files, processes, memory and the terminal. It knows no physics."""
