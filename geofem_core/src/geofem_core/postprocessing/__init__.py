"""What is computed from a solution: derived fields and error norms."""
