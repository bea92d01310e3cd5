"""Shapes of cells and their maps, meshes, refinement, and the pieces that integrals run over."""
