"""The user's Problem, with its steady, transient and eigenvalue analyses, and adaptivity."""
