"""Running a problem file: TOML that names each stage, and never runs code."""
