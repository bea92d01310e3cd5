"""What a time scheme implements and is given, the loop around it, and checkpoints."""
