"""What an eigensolver implements and is given, and the check of its eigenpairs."""
