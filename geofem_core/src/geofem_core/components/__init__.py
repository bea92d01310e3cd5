"""Finding components by kind and name, and building them from their options."""
