"""Dirichlet and periodic conditions, and the unknowns that they leave free."""
