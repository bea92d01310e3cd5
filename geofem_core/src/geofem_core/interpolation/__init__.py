"""Putting given data into a space, by interpolation or by projection."""
