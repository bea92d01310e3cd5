"""Constants and rigid motions that a matrix leaves open, or holds only weakly."""
