"""What a space of functions is, with or without a mesh, and how its unknowns are numbered."""
