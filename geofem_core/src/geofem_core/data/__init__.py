"""Plain data: simplices, meshes, and the lists of simplices that integrals run over."""
