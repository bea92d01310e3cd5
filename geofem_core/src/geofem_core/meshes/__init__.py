"""Simplices, meshes, refinement, and the lists of simplices that integrals run over."""
