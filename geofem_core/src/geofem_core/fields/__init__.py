"""Functions in a space, and their values at points."""
