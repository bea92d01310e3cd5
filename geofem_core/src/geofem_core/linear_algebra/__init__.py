"""What a solver implements, what it is given, and the checks on what it returns."""
