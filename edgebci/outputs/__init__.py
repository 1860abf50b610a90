"""GPIO, serial and other wires out. Nothing here needs numba or BrainFlow."""
