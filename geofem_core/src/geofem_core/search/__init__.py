"""Geometric search: which convex sets meet, and which cell holds a point."""
