"""Problem files: TOML that names each stage, and never runs code."""
