"""Functions in a space, and finding the cells where they are evaluated."""
