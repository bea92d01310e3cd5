"""Where meshes come from, and how results go to files."""
